//! Keeps in a prediction what all runs had in common: signs, monotony and conserved totals.
//!
//! A series is made monotone by isotonic regression, the nearest monotone one, which can only bring it closer to a
//! truth that is so. The distance that it moves joins its sd.

use faer::Mat;

use crate::context::Context;
use crate::coordinates::Totals;
use crate::error::Result;
use crate::propagate::{Abilities, Method, Predictor, Report, Schedule, Start, each_path};
use crate::simd::{Isa, TILE};

/// What one column never did in any run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Habit {
    /// Each is zero or infinite.
    pub floor: f64,
    pub ceiling: f64,
    pub never_falls: bool,
    pub never_rises: bool,
    /// Steps can foresee what no run has shown. A stepwise path that breaks the habit by more than this, which its
    /// error cannot explain, is left as it is.
    pub slack: f64,
}

#[derive(Clone, Debug)]
pub struct Shape {
    pub states: usize,
    pub habits: Vec<Habit>,
    pub totals: Totals,
}

impl Habit {
    fn is_monotone(&self) -> bool {
        self.never_falls || self.never_rises
    }

    /// How far the known part of a series is from keeping it.
    pub fn breach(&self, series: impl Iterator<Item = f64>) -> f64 {
        let (mut lowest, mut highest, mut breach) = (f64::INFINITY, f64::NEG_INFINITY, 0.0f64);
        for value in series {
            // Comparisons pass over NaN as `max` does, but far sooner.
            let larger = |new: f64, known: f64| if new > known { new } else { known };
            (lowest, highest) = (-larger(-value, -lowest), larger(value, highest));
            breach = larger(if self.never_falls { highest - value } else { 0.0 }, breach);
            breach = larger(if self.never_rises { value - lowest } else { 0.0 }, breach);
        }
        breach.max(self.floor - lowest).max(highest - self.ceiling)
    }

    /// Whether there is a breach. Most series have none, which comparisons show far sooner than its size.
    fn is_broken(&self, series: &[f64]) -> bool {
        let pairs = || series.iter().zip(&series[1..]);
        let kept =
            series.iter().fold(true, |all, value| all & (*value >= self.floor) & (*value <= self.ceiling))
                && (!self.never_falls || pairs().fold(true, |all, (now, next)| all & (now <= next)))
                && (!self.never_rises || pairs().fold(true, |all, (now, next)| all & (now >= next)));
        !kept && (!series.iter().any(|value| value.is_nan()) || self.breach(series.iter().copied()) > 0.0)
    }

    /// The first value of an `anchored` series stays.
    fn impose(&self, series: &mut [f64], anchored: bool) {
        let (mut floor, mut ceiling, mut rest) = (self.floor, self.ceiling, 0);
        if let Some(first) = series.iter().position(|value| value.is_finite()).filter(|_| anchored) {
            floor = if self.never_falls { series[first] } else { floor };
            ceiling = if self.never_rises { series[first] } else { ceiling };
            rest = first + 1;
        }
        // Adjacent violators are pooled: each block has its mean and its length.
        let mut blocks: Vec<(f64, usize)> = Vec::with_capacity(series.len());
        for value in series[rest..].iter().filter(|value| value.is_finite()) {
            let mut block = (*value, 1);
            while let Some(&(mean, length)) = blocks.last() {
                if !(self.never_falls && mean > block.0 || self.never_rises && mean < block.0) {
                    break;
                }
                block =
                    (mean + (block.0 - mean) * block.1 as f64 / (length + block.1) as f64, length + block.1);
                blocks.pop();
            }
            blocks.push(block);
        }
        let mut known = series[rest..].iter_mut().filter(|value| value.is_finite());
        for (mean, length) in blocks {
            let held = if mean < floor {
                floor
            } else if mean > ceiling {
                ceiling
            } else {
                mean
            };
            known.by_ref().take(length).for_each(|value| *value = held);
        }
    }
}

impl Shape {
    /// Gives each row the totals that it has in `model`, or those of its first row. Monotone states move only if `all` do.
    fn keep_totals(&self, path: &mut [f64], model: Option<&[f64]>, all: bool, isa: Isa) {
        let floor = |state: usize| match &self.habits[state] {
            habit if all || !habit.is_monotone() => habit.floor,
            _ => f64::INFINITY,
        };
        let cells = path.len() / self.habits.len() * self.states;
        self.totals.keep_along(isa, &mut path[..cells], model, floor);
    }

