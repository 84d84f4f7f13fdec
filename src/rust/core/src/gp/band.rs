//! The process that describes the emulator's error.

use faer::{ColRef, Mat, MatRef};

use super::factor::{Factor, Kriging, Prior, Trend};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::simd::Isa;

#[derive(Clone, Debug)]
pub struct Band {
    pub kernel: Kernel,
    pub nugget: f64,
    pub variance: f64,
    /// The variance that is new at each step.
    pub noise: f64,
    /// For a fit on inducing points, the matrix G of `Posterior`. An exact fit derives it from its runs.
    pub spread: Option<Mat<f64>>,
}

impl Band {
    pub fn calibrate(
        isa: Isa,
        points: MatRef<'_, f64>,
        values: ColRef<'_, f64>,
        kernel: &Kernel,
        nugget: f64,
    ) -> Result<Self> {
        let trend = Trend::new(points);
        let kriging = Kriging::new(Factor::new(isa, kernel, Prior::Anchored, points, nugget)?, &trend);
        let variance =
            kriging.solve(values).sum_of_squares / (points.nrows() - trend.terms.len()).max(1) as f64;
        let nugget = kriging.factor.nugget;
        Ok(Self { kernel: kernel.clone(), nugget, variance, noise: variance * nugget, spread: None })
    }
}
