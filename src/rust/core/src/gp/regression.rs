//! Chooses the length-scales and the nugget of a regression on inducing points.
//!
//! They minimise the error of the ridge regression in `inducing.rs` on groups of rows that it has not seen. A likelihood
//! would take the rows for independent. Those of one run are not, and it would tell runs apart by short length-scales
//! in their parameters. An evaluation costs the rows times the square of the points, so thousands have a say.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::Solve;
use faer::{Accum, Col, ColRef, Mat, MatRef, Par, Side};

use super::factor::{Factor, Prior};
use super::fit::Settings;
use super::optimise::{Effort, maximise};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::simd::{Isa, LANES, Lanes, dispatch, pack_rows};
use crate::small::identity;

/// These two are relative to the covariance's magnitude. Sums of products cannot resolve a smaller nugget.
const JITTER: f64 = 1e-11;
pub const LEAST_NUGGET: f64 = 1e-11;
/// What is added to the mean square of each column of the trend, so that collinear ones do no harm.
pub const TREND_RIDGE: f64 = 1e-9;

/// What each inverse length-scale adds to the log of the error. It turns off the columns that only seem to help.
const BEND_PENALTY: f64 = 0.02;

pub struct Regression<'a> {
    /// The first is the origin.
    pub points: MatRef<'a, f64>,
    pub rows: MatRef<'a, f64>,
    pub values: ColRef<'a, f64>,
    /// The rows of each group.
    pub groups: &'a [Range<usize>],
}

impl Regression<'_> {
    /// One climb from a kernel and a nugget, of up to so many `evaluations`.
    pub fn tune(
        &self,
        (kernel, nugget): (&Kernel, f64),
        evaluations: usize,
        settings: &Settings,
        context: Context,
    ) -> Result<(Kernel, f64)> {
        let columns = self.rows.ncols();
        let parameters = |at: &[f64]| {
            let kernel = Kernel::new(settings.family, at[..columns].iter().map(|log| log.exp()).collect());
            let nugget = at[columns].exp() * kernel.magnitude();
            (kernel, nugget)
        };
        let mut start: Vec<f64> = kernel.theta().iter().map(|theta| theta.ln()).collect();
        start.push((nugget / kernel.magnitude()).ln());
        let mut bounds = vec![(settings.theta_bounds.0.ln(), settings.theta_bounds.1.ln()); columns];
        bounds.push((LEAST_NUGGET.ln(), 100f64.ln()));
        let objective = |at: &[f64]| {
            context.advance(0.0)?;
            let (kernel, nugget) = parameters(at);
            let (mut value, mut gradient) = self.evaluate(&kernel, nugget, context.isa)?;
            for column in 0..columns {
                gradient[column] += gradient[columns] * kernel.magnitude_slope(column);
                let penalty = BEND_PENALTY / kernel.theta()[column].sqrt();
                value -= penalty;
                gradient[column] += 0.5 * penalty;
            }
            Ok((value, gradient))
        };
        let effort = Effort { evaluations, least_gain: 3e-3, patience: 5 };
        Ok(parameters(&maximise(&objective, &start, &bounds, &effort)?.at))
    }

    /// Minus the log of the root mean squared error, and its slopes by the log of each theta and of the nugget.
    fn evaluate(&self, kernel: &Kernel, nugget: f64, isa: Isa) -> Result<(f64, Vec<f64>)> {
        let (count, sites, terms) = (self.rows.nrows(), self.points.nrows(), self.rows.ncols() + 1);
        let factor = Factor::new(isa, kernel, Prior::Anchored, self.points, JITTER * kernel.magnitude())?;
        let excess = kernel.excess_matrix(isa, self.rows, self.points);
        let mut features = Mat::ones(count, terms + sites);
        features.subcols_mut(1, terms - 1).copy_from(self.rows);
        for (site, offset) in factor.offsets.iter().enumerate() {
            let parts = excess.col_as_slice(site).iter().zip(excess.col_as_slice(0));
            for (entry, (excess, at_origin)) in features.col_as_slice_mut(terms + site).iter_mut().zip(parts)
            {
                *entry = excess - at_origin + offset;
            }
        }
        factor.lower().solve_lower_triangular_in_place(features.subcols_mut(terms, sites).transpose_mut());

        let size = terms + sites;
        let sums = |group: &Range<usize>| {
            let (features, mut squares) =
                (features.subrows(group.start, group.len()), Mat::zeros(size, size));
            let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            matmul(
                &mut squares,
                lower,
                Accum::Replace,
                features.transpose(),
                whole,
                features,
                whole,
                1.0,
                Par::Seq,
            );
            (squares, features.transpose() * self.values.subrows(group.start, group.len()))
        };
        let sums: Vec<(Mat<f64>, Col<f64>)> = self.groups.iter().map(sums).collect();
        let ridge = |i: usize| if i < terms { TREND_RIDGE * count as f64 } else { nugget };
        let prior = Mat::from_fn(size, size, |i, j| ridge(i) * identity(i, j));
        let (precision, target) =
            sums.iter().fold((prior, Col::<f64>::zeros(size)), |all, own| (all.0 + &own.0, all.1 + &own.1));

        // For each group, the coefficients without it, and then the adjoint that carries its error back to them.
        let (groups, mut total) = (self.groups.len(), 1e-60);
        let mut solved = Mat::zeros(size, 2 * groups);
        for (index, (group, own)) in self.groups.iter().zip(&sums).enumerate() {
            let cholesky = (&precision - &own.0).llt(Side::Lower).map_err(|_| Error::Singular)?;
            let (coefficients, unseen) =
                (cholesky.solve(&target - &own.1), features.subrows(group.start, group.len()));
            let errors = self.values.subrows(group.start, group.len()) - unseen * &coefficients;
            total += errors.squared_norm_l2();
            solved.col_mut(index).copy_from(coefficients);
            solved.col_mut(groups + index).copy_from(cholesky.solve(unseen.transpose() * errors));
        }
        let (fitted, mut pulls) = (&features * &solved, Mat::zeros(count, 2 * groups));
        for (index, group) in self.groups.iter().enumerate() {
            for row in 0..count {
                let (error, adjoint) =
                    (self.values[row] - fitted[(row, index)], fitted[(row, groups + index)]);
                (pulls[(row, index)], pulls[(row, groups + index)]) =
                    if group.contains(&row) { (error, 0.0) } else { (-adjoint, error) };
            }
        }
        let mut weights = solved.subrows(terms, sites).to_owned();
        let by_nugget = (weights.subcols(0, groups).transpose() * weights.subcols(groups, groups))
            .diagonal()
            .column_vector()
            .sum();
        factor.lower().transpose().solve_upper_triangular_in_place(&mut weights);
        let among =
            weights.subcols(0, groups) * weights.subcols(groups, groups).transpose() * (-0.5 * nugget);

        let mut gradient = vec![0.0; terms];
        let (across, among) =
            (from_anchored(pulls * weights.transpose(), 1.0), from_anchored(&among + among.transpose(), 2.0));
        self.add_slopes(kernel, (self.rows, &excess), across, &mut gradient, isa);
        let excess = kernel.excess_matrix(isa, self.points, self.points);
        self.add_slopes(kernel, (self.points, &excess), among, &mut gradient, isa);
        gradient[terms - 1] = -nugget * by_nugget;
        Ok((-0.5 * (total / count as f64).ln(), gradient.into_iter().map(|slope| slope / total).collect()))
    }

    /// Adds what `pulls`, the slopes by the excesses of some rows with the points, mean for each log theta.
    fn add_slopes(
        &self,
        kernel: &Kernel,
        (rows, excess): (MatRef<'_, f64>, &Mat<f64>),
        pulls: Mat<f64>,
        gradient: &mut [f64],
        isa: Isa,
    ) {
        let (packed, columns) = (pack_rows(rows), rows.ncols());
        let mut sums = vec![Lanes::ZERO; columns];
        for (site, point) in self.points.row_iter().enumerate() {
            let point: Vec<f64> = point.iter().copied().collect();
            let (pulls, excess) = (pulls.col_as_slice(site), excess.col_as_slice(site));
            dispatch!(isa, s => for (p, group) in packed.chunks_exact(columns).enumerate() {
                let pull = Lanes::padded(&pulls[p * LANES..]).on(s);
                let weighted = pull.mul_add(Lanes::padded(&excess[p * LANES..]).on(s), pull);
                for (column, ((sum, values), &at)) in sums.iter_mut().zip(group).zip(&point).enumerate() {
                    let difference = values.on(s) - at;
                    *sum = (kernel.log_slope(column, difference) * difference).mul_add(weighted, sum.on(s)).pack;
                }
            });
        }
        gradient.iter_mut().zip(sums).for_each(|(slope, sum)| *slope -= 0.5 * sum.0.iter().sum::<f64>());
    }
}