    pub fn is_valid(&self, states: usize, columns: usize) -> bool {
        self.states == states && self.habits.len() == columns && self.totals.is_valid(states)
    }
}

pub struct Shaped<'a> {
    pub inner: Box<dyn Predictor + 'a>,
    pub shape: &'a Shape,
    /// Whether it comes from steps, which can foresee what no run has shown.
    pub foresees: bool,
    /// Whether its totals drift. Steps keep theirs.
    pub drifts: bool,
}

impl Shaped<'_> {
    fn believes(&self, habit: &Habit, mean: impl Iterator<Item = f64>) -> bool {
        !self.foresees || habit.breach(mean) <= habit.slack
    }

    /// Mends one path, in the columns that are `held` to their habits. `sd` may be empty.
    fn mend(
        &self,
        (path, sd): (&mut [f64], &mut [f64]),
        schedule: &Schedule,
        held: impl Fn(usize, &[f64]) -> bool,
        isa: Isa,
    ) {
        let (shape, mut before) = (self.shape, None);
        let rows = path.len() / shape.habits.len();
        if self.drifts && schedule.jumps.is_empty() {
            shape.keep_totals(path, None, true, isa);
        }
        for (column, habit) in shape.habits.iter().enumerate() {
            let cells = column * rows..(column + 1) * rows;
            if habit.is_broken(&path[cells.clone()]) && held(column, &path[cells.clone()]) {
                if !sd.is_empty() || shape.totals.count() > 0 {
                    before.get_or_insert_with(|| path.to_vec());
                }
                habit.impose(&mut path[cells], column < shape.states);
            }
        }
        let Some(before) = before else { return };
        shape.keep_totals(path, Some(&before), false, isa);
        for ((sd, before), after) in sd.iter_mut().zip(before).zip(path) {
            if *after != before && !sd.is_nan() {
                *sd = sd.hypot(*after - before);
            }
        }
    }
}

impl Predictor for Shaped<'_> {
    fn columns(&self) -> usize {
        self.inner.columns()
    }

    fn abilities(&self) -> Abilities {
        self.inner.abilities()
    }

    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let reports = self.inner.predict(method, starts, schedule, (mean, sd), context)?;
        let size = schedule.keep.len() * self.columns();
        let mut paths: Vec<_> = each_path((mean, sd), size).collect();
        let held =
            |column: usize, mean: &[f64]| self.believes(&self.shape.habits[column], mean.iter().copied());
        context.part(0.0).map(paths.chunks_mut(8 * TILE).collect(), |paths, context| {
            paths.iter_mut().for_each(|(mean, sd)| self.mend((mean, sd), schedule, held, context.isa));
            context.advance(0.0)
        })?;
        Ok(reports)
    }

    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        draws_and_seed: (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let reports = self.inner.simulate(start, schedule, draws_and_seed, paths, context)?;
        let mean = self.inner.predict_one(Method::Mean, start, schedule, context.part(0.0))?.mean;
        let columns = self.shape.habits.iter().zip(mean.col_iter());
        let held: Vec<bool> =
            columns.map(|(habit, mean)| self.believes(habit, mean.iter().copied())).collect();
        for path in paths.chunks_mut(schedule.keep.len() * self.columns()) {
            self.mend((path, &mut []), schedule, |column, _| held[column], context.isa);
            context.advance(0.0)?;
        }
        Ok(reports)
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], (lower, upper): (&mut [f64], &mut [f64])) {
        self.inner.band(quantile, mean, sd, (lower, upper));
        let rows = mean.len() / self.columns();
        let columns = mean.chunks(rows).zip(lower.chunks_mut(rows)).zip(upper.chunks_mut(rows));
        for (column, (habit, ((mean, lower), upper))) in self.shape.habits.iter().zip(columns).enumerate() {
            for (end, outward) in [(lower, -1.0), (upper, 1.0)] {
                if habit.is_broken(end) && !habit.is_broken(mean) {
                    habit.impose(end, column < self.shape.states && sd[column * rows] == 0.0);
                    let crossed =
                        end.iter_mut().zip(mean).filter(|(end, mean)| outward * (**end - **mean) < 0.0);
                    crossed.for_each(|(end, mean)| *end = *mean);
                }
            }
        }
    }

    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        self.inner.error_loadings(start, schedule, cells, context)
    }
}
