//! Fitting to a simulator's saved runs.

use dynemurs_core::holdout::Followed;
use dynemurs_core::kernel::Family;
use dynemurs_core::learn::saved::learn;
use extendr_api::prelude::*;

use crate::convert::{counts, matrix, numbers};
use crate::learning::with_lesson;
use crate::stored;

#[extendr]
fn rust_fit_saved(request: Robj, job: Robj) -> List {
    with_lesson(&request, &job, |request, lesson, context| {
        let families = if request.flag("any_kernel")? {
            vec![Family::Gaussian, Family::Matern52]
        } else {
            vec![request.family()?]
        };
        let learned = learn(lesson, &families, request.count("most_points")?, context)?;
        let path = |(run, path): &(usize, Followed)| {
            list!(
                run = *run as f64 + 1.0,
                rows = counts(path.rows.iter().map(|row| row + 1)),
                mean = matrix(path.mean.as_ref()),
                sd = matrix(path.sd.as_ref())
            )
        };
        Ok(list!(
            emulator = stored::write(&learned.emulator),
            error = numbers(&learned.validation.error),
            coverage = numbers(&learned.validation.coverage),
            pairs = learned.pairs as f64,
            sizes = numbers(&learned.sizes),
            held_out = List::from_values(learned.held_out.iter().map(path))
        )
        .into())
    })
}

extendr_module! {
    mod saved;
    fn rust_fit_saved;
}
