//! What is to be predicted: where a path starts, and the steps, inputs and jumps that follow.

use faer::{Mat, MatRef, RowRef};

use crate::emulator::Emulator;
use crate::error::{Result, require};
use crate::step::{Driver, Jump};

#[derive(Clone, Copy)]
pub struct Start<'a> {
    /// The latest rows of the user's states and inputs, oldest first, a unit step apart. Before the first, the
    /// system was at rest. The last row's inputs matter only where the schedule has none.
    pub history: MatRef<'a, f64>,
    /// The covariance of the last row's states, in natural units.
    pub covariance: Option<MatRef<'a, f64>>,
    /// This path's column in the inputs that have one for each path.
    pub path: usize,
    /// Tells this path's random numbers from those of the others.
    pub stream: usize,
    /// Some filters and their values now, if those are known. Others follow from the history.
    pub filters: Option<(&'a [Driver], RowRef<'a, f64>)>,
}

impl<'a> Start<'a> {
    pub fn certain(history: MatRef<'a, f64>) -> Self {
        Self { history, covariance: None, path: 0, stream: 0, filters: None }
    }

    /// A state or an input in the last row.
    pub fn latest(&self, column: usize) -> f64 {
        self.history[(self.history.nrows() - 1, column)]
    }

    /// The covariance of the carried states, on the unit scale.
    pub(crate) fn unit_covariance(&self, emulator: &Emulator) -> Mat<f64> {
        match self.covariance {
            Some(covariance) => {
                emulator.coordinates.encode_covariance(|state| self.latest(state), covariance)
            }
            None => Mat::zeros(emulator.states(), emulator.states()),
        }
    }
}

/// One input over the steps, in natural units. Its last value holds to the end.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    /// A column that all paths share, or one for each. Without rows, each path keeps its start's value.
    pub values: MatRef<'a, f64>,
    /// The step from which each row holds. If it is empty, each step has a row.
    pub from: &'a [usize],
}

impl<'a> Input<'a> {
    /// A value a step, one for all steps, or none.
    pub fn shared(values: &'a [f64]) -> Self {
        Self { values: MatRef::from_column_major_slice(values, values.len(), 1), from: &[] }
    }

    #[inline]
    fn row(&self, step: usize) -> usize {
        let row = if self.from.is_empty() {
            step
        } else {
            self.from.partition_point(|from| *from <= step).max(1) - 1
        };
        row.min(self.values.nrows().max(1) - 1)
    }
}

#[derive(Clone)]
pub struct Schedule<'a> {
    /// The steps to report, rising from 0.
    pub keep: &'a [usize],
    /// The time at which each step starts, and at which the last ends. If it is empty, steps have a length of 1.
    /// A step back to the time before undoes the one before it, which was only a detour to read the path there.
    pub knots: &'a [f64],
    pub inputs: Vec<Input<'a>>,
    /// By rising step, and in the order in which they act.
    pub jumps: &'a [Jump],
    /// For each state, the interval that the runs cover, in natural units, unless the emulator knows it.
    pub region: Vec<(f64, f64)>,
    /// The number that marks a missing result.
    pub missing: f64,
}

impl<'a> Schedule<'a> {
    /// Even steps with no inputs, no jumps and no bounds.
    pub fn even(keep: &'a [usize]) -> Self {
        Self { keep, knots: &[], inputs: Vec::new(), jumps: &[], region: Vec::new(), missing: f64::NAN }
    }

    pub fn steps(&self) -> usize {
        self.keep.last().copied().unwrap_or(0)
    }

    /// When a step starts and ends. An undoing, a jump and the step after the last have no length.
    #[inline]
    pub fn span(&self, step: usize) -> (f64, f64) {
        match self.knots.len().checked_sub(1) {
            Some(last) => {
                (self.knots[step.min(last)], self.knots[(step + 1).min(last)].max(self.knots[step.min(last)]))
            }
            None => (step as f64, step as f64 + 1.0),
        }
    }

