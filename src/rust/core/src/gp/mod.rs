//! One Gaussian process: a state's increment as a function of the columns, all on the unit scale.

pub mod band;
pub mod basis;
pub mod factor;
pub mod fit;
pub mod inducing;
pub mod likelihood;
mod optimise;
pub mod posterior;
pub mod regression;
pub mod steady;
pub mod surface;
pub mod thin;

use faer::{Col, ColRef, MatRef};

use crate::kernel::Kernel;
use crate::simd::Isa;
use band::Band;

/// The mean is `trend[0] + trend[1..] . x + sum_i weights[i] (k(x, point_i) - 1)`.
#[derive(Clone, Debug)]
pub struct Process {
    pub kernel: Kernel,
    pub trend: Vec<f64>,
    pub weights: Vec<f64>,
    pub nugget: f64,
    /// The prior variance, tau^2.
    pub variance: f64,
    pub log_likelihood: f64,
    pub band: Band,
}

impl Process {
    /// Whether two processes on the same points have one kernel, and errors of one correlation.
    pub fn shares_covariance(&self, other: &Self) -> bool {
        self.kernel == other.kernel
            && self.band.nugget == other.band.nugget
            && self.band.spread == other.band.spread
    }

    /// The mean at each row of `at`, for a process that rests on `points`.
    pub fn mean(&self, isa: Isa, points: MatRef<'_, f64>, at: MatRef<'_, f64>) -> Col<f64> {
        let bend = self.kernel.excess_matrix(isa, at, points) * ColRef::from_slice(&self.weights);
        bend + at * ColRef::from_slice(&self.trend[1..]) + Col::full(at.nrows(), self.trend[0])
    }
}
