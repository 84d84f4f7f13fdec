//! Whole runs and what is asked of a fit to them, as R holds them; and the validated fit, as R takes it back.

use dynemurs_core::error::{Result, require};
use dynemurs_core::faer::Mat;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::propagate::{Input, Schedule, Start};
use dynemurs_core::training::{Goal, Run};
use dynemurs_core::validate::band::{HeldOut, Validated};
use extendr_api::prelude::*;

use crate::convert::{counts, matrix, numbers};
use crate::read::{Fields, FromFields, Matrix, Numbers, from_r};
use crate::scenario::Timetable;

from_r! {
    pub struct Solved { history: Matrix, values: Matrix, scored: Option<Vec<usize>> }

    /// `history` has a row for each step, and `values` and `knots` have two, for its start and its end.
    pub struct SingleSteps { history: Matrix, values: Matrix, knots: Numbers }

    /// What `write_validated` gave for whole runs.
    pub struct Judged { error: Vec<f64>, coverage: Vec<f64>, sizes: Vec<f64>, held_out: Vec<JudgedRun> }
    struct JudgedRun { run: usize, rows: Vec<usize>, observed: Mat<f64>, mean: Mat<f64>, sd: Mat<f64> }

    /// `logs` has 1 for a log scale, 0 for a linear one and NA where it is open.
    struct Aims { kinds: Vec<usize>, logs: Vec<f64>, tolerance: f64, precision: f64 }
}

pub type Solve = (Solved, Timetable);

pub fn whole_runs(solves: &[Solve]) -> Result<Vec<Run<'_>>> {
    let mut runs = Vec::new();
    for (Solved { history, values, scored }, timetable) in solves {
        let (truth, schedule, scored) =
            (values.view(), timetable.schedule(), scored.clone().unwrap_or_default());
        let complete = [schedule.steps() + 1, schedule.keep.len()] == [truth.nrows(); 2];
        require(
            complete && scored.iter().all(|row| *row < truth.nrows()),
            "one of its whole runs is not valid",
        )?;
        runs.push(Run { start: Start::certain(history.view()), schedule, truth, scored });
    }
    Ok(runs)
}

impl SingleSteps {
    pub fn runs(&self, inputs: usize) -> Result<Vec<Run<'_>>> {
        let (history, values) = (self.history.view(), self.values.view());
        require([values.nrows(), self.knots.len()] == [2 * history.nrows(); 2], "its runs are not valid")?;
        let run = |run: usize| Run {
            start: Start::certain(history.subrows(run, 1)),
            schedule: Schedule {
                knots: &self.knots[2 * run..][..2],
                inputs: vec![Input::shared(&[]); inputs],
                ..Schedule::even(&[0, 1])
            },
            truth: values.subrows(2 * run, 2),
            scored: Vec::new(),
        };
        Ok((0..history.nrows()).map(run).collect())
    }
}

impl FromFields for Goal {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let Aims { kinds, logs, tolerance, precision } = Aims::from_fields(fields)?;
        let logs = logs.iter().map(|log| (!log.is_nan()).then_some(*log > 0.0)).collect();
        Ok(Self { kinds, logs, tolerance, precision, settings: Settings::from_fields(fields)? })
    }
}

impl Judged {
    pub fn into_validated(self) -> Validated<()> {
        let path = |JudgedRun { run, rows, observed, mean, sd }| {
            let rows = rows.iter().map(|row| row.wrapping_sub(1)).collect();
            HeldOut { origin: (run.wrapping_sub(1), 0), rows, truth: observed, mean, sd }
        };
        let Self { error, coverage, sizes, held_out } = self;
        Validated { model: (), error, coverage, sizes, held_out: held_out.into_iter().map(path).collect() }
    }
}

/// Runs and rows count from 1.
pub fn write_validated<Model>(validated: &Validated<Model>, emulator: Robj) -> Robj {
    let path = |HeldOut { origin: (run, first), rows, truth, mean, sd }: &HeldOut| {
        list!(
            run = *run as f64 + 1.0,
            rows = counts(rows.iter().map(|row| first + row + 1)),
            observed = matrix(truth.as_ref()),
            mean = matrix(mean.as_ref()),
            sd = matrix(sd.as_ref())
        )
    };
    list!(
        emulator = emulator,
        error = numbers(&validated.error),
        coverage = numbers(&validated.coverage),
        sizes = numbers(&validated.sizes),
        held_out = List::from_values(validated.held_out.iter().map(path))
    )
    .into()
}
