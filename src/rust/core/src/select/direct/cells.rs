//! Some cells of some runs: their principal components, and how far predicted scores leave them in natural units.

use faer::{Mat, MatRef};

use crate::coordinates::{Reduction, Warp};
use crate::error::Result;
use crate::small::sum;

pub struct Cells {
    /// A row for each run.
    pub values: Mat<f64>,
    /// For each cell, the place of its column among `sizes`, and among any warps.
    pub owners: Vec<usize>,
    /// What errors are measured in.
    pub sizes: Vec<f64>,
}

impl Cells {
    pub fn size(&self, cell: usize) -> f64 {
        self.sizes[self.owners[cell]]
    }

    pub fn warped(&self, warps: &[Warp], run: usize, cell: usize) -> f64 {
        let warp = warps[self.owners[cell]];
        warp.apply(warp.hold(self.values[(run, cell)]))
    }

    /// The principal components of the warped series, as from `Reduction::of`, and the runs' scores. A column counts as
    /// it does in natural units.
    pub fn reduce(&self, warps: &[Warp], accuracy: f64, most: usize) -> Result<(Reduction, Mat<f64>)> {
        let (runs, cells) = self.values.shape();
        let mut slopes = vec![(0.0, 0.0); warps.len()];
        for (values, &owner) in self.values.col_iter().zip(&self.owners) {
            let squares = sum(runs, |run| (warps[owner].slope(values[run]) / self.sizes[owner]).powi(2));
            slopes[owner] = (slopes[owner].0 + squares, slopes[owner].1 + runs as f64);
        }
        let sizes =
            self.owners.iter().map(|owner| (slopes[*owner].1 / slopes[*owner].0).sqrt().min(1e300)).collect();
        let mut warped = Mat::from_fn(runs, cells, |run, cell| self.warped(warps, run, cell));
        let basis = Reduction::of(warped.as_ref(), sizes, accuracy, most)?;
        for (cell, column) in warped.col_iter_mut().enumerate() {
            column.iter_mut().for_each(|value| *value = (*value - basis.centre[cell]) / basis.sizes[cell]);
        }
        let scores = warped * &basis.vectors;
        Ok((basis, scores))
    }

    /// In its size, by how much a warped mean misses a run's cell.
    #[inline]
    pub fn miss(&self, warps: &[Warp], (run, cell): (usize, usize), mean: f64) -> f64 {
        (warps[self.owners[cell]].undo(mean) - self.values[(run, cell)]) / self.size(cell)
    }
}

/// A column of warped values for each row of `scores`.
pub fn expand(basis: &Reduction, scores: MatRef<'_, f64>) -> Mat<f64> {
    let parts = &basis.vectors * scores.transpose();
    Mat::from_fn(parts.nrows(), parts.ncols(), |cell, run| {
        basis.centre[cell] + basis.sizes[cell] * parts[(cell, run)]
    })
}
