//! One fit of a shortcut to the paths so far.

use faer::{ColRef, Mat};

use super::Request;
use super::paths::Paths;
use crate::context::Context;
use crate::coordinates::{Reduction, Warp};
use crate::error::Result;
use crate::gp::fit::Settings;
use crate::policy::shortcut::{ACCURACY, MOST_AVOIDED, MOST_COMPONENTS};
use crate::select::direct::cells::expand;
use crate::select::direct::components::{Block, Components};
use crate::small::{mean, quantile, sum};

/// With what it gives each path without having seen it.
pub struct Trial {
    pub warps: Vec<Warp>,
    pub basis: Reduction,
    pub scores: Mat<f64>,
    pub block: Block,
    /// A column of warped values for each path.
    pub means: Mat<f64>,
    /// Each path's error in its worst column, in tolerances.
    pub misses: Vec<f64>,
    /// The kept paths that it could answer for, and each column's error on them, over that of the steps.
    pub served: Vec<usize>,
    pub errors: Vec<f64>,
}

impl Trial {
    pub fn error(&self) -> f64 {
        self.errors.iter().copied().fold(0.0, f64::max)
    }

    pub fn worst_miss(&self, paths: impl Iterator<Item = usize>) -> f64 {
        paths.map(|path| self.misses[path]).fold(0.0, f64::max)
    }
}

pub fn with_components<T>(points: &Mat<f64>, scores: &Mat<f64>, work: impl FnOnce(Components) -> T) -> T {
    let (units, settings) = (Vec::from_iter(0..scores.nrows()), &Settings::default());
    work(Components { points: points.as_ref(), scores: scores.as_ref(), units: &units, settings })
}

impl Request<'_> {
    /// The kernel is tuned, unless one is given.
    pub(super) fn try_scales(
        &self,
        paths: &Paths,
        warps: Vec<Warp>,
        tuned: Option<&Block>,
        context: Context,
    ) -> Result<Trial> {
        let (count, cells) = (paths.points.nrows(), &paths.cells);
        let (basis, scores) = cells.reduce(&warps, ACCURACY, MOST_COMPONENTS.min(count / 2))?;
        let (block, errors) = with_components(&paths.points, &scores, |components| {
            let block = match tuned {
                Some(tuned) => Block { components: 0..basis.rank(), ..tuned.clone() },
                None => components.shared(&Vec::from_iter(0..count), context)?,
            };
            components.sharpen(block, &Vec::from_iter(paths.ordinary()), context)
        })?;
        let (means, rows) = (expand(&basis, (&scores - errors).as_ref()), cells.owners.len() / warps.len());
        let squares = Mat::from_fn(count, warps.len(), |path, column| {
            let miss = |cell: usize| cells.miss(&warps, (path, cell), means[(cell, path)]);
            (sum(rows, |row| miss(column * rows + row).powi(2)) / rows as f64).min(f64::MAX)
        });
        let in_tolerances = |path: usize, column: usize| {
            squares[(path, column)].sqrt() * cells.sizes[column]
                / self.set.sizes[column]
                / self.set.goal.tolerance
        };
        let worst = |path| (0..warps.len()).map(|column| in_tolerances(path, column)).fold(0.0, f64::max);
        let misses: Vec<f64> = (0..count).map(worst).collect();
        let highest = quantile(paths.kept.iter().map(|path| misses[*path]), 1.0 - MOST_AVOIDED).max(1.0);
        let served: Vec<usize> = paths.kept.iter().copied().filter(|path| misses[*path] <= highest).collect();
        let of_column =
            |squares: ColRef<'_, f64>| mean(served.iter().map(|path| squares[*path])).sqrt().min(f64::MAX);
        let errors = squares.col_iter().map(of_column).collect();
        Ok(Trial { warps, basis, scores, block, means, misses, served, errors })
    }
}
