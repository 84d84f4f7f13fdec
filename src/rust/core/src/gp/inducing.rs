//! Regression on a fixed set of inducing points, in time linear in the rows.
//!
//! With L the factor of the inducing points' covariance, a row's features are (1, x, L^-1 k(x)). The
//! coefficients of the last group have a unit prior, so the fit is a ridge regression.

use std::f64::consts::TAU;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::Solve;
use faer::{Accum, Col, Mat, MatMut, MatRef, Par, Side};

use super::Process;
use super::band::Band;
use super::factor::{Factor, Prior, inverse_lower};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::simd::Isa;
use crate::small::dot;

/// Rows are turned into features this many at a time, which bounds the memory.
const BATCH: usize = 512;
/// Relative to the covariance's magnitude; far enough above rounding for any machine to find the same L.
const JITTER: f64 = 1e-11;

pub struct Inducing {
    pub points: Mat<f64>,
    pub kernel: Kernel,
    factor: Factor,
}

/// The sums of products of the features and the values. Sums over separate rows add up.
#[derive(Clone)]
pub struct Products {
    rows: usize,
    /// The sum of the rows' prior variances.
    prior: f64,
    /// Its lower triangle.
    matrix: Mat<f64>,
}

impl Products {
    pub fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        self.prior += other.prior;
        self.matrix += &other.matrix;
    }

    /// Without the rows of a `part` of them.
    pub fn less(&self, part: &Self) -> Self {
        Self {
            rows: self.rows - part.rows,
            prior: self.prior - part.prior,
            matrix: &self.matrix - &part.matrix,
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    fn empty(size: usize) -> Self {
        Self { rows: 0, prior: 0.0, matrix: Mat::zeros(size, size) }
    }

    fn add_table(&mut self, table: &Mat<f64>) {
        let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        matmul(&mut self.matrix, lower, Accum::Add, table.transpose(), whole, table, whole, 1.0, Par::Seq);
    }
}

impl Inducing {
    /// The first of the `points` is the origin.
    pub fn new(points: Mat<f64>, kernel: Kernel, context: Context) -> Result<Self> {
        let factor =
            Factor::new(context.isa, &kernel, Prior::Anchored, points.as_ref(), JITTER * kernel.magnitude())?;
        Ok(Self { points, kernel, factor })
    }

    fn trend_terms(&self) -> usize {
        self.points.ncols() + 1
    }

    fn features(&self) -> usize {
        self.trend_terms() + self.points.nrows()
    }

    /// Those of no rows, for so many processes.
    pub fn no_products(&self, processes: usize) -> Products {
        Products::empty(self.features() + processes)
    }

    /// `values` has a column for each process that shares this kernel.
    pub fn products(
        &self,
        rows: MatRef<'_, f64>,
        values: MatRef<'_, f64>,
        context: Context,
    ) -> Result<Products> {
        let mut products = self.no_products(values.ncols());
        for first in (0..rows.nrows()).step_by(BATCH) {
            let count = BATCH.min(rows.nrows() - first);
            let (table, prior) =
                self.table(rows.subrows(first, count), values.subrows(first, count), context.isa);
            products.add_table(&table);
            products.rows += count;
            products.prior += prior;
            context.advance(0.0)?;
        }
        Ok(products)
    }

    /// The products of combinations of a few rows, which `mix` makes from their features and values. They sway
    /// a fit's coefficients, but do not count as its rows.
    pub fn mixed_products(
        &self,
        rows: MatRef<'_, f64>,
        values: MatRef<'_, f64>,
        mix: impl FnOnce(MatMut<'_, f64>),
        isa: Isa,
    ) -> Products {
        let (mut table, _) = self.table(rows, values, isa);
        mix(table.as_mut());
        let mut products = Products::empty(table.ncols());
        products.add_table(&table);
        products
    }

    /// Each row's features and values, and the sum of the rows' prior variances.
    fn table(&self, rows: MatRef<'_, f64>, values: MatRef<'_, f64>, isa: Isa) -> (Mat<f64>, f64) {
        let excess = self.kernel.excess_matrix(isa, rows, self.points.as_ref());
        let offsets = Prior::Anchored.offsets(isa, &self.kernel, rows);
        let mut table = Mat::ones(rows.nrows(), self.features() + values.ncols());
        table.subcols_mut(1, rows.ncols()).copy_from(rows);
        table.subcols_mut(self.features(), values.ncols()).copy_from(values);
        for (point, point_offset) in self.factor.offsets.iter().enumerate() {
            let column = table.col_as_slice_mut(self.trend_terms() + point);
            for ((entry, excess), offset) in column.iter_mut().zip(excess.col_as_slice(point)).zip(&offsets) {
                *entry = excess + (offset + point_offset);
            }
        }
        let covariances = table.subcols_mut(self.trend_terms(), self.points.nrows());
        self.factor.lower().solve_lower_triangular_in_place(covariances.transpose_mut());
        (table, 2.0 * offsets.iter().sum::<f64>())
    }

    /// A process for each column of the values. `nugget` is the noise variance over the prior
    /// variance; an infinite one leaves the linear trend alone. The band is costly, and so optional.
    /// Each of `ridges` adds to its column's mean square, which draws the trend's slope there to zero.
    pub fn solve(
        &self,
        products: &Products,
        nugget: f64,
        ridges: &[f64],
        with_band: bool,
    ) -> Result<Vec<Process>> {
        let (terms, features) = (self.trend_terms(), self.features());
        let used = if nugget.is_finite() { features } else { terms };
        let mut precision = products.matrix.submatrix(0, 0, used, used).to_owned();
        for i in 0..used {
            // The trend's slight ridge copes with collinear or constant columns.
            precision[(i, i)] += if i < terms { 1e-12 * products.rows as f64 } else { nugget };
        }
        for (column, ridge) in ridges.iter().enumerate() {
            precision[(column + 1, column + 1)] += ridge * products.rows as f64;
        }
        let cholesky = precision.llt(Side::Lower).map_err(|_| Error::Singular)?;
        let spread = with_band.then(|| {
            let mut spread = Mat::zeros(used, features);
            spread.subcols_mut(0, used).copy_from(inverse_lower(cholesky.L()));
            spread
        });
        let priors =
            ridges.iter().filter(|ridge| **ridge > 0.0).map(|ridge| ridge * products.rows.max(1) as f64);
        let log_determinant = 2.0
            * cholesky.L().diagonal().column_vector().iter().map(|l| l.ln()).sum::<f64>()
            - (terms..used).map(|_| nugget).chain(priors.clone()).map(f64::ln).sum::<f64>();
        let freedom = products.rows.saturating_sub(terms - priors.count()).max(1) as f64;
        // Without a kernel part the prior variance is zero. A huge finite nugget says so and can be stored.
        let nugget = nugget.min(1e30);

        // What the inducing points miss at the record's own rows is already in the noise. So the band's
        // prior variance is held to where that part equals the noise.
        let explained: f64 = (terms..features).map(|i| products.matrix[(i, i)]).sum();
        let band_nugget = nugget.max((products.prior - explained) / products.rows.max(1) as f64);

        let process = |column: usize| {
            let target = products.matrix.row(column).transpose().subrows(0, used);
            let coefficients = cholesky.solve(target);
            let explained = target.transpose() * &coefficients;
            let total = products.matrix[(column, column)];
            let noise = ((total - explained).max(1e-14 * total) / freedom).max(1e-60);
            let mut whitened = Col::zeros(features - terms);
            whitened.subrows_mut(0, used - terms).copy_from(coefficients.subrows(terms, used - terms));
            let (weights, shift) = self.weights(whitened);
            let mut trend: Vec<f64> = coefficients.iter().take(terms).copied().collect();
            trend[0] += shift;
            let (kernel, variance) = (self.kernel.clone(), noise / nugget);
            let spread = spread.as_ref().map(|spread| spread * band_nugget.sqrt());
            let band = Band { nugget: self.factor.nugget, variance: noise / band_nugget, noise, spread };
            let log_likelihood = -0.5 * (freedom * ((TAU * noise).ln() + 1.0) + log_determinant);
            Process { kernel, trend, weights, nugget, variance, log_likelihood, band }
        };
        Ok((features..products.matrix.ncols()).map(process).collect())
    }

    /// The features' coefficients as weights on excesses, and what that adds to the intercept.
    fn weights(&self, mut whitened: Col<f64>) -> (Vec<f64>, f64) {
        self.factor.lower().transpose().solve_upper_triangular_in_place(&mut whitened);
        let mut weights: Vec<f64> = whitened.iter().copied().collect();
        let shift = dot(&weights, &self.factor.offsets);
        // Each anchored covariance holds the excess at the origin, which is the first point.
        weights[0] -= whitened.sum();
        (weights, shift)
    }
}
