//! Paths: predicted, drawn, searched for new runs, and analysed.

use dynemurs_core::context::Context;
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::propagate::average::Average;
use dynemurs_core::propagate::{self, Alert, Closure, Input, Method, Report, Schedule, Start, Stepper};
use dynemurs_core::step::Jump;
use dynemurs_core::{acquire, changepoint};
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, blank, counts, matrix, missing, slice_of};
use crate::opened;

pub struct Scenario<'a> {
    pub request: &'a Fields,
    pub stepper: &'a Stepper<'a>,
    /// At least one.
    pub starts: &'a [Start<'a>],
    pub schedule: &'a Schedule<'a>,
}

impl Scenario<'_> {
    fn result(&self, paths: usize) -> Robj {
        blank(self.schedule.keep.len() * self.stepper.emulator.coordinates.columns() * paths)
    }
}

/// The parts of a schedule that R does not hold in the form that the core borrows.
pub struct Timetable {
    keep: Vec<usize>,
    knots: Vec<f64>,
    inputs: Vec<(Robj, Vec<usize>)>,
    jumps: Vec<Jump>,
}

impl Timetable {
    /// An input is a vector, or `list(values, from)`. `jumps` has the columns step, state, factor and addend.
    pub fn of(request: &Fields) -> Result<Self> {
        let input = |input: Robj| -> Result<(Robj, Vec<usize>)> {
            if !input.is_list() {
                return Ok((input, Vec::new()));
            }
            let parts = Fields::of(&input)?;
            let from = parts.optional("from").map(|_| parts.counts("from")).transpose()?;
            Ok((parts.get("values")?.clone(), from.unwrap_or_default()))
        };
        let jumps = request.optional_matrix("jumps")?.filter(|table| table.ncols() == 4);
        let jumps = jumps.iter().flat_map(|table| table.row_iter()).map(|row| Jump {
            step: row[0] as usize,
            state: (row[1] as usize).wrapping_sub(1),
            factor: row[2],
            addend: row[3],
        });
        Ok(Self {
            keep: request.counts("steps")?,
            knots: request
                .optional("knots")
                .map(|_| request.numbers("knots"))
                .transpose()?
                .unwrap_or_default()
                .to_vec(),
            inputs: request.items("inputs")?.into_iter().map(input).collect::<Result<_>>()?,
            jumps: jumps.collect(),
        })
    }

    pub fn schedule(&self) -> Schedule<'_> {
        let inputs = self.inputs.iter().map(|(values, from)| {
            let (paths, values) = (values.ncols().max(1), values.as_real_slice().unwrap_or_default());
            Input { values: MatRef::from_column_major_slice(values, values.len() / paths, paths), from }
        });
        Schedule {
            knots: &self.knots,
            inputs: inputs.collect(),
            jumps: &self.jumps,
            missing: f64::na(),
            ..Schedule::even(&self.keep)
        }
    }
}

/// `history` has the starts' rows one start after another: `depth` of them, or as many as the lags reach. A start
/// with fewer rows than the others begins with rows of NaN.
pub fn with_scenario(
    request: &Robj,
    job: &Robj,
    work: impl FnOnce(Scenario, Context) -> Result<Robj>,
) -> List {
    with_average(request, job, |scenario, average, context| {
        require(average.is_none_or(|average| average.members.len() == 1), "it is an average of emulators")?;
        work(scenario, context)
    })
}

