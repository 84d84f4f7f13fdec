//! Many paths over the ranges of some unknowns: their Sobol indices, and their posterior.

use dynemurs_core::calibrate::{Noise, Observation, Prior, Problem, calibrate};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::sobol::{self, Effort, Summarise};
use dynemurs_core::unknowns::Unknowns;
use extendr_api::prelude::*;

use crate::convert::{Fields, numbers};
use crate::predicting::{Scenario, with_scenario};

/// `summarise` is `NULL`, or a function of many paths that returns `NULL` to stop the work.
#[extendr]
fn rust_sobol(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |Scenario { request, stepper, starts, schedule }, context| {
        let columns = request.counts("unknowns")?;
        let unknowns = Unknowns::new(stepper, schedule, starts[0].history, &columns)?;
        let ranges: Vec<(f64, f64)> =
            request.numbers("ranges")?.chunks_exact(2).map(|ends| (ends[0], ends[1])).collect();
        let effort = Effort {
            least: request.count("least")?.div_ceil(sobol::REPLICATES),
            most: request.count("most")?.div_ceil(sobol::REPLICATES),
            goal: request.number("goal")?,
            seed: request.count("seed")? as u64,
        };
        let in_r = request.optional("summarise").map(|function| {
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

/// A row an observation: its cell, value, kind of noise and that noise's variable. All count from 0.
fn observations(request: &Fields) -> Result<Vec<Observation>> {
    let kinds = [Noise::Normal, Noise::Lognormal, Noise::Poisson, Noise::NegativeBinomial];
    let table = request.matrix("observations")?;
    let sound = table.ncols() == 4 && table.col(2).iter().all(|kind| (*kind as usize) < kinds.len());
    require(sound, "the observations are not valid")?;
    let observations = table.row_iter().map(|row| Observation {
        cell: row[0] as usize,
        value: row[1],
        noise: kinds[row[2] as usize],
        scale: row[3] as usize,
    });
    Ok(observations.collect())
}

fn prior(table: &Fields) -> Result<Prior<'_>> {
    Prior::new(table.numbers("edges")?, table.numbers("log_densities")?, table.flag("logged")?)
}

/// Returns `NULL` if no path can have given the observations.
#[extendr]
fn rust_calibrate(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |Scenario { request, stepper, starts, schedule }, context| {
        let columns = request.counts("unknowns")?;
        let tables = request.items("priors")?.iter().map(Fields::of).collect::<Result<Vec<_>>>()?;
        let problem = Problem {
            unknowns: Unknowns::new(stepper, schedule, starts[0].history, &columns)?,
            priors: tables.iter().map(prior).collect::<Result<_>>()?,
            observations: observations(request)?,
            with_error: request.flag("with_error")?,
        };
        let shape = (request.count("iterations")?, request.count("chains")?);
        let found = calibrate(&problem, shape, request.count("seed")? as u64, context)?;
        Ok(found.map_or(r!(NULL), |found| {
            list!(draws = numbers(&found.draws), ratios = numbers(&found.ratios), strength = found.strength)
                .into()
        }))
    })
}

extendr_module! {
    mod exploring;
    fn rust_sobol;
    fn rust_calibrate;
}
