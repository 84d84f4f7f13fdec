//! What whole runs show of each column: its size, how small it gets, and the totals that it is part of.

use faer::Mat;

use super::{FEW_STATES, Lesson};
use crate::coordinates::{Totals, Warp};
use crate::holdout::Trial;
use crate::small::extent;

/// Beyond this many states, only the plain sums of their kinds are tried as totals.
const MOST_FOR_TOTALS: usize = 60;
/// A value that is this many times the one before did not grow from it.
const SUDDEN: f64 = 30.0;
/// Growth that ends below this share of the highest value does not show, and may be the solver's noise.
const NOTABLE: f64 = 1e-3;

pub struct Survey {
    pub lowest: f64,
    pub highest: f64,
    /// The lowest positive value from which a run later grows, other than on its way up from zero.
    dip: f64,
    /// The typical first value on a way up from zero.
    rise: f64,
    /// Whether it is never negative, but for the simulator's own error.
    pub non_negative: bool,
}

/// The scales that a column can have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rung {
    Linear,
    /// Linear below a hundredth of the highest value, and logarithmic above.
    Shallow,
    /// Logarithmic down to the smallest value that matters.
    Deep,
}

impl Survey {
    pub fn of(trials: &[Trial], column: usize, precision: f64) -> Self {
        let (lowest, highest) =
            extent(trials.iter().flat_map(|trial| trial.truth.col(column).iter().copied()));
        let (mut dip, mut rises) = (f64::INFINITY, Vec::new());
        for trial in trials {
            let (mut least, mut previous, mut rising) = (f64::INFINITY, f64::NAN, false);
            for row in (0..trial.truth.nrows()).filter(|&row| !trial.schedule.undoes(row)) {
                let value = trial.truth[(row, column)];
                // What grows from nothing was put there by something else, whatever it was before.
                let from_nothing = previous >= 0.0 && value > SUDDEN * previous;
                rises.extend(
                    (from_nothing && value > NOTABLE * highest || previous == 0.0 && value > 0.0)
                        .then_some(value),
                );
                rising = value <= 0.0 || from_nothing || (rising && value >= previous);
                let jumped = row > 0 && !trial.schedule.jumps_at(row - 1).is_empty() && value != previous;
                if rising || jumped {
                    least = f64::INFINITY;
                }
                if value > 3.0 * least && value > NOTABLE * highest {
                    dip = dip.min(least);
                }
                least = if rising { least } else { least.min(value) };
                previous = value;
            }
        }
        rises.sort_by(f64::total_cmp);
        let rise = rises.get(rises.len() / 2).copied().unwrap_or(f64::INFINITY);
        Self { lowest, highest, dip, rise, non_negative: lowest >= -precision * highest }
    }

    pub fn dips(&self) -> bool {
        self.dip.is_finite()
    }

    /// The factor by which a column that dips may grow from this value.
    pub fn growth_from(&self, value: f64) -> f64 {
        self.highest / value.max(self.dip)
    }

    /// The smallest value at which relative errors still matter.
    pub fn depth(&self) -> f64 {
        let size = self.highest.max(-self.lowest);
        let plain = 1e-3 * if self.lowest > 1e-3 * size { self.lowest } else { size };
        if !self.non_negative {
            return plain;
        }
        let dip = 1e-3 * self.dip;
        plain.min(dip).min((0.3 * self.rise).max(1e-9 * size)).max(1e-30 * size)
    }

    /// A column that can be negative, or varies little, is linear on every rung unless it must be `logged`.
    pub fn warp(&self, rung: Rung, logged: Option<bool>) -> Warp {
        let linear = if self.non_negative { Warp { floor: 0.0, ..Warp::LINEAR } } else { Warp::LINEAR };
        let useful = logged.unwrap_or(self.highest > 2.0 * self.lowest && rung != Rung::Linear);
        match rung {
            _ if !(useful && self.non_negative && self.highest > 0.0) => linear,
            Rung::Shallow => Warp::log(0.01 * self.highest),
            _ => Warp::log(self.depth()),
        }
    }
}

/// Each column's sd over the trials, which errors are measured in.
pub fn sizes(trials: &[Trial], kinds: &[usize]) -> Vec<f64> {
    let size = |column: usize| {
        let values =
            trials.iter().flat_map(|trial| trial.scored_rows().map(move |row| trial.truth[(row, column)]));
        deviation(values.filter(|value| value.is_finite()))
    };
    with_floors((0..trials[0].truth.ncols()).map(size).collect(), kinds)
}

