//! The processes for the scores of some runs' principal components, and their errors on runs that they have not seen.

use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};

use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::{Column, Map};
use crate::error::{Error, Result};
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, condition_together, tune};
use crate::kernel::Kernel;
use crate::policy::direct::{BLOCKS, FOLDS, THETA_SPREADS, TUNING_COMPONENTS};
use crate::simd::Isa;

/// A run whose precision is below this alone decides a slope of the trend, so the others say nothing of it.
const LEAST_PRECISION: f64 = 1e-8;

/// Components that share a kernel.
#[derive(Clone)]
pub struct Block {
    pub components: Range<usize>,
    pub kernel: Kernel,
    pub nugget: f64,
}

/// A row for each run. Replicates share a unit, and are next to each other.
#[derive(Clone, Copy)]
pub struct Components<'a> {
    pub points: MatRef<'a, f64>,
    pub scores: MatRef<'a, f64>,
    pub units: &'a [usize],
    pub settings: &'a Settings,
}

impl Components<'_> {
    /// One kernel for all components, or one near `shared` for these.
    fn block(
        &self,
        rows: &[usize],
        components: Range<usize>,
        shared: Option<&Block>,
        context: Context,
    ) -> Result<Block> {
        let leading = self.scores.subcols(components.start, components.len().min(TUNING_COMPONENTS));
        let (points, values) = (select_rows(self.points, rows), select_rows(leading, rows));
        let near = shared.map(|shared| (&shared.kernel, shared.nugget));
        let spread = THETA_SPREADS[usize::from(near.is_some())];
        let (kernel, nugget) = tune(points.as_ref(), values.as_ref(), near, spread, self.settings, context)?;
        Ok(Block { components, kernel, nugget })
    }

    pub fn shared(&self, rows: &[usize], context: Context) -> Result<Block> {
        self.block(rows, 0..self.scores.ncols(), None, context)
    }

    /// Later components are rougher or noisier, and may follow other inputs. So each block has a kernel of its own.
    pub fn blocks(&self, rows: &[usize], context: Context) -> Result<Vec<Block>> {
        let (count, shared) = (self.scores.ncols(), self.shared(rows, context)?);
        let bounds: Vec<usize> = BLOCKS.into_iter().filter(|first| *first < count).chain([count]).collect();
        bounds.windows(2).map(|ends| self.block(rows, ends[0]..ends[1], Some(&shared), context)).collect()
    }

    /// Each run's errors when it and its replicates are left out, in closed form (Dubrule 1983), and a column for each
    /// block with their variance, relative to the prior's. Both are NaN for a run of which the others say nothing.
    pub fn left_out(&self, blocks: &[Block], isa: Isa) -> Result<(Mat<f64>, Mat<f64>)> {
        let runs = self.points.nrows();
        let (mut errors, mut variances) =
            (Mat::full(runs, self.scores.ncols(), f64::NAN), Mat::full(runs, blocks.len(), f64::NAN));
        for (index, Block { components, kernel, nugget }) in blocks.iter().enumerate() {
            let whitener = Kriging::anchored(isa, kernel, self.points, *nugget)?.whitener();
            let whitened = &whitener * self.scores.subcols(components.start, components.len());
            let mut first = 0;
            for size in self.units.chunk_by(|a, b| a == b).map(<[usize]>::len) {
                let own = whitener.subcols(first, size);
                if let Ok(precision) = (own.transpose() * own).llt(Side::Lower) {
                    let variance = precision.solve(Mat::<f64>::identity(size, size));
                    if variance.norm_max() * LEAST_PRECISION < 1.0 {
                        let misses = &variance * (own.transpose() * &whitened);
                        errors
                            .submatrix_mut(first, components.start, size, components.len())
                            .copy_from(misses);
                        (0..size).for_each(|k| variances[(first + k, index)] = variance[(k, k)]);
                    }
                }
                first += size;
            }
        }
        Ok((errors, variances))
    }

    /// Like the errors of `left_out`, but no run has had a say in its own components or kernels, which with few runs
    /// and many features would flatter it.
    pub fn cross_validate(&self, context: Context) -> Result<Mat<f64>> {
        let (runs, units) = (self.points.nrows(), self.units.chunk_by(|a, b| a == b).enumerate());
        let folds: Vec<usize> =
            units.flat_map(|(unit, own)| std::iter::repeat_n(unit % FOLDS, own.len())).collect();
        let of_fold = |fold: usize, context: Context| {
            let rows: Vec<usize> = (0..runs).filter(|row| folds[*row] != fold).collect();
            let rotation = principal_axes(select_rows(self.scores, &rows))?;
            let scores = self.scores * &rotation;
            let rotated = Components { scores: scores.as_ref(), ..*self };
            Ok(rotated.left_out(&rotated.blocks(&rows, context)?, context.isa)?.0 * rotation.transpose())
        };
        let all: Vec<Mat<f64>> = context.map((0..FOLDS).collect(), of_fold)?;
        Ok(Mat::from_fn(runs, self.scores.ncols(), |row, k| all[folds[row]][(row, k)]))
    }

    /// `features` are the places of the points' columns.
    pub fn map(&self, block: &Block, features: &[usize], isa: Isa) -> Result<Map> {
        let values = self.scores.subcols(block.components.start, block.components.len());
        Ok(Map {
            columns: features.iter().map(|&variable| Column { variable, delay: 0 }).collect(),
            points: self.points.to_owned(),
            processes: condition_together(
                isa,
                self.points,
                values,
                self.settings.criterion,
                &block.kernel,
                block.nugget,
            )?,
        })
    }
}

/// A column for each, the widest first.
fn principal_axes(mut values: Mat<f64>) -> Result<Mat<f64>> {
    for column in values.col_iter_mut() {
        let centre = column.as_ref().sum() / column.nrows() as f64;
        column.iter_mut().for_each(|value| *value -= centre);
    }
    let eigen = (values.transpose() * &values).self_adjoint_eigen(Side::Lower);
    let eigen = eigen.map_err(|_| Error::Unsolved("the series' eigendecomposition did not converge"))?;
    Ok(eigen.U().reverse_cols().to_owned())
}
