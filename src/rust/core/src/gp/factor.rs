//! The factorised covariance of a set of runs, and generalised least squares on it.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::cholesky::llt::inverse::{inverse as invert, inverse_scratch};
use faer::{Col, ColRef, Mat, MatRef, Par};

use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::simd::Isa;

/// Which covariance stands for the kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prior {
    /// k itself, as in the paper.
    Stationary,
    /// That of f(x) - f(0). The trend's intercept absorbs f(0), so the mean, the universal-kriging
    /// covariance and the restricted likelihood are unchanged, but no entry is 1 plus something tiny.
    Anchored,
}

impl Prior {
    /// The size of the covariance's entries.
    pub fn magnitude(self, kernel: &Kernel) -> f64 {
        if self == Self::Anchored { kernel.magnitude() } else { 1.0 }
    }

    /// The covariance of points i and j is their excess plus `offset[i] + offset[j]`.
    pub fn offsets(self, isa: Isa, kernel: &Kernel, points: MatRef<'_, f64>) -> Vec<f64> {
        match self {
            Self::Stationary => vec![0.5; points.nrows()],
            Self::Anchored => kernel.excess_at_origin(isa, points).iter().map(|excess| -excess).collect(),
        }
    }
}

/// The Cholesky factor L of the covariance plus a nugget.
pub struct Factor {
    /// As from `Kernel::lower_excess`.
    pub excess: Mat<f64>,
    pub offsets: Vec<f64>,
    /// The nugget asked for, or the first tenfold of it with which the matrix factorised.
    pub nugget: f64,
    lower: Mat<f64>,
}

impl Factor {
    pub fn new(
        isa: Isa,
        kernel: &Kernel,
        prior: Prior,
        points: MatRef<'_, f64>,
        mut nugget: f64,
    ) -> Result<Self> {
        let excess = kernel.lower_excess(isa, points);
        let offsets = prior.offsets(isa, kernel, points);
        let magnitude = prior.magnitude(kernel);
        let (runs, how) = (offsets.len(), Default::default());
        let mut lower = Mat::zeros(runs, runs);
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(runs, Par::Seq, how));
        loop {
            for j in 0..runs {
                let below = excess.col_as_slice(j)[j..].iter().zip(&offsets[j..]);
                for (entry, (excess, offset)) in lower.col_as_slice_mut(j)[j..].iter_mut().zip(below) {
                    *entry = excess + (offset + offsets[j]);
                }
                lower[(j, j)] = 2.0 * offsets[j] + nugget;
            }
            match cholesky_in_place(
                lower.as_mut(),
                Default::default(),
                Par::Seq,
                MemStack::new(&mut scratch),
                how,
            ) {
                Ok(_) => break,
                Err(_) if nugget < magnitude => nugget = (10.0 * nugget).max(1e-15 * magnitude),
                Err(_) => return Err(Error::Singular),
            }
        }
        // faer may have written above the diagonal.
        (0..runs).for_each(|j| lower.col_as_slice_mut(j)[..j].fill(0.0));
        Ok(Self { excess, offsets, nugget, lower })
    }

    pub fn lower(&self) -> MatRef<'_, f64> {
        self.lower.as_ref()
    }

    pub fn inverse(&self) -> Mat<f64> {
        let runs = self.offsets.len();
        let (mut inverse, mut scratch) =
            (Mat::zeros(runs, runs), MemBuffer::new(inverse_scratch::<f64>(runs, Par::Seq)));
        invert(inverse.as_mut(), self.lower(), Par::Seq, MemStack::new(&mut scratch));
        (0..runs).for_each(|j| (0..j).for_each(|i| inverse[(i, j)] = inverse[(j, i)]));
        inverse
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * self.lower().diagonal().column_vector().iter().map(|pivot| pivot.ln()).sum::<f64>()
    }
}

/// The linear trend's basis H: an intercept, and each column that the earlier ones do not explain.
/// A conserved total makes a record's columns collinear; the dependent one then gets no slope.
#[derive(Clone)]
pub struct Trend {
    /// Positions in (1, x).
    pub terms: Vec<usize>,
    pub basis: Mat<f64>,
}

