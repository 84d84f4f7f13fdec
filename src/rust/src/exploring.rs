//! Many paths over the ranges of some unknowns, for their Sobol indices.

use dynemurs_core::error::{Error, Result};
use dynemurs_core::sobol::{self, Effort, Summarise};
use dynemurs_core::unknowns::Unknowns;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::numbers;
use crate::read::{Numbers, from_r};
use crate::scenario::Scenario;

from_r! {
    struct Sobol {
        /// Their columns in the start, from 0.
        unknowns: Vec<usize>,
        ranges: Numbers,
        least: usize,
        most: usize,
        goal: f64,
        seed: u64,
        /// A function of many paths, which returns `NULL` to stop the work.
        summarise: Option<Robj>,
    }
}

#[extendr]
fn rust_sobol(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, request): (Scenario, Sobol), context| {
        let (predictor, start, schedule) =
            (scenario.predictor()?, scenario.starts()?[0], scenario.schedule());
        let unknowns = Unknowns::new(&*predictor, &schedule, start.history, &request.unknowns)?;
        let ranges: Vec<(f64, f64)> = request.ranges.chunks_exact(2).map(|ends| (ends[0], ends[1])).collect();
        let effort = Effort {
            least: request.least.div_ceil(sobol::REPLICATES),
            most: request.most.div_ceil(sobol::REPLICATES),
            goal: request.goal,
            seed: request.seed,
        };
        let in_r = request.summarise.map(|function| {
            move |paths: &[f64]| -> Result<Vec<f64>> {
                let answer = function.call(pairlist!(numbers(paths))).ok();
                answer.and_then(|answer| answer.as_real_vector()).ok_or(Error::Interrupted)
            }
        });
        let summarise = in_r.as_ref().map(|function| function as Summarise);
        let found = sobol::indices(unknowns, &ranges, summarise, &effort, context)?;
        Ok(list!(
            first = numbers(found.first.as_flattened()),
            total = numbers(found.total.as_flattened()),
            sd = numbers(&found.sd),
            points = found.points as f64,
            strayed = found.strayed as f64,
            diverged = numbers(&found.diverged.unwrap_or_default())
        )
        .into())
    })
}

extendr_module! {
    mod exploring;
    fn rust_sobol;
}