/// Slopes by anchored covariances as slopes by excesses. A row's excess at the origin is in so many `sides` of them.
fn from_anchored(mut slopes: Mat<f64>, sides: f64) -> Mat<f64> {
    let totals = &slopes * Col::full(slopes.ncols(), sides);
    let mut at_origin = slopes.col_mut(0);
    at_origin -= totals;
    slopes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Family;

    #[test]
    fn slopes_match_differences() {
        let rows = Mat::from_fn(150, 2, |i, j| 0.5 * ((i * (3 + 4 * j)) as f64).sin());
        let values =
            Col::from_fn(150, |i| (4.0 * rows[(i, 0)]).sin() * rows[(i, 1)] + 0.01 * (i as f64).cos());
        let points = faer::concat![[Mat::<f64>::zeros(1, 2)], [rows.subrows(1, 12)]];
        let regression = Regression {
            points: points.as_ref(),
            rows: rows.as_ref(),
            values: values.as_ref(),
            groups: &[0..40, 40..90, 90..150],
        };
        for family in [Family::Gaussian, Family::Matern52] {
            let moved = |place: usize, by: f64| {
                let mut at = [0.3, 1.5, 0.01];
                at[place] *= by.exp();
                regression.evaluate(&Kernel::new(family, at[..2].to_vec()), at[2], Isa::best()).unwrap()
            };
            for (place, slope) in moved(0, 0.0).1.into_iter().enumerate() {
                let difference = (moved(place, 1e-4).0 - moved(place, -1e-4).0) / 2e-4;
                assert!((slope - difference).abs() < 1e-5, "{family:?} {place}: {slope} {difference}");
            }
        }
    }
}
