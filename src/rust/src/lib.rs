//! The R binding of `dynemurs-core`. It only converts: R checks the arguments, and the core computes.

mod acquiring;
mod calibrating;
mod call;
mod convert;
mod cran;
mod diagnosing;
mod exploring;
mod fitting;
mod memory;
mod planning;
mod predicting;
mod prepared;
mod read;
mod running;
mod scenario;
mod selecting;
mod stored;
mod stored_strategies;
mod supporting;
mod training;
mod weighing;

use extendr_api::prelude::*;

extendr_module! {
    mod dynemurs;
    use acquiring;
    use calibrating;
    use cran;
    use exploring;
    use fitting;
    use planning;
    use predicting;
    use prepared;
    use running;
    use selecting;
    use supporting;
    use weighing;
}
