//! Paths that share a schedule, and differ in some of their starts and constant inputs.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::error::{Result, require};
use crate::propagate::{Method, Predictor, Report, Schedule, Start};

#[derive(Clone, Copy)]
pub struct Unknowns<'a> {
    pub predictor: &'a dyn Predictor,
    pub schedule: &'a Schedule<'a>,
    /// The history that every path has, but for the unknowns.
    base: MatRef<'a, f64>,
    /// The unknowns' columns in it.
    columns: &'a [usize],
}

impl<'a> Unknowns<'a> {
    pub fn new(
        predictor: &'a dyn Predictor,
        schedule: &'a Schedule<'a>,
        base: MatRef<'a, f64>,
        columns: &'a [usize],
    ) -> Result<Self> {
        require(columns.iter().all(|column| *column < base.ncols()), "its names do not match its columns")?;
        Ok(Self { predictor, schedule, base, columns })
    }

    pub fn count(&self) -> usize {
        self.columns.len()
    }

    /// The numbers in one path: column after column, one for each kept step.
    pub fn cells(&self) -> usize {
        self.schedule.keep.len() * self.predictor.columns()
    }

    /// The histories of so many paths, one below the other. `value(path, unknown)` is in natural units.
    pub fn histories(&self, paths: usize, value: impl Fn(usize, usize) -> f64) -> Mat<f64> {
        let depth = self.base.nrows();
        let mut histories = Mat::from_fn(paths * depth, self.base.ncols(), |i, j| self.base[(i % depth, j)]);
        for (unknown, &column) in self.columns.iter().enumerate() {
            (0..paths * depth).for_each(|row| histories[(row, column)] = value(row / depth, unknown));
        }
        histories
    }

    /// Fills `means` with as many mean paths as it holds.
    pub fn predict(
        &self,
        value: impl Fn(usize, usize) -> f64,
        means: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let (paths, depth) = (means.len() / self.cells(), self.base.nrows());
        let histories = self.histories(paths, value);
        let starts: Vec<Start> =
            (0..paths).map(|path| Start::certain(histories.subrows(path * depth, depth))).collect();
        self.predictor.predict(Method::Ensemble, &starts, self.schedule, (means, &mut []), context)
    }
}
