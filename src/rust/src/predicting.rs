//! Paths: predicted, drawn, searched for new runs, and analysed.

use dynemurs_core::context::Context;
use dynemurs_core::emulator::Emulator;
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::propagate::{self, Closure, Event, Method, Report, Schedule, Start};
use dynemurs_core::{changepoint, refine};
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, blank, counts, matrix, missing, slice_of};
use crate::stored;

struct Scenario<'a> {
    request: &'a Fields,
    emulator: &'a Emulator,
    /// At least one.
    starts: &'a [Start<'a>],
    schedule: &'a Schedule<'a>,
}

impl Scenario<'_> {
    fn result(&self, runs: usize) -> Robj {
        blank(self.schedule.keep.len() * self.emulator.states() * runs)
    }
}

/// `history` has the starts' rows one start after another.
fn with_scenario(request: &Robj, job: &Robj, work: impl FnOnce(Scenario, Context) -> Result<Robj>) -> List {
    framed(job, |context| {
        let request = &Fields::of(request)?;
        let emulator = &stored::read(request.get("emulator")?)?;
        let (history, depth, limits) =
            (request.matrix("history")?, emulator.depth(), request.matrix("limits")?);
        let covariance = request.optional_matrix("covariance")?;
        let fits = history.ncols() == emulator.variables()
            && history.nrows() > 0
            && history.nrows() % depth == 0
            && limits.shape() == (2, emulator.variables())
            && covariance
                .is_none_or(|covariance| covariance.shape() == (emulator.states(), emulator.states()));
        require(fits, "its names do not match its columns")?;
        let first_path = request.count("first_path")?;
        let start = |run: usize| Start {
            history: history.subrows(run * depth, depth),
            covariance,
            stream: first_path + run,
        };
        let starts: Vec<Start> = (0..history.nrows() / depth).map(start).collect();
        let inputs = request.items("inputs")?;
        let schedule = Schedule {
            keep: &request.counts("steps")?,
            inputs: inputs.iter().map(|input| input.as_real_slice().unwrap_or_default()).collect(),
            region: (0..emulator.states()).map(|state| (limits[(0, state)], limits[(1, state)])).collect(),
            missing: f64::na(),
        };
        work(Scenario { request, emulator, starts: &starts, schedule: &schedule }, context)
    })
}

fn method(request: &Fields) -> Result<Method> {
    let correlated = || request.flag("correlated");
    Ok(match request.text("method")? {
        "mean" => Method::Mean,
        "path" => Method::Path,
        "paper" => Method::Moments(Closure::Paper),
        "moments" => Method::Moments(Closure::Exact { correlated: correlated()? }),
        "mc" => {
            let (draws, seed) = (request.count("draws")?, request.count("seed")? as u64);
            Method::Moments(Closure::MonteCarlo { correlated: correlated()?, draws, seed })
        }
        other => return Err(Error::Invalid(format!("there is no method {other}"))),
    })
}

/// A row an event: the run, the kind (left the region, uninformative, diverged), the step and the state.
fn alerts(reports: &[Report]) -> Robj {
    let mut table = Vec::new();
    for (run, report) in reports.iter().enumerate() {
        for (kind, event) in
            [report.left_region, report.uninformative, report.diverged].into_iter().enumerate()
        {
            if let Some(Event { step, state }) = event {
                table.extend([run + 1, kind + 1, step, state + 1].map(|value| value as f64));
            }
        }
    }
    matrix(MatRef::from_row_major_slice(&table, table.len() / 4, 4))
}

/// Sets the attributes here, because R would copy an array that a list holds in order to set them.
fn shaped(mut array: Robj, request: &Fields) -> Result<Robj> {
    for (name, value) in Fields::of(request.get("shape")?)?.entries() {
        array.set_attrib(*name, value).map_err(|error| Error::Invalid(error.to_string()))?;
    }
    Ok(array)
}

#[extendr]
fn rust_predict(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |scenario, context| {
        let Scenario { request, emulator, starts, schedule } = scenario;
        let (method, mut mean) = (method(request)?, scenario.result(starts.len()));
        let without_sd = method == Method::Mean && starts.len() > 1;
        let mut sd = if without_sd { missing(mean.len()) } else { scenario.result(starts.len()) };
        let out = (slice_of(&mut mean), if without_sd { &mut [] } else { slice_of(&mut sd) });
        let reports = propagate::predict(emulator, method, starts, schedule, out, context)?;
        Ok(list!(mean = shaped(mean, request)?, sd = shaped(sd, request)?, alerts = alerts(&reports)).into())
    })
}

#[extendr]
fn rust_simulate(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |scenario, context| {
        let Scenario { request, emulator, starts, schedule } = scenario;
        let (draws, seed) = (request.count("draws")?, request.count("seed")? as u64);
        let mut paths = scenario.result(draws);
        let reports = propagate::simulate(
            emulator,
            &starts[0],
            schedule,
            (draws, seed),
            slice_of(&mut paths),
            context,
        )?;
        Ok(list!(paths = shaped(paths, request)?, alerts = alerts(&reports)).into())
    })
}

#[extendr]
fn rust_suggest(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |Scenario { request, emulator, starts, schedule }, context| {
        let runs = refine::suggest(
            emulator,
            starts[0],
            schedule,
            request.matrix("failed")?,
            request.count("runs")?,
            context,
        )?;
        Ok(matrix(runs.as_ref()))
    })
}

#[extendr]
fn rust_change_points(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let series = request.numbers("series")?;
        Ok(if request.flag("single")? {
            counts(changepoint::amoc(series))
        } else {
            counts(changepoint::pelt(series, context)?)
        })
    })
}

extendr_module! {
    mod predicting;
    fn rust_predict;
    fn rust_simulate;
    fn rust_suggest;
    fn rust_change_points;
}
