//! Where the simulator should run next.

use dynemurs_core::error::require;
use dynemurs_core::policy::acquire::SAME;
use dynemurs_core::{acquire, design};
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{counts, matrix, numbers};
use crate::read::{Matrix, Numbers, from_r};
use crate::scenario::Scenario;

from_r! {
    struct Suggest { failed: Matrix, bounds: Matrix, runs: usize }

    struct Maximin { points: Matrix, known: Matrix, weights: Numbers, count: usize }
}

#[extendr]
fn rust_suggest(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, request): (Scenario, Suggest), context| {
        let (stepper, start, schedule) = (scenario.stepper()?, scenario.starts()?[0], scenario.schedule());
        let (failed, bounds) = (request.failed.view(), request.bounds.view());
        let runs = acquire::path::suggest(&stepper, start, &schedule, failed, bounds, request.runs, context)?;
        Ok(matrix(runs.as_ref()))
    })
}

#[extendr]
fn rust_maximin(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Maximin { points, known, weights, count }, _| {
        let (points, known) = (points.view(), known.view());
        require(points.shape() == (weights.len(), known.ncols()), "its runs are not valid")?;
        let rows = design::farthest_rows(points, known, |row| weights[row], SAME, count);
        let squares = numbers(&design::squared_distances(points, known));
        Ok(list!(rows = counts(rows.iter().map(|row| row + 1)), squares = squares).into())
    })
}

extendr_module! {
    mod acquiring;
    fn rust_suggest;
    fn rust_maximin;
}
