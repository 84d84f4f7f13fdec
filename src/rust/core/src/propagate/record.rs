//! Writes a run's results in natural units, and watches for what the user must be told.

use super::scenario::{Schedule, Start};
use crate::emulator::Emulator;

/// A state this many ranges from the runs has diverged.
pub const DIVERGED: f64 = 1e12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    pub step: usize,
    pub state: usize,
}

/// The first time that each thing happened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    pub left_region: Option<Event>,
    /// The band grew as wide as everything that the runs and the path span.
    pub uninformative: Option<Event>,
    pub diverged: Option<Event>,
}

pub struct Recorder<'a> {
    emulator: &'a Emulator,
    pub schedule: &'a Schedule<'a>,
    pub start: &'a Start<'a>,
    mean: &'a mut [f64],
    sd: &'a mut [f64],
    pub report: Report,
}

impl<'a> Recorder<'a> {
    /// `sd` may be empty, for a result that has none.
    pub fn new(
        emulator: &'a Emulator,
        schedule: &'a Schedule,
        start: &'a Start,
        mean: &'a mut [f64],
        sd: &'a mut [f64],
    ) -> Self {
        Self { emulator, schedule, start, mean, sd, report: Report::default() }
    }

    /// Records one state's unit-scale means at consecutive steps, from `first` on.
    #[inline]
    pub fn means(&mut self, state: usize, first: usize, values: impl ExactSizeIterator<Item = f64> + Clone) {
        let scaling = &self.emulator.scaling;
        let (centre, range) = (scaling.centre[state], scaling.range[state]);
        let (lower, upper) = self.schedule.region[state];
        let (lower, upper) = (scaling.to_unit(state, lower), scaling.to_unit(state, upper));
        let inside = |value: f64| value >= lower && value <= upper;
        if !values.clone().fold(true, |all, value| all & inside(value)) {
            let event = |offset: usize| Event { step: first + offset, state };
            note(&mut self.report.left_region, values.clone().position(|value| !inside(value)).map(event));
            note(&mut self.report.diverged, values.clone().position(|value| !is_alive(value)).map(event));
        }
        write(self.schedule.keep, self.mean, state, first, values.map(|value| centre + value * range));
    }

    /// Likewise for variances.
    #[inline]
    pub fn variances(&mut self, state: usize, first: usize, values: impl ExactSizeIterator<Item = f64>) {
        let range = self.emulator.scaling.range[state];
        write(self.schedule.keep, self.sd, state, first, values.map(|variance| variance.sqrt() * range));
    }

    /// Blanks what follows a divergence, and gives back the start as it came, free of the scaling's rounding.
    pub fn finish(&mut self, with_sd: bool) {
        let Schedule { keep, missing, .. } = *self.schedule;
        let Start { history, covariance, .. } = *self.start;
        let known = self
            .report
            .diverged
            .map_or(keep.len(), |event| keep.partition_point(|&step| step < event.step).max(1));
        for (state, mean) in self.mean.chunks_mut(keep.len()).enumerate() {
            mean[known..].fill(missing);
            mean[0] = history[(history.nrows() - 1, state)];
        }
        for (state, sd) in self.sd.chunks_mut(keep.len()).enumerate() {
            sd[0] = covariance.map_or(0.0, |covariance| covariance[(state, state)].sqrt());
            sd[if with_sd { known } else { 0 }..].fill(missing);
        }
    }
}

/// False for NaN too.
#[inline]
pub fn is_alive(value: f64) -> bool {
    value.abs() < DIVERGED
}

/// Keeps the earlier of two events.
pub fn note(known: &mut Option<Event>, new: Option<Event>) {
    *known = known.iter().copied().chain(new).min_by_key(|event| event.step);
}

/// Copies the values of the kept steps into a state's column.
#[inline]
fn write(
    keep: &[usize],
    matrix: &mut [f64],
    state: usize,
    first: usize,
    values: impl ExactSizeIterator<Item = f64>,
) {
    let column = &mut matrix[state * keep.len()..][..keep.len()];
    if keep.last() == Some(&(keep.len() - 1)) {
        return column.iter_mut().skip(first).zip(values).for_each(|(out, value)| *out = value);
    }
    let mut row = keep.partition_point(|&step| step < first);
    for (step, value) in (first..).zip(values) {
        if keep.get(row) == Some(&step) {
            column[row] = value;
            row += 1;
        }
    }
}
