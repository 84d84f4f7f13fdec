//! The R binding of `dynemurs-core`. It only converts: R checks the arguments, and the core computes.

mod acquiring;
mod call;
mod convert;
mod cran;
mod diagnosing;
mod exploring;
mod fitting;
mod learning;
mod memory;
mod predicting;
mod prepared;
mod read;
mod running;
mod saved;
mod scenario;
mod series;
mod stored;

use extendr_api::prelude::*;

extendr_module! {
    mod dynemurs;
    use acquiring;
    use cran;
    use exploring;
    use fitting;
    use learning;
    use predicting;
    use prepared;
    use running;
    use series;
    use saved;
}
