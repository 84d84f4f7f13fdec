//! Keeps in a prediction what all runs had in common: signs, monotony and conserved totals.
//!
//! A series is made monotone by isotonic regression, the nearest monotone one, which can only bring it closer to a
//! truth that is so. The distance that it moves joins its sd.

use faer::Mat;

use crate::context::Context;
use crate::coordinates::{Totals, Warp};
use crate::error::Result;
use crate::propagate::{Abilities, Method, Predictor, Report, Schedule, Start};
use crate::simd::TILE;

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
            (lowest, highest) = (lowest.min(value), highest.max(value));
            breach = breach.max(if self.never_falls { highest - value } else { 0.0 });
            breach = breach.max(if self.never_rises { value - lowest } else { 0.0 });
        }
        breach.max(self.floor - lowest).max(highest - self.ceiling)
    }

    /// The first value of an `anchored` series stays.
    fn impose(&self, series: &mut [f64], anchored: bool) {
        let mut known: Vec<&mut f64> = series.iter_mut().filter(|value| value.is_finite()).collect();
        let (mut floor, mut ceiling) = (self.floor, self.ceiling);
        if anchored && !known.is_empty() {
            let first = *known.remove(0);
            floor = if self.never_falls { first } else { floor };
            ceiling = if self.never_rises { first } else { ceiling };
        }
        // Adjacent violators are pooled: each block has its mean and its length.
        let mut blocks: Vec<(f64, usize)> = Vec::new();
        for value in &known {
            let mut block = (**value, 1);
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
        let pooled = blocks.into_iter().flat_map(|(mean, length)| std::iter::repeat_n(mean, length));
        known.into_iter().zip(pooled).for_each(|(value, mean)| *value = mean.min(ceiling).max(floor));
    }
}

impl Shape {
    /// Gives each row the totals that it has in `model`, or those of its first row. Monotone states move only if `all` do.
    fn keep_totals(&self, path: &mut [f64], model: Option<&[f64]>, all: bool) {
        let rows = path.len() / self.habits.len();
        let (mut states, mut values, mut warps, mut scratch) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for row in (1..rows).filter(|_| self.totals.count() > 0) {
            let source = model.map_or(&*path, |model| &model[row..]);
            states.splice(.., source.iter().step_by(rows).take(self.states).copied());
            values.splice(.., (0..self.totals.count()).map(|total| self.totals.value(total, &states)));
            states.splice(.., path[row..].iter().step_by(rows).take(self.states).copied());
            let room = |(habit, &state): (&Habit, &f64)| Warp {
                floor: if all || !habit.is_monotone() { habit.floor.min(state) } else { state },
                ..Warp::LINEAR
            };
            warps.splice(.., self.habits.iter().zip(&states).map(room));
            self.totals.keep(&values, &warps, &mut states, &mut scratch);
            path[row..].iter_mut().step_by(rows).zip(&states).for_each(|(out, state)| *out = *state);
        }
    }

    pub fn is_valid(&self, states: usize, columns: usize) -> bool {
        self.states == states && self.habits.len() == columns && self.totals.is_valid(states)
    }
}

pub struct Shaped<'a> {
    pub inner: Box<dyn Predictor + 'a>,
    pub shape: &'a Shape,
    /// Steps keep their totals themselves.
    pub stepwise: bool,
}

impl Shaped<'_> {
    fn believes(&self, habit: &Habit, mean: impl Iterator<Item = f64>) -> bool {
        !self.stepwise || habit.breach(mean) <= habit.slack
    }

    /// Mends one path, in the columns that are `held` to their habits. `sd` may be empty.
    fn mend(&self, path: &mut [f64], sd: &mut [f64], held: impl Fn(usize, &[f64]) -> bool) {
        let (shape, mut before) = (self.shape, None);
        let rows = path.len() / shape.habits.len();
        if !self.stepwise && !self.inner.abilities().events {
            shape.keep_totals(path, None, true);
        }
        for (column, habit) in shape.habits.iter().enumerate() {
            let cells = column * rows..(column + 1) * rows;
            if habit.breach(path[cells.clone()].iter().copied()) > 0.0 && held(column, &path[cells.clone()]) {
                before.get_or_insert_with(|| path.to_vec());
                habit.impose(&mut path[cells], column < shape.states);
            }
        }
        let Some(before) = before else { return };
        shape.keep_totals(path, Some(&before), false);
        for ((sd, before), after) in sd.iter_mut().zip(before).zip(path).filter(|((sd, _), _)| !sd.is_nan()) {
            *sd = sd.hypot(*after - before);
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
        let sds = sd.chunks_mut(size).chain(std::iter::repeat_with(Default::default));
        let mut paths: Vec<_> = mean.chunks_mut(size).zip(sds).collect();
        let held =
            |column: usize, mean: &[f64]| self.believes(&self.shape.habits[column], mean.iter().copied());
        context.part(0.0).map(paths.chunks_mut(8 * TILE).collect(), |paths, context| {
            paths.iter_mut().for_each(|(mean, sd)| self.mend(mean, sd, held));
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
            self.mend(path, &mut [], |column, _| held[column]);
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
                if habit.breach(end.iter().copied()) > 0.0 && habit.breach(mean.iter().copied()) == 0.0 {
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
