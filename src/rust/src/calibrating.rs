//! Posteriors: on an emulator, in waves of runs, and their predictions.

use dynemurs_core::calibrate::predictive::{self, Series};
use dynemurs_core::calibrate::waves::{Outcome, Waves};
use dynemurs_core::calibrate::{
    Calibration, Checked, Discrepancy, Likelihood, Noise, Observation, Observed, Prior, Problem, Scale,
    calibrate,
};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::Mat;
use dynemurs_core::unknowns::Unknowns;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{counts, matrix, numbers, slice_of};
use crate::read::{Matrix, Numbers, from_r};
use crate::scenario::Scenario;

from_r! {
    struct Data { columns: Vec<Column>, priors: Vec<PriorTable> }

    /// Places and variables count from 0.
    struct Column {
        noise: usize,
        /// The variable that is the scale wherever that is NaN.
        scale: Option<usize>,
        /// The variables of its sd and its time.
        discrepancy: Option<Vec<usize>>,
        /// A row each: the cell, value, scale, whether it is a limit, time and series.
        observations: Matrix,
        /// For predictions: the scale at each time.
        scales: Option<Vec<f64>>,
    }

    struct PriorTable { edges: Numbers, log_densities: Numbers, logged: bool }

    struct Chains { iterations: usize, chains: usize, seed: u64 }

    struct Calibrate { unknowns: Vec<usize>, with_error: bool }

    struct NewWaves { count: usize, seed: u64 }

    /// `means` has a column for each run, with NaN for one that failed. `points` has one too, for runs that were not
    /// asked for.
    struct Advance { waves: ExternalPtr<Waves>, means: Option<Matrix>, points: Option<Matrix>, budget: usize }

    struct Finish { waves: ExternalPtr<Waves> }

    /// `observed` says which columns of the paths have the `columns`.
    struct Predictive {
        paths: Numbers,
        sds: Numbers,
        times: Numbers,
        observed: Vec<f64>,
        columns: Vec<Column>,
        draws: Matrix,
        seed: u64,
    }
}

/// In the order of R's `noise_kinds`.
const NOISES: [Noise; 5] =
    [Noise::Normal, Noise::Lognormal, Noise::Poisson, Noise::NegativeBinomial, Noise::Binomial];

impl Column {
    fn scale(&self, known: f64) -> Scale {
        self.scale.filter(|_| known.is_nan()).map_or(Scale::Known(known), Scale::Variable)
    }

    fn observed(&self) -> Result<Observed> {
        let (table, pair) = (self.observations.view(), self.discrepancy.as_deref());
        let sound =
            table.ncols() == 6 && self.noise < NOISES.len() && pair.is_none_or(|pair| pair.len() == 2);
        require(sound, "the observations are not valid")?;
        let observations = table.row_iter().map(|row| Observation {
            cell: row[0] as usize,
            value: row[1],
            scale: self.scale(row[2]),
            below: row[3] > 0.0,
            time: row[4],
            series: row[5] as usize,
        });
        let discrepancy = pair.map(|pair| Discrepancy { sd: pair[0], time: pair[1] });
        Ok(Observed { noise: NOISES[self.noise], discrepancy, observations: observations.collect() })
    }
}

impl Data {
    fn likelihood(&self) -> Result<Likelihood> {
        let prior = |table: &PriorTable| Prior::new(&table.edges, &table.log_densities, table.logged);
        let columns = self.columns.iter().map(Column::observed).collect::<Result<_>>()?;
        Likelihood::new(columns, self.priors.iter().map(prior).collect::<Result<_>>()?)
    }
}

/// A column for each.
fn as_matrix(columns: &[&[f64]]) -> Robj {
    matrix(
        Mat::from_fn(columns.first().map_or(0, |first| first.len()), columns.len(), |i, k| columns[k][i])
            .as_ref(),
    )
}

fn calibration_list(found: &Calibration) -> Robj {
    let checked =
        |part: fn(&Checked) -> &[f64]| as_matrix(&found.checked.iter().map(part).collect::<Vec<_>>());
    list!(
        draws = numbers(&found.draws),
        ratios = numbers(&found.ratios),
        strength = found.strength,
        variables = checked(|own| &own.variables),
        means = checked(|own| &own.means),
        excused = checked(|own| &own.excused),
        modes = counts(found.modes.iter().map(|mode| mode + 1))
    )
    .into()
}

