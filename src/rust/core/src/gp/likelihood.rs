//! The likelihood with the trend and the variance profiled out, and its gradient.
//!
//! Several columns of values may share the kernel. They share the variance too, so that the hardest to predict
//! have most say, and the likelihood is their mean.

use std::f64::consts::TAU;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use super::factor::{Factor, Kriging, Prior, Solution, Trend};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::simd::{Isa, LANES, Lanes, Simd, Vector, dispatch, pack_rows, to_lanes};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Criterion {
    /// The paper's profile likelihood.
    Profile,
    /// The likelihood of the trend's residuals, which allows for the coefficients that it spends.
    Restricted,
}

impl Criterion {
    pub fn prior(self) -> Prior {
        if self == Self::Restricted { Prior::Anchored } else { Prior::Stationary }
    }
}

pub struct Likelihood<'a> {
    isa: Isa,
    criterion: Criterion,
    points: MatRef<'a, f64>,
    values: MatRef<'a, f64>,
    pub trend: Trend,
    packed: Vec<Lanes>,
}

pub struct Evaluation {
    pub kriging: Kriging,
    pub solutions: Vec<Solution>,
    pub variance: f64,
    pub log_likelihood: f64,
}

impl<'a> Likelihood<'a> {
    pub fn new(isa: Isa, criterion: Criterion, points: MatRef<'a, f64>, values: MatRef<'a, f64>) -> Self {
        Self { isa, criterion, points, values, trend: Trend::new(points), packed: pack_rows(points) }
    }

    pub fn degrees_of_freedom(&self) -> f64 {
        let spent = if self.criterion == Criterion::Restricted { self.trend.terms.len() } else { 0 };
        self.points.nrows().saturating_sub(spent).max(1) as f64
    }

    pub fn evaluate(&self, kernel: &Kernel, nugget: f64) -> Result<Evaluation> {
        let factor = Factor::new(self.isa, kernel, self.criterion.prior(), self.points, nugget)?;
        let kriging = Kriging::new(factor, &self.trend);
        let solutions = kriging.solve(self.values);
        let squares = solutions.iter().map(|solution| solution.sum_of_squares).sum::<f64>();
        let (variance, log_likelihood) = self.profiled(&kriging, squares / solutions.len() as f64);
        Ok(Evaluation { kriging, solutions, variance, log_likelihood })
    }

    /// The variance and the log-likelihood that go with a sum of squares.
    pub fn profiled(&self, kriging: &Kriging, sum_of_squares: f64) -> (f64, f64) {
        let freedom = self.degrees_of_freedom();
        // The floor keeps the likelihood of a state that never changes finite.
        let variance = (sum_of_squares / freedom).max(1e-60);
        let mut deviance = freedom * ((TAU * variance).ln() + 1.0) + kriging.factor.log_determinant();
        if self.criterion == Criterion::Restricted {
            deviance += kriging.r.diagonal().column_vector().iter().map(|r| (r * r).ln()).sum::<f64>();
        }
        (variance, -0.5 * deviance)
    }

    /// The derivatives by the log of each theta and, last, by the log of the nugget.
    pub fn gradient(&self, kernel: &Kernel, at: &Evaluation) -> Vec<f64> {
        let factor = &at.kriging.factor;
        let mut pulls = match self.criterion {
            Criterion::Profile => factor.inverse(),
            Criterion::Restricted => at.kriging.precision(),
        };
        let weights =
            Mat::from_fn(self.points.nrows(), at.solutions.len(), |i, k| at.solutions[k].weights[i]);
        // The precision less the weights' outer product is the deviance's derivative by the covariance.
        let scale = -(at.variance * at.solutions.len() as f64).recip();
        matmul(&mut pulls, Accum::Add, &weights, weights.transpose(), scale, Par::Seq);
        let columns = self.points.ncols();
        let mut sums = vec![Lanes::ZERO; columns];
        let mut point = vec![0.0; columns];
        let runs = self.points.nrows();
        let row_sums = to_lanes(&pulls.col_iter().map(|column| column.sum()).collect::<Vec<_>>());
        dispatch!(self.isa, s => {
            for j in 0..runs {
                let (pulls, excess) = (pulls.col_as_slice(j), factor.excess.col_as_slice(j));
                point.iter_mut().zip(self.points.row(j).iter()).for_each(|(at, value)| *at = *value);
                // By symmetry, the groups below the diagonal's stand for those above it too.
                for (p, group) in self.packed.chunks_exact(columns).enumerate().skip(j / LANES) {
                    let pull = Lanes::padded(&pulls[p * LANES..]).on(s) * if p == j / LANES { 1.0 } else { 2.0 };
                    let weighted = pull.mul_add(Lanes::padded(&excess[p * LANES..]).on(s), pull);
                    add_slopes(s, kernel, group, &point, weighted, &mut sums);
                }
            }
            // The anchor's terms sum to zero only in theory; they cancel much of the others' rounding.
            if self.criterion.prior() == Prior::Anchored {
                point.fill(0.0);
                for (group, row_sums) in self.packed.chunks_exact(columns).zip(&row_sums) {
                    let weighted = (kernel.excess(s, group, &point) + 1.0) * row_sums.on(s) * -2.0;
                    add_slopes(s, kernel, group, &point, weighted, &mut sums);
                }
            }
        });
        let by_theta = sums.iter().map(|sum| 0.25 * sum.0.iter().sum::<f64>());
        by_theta.chain([-0.5 * pulls.diagonal().column_vector().sum() * factor.nugget]).collect()
    }
}

/// Adds, for each column, `weighted` times the difference from `point` times the log kernel's slope there.
#[inline(always)]
fn add_slopes<S: Simd>(
    s: S,
    kernel: &Kernel,
    group: &[Lanes],
    point: &[f64],
    weighted: Vector<S, LANES>,
    sums: &mut [Lanes],
) {
    for (column, ((sum, values), &at)) in sums.iter_mut().zip(group).zip(point).enumerate() {
        let difference = values.on(s) - at;
        *sum = (kernel.log_slope(column, difference) * difference).mul_add(weighted, sum.on(s)).pack;
    }
}
