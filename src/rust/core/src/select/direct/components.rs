//! The processes for the scores of some runs' principal components, and their errors on runs that they have not seen.

use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side, concat};

use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::{Column, Map};
use crate::error::{Error, Result};
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, condition_together, tune};
use crate::kernel::Kernel;
use crate::policy::direct::{BLOCKS, FOLDS, INDEX_RIDGE, INDICES, THETA_SPREADS, TUNING_COMPONENTS};
use crate::policy::shortcut::{LEAST_SHARPENING, SHARPENINGS};
use crate::simd::Isa;
use crate::small::extent;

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
    /// A column for each *index*: a combination of the features along which the series of these rows change most, by
    /// reduced-rank regression (Izenman 1975). A front or a threshold seldom lies along one feature, but as a function
    /// of an index it needs few runs.
    pub fn axes(&self, rows: &[usize]) -> Result<Mat<f64>> {
        let (points, features) = (centred(select_rows(self.points, rows)), self.points.ncols());
        let gram = points.transpose() * &points + INDEX_RIDGE * Mat::<f64>::identity(features, features);
        let gram = gram.llt(Side::Lower).map_err(|_| Error::Singular)?;
        let slopes = gram.solve(points.transpose() * select_rows(self.scores, rows));
        let count = INDICES.min(features - 1).min(slopes.ncols());
        let mut axes = &slopes * principal_axes(&points * &slopes)?.subcols(0, count);
        for mut axis in axes.col_iter_mut() {
            let (lowest, highest) = extent((self.points * axis.as_ref()).iter().copied());
            axis /= (highest - lowest).max(1e-150);
        }
        Ok(axes)
    }

    /// The points, and beside them their indices.
    pub fn indexed(&self, axes: &Mat<f64>) -> Mat<f64> {
        concat![[self.points, self.points * axes]]
    }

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

    /// For runs without noise: shortens the length-scales, and then lowers the nugget, for as long as the errors of
    /// `left_out` fall in these `rows` (Rippa 1999). Returns those errors too. Tuning sees only the leading components
    /// of a few runs, and so misses the detail that more runs resolve.
    pub fn sharpen(&self, block: Block, rows: &[usize], context: Context) -> Result<(Block, Mat<f64>)> {
        let judge = |block: Block| {
            context.advance(0.0)?;
            let (errors, _) = self.left_out(std::slice::from_ref(&block), context.isa)?;
            Ok((select_rows(errors.as_ref(), rows).norm_l2(), block, errors))
        };
        let mut best = judge(block)?;
        for [of_theta, of_nugget] in SHARPENINGS {
            loop {
                let (error, Block { components, kernel, nugget }, _) = &best;
                let theta = kernel.theta().iter().map(|theta| of_theta * theta).collect();
                let kernel = Kernel::new(kernel.family(), theta);
                let next = Block { components: components.clone(), kernel, nugget: of_nugget * nugget };
                match Error::unless_numerical(judge(next))? {
                    Some(next) if next.0 < (1.0 - LEAST_SHARPENING) * error => best = next,
                    _ => break,
                }
            }
        }
        Ok((best.1, best.2))
    }

    /// Like the errors of `left_out` with indices, but no run has had a say in its own components, indices or kernels,
    /// which with few runs and many features would flatter it.
    pub fn cross_validate(&self, context: Context) -> Result<Mat<f64>> {
        let (runs, units) = (self.points.nrows(), self.units.chunk_by(|a, b| a == b).enumerate());
        let folds: Vec<usize> =
            units.flat_map(|(unit, own)| std::iter::repeat_n(unit % FOLDS, own.len())).collect();
        let of_fold = |fold: usize, context: Context| {
            let rows: Vec<usize> = (0..runs).filter(|row| folds[*row] != fold).collect();
            let rotation = principal_axes(select_rows(self.scores, &rows))?;
            let (points, scores) = (self.indexed(&self.axes(&rows)?), self.scores * &rotation);
            let rotated = Components { points: points.as_ref(), scores: scores.as_ref(), ..*self };
            Ok(rotated.left_out(&rotated.blocks(&rows, context)?, context.isa)?.0 * rotation.transpose())
        };
        let all: Vec<Mat<f64>> = context.map((0..FOLDS).collect(), of_fold)?;
        Ok(Mat::from_fn(runs, self.scores.ncols(), |row, k| all[folds[row]][(row, k)]))
    }

    pub fn map(&self, block: &Block, isa: Isa) -> Result<Map> {
        let values = self.scores.subcols(block.components.start, block.components.len());
        Ok(Map {
            columns: (0..self.points.ncols()).map(|variable| Column { variable, delay: 0 }).collect(),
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

fn centred(mut values: Mat<f64>) -> Mat<f64> {
    for column in values.col_iter_mut() {
        let centre = column.as_ref().sum() / column.nrows() as f64;
        column.iter_mut().for_each(|value| *value -= centre);
    }
    values
}

/// A column for each, the widest first.
fn principal_axes(values: Mat<f64>) -> Result<Mat<f64>> {
    let values = centred(values);
    let eigen = (values.transpose() * &values).self_adjoint_eigen(Side::Lower);
    let eigen = eigen.map_err(|_| Error::Unsolved("the series' eigendecomposition did not converge"))?;
    Ok(eigen.U().reverse_cols().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Family;

    #[test]
    fn sharpening_finds_the_detail_that_a_long_kernel_smooths_away() {
        let (points, rows) = (Mat::from_fn(80, 1, |row, _| row as f64 / 79.0 - 0.5), Vec::from_iter(0..80));
        let scores = Mat::from_fn(80, 1, |row, _| (30.0 * points[(row, 0)]).sin());
        let settings = &Settings::default();
        let components =
            Components { points: points.as_ref(), scores: scores.as_ref(), units: &rows, settings };
        let blunt =
            Block { components: 0..1, kernel: Kernel::new(Family::Gaussian, vec![0.1]), nugget: 1e-4 };
        let errors = |block: &Block| components.left_out(std::slice::from_ref(block), Isa::best()).unwrap().0;
        let (sharp, claimed) = components.sharpen(blunt.clone(), &rows, Context::default()).unwrap();
        assert!(errors(&blunt).norm_max() > 0.3 && claimed.norm_max() < 0.01);
        assert_eq!(claimed, errors(&sharp));
    }
}
