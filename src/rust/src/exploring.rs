//! Many paths over the ranges of some unknowns: their Sobol indices, and their posterior.

use dynemurs_core::calibrate::{Noise, Observation, Prior, Problem, calibrate, predictive};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::sobol::{self, Effort, Summarise};
use dynemurs_core::unknowns::Unknowns;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{numbers, slice_of};
use crate::read::{Matrix, Numbers, from_r};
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

    struct Calibrate {
        unknowns: Vec<usize>,
        priors: Vec<PriorTable>,
        /// A row an observation: its cell, value, kind of noise and that noise's variable. All count from 0.
        observations: Matrix,
        with_error: bool,
        iterations: usize,
        chains: usize,
        seed: u64,
    }

    struct PriorTable { edges: Numbers, log_densities: Numbers, logged: bool }

    struct Predictive { paths: Numbers, sds: Numbers, rows: usize, columns: Vec<Observed>, seed: u64 }

    /// A column of the states has no `noise`.
    struct Observed { noise: Option<usize>, scales: Vec<f64> }
}

/// In the order of R's `noise_kinds`.
const NOISES: [Noise; 4] = [Noise::Normal, Noise::Lognormal, Noise::Poisson, Noise::NegativeBinomial];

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

fn observations(table: MatRef<'_, f64>) -> Result<Vec<Observation>> {
    let sound = table.ncols() == 4 && table.col(2).iter().all(|kind| (*kind as usize) < NOISES.len());
    require(sound, "the observations are not valid")?;
    let observations = table.row_iter().map(|row| Observation {
        cell: row[0] as usize,
        value: row[1],
        noise: NOISES[row[2] as usize],
        scale: row[3] as usize,
    });
    Ok(observations.collect())
}

fn prior(table: &PriorTable) -> Result<Prior<'_>> {
    Prior::new(&table.edges, &table.log_densities, table.logged)
}

/// Returns `NULL` if no path can have given the observations.
#[extendr]
fn rust_calibrate(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, request): (Scenario, Calibrate), context| {
        let (predictor, start, schedule) =
            (scenario.predictor()?, scenario.starts()?[0], scenario.schedule());
        let problem = Problem {
            unknowns: Unknowns::new(&*predictor, &schedule, start.history, &request.unknowns)?,
            priors: request.priors.iter().map(prior).collect::<Result<_>>()?,
            observations: observations(request.observations.view())?,
            with_error: request.with_error,
        };
        let found = calibrate(&problem, (request.iterations, request.chains), request.seed, context)?;
        Ok(found.map_or(r!(NULL), |found| {
            list!(draws = numbers(&found.draws), ratios = numbers(&found.ratios), strength = found.strength)
                .into()
        }))
    })
}

#[extendr]
fn rust_predictive(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Predictive { paths, sds, rows, columns, seed }, _| {
        let columns = columns.iter().map(|column| Some((*NOISES.get(column.noise?)?, &column.scales[..])));
        let mut paths = numbers(&paths);
        predictive::add_errors(slice_of(&mut paths), &sds, rows, &columns.collect::<Vec<_>>(), seed)?;
        Ok(paths)
    })
}

extendr_module! {
    mod exploring;
    fn rust_sobol;
    fn rust_calibrate;
    fn rust_predictive;
}