impl Trend {
    pub fn new(points: MatRef<'_, f64>) -> Self {
        let entry = |row: usize, term: usize| if term == 0 { 1.0 } else { points[(row, term - 1)] };
        let rows = points.nrows();
        let mut directions: Vec<Col<f64>> = Vec::new();
        let mut terms = Vec::new();
        for term in 0..=points.ncols() {
            let mut rest = Col::from_fn(rows, |row| entry(row, term));
            for direction in &directions {
                rest -= direction * (direction.transpose() * &rest);
            }
            let length = rest.norm_l2();
            if length > 1e-7 * (rows as f64).sqrt() {
                directions.push(rest / length);
                terms.push(term);
            }
        }
        Self { basis: Mat::from_fn(rows, terms.len(), |row, k| entry(row, terms[k])), terms }
    }
}

/// A factor with the trend projected out: L^-1 H = Q R.
pub struct Kriging {
    pub factor: Factor,
    pub trend: Trend,
    pub q: Mat<f64>,
    pub r: Mat<f64>,
}

pub struct Solution {
    /// A coefficient for each of the trend's terms.
    pub coefficients: Col<f64>,
    /// K^-1 (y - H beta).
    pub weights: Col<f64>,
    /// (y - H beta)' K^-1 (y - H beta).
    pub sum_of_squares: f64,
}

impl Kriging {
    pub fn anchored(isa: Isa, kernel: &Kernel, points: MatRef<'_, f64>, nugget: f64) -> Result<Self> {
        Ok(Self::new(Factor::new(isa, kernel, Prior::Anchored, points, nugget)?, &Trend::new(points)))
    }

    pub fn new(factor: Factor, trend: &Trend) -> Self {
        let mut whitened = trend.basis.clone();
        factor.lower().solve_lower_triangular_in_place(&mut whitened);
        let qr = whitened.qr();
        Self { q: qr.compute_thin_Q(), r: qr.thin_R().to_owned(), factor, trend: trend.clone() }
    }

    /// One for each column.
    pub fn solve(&self, values: MatRef<'_, f64>) -> Vec<Solution> {
        let mut weights = values.to_owned();
        self.factor.lower().solve_lower_triangular_in_place(&mut weights);
        let mut coefficients = self.q.transpose() * &weights;
        weights -= &self.q * &coefficients;
        let squares: Vec<f64> = weights.col_iter().map(|column| column.squared_norm_l2()).collect();
        self.r.solve_upper_triangular_in_place(&mut coefficients);
        self.factor.lower().transpose().solve_upper_triangular_in_place(&mut weights);

        // Rounding leaves H'r short of zero, and the anchored prior relies on it. One correction restores it.
        let mut shortfall = self.trend.basis.transpose() * &weights;
        self.r.transpose().solve_lower_triangular_in_place(&mut shortfall);
        let mut correction = &self.q * &shortfall;
        self.factor.lower().transpose().solve_upper_triangular_in_place(&mut correction);
        self.r.solve_upper_triangular_in_place(&mut shortfall);
        weights -= correction;
        coefficients += shortfall;
        let solution = |(k, sum_of_squares): (usize, f64)| Solution {
            coefficients: coefficients.col(k).to_owned(),
            weights: weights.col(k).to_owned(),
            sum_of_squares,
        };
        squares.into_iter().enumerate().map(solution).collect()
    }

    /// The matrix that maps values to weights.
    pub fn precision(&self) -> Mat<f64> {
        let mut trend_part = self.q.clone();
        self.factor.lower().transpose().solve_upper_triangular_in_place(&mut trend_part);
        let mut precision = self.factor.inverse();
        faer::linalg::matmul::matmul(
            &mut precision,
            faer::Accum::Add,
            &trend_part,
            trend_part.transpose(),
            -1.0,
            Par::Seq,
        );
        precision
    }

    /// W with W'W = `precision()`. Sums of its squares cannot go negative.
    pub fn whitener(&self) -> Mat<f64> {
        let mut whitener = inverse_lower(self.factor.lower());
        whitener -= &self.q * (self.q.transpose() * &whitener);
        whitener
    }

    /// For each run, its value less its prediction from the others, and the variance of that relative
    /// to the prior variance.
    pub fn leave_one_out(&self, values: ColRef<'_, f64>) -> Vec<(f64, f64)> {
        let (weights, whitener) = (self.solve(values.as_mat()).swap_remove(0).weights, self.whitener());
        let variances = whitener.col_iter().map(|column| column.squared_norm_l2().recip());
        weights.iter().zip(variances).map(|(weight, variance)| (weight * variance, variance)).collect()
    }
}

pub fn inverse_lower(lower: MatRef<'_, f64>) -> Mat<f64> {
    let mut inverse = Mat::zeros(lower.nrows(), lower.nrows());
    faer::linalg::triangular_inverse::invert_lower_triangular(inverse.as_mut(), lower, Par::Seq);
    inverse
}
