//! Fitting from pilot solves: signals, steps, rounds and validation.

use dynemurs_core::context::Context;
use dynemurs_core::emulator::Emulator;
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::grid;
use dynemurs_core::holdout::Trial;
use dynemurs_core::learn::pilots::{Course, timed_step};
use dynemurs_core::learn::survey::{Survey, sizes};
use dynemurs_core::learn::{Lesson, next_runs, shed};
use dynemurs_core::propagate::{Input, Schedule, Start};
use dynemurs_core::signals::Signals;
use dynemurs_core::signals::discover::discover;
use dynemurs_core::step::Step;
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, counts, matrix, numbers};
use crate::fitting::settings;
use crate::read::FromR;
use crate::scenario::Timetable;
use crate::stored;

/// Whole runs as R holds them: each a scenario with its `values`, and perhaps the rows that are `scored`.
pub struct Solves(Vec<(Fields, Timetable, Vec<usize>)>);

impl Solves {
    pub fn of(request: &Fields, name: &str) -> Result<Self> {
        let read = |solve: &Robj| {
            let fields = Fields::of(solve)?;
            let scored =
                fields.optional("scored").map(|_| fields.counts("scored")).transpose()?.unwrap_or_default();
            let timetable = Timetable::from_r(solve, name)?;
            Ok((fields, timetable, scored))
        };
        let solves: Vec<_> = request.items(name)?.iter().map(read).collect::<Result<_>>()?;
        require(!solves.is_empty(), "it has no whole runs")?;
        Ok(Self(solves))
    }

    pub fn trials<'a>(&'a self) -> Result<Vec<Trial<'a>>> {
        let trial = |(fields, timetable, scored): &'a (Fields, Timetable, Vec<usize>)| {
            let (truth, schedule) = (fields.matrix("values")?, timetable.schedule());
            let complete =
                truth.nrows() == schedule.steps() + 1 && scored.iter().all(|row| *row < truth.nrows());
            require(complete && truth.nrows() == schedule.keep.len(), "one of its whole runs is not valid")?;
            Ok(Trial { start: Start::certain(fields.matrix("history")?), schedule, truth, scored })
        };
        self.0.iter().map(trial).collect()
    }
}

/// Single steps: `history` has a row for each, and `values` and `knots` have two, for its start and its end.
fn single_steps<'a>(runs: &'a Fields, inputs: usize) -> Result<Vec<Trial<'a>>> {
    let (history, values, knots) = (runs.matrix("history")?, runs.matrix("values")?, runs.numbers("knots")?);
    require([values.nrows(), knots.len()] == [2 * history.nrows(); 2], "its runs are not valid")?;
    let trial = |run: usize| Trial {
        start: Start::certain(history.subrows(run, 1)),
        schedule: Schedule {
            knots: &knots[2 * run..][..2],
            inputs: vec![Input::shared(&[]); inputs],
            ..Schedule::even(&[0, 1])
        },
        truth: values.subrows(2 * run, 2),
        scored: &[],
    };
    Ok((0..history.nrows()).map(trial).collect())
}

/// `logs` has 1 for a log scale, 0 for a linear one and NA where it is open.
pub fn with_lesson(
    request: &Robj,
    job: &Robj,
    work: impl FnOnce(&Fields, &Lesson, Context) -> Result<Robj>,
) -> List {
    framed(job, |context| {
        let request = Fields::of(request)?;
        let solves = Solves::of(&request, "solves")?;
        let (solves, runs) =
            (solves.trials()?, request.optional("single_steps").map(Fields::of).transpose()?);
        let runs =
            runs.as_ref().map(|runs| single_steps(runs, solves[0].schedule.inputs.len())).transpose()?;
        let logs: Vec<Option<bool>> =
            request.numbers("logs")?.iter().map(|log| (!log.is_nan()).then_some(*log > 0.0)).collect();
        let lesson = Lesson {
            solves: &solves,
            runs: &runs.unwrap_or_default(),
            kinds: &request.counts("kinds")?,
            logs: &logs,
            tolerance: request.number("tolerance")?,
            precision: request.number("precision")?,
            settings: &settings(&request)?,
        };
        work(&request, &lesson, context)
    })
}

fn signals(request: &Fields) -> Result<Signals> {
    let signals = request.optional("signals").map(stored::read_signals).transpose()?.unwrap_or_default();
    signals.validate().map(|()| signals)
}

fn step(request: &Fields) -> Result<Step> {
    Ok(timed_step(
        signals(request)?,
        request.optional("shortest").map(|_| request.number("shortest")).transpose()?,
    ))
}

fn earlier(request: &Fields) -> Result<Option<Emulator>> {
    request.optional("emulator").map(stored::read).transpose()
}