/// Returns `NULL` if no path can have given the observations.
#[extendr]
fn rust_calibrate(request: Robj, job: Robj) -> List {
    answer(
        &request,
        &job,
        |((scenario, request), (data, how)): ((Scenario, Calibrate), (Data, Chains)), context| {
            let (predictor, start, schedule) =
                (scenario.predictor()?, scenario.starts()?[0], scenario.schedule());
            let problem = Problem {
                unknowns: Unknowns::new(&*predictor, &schedule, start.history, &request.unknowns)?,
                likelihood: data.likelihood()?,
                with_error: request.with_error,
            };
            let found = calibrate(&problem, (how.iterations, how.chains), how.seed, context)?;
            Ok(found.as_ref().map_or(r!(NULL), calibration_list))
        },
    )
}

#[extendr]
fn rust_new_waves(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(data, NewWaves { count, seed }): (Data, NewWaves), _| {
        Ok(ExternalPtr::new(Waves::new(data.likelihood()?, count, seed)?).into())
    })
}

/// Takes in any runs, and returns the next batch with a column for each run, and the error of the last wave.
#[extendr]
fn rust_advance_waves(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Advance { mut waves, means, points, budget }, context| {
        let waves = waves.try_addr_mut().map_err(|_| Error::Invalid("its waves are gone".into()))?;
        let columns = |table: &Matrix| -> Vec<Vec<f64>> {
            table.view().col_iter().map(|column| column.iter().copied().collect()).collect()
        };
        if let Some(means) = means.as_ref().map(columns) {
            let means =
                means.into_iter().map(|own| own.iter().all(|mean| mean.is_finite()).then_some(own)).collect();
            match &points {
                Some(points) => waves.add(&columns(points), means)?,
                None => waves.answer(means)?,
            }
        }
        let batch = waves.ask(budget, context)?;
        let points = as_matrix(&batch.iter().map(Vec::as_slice).collect::<Vec<_>>());
        Ok(list!(points = points, error = waves.progress.last().map_or(f64::NAN, |wave| wave.expected))
            .into())
    })
}

/// Returns `NULL` if there are too few sound runs.
#[extendr]
fn rust_finish_waves(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Finish { waves }, how): (Finish, Chains), context| {
        let Some(Outcome { calibration, nearby }) =
            waves.posterior((how.iterations, how.chains), how.seed, context)?
        else {
            return Ok(r!(NULL));
        };
        let progress: Vec<[f64; 3]> =
            waves.progress.iter().map(|own| [own.runs as f64, own.expected, own.found]).collect();
        let (climbs, hits) = waves.searched();
        Ok(list!(
            found = calibration_list(&calibration),
            nearby = counts(nearby.iter().map(|run| run + 1)),
            scores = numbers(&waves.scores()),
            progress = numbers(progress.as_flattened()),
            settled = waves.is_settled,
            random = waves.is_random(),
            climbs = climbs as f64,
            hits = hits as f64
        )
        .into())
    })
}

#[extendr]
fn rust_predictive(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Predictive { paths, sds, times, observed, columns, draws, seed }, _| {
        let series = |column: &Column| {
            let Observed { noise, discrepancy, observations } = column.observed()?;
            let scales = column.scales.iter().flatten().map(|known| column.scale(*known)).collect();
            Ok(Series { noise, scales, discrepancy, observations })
        };
        let mut columns = columns.iter();
        let all = observed
            .iter()
            .map(|is| if *is > 0.0 { columns.next().map(series).transpose() } else { Ok(None) });
        let (all, mut paths) = (all.collect::<Result<Vec<_>>>()?, numbers(&paths));
        predictive::add_errors((slice_of(&mut paths), &sds), &times, &all, draws.view(), seed)?;
        Ok(paths)
    })
}

extendr_module! {
    mod calibrating;
    fn rust_calibrate;
    fn rust_new_waves;
    fn rust_advance_waves;
    fn rust_finish_waves;
    fn rust_predictive;
}
