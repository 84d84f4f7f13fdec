//! What is known about a step beside its states and inputs, and how its change follows from the processes.

use crate::error::{Result, require};
use crate::signals::Signals;

/// A variable that follows from the clock, an input or a state.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Driver {
    /// A logged state without its log. Rates are often plain sums of products of the states themselves, even where
    /// only a log scale keeps a small state's relative accuracy. These come first among the drivers and columns.
    /// It is divided by the logged input `per`, if there is one: a store often acts by its share of a capacity.
    Unlogged { state: usize, per: Option<usize> },
    /// log(the step's length + offset).
    Length { offset: f64 },
    /// A signal's mean over the step.
    Mean { signal: usize },
    /// Its rise over the step, by least squares.
    Tilt { signal: usize },
    /// Its value at the step's start.
    Value { signal: usize },
    /// An input at the step's end.
    Next { input: usize },
    /// An input's past, forgotten exponentially over the time `memory`. An infinite one gives its running sum.
    Filter { input: usize, memory: f64 },
}

#[derive(Clone, Debug, Default)]
pub struct Step {
    pub drivers: Vec<Driver>,
    pub signals: Signals,
    /// For each input, its value before the start, or NaN for its first one. It may be empty.
    pub rest: Vec<f64>,
    /// For each carried state, the length of step at which its change stops growing in proportion. It is empty
    /// if all steps have one length.
    pub saturations: Vec<f64>,
}

/// What a deSolve event does: a state becomes `factor * state + addend`.
/// A jump takes a step of its own, which has no length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Jump {
    pub step: usize,
    pub state: usize,
    pub factor: f64,
    pub addend: f64,
}

/// What multiplies a process to give the change over a step of this length. No step, no change.
#[inline]
pub fn gain(length: f64, saturation: f64) -> f64 {
    length / (length + saturation)
}

impl Step {
    /// That of one carried state.
    #[inline]
    pub fn gain(&self, state: usize, length: f64) -> f64 {
        self.saturations.get(state).map_or(1.0, |&saturation| gain(length, saturation))
    }

    /// A driver's value for the step between two times, if the clock alone decides it.
    pub fn timed(&self, driver: Driver, from: f64, to: f64) -> Option<f64> {
        match driver {
            Driver::Length { offset } => Some((to - from + offset).ln()),
            Driver::Mean { signal } => Some(self.signals.mean_and_tilt(signal, from, to).0),
            Driver::Tilt { signal } => Some(self.signals.mean_and_tilt(signal, from, to).1),
            Driver::Value { signal } => Some(self.signals.value(signal, from)),
            Driver::Unlogged { .. } | Driver::Next { .. } | Driver::Filter { .. } => None,
        }
    }

    /// An input before the start, given its first value.
    pub fn at_rest(&self, input: usize, first: f64) -> f64 {
        self.rest.get(input).copied().filter(|rest| !rest.is_nan()).unwrap_or(first)
    }

    pub fn validate(&self, carried: usize, inputs: usize) -> Result<()> {
        self.signals.validate()?;
        let sound = |driver: &Driver| match *driver {
            Driver::Unlogged { state, per } => state < carried && per.is_none_or(|input| input < inputs),
            Driver::Length { offset } => offset > 0.0 && offset.is_finite(),
            Driver::Mean { signal } | Driver::Tilt { signal } | Driver::Value { signal } => {
                signal < self.signals.count()
            }
            Driver::Next { input } => input < inputs,
            Driver::Filter { input, memory } => input < inputs && memory > 0.0,
        };
        require(
            self.drivers.iter().all(sound)
                && [0, carried].contains(&self.saturations.len())
                && self.saturations.iter().all(|length| *length > 0.0 && length.is_finite()),
            "its step is not valid",
        )
    }
}

/// How a filter moves over a step of this length: to `keep * filter + take * input`, as `(keep, take)`.
pub fn filter_weights(memory: f64, length: f64) -> (f64, f64) {
    if memory.is_finite() {
        let take = -(-length / memory).exp_m1();
        (1.0 - take, take)
    } else {
        (1.0, length)
    }
}