/// Where the fit is an average, `work` gets that too, and the scenario's stepper is only its heaviest member.
fn with_average(
    request: &Robj,
    job: &Robj,
    work: impl FnOnce(Scenario, Option<&Average>, Context) -> Result<Robj>,
) -> List {
    framed(job, |context| {
        let request = &Fields::of(request)?;
        let opened = opened::open(request.get("emulator")?)?;
        let (emulator, average) = (&opened.all.members[0], opened.is_average.then_some(&opened.all));
        let (history, limits) = (request.matrix("history")?, request.matrix("limits")?);
        let depth = request.optional("depth").map_or(Ok(emulator.depth()), |_| request.count("depth"))?;
        let fits =
            history.nrows().checked_rem(depth) == Some(0) && history.nrows() > 0 && history.ncols() > 0;
        require(fits && limits.shape() == (2, history.ncols()), "its names do not match its columns")?;
        let (covariance, first_path) = (request.optional_matrix("covariance")?, request.count("first_path")?);
        let start = |path: usize| {
            let padding = (0..depth - 1).take_while(|row| history[(path * depth + row, 0)].is_nan()).count();
            let history = history.subrows(path * depth + padding, depth - padding);
            Start { history, covariance, path, stream: first_path + path }
        };
        let starts: Vec<Start> = (0..history.nrows() / depth).map(start).collect();
        let timetable = Timetable::of(request)?;
        let region = limits.col_iter().take(emulator.coordinates.states.len()).map(|ends| (ends[0], ends[1]));
        let schedule = &Schedule { region: region.collect(), ..timetable.schedule() };
        work(
            Scenario { request, stepper: &Stepper::lasting(emulator), starts: &starts, schedule },
            average,
            context,
        )
    })
}

fn method(request: &Fields) -> Result<Method> {
    let correlated = || request.flag("correlated");
    Ok(match request.text("method")? {
        "mean" => Method::mean_of(request.count("paths")?),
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

/// A row an alert: the path, the kind (left the region, uninformative, diverged), the step and the state.
fn alerts(reports: &[Report]) -> Robj {
    let mut table = Vec::new();
    for (run, report) in reports.iter().enumerate() {
        for (kind, event) in
            [report.left_region, report.uninformative, report.diverged].into_iter().enumerate()
        {
            if let Some(Alert { step, state }) = event {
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
    with_average(&request, &job, |scenario, average, context| {
        let Scenario { request, stepper, starts, schedule } = scenario;
        let (method, mut mean) = (method(request)?, scenario.result(starts.len()));
        let without_sd = !method.has_band() && starts.len() > 1;
        let mut sd = if without_sd { missing(mean.len()) } else { scenario.result(starts.len()) };
        let out = (slice_of(&mut mean), if without_sd { &mut [] } else { slice_of(&mut sd) });
        let reports = match average {
            Some(average) => average.predict(method, starts, schedule, out, context),
            None => stepper.predict(method, starts, schedule, out, context),
        }?;
        let [lower, upper] = match request.optional("quantile") {
            Some(_) if !method.has_band() => [sd.clone(), sd.clone()],
            Some(_) => {
                let [mut lower, mut upper] = [(); 2].map(|()| scenario.result(starts.len()));
                let ends = (slice_of(&mut lower), slice_of(&mut upper));
                let (mean, sd) = (slice_of(&mut mean), slice_of(&mut sd));
                stepper.emulator.coordinates.band(request.number("quantile")?, mean, sd, ends);
                [shaped(lower, request)?, shaped(upper, request)?]
            }
            None => [r!(NULL), r!(NULL)],
        };
        let (mean, sd) = (shaped(mean, request)?, shaped(sd, request)?);
        Ok(list!(mean = mean, sd = sd, lower = lower, upper = upper, alerts = alerts(&reports)).into())
    })
}

#[extendr]
fn rust_simulate(request: Robj, job: Robj) -> List {
    with_average(&request, &job, |scenario, average, context| {
        let Scenario { request, stepper, starts, schedule } = scenario;
        let (draws, seed) = (request.count("draws")?, request.count("seed")? as u64);
        let mut paths = scenario.result(draws);
        let out = slice_of(&mut paths);
        let reports = match average {
            Some(average) => average.simulate(starts[0], schedule, (draws, seed), out, context),
            None => propagate::simulate(stepper, starts[0], schedule, (draws, seed), out, context),
        }?;
        Ok(list!(paths = shaped(paths, request)?, alerts = alerts(&reports)).into())
    })
}

#[extendr]
fn rust_suggest(request: Robj, job: Robj) -> List {
    with_scenario(&request, &job, |Scenario { request, stepper, starts, schedule }, context| {
        let runs = acquire::path::suggest(
            stepper,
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
