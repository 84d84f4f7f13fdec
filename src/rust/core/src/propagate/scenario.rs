//! What is to be predicted: where a run starts, and the steps and inputs that follow.

use faer::MatRef;

use crate::emulator::Emulator;
use crate::error::{Result, require};

#[derive(Clone, Copy)]
pub struct Start<'a> {
    /// The latest `depth()` rows of the states and inputs, oldest first, in natural units. The last
    /// row's inputs matter only where the schedule has none.
    pub history: MatRef<'a, f64>,
    /// The covariance of the last row's states, in natural units.
    pub covariance: Option<MatRef<'a, f64>>,
    /// Tells this run's random numbers from those of the others.
    pub stream: usize,
}

impl<'a> Start<'a> {
    pub fn certain(history: MatRef<'a, f64>) -> Self {
        Self { history, covariance: None, stream: 0 }
    }

    pub(crate) fn unit_covariance(&self, emulator: &Emulator, a: usize, b: usize) -> f64 {
        let range = &emulator.scaling.range;
        self.covariance.map_or(0.0, |covariance| covariance[(a, b)] / range[a] / range[b])
    }
}

#[derive(Clone)]
pub struct Schedule<'a> {
    /// The steps to report, rising from 0.
    pub keep: &'a [usize],
    /// For each input, in natural units: a value a step, one for all steps, or none to use the start's.
    pub inputs: Vec<&'a [f64]>,
    /// For each state, the interval that the runs cover, in natural units.
    pub region: Vec<(f64, f64)>,
    /// The number that marks a missing result.
    pub missing: f64,
}

impl Schedule<'_> {
    pub fn steps(&self) -> usize {
        self.keep.last().copied().unwrap_or(0)
    }

    /// Checks the schedule and the lengths of the result arrays, and returns one run's share of them.
    pub(crate) fn result_size(&self, emulator: &Emulator, runs: usize, lengths: &[usize]) -> Result<usize> {
        let size = self.keep.len() * emulator.states();
        require(
            self.keep.first() == Some(&0) && self.keep.is_sorted_by(|a, b| a < b),
            "the steps must rise from 0",
        )?;
        require(self.region.len() == emulator.states(), "its ranges do not match its states")?;
        require(
            self.inputs.len() + emulator.states() == emulator.variables(),
            "its inputs do not match its columns",
        )?;
        require(
            self.inputs.iter().all(|input| input.len() <= 1 || input.len() >= self.steps()),
            "an input is too short",
        )?;
        require(lengths.iter().all(|length| *length == size * runs), "the result has the wrong size")?;
        Ok(size)
    }

    /// An input during a step, on the unit scale.
    #[inline]
    pub(crate) fn input(&self, emulator: &Emulator, start: &Start, input: usize, step: usize) -> f64 {
        let variable = emulator.states() + input;
        let value = match self.inputs[input] {
            [] => start.history[(start.history.nrows() - 1, variable)],
            values => values[step.min(values.len() - 1)],
        };
        emulator.scaling.to_unit(variable, value)
    }
}