    /// The time from the start to that of a step.
    pub fn age(&self, step: usize) -> f64 {
        self.span(step).0 - self.span(0).0
    }

    #[inline]
    pub fn undoes(&self, step: usize) -> bool {
        self.knots.get(step + 1).is_some_and(|to| *to < self.knots[step])
    }

    pub fn jumps_at(&self, step: usize) -> &'a [Jump] {
        let later = &self.jumps[self.jumps.partition_point(|jump| jump.step < step)..];
        &later[..later.partition_point(|jump| jump.step == step)]
    }

    /// Checks the schedule, the starts and the lengths of the result arrays, and returns one path's share of them.
    pub(crate) fn result_size(
        &self,
        emulator: &Emulator,
        starts: &[Start],
        paths: usize,
        lengths: &[usize],
    ) -> Result<usize> {
        let coordinates = &emulator.coordinates;
        let size = self.keep.len() * coordinates.columns();
        self.check((coordinates.states.len(), coordinates.inputs.len()), starts)?;
        require(lengths.iter().all(|length| *length == size * paths), "the result has the wrong size")?;
        Ok(size)
    }

    /// Checks the schedule and the starts, for an emulator of so many states and inputs.
    pub(crate) fn check(&self, (states, inputs): (usize, usize), starts: &[Start]) -> Result<()> {
        require(
            self.keep.first() == Some(&0) && self.keep.is_sorted_by(|a, b| a < b),
            "the steps must rise from 0",
        )?;
        let sound =
            |step: usize| !self.undoes(step) || (step > 0 && self.knots[step + 1] == self.knots[step - 1]);
        require(
            self.knots.is_empty() || (self.knots.len() > self.steps() && (0..self.steps()).all(sound)),
            "the steps' times are not valid",
        )?;
        require(
            self.jumps.is_sorted_by_key(|jump| jump.step)
                && self.jumps.iter().all(|jump| jump.state < states),
            "the events are not valid",
        )?;
        require([0, states].contains(&self.region.len()), "its ranges do not match its states")?;
        require(self.inputs.len() == inputs, "its inputs do not match its columns")?;
        let fits = |start: &Start| {
            start.history.nrows() > 0
                && start.history.ncols() == states + self.inputs.len()
                && start.covariance.is_none_or(|covariance| covariance.shape() == (states, states))
                && self
                    .inputs
                    .iter()
                    .all(|input| input.values.ncols() == 1 || start.path < input.values.ncols())
        };
        require(starts.iter().all(fits), "its names do not match its columns")?;
        let complete = |input: &Input| match input.from.len() {
            0 => input.values.nrows() <= 1 || input.values.nrows() >= self.steps(),
            changes => changes == input.values.nrows() && input.from.is_sorted(),
        };
        require(self.inputs.iter().all(complete), "an input is too short")
    }

    /// An input during a step, in natural units.
    #[inline]
    pub(crate) fn input(&self, start: &Start, input: usize, step: usize) -> f64 {
        let held = &self.inputs[input];
        if held.values.nrows() == 0 {
            return start.latest(start.history.ncols() - self.inputs.len() + input);
        }
        held.values[(held.row(step), if held.values.ncols() == 1 { 0 } else { start.path })]
    }

    /// Whether an input may differ from that of the step before.
    #[inline]
    pub(crate) fn input_changes(&self, input: usize, step: usize) -> bool {
        let held = &self.inputs[input];
        held.values.nrows() > 1 && held.row(step) != held.row(step - 1)
    }

    /// The interval that a carried state may fill, on the unit scale.
    pub(crate) fn unit_region(&self, emulator: &Emulator, state: usize) -> (f64, f64) {
        let coordinates = &emulator.coordinates;
        let unit =
            |natural: f64| coordinates.scaling.to_unit(state, coordinates.states[state].apply(natural));
        let given = || self.region.get(state).map(|&(lower, upper)| (unit(lower), unit(upper)));
        emulator.region.get(state).copied().or_else(given).unwrap_or((-0.6, 0.6))
    }
}