/// The sd, or for values that hardly vary a small share of their mean.
pub fn deviation(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let count = values.clone().count().max(1) as f64;
    let mean = values.clone().sum::<f64>() / count;
    (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt().max(1e-5 * mean.abs())
}

/// Among many states, a cell that barely moves is measured by a tenth of what is typical of its kind.
pub fn with_floors(mut sizes: Vec<f64>, kinds: &[usize]) -> Vec<f64> {
    if kinds.len() > FEW_STATES {
        let mut totals = vec![(0.0, 0.0); kinds.iter().max().map_or(0, |last| last + 1)];
        kinds
            .iter()
            .zip(&sizes)
            .for_each(|(&kind, size)| totals[kind] = (totals[kind].0 + size * size, totals[kind].1 + 1.0));
        kinds
            .iter()
            .zip(&mut sizes)
            .for_each(|(&kind, size)| *size = size.max(0.1 * (totals[kind].0 / totals[kind].1).sqrt()));
    }
    sizes.into_iter().map(|size| if size > 0.0 { size } else { 1.0 }).collect()
}

/// The totals that the steps at `places` conserve, each since the latest jump before it.
pub fn totals(lesson: &Lesson, surveys: &[Survey], places: &[(usize, usize)]) -> Totals {
    let states = lesson.states();
    let sizes: Vec<f64> =
        surveys[..states].iter().map(|survey| survey.highest.max(-survey.lowest).max(1e-300)).collect();
    let change = |place: usize, state: usize| {
        let (solve, step) = (&lesson.solves[places[place].0], places[place].1);
        let jumps = solve.schedule.jumps;
        let since =
            jumps[..jumps.partition_point(|jump| jump.step < step)].last().map_or(0, |jump| jump.step + 1);
        solve.truth[(step + 1, state)] - solve.truth[(since, state)]
    };
    if states <= MOST_FOR_TOTALS {
        return Totals::find(Mat::from_fn(places.len(), states, change).as_ref(), &sizes, lesson.precision);
    }
    let kinds = lesson.kinds.iter().max().map_or(0, |last| last + 1);
    let (mut changes, mut kind_sizes) = (Mat::zeros(places.len(), kinds), vec![0.0; kinds]);
    for (state, &kind) in lesson.kinds.iter().enumerate() {
        (0..places.len()).for_each(|place| changes[(place, kind)] += change(place, state));
        kind_sizes[kind] += sizes[state];
    }
    let found = if kinds <= MOST_FOR_TOTALS {
        Totals::find(changes.as_ref(), &kind_sizes, lesson.precision)
    } else {
        Totals::none()
    };
    let still: Vec<usize> = (0..kinds.min(MOST_FOR_TOTALS))
        .filter(|&kind| changes.col(kind).norm_max() <= lesson.precision * kind_sizes[kind])
        .collect();
    let weight = |state: usize, total: usize| match still.get(total) {
        Some(&kind) => crate::small::identity(kind, lesson.kinds[state]),
        None => found.weights[(lesson.kinds[state], total - still.len())],
    };
    Totals { weights: Mat::from_fn(states, still.len() + found.count(), weight), sizes }
}

#[cfg(test)]
mod tests {
    use faer::MatRef;

    use super::*;
    use crate::propagate::{Schedule, Start};

    fn dips(values: &[f64]) -> bool {
        let truth = MatRef::from_column_major_slice(values, values.len(), 1);
        let steps: Vec<usize> = (0..values.len()).collect();
        let trial = Trial {
            start: Start::certain(truth.subrows(0, 1)),
            schedule: Schedule::even(&steps),
            truth,
            scored: &[],
        };
        Survey::of(&[trial], 0, 1e-8).dips()
    }

    #[test]
    fn only_growth_from_a_small_value_is_a_dip() {
        assert!(dips(&[1.0, 0.1, 0.01, 0.05, 0.3, 1.0]));
        assert!(!dips(&[1.0, 1e-2, 1e-4, 0.5, 1.0]), "a refill");
        assert!(!dips(&[1.0, 1e-5, 1e-10, 9e-10, 2e-10]), "the solver's noise");
    }
}
