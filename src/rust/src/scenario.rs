//! What is to be predicted, as R lays it out: a fit, some starts and one timetable.

use dynemurs_core::direct::Direct;
use dynemurs_core::error::{Result, require};
use dynemurs_core::propagate::{Input, Predictor, Schedule, Start, Stepper};
use dynemurs_core::step::Jump;
use dynemurs_core::strategy::{Prepared, Strategy};
use extendr_api::prelude::*;

use crate::read::{Fields, FromFields, FromR, Matrix, Numbers, from_r, view};

from_r! {
    /// The parts of a schedule, which borrows them.
    pub struct Timetable { steps: Vec<usize>, knots: Option<Numbers>, inputs: Vec<Held>, jumps: Option<Jumps> }

    struct Starts {
        prepared: ExternalPtr<Prepared>,
        /// The starts' rows one start after another. One with fewer rows than the others begins with rows of NaN.
        history: Matrix,
        /// The rows of each start, if not as many as the lags reach.
        depth: Option<usize>,
        covariance: Option<Matrix>,
        /// The paths of the ensemble that come before these.
        first_path: usize,
        /// Where warnings begin: two rows, and the columns of `history`.
        limits: Matrix,
        /// Stepwise, if none is named.
        strategy: Option<Strategy>,
        /// Whether the runs' signs and monotony are to be kept.
        like_runs: Option<bool>,
    }
}

/// An input is a vector, or `list(values, from)`.
struct Held(Numbers, Option<Vec<usize>>);

impl FromR for Held {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        let Ok(parts) = Fields::of(value) else { return Ok(Self(Numbers::from_r(value, name)?, None)) };
        Ok(Self(parts.read("values")?, parts.read("from")?))
    }
}

/// A matrix with the columns step, state, factor and addend.
struct Jumps(Vec<Jump>);

impl FromR for Jumps {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        let table = Matrix::from_r(value, name)?;
        let jumps = table.view().row_iter().filter(|row| row.ncols() == 4).map(|row| Jump {
            step: row[0] as usize,
            state: (row[1] as usize).wrapping_sub(1),
            factor: row[2],
            addend: row[3],
        });
        Ok(Self(jumps.collect()))
    }
}

impl Timetable {
    pub fn schedule(&self) -> Schedule<'_> {
        let inputs = self.inputs.iter().map(|Held(values, from)| Input {
            values: view(&values.0),
            from: from.as_deref().unwrap_or_default(),
        });
        Schedule {
            knots: self.knots.as_deref().unwrap_or_default(),
            inputs: inputs.collect(),
            jumps: self.jumps.as_ref().map_or(&[], |jumps| &jumps.0),
            missing: f64::na(),
            ..Schedule::even(&self.steps)
        }
    }
}

pub struct Scenario(Starts, Timetable);

impl FromFields for Scenario {
    fn from_fields(fields: &Fields) -> Result<Self> {
        Ok(Self(Starts::from_fields(fields)?, Timetable::from_fields(fields)?))
    }
}

impl Scenario {
    pub fn predictor(&self) -> Result<Box<dyn Predictor + '_>> {
        self.0
            .prepared
            .predictor(self.0.strategy.unwrap_or(Strategy::Stepwise), self.0.like_runs == Some(true))
    }

    pub fn direct(&self) -> Result<&Direct> {
        self.0.prepared.direct()
    }

    /// For the work that needs a single emulator of steps.
    pub fn stepper(&self) -> Result<Stepper<'_>> {
        let stepwise = self.0.prepared.stepwise()?;
        require(stepwise.members().len() == 1, "it is an average of emulators")?;
        Ok(stepwise.stepper(0))
    }

    /// At least one.
    pub fn starts(&self) -> Result<Vec<Start<'_>>> {
        let Starts { prepared, history, depth, covariance, first_path, limits, .. } = &self.0;
        let lags = || prepared.stepwise().map_or(1, |stepwise| stepwise.members()[0].depth());
        let (history, depth) = (history.view(), depth.unwrap_or_else(lags));
        let fits =
            history.nrows().checked_rem(depth) == Some(0) && history.nrows() > 0 && history.ncols() > 0;
        require(fits && limits.view().shape() == (2, history.ncols()), "its names do not match its columns")?;
        let covariance = covariance.as_ref().map(Matrix::view);
        let start = |path: usize| {
            let padding = (0..depth - 1).take_while(|row| history[(path * depth + row, 0)].is_nan()).count();
            let history = history.subrows(path * depth + padding, depth - padding);
            Start { covariance, path, stream: first_path + path, ..Start::certain(history) }
        };
        Ok((0..history.nrows() / depth).map(start).collect())
    }

    pub fn schedule(&self) -> Schedule<'_> {
        let limits = self.0.limits.view().col_iter().filter(|ends| ends.nrows() == 2);
        let states = self.0.limits.view().ncols().saturating_sub(self.1.inputs.len());
        let region = limits.take(states).map(|ends| (ends[0], ends[1]));
        Schedule { region: region.collect(), ..self.1.schedule() }
    }
}
