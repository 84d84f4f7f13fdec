//! What tells one run from another, as a point: its settings, and the leading patterns of its forcings.
//!
//! The *settings* are the start's states, the inputs and last the first time. A forcing counts by its running sum, which
//! is what a store responds to.

use super::Objection;
use crate::coordinates::{Reduction, Scaling, Warp};
use crate::propagate::{Schedule, Start};

/// Values that differ by this share are the same, but for printed digits.
pub const SAME: f64 = 1e-6;

#[derive(Clone, Debug)]
pub struct Features {
    /// For each setting, the value that all runs had, or NaN.
    pub fixed: Vec<f64>,
    /// The first features: a setting and its scale. A setting may come on several.
    pub scalars: Vec<(usize, Warp)>,
    /// The other features are their scores.
    pub patterns: Vec<Patterns>,
    pub scaling: Scaling,
}

/// The principal components of a forcing's running sums, or of starts that are too many to be features each.
#[derive(Clone, Debug)]
pub struct Patterns {
    pub forcing: Option<usize>,
    /// It has no vectors if all runs were alike.
    pub basis: Reduction,
    /// The `misses` beyond which a request is unlike the runs.
    pub most_misses: [f64; 2],
}

pub fn setting(start: &Start, schedule: &Schedule, place: usize) -> f64 {
    let states = start.history.ncols() - schedule.inputs.len();
    match place.checked_sub(states) {
        None => start.latest(place),
        Some(input) if input < schedule.inputs.len() => schedule.input(start, input, 0),
        Some(_) => schedule.span(0).0,
    }
}

/// A forcing's mean from each of the `ages` to the next, or NaN where the schedule has ended.
pub fn forcing_means(start: &Start, schedule: &Schedule, input: usize, ages: &[f64]) -> Vec<f64> {
    let (mut step, last) = (0, schedule.steps());
    let mean = |ends: &[f64]| {
        let (slack, mut total, mut length) = (SAME * (ends[1] - ends[0]), 0.0, 0.0);
        while step < last && schedule.age(step + 1) <= ends[0] + slack {
            step += 1;
        }
        for within in (step..last).take_while(|within| schedule.age(*within) < ends[1] - slack) {
            let overlap = schedule.age(within + 1).min(ends[1]) - schedule.age(within).max(ends[0]);
            total += overlap * schedule.input(start, input, within);
            length += overlap;
        }
        total / length
    };
    ages.windows(2).map(mean).collect()
}

/// The integral of `means` up to each age but the first. Where they are unknown, it grows by `usual`.
pub fn running_sums(means: &[f64], ages: &[f64], usual: impl Fn(usize) -> f64) -> Vec<f64> {
    let add = |sum: &mut f64, (row, mean): (usize, &f64)| {
        *sum += if mean.is_nan() { usual(row) } else { mean * (ages[row + 1] - ages[row]) };
        Some(*sum)
    };
    means.iter().enumerate().scan(0.0, add).collect()
}

fn increment(sums: &[f64], row: usize) -> f64 {
    sums[row] - row.checked_sub(1).map_or(0.0, |before| sums[before])
}

impl Patterns {
    /// A request that ends early is completed by the runs' mean forcing.
    fn values(&self, start: &Start, schedule: &Schedule, ages: &[f64]) -> Vec<f64> {
        let centre = &self.basis.centre;
        match self.forcing {
            Some(input) => {
                running_sums(&forcing_means(start, schedule, input, ages), ages, |row| increment(centre, row))
            }
            None => (0..centre.len()).map(|state| start.latest(state)).collect(),
        }
    }

    /// The size of what the patterns leave out of `values`, and of its increments, which show a forcing's details.
    pub fn misses(&self, values: &[f64]) -> [f64; 2] {
        let (scores, mut left) = (self.basis.project(values), vec![0.0; values.len()]);
        self.basis.expand(|k| scores[k], &mut left);
        for ((left, value), size) in left.iter_mut().zip(values).zip(&self.basis.sizes) {
            *left = (value - *left) / size;
        }
        let norm =
            |term: &dyn Fn(usize) -> f64| (0..left.len()).map(|row| term(row).powi(2)).sum::<f64>().sqrt();
        [norm(&|row| left[row]), norm(&|row| increment(&left, row))]
    }
}

impl Features {
    pub fn count(&self) -> usize {
        self.scalars.len() + self.patterns.iter().map(|patterns| patterns.basis.rank()).sum::<usize>()
    }

    /// On the unit scale.
    pub fn point(&self, start: &Start, schedule: &Schedule, ages: &[f64]) -> Vec<f64> {
        let scalar = |&(place, warp): &(usize, Warp)| warp.apply(setting(start, schedule, place));
        let mut point: Vec<f64> = self.scalars.iter().map(scalar).collect();
        for patterns in self.patterns.iter().filter(|patterns| patterns.basis.rank() > 0) {
            point.extend(patterns.basis.project(&patterns.values(start, schedule, ages)));
        }
        point.iter().enumerate().map(|(feature, value)| self.scaling.to_unit(feature, *value)).collect()
    }

    /// The point of a start that is like the runs' own, and within their ranges.
    pub fn point_within(&self, start: &Start, schedule: &Schedule, ages: &[f64]) -> Option<Vec<f64>> {
        let is_like = self.objection(start, schedule, ages).is_none();
        is_like
            .then(|| self.point(start, schedule, ages))
            .filter(|point| point.iter().all(|unit| unit.abs() <= 0.5 + SAME))
    }

    pub(super) fn objection(&self, start: &Start, schedule: &Schedule, ages: &[f64]) -> Option<Objection> {
        let differs = |&place: &usize| {
            let size =
                if place + 1 == self.fixed.len() { ages[ages.len() - 1] } else { self.fixed[place].abs() };
            (setting(start, schedule, place) - self.fixed[place]).abs() > SAME * size
        };
        let changes = |&input: &usize| {
            let value = |step: usize| schedule.input(start, input, step);
            schedule.inputs[input].values.nrows() > 1
                && self.patterns.iter().all(|patterns| patterns.forcing != Some(input))
                && (1..=schedule.steps()).any(|step| value(step) != value(0))
        };
        let unlike = |patterns: &Patterns| {
            let misses = patterns.misses(&patterns.values(start, schedule, ages));
            (misses[0] > patterns.most_misses[0] || misses[1] > patterns.most_misses[1]).then_some(
                match patterns.forcing {
                    Some(input) if patterns.basis.rank() == 0 => Objection::OtherForcing(input),
                    forcing => Objection::Unlike(forcing),
                },
            )
        };
        let fixed = (0..self.fixed.len()).find(differs).map(Objection::Fixed);
        let of_patterns = || self.patterns.iter().filter_map(unlike).reduce(|a, b| if b < a { b } else { a });
        fixed
            .or_else(|| (0..schedule.inputs.len()).find(changes).map(Objection::Changing))
            .or_else(of_patterns)
    }

    pub(super) fn is_valid(&self, states: usize, rows: usize) -> bool {
        let sound = |patterns: &Patterns| match patterns.forcing {
            Some(input) => input < self.fixed.len() - states - 1 && patterns.basis.is_valid(rows - 1),
            None => patterns.basis.is_valid(states),
        };
        self.fixed.len() > states
            && self.scalars.iter().all(|(place, warp)| *place < self.fixed.len() && warp.is_valid())
            && self.patterns.iter().all(sound)
            && self.scaling.is_valid(self.count())
    }
}