// `probe` catches its own conditions, and returns anything but a matrix to stop the search.
#[extendr]
fn rust_find_signals(request: Robj, job: Robj) -> List {
    framed(&job, |_| {
        let request = Fields::of(&request)?;
        let function = request.get("probe")?;
        let mut probe = |times: &[f64]| {
            let traces = function.call(pairlist!(numbers(times))).map_err(|_| Error::Interrupted)?;
            let values = traces.as_real_slice().ok_or(Error::Interrupted)?;
            let rows = values.len() / times.len();
            Ok(MatRef::from_column_major_slice(&values[..rows * times.len()], rows, times.len()).to_owned())
        };
        let found = discover(
            &mut probe,
            request.numbers("breaks")?,
            request.numbers("hints")?,
            request.count("spare")?,
        )?;
        Ok(list!(signals = stored::write_signals(&found.signals), jumps = numbers(&found.jumps)).into())
    })
}

#[extendr]
fn rust_dense_times(request: Robj, job: Robj) -> List {
    framed(&job, |_| {
        let request = Fields::of(&request)?;
        Ok(numbers(&grid::dense_times(
            request.numbers("knots")?,
            request.numbers("restarts")?,
            request.count("most")?,
        )))
    })
}

#[extendr]
fn rust_plan_steps(request: Robj, job: Robj) -> List {
    framed(&job, |_| {
        let request = Fields::of(&request)?;
        let solves = Solves::of(&request, "solves")?;
        let trials = solves.trials()?;
        let solutions: Vec<_> = trials.iter().map(|trial| trial.truth).collect();
        let dense = (trials[0].schedule.knots, &solutions[..]);
        let (knots, restarts) = (request.numbers("knots")?, request.numbers("restarts")?);
        let sizes = sizes(&trials, &request.counts("kinds")?);
        let grid = grid::plan(knots, restarts, dense, &sizes, &signals(&request)?, request.count("most")?);
        Ok(list!(knots = numbers(&grid.knots), shortest = grid.shortest).into())
    })
}

// For each column, the smallest value at which relative errors still matter.
#[extendr]
fn rust_depths(request: Robj, job: Robj) -> List {
    framed(&job, |_| {
        let request = Fields::of(&request)?;
        let (solves, precision) = (Solves::of(&request, "solves")?, request.number("precision")?);
        let trials = solves.trials()?;
        let depths: Vec<f64> = (0..trials[0].truth.ncols())
            .map(|column| Survey::of(&trials, column, precision).depth())
            .collect();
        Ok(numbers(&depths))
    })
}

#[extendr]
fn rust_next_runs(request: Robj, job: Robj) -> List {
    with_lesson(&request, &job, |request, lesson, context| {
        let (known, seed) = ((&step(request)?, earlier(request)?), request.count("seed")? as u64);
        let (scenarios, count) = (request.matrix("scenarios")?, request.count("count")?);
        Ok(matrix(
            next_runs(&Course::new(lesson), (known.0, known.1.as_ref()), scenarios, count, seed, context)?
                .as_ref(),
        ))
    })
}

#[extendr]
fn rust_fit_round(request: Robj, job: Robj) -> List {
    with_lesson(&request, &job, |request, lesson, context| {
        let (emulator, chosen) = (earlier(request)?, request.counts("chosen")?);
        let earlier = emulator.as_ref().map(|emulator| (emulator, &chosen[..]));
        let mut course = Course::new(lesson);
        course.apart = request.flag("apart")?;
        let round = course.round(&step(request)?, earlier, request.flag("contest")?, context)?;
        let emulator = stored::write(&round.emulator);
        Ok(list!(
            emulator = emulator,
            chosen = counts(round.chosen),
            error = round.error,
            score = round.score
        )
        .into())
    })
}

#[extendr]
fn rust_validate_solves(request: Robj, job: Robj) -> List {
    with_lesson(&request, &job, |request, lesson, context| {
        let (course, mut emulator) = (Course::new(lesson), stored::read(request.get("emulator")?)?);
        let validation =
            course.validate(&mut emulator, &Solves::of(request, "unseen")?.trials()?, context)?;
        Ok(list!(
            emulator = stored::write(&emulator),
            error = numbers(&validation.error),
            coverage = numbers(&validation.coverage),
            sizes = numbers(course.sizes())
        )
        .into())
    })
}

#[extendr]
fn rust_shed_points(request: Robj, job: Robj) -> List {
    with_lesson(&request, &job, |request, lesson, context| {
        let (course, emulator) = (Course::new(lesson), stored::read(request.get("emulator")?)?);
        let scenarios = [request.matrix("guides")?, request.matrix("judges")?];
        let (unseen, seed) = (Solves::of(request, "unseen")?, request.count("seed")? as u64);
        Ok(stored::write(&shed(&course, &emulator, scenarios, &unseen.trials()?, seed, context)?))
    })
}

extendr_module! {
    mod learning;
    fn rust_find_signals;
    fn rust_dense_times;
    fn rust_plan_steps;
    fn rust_depths;
    fn rust_next_runs;
    fn rust_fit_round;
    fn rust_validate_solves;
    fn rust_shed_points;
}
