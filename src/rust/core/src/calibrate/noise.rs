//! Each kind of noise as a standard normal residual, so that one formula adds the emulator's error to all.
//!
//! An observation's log density is `peak - residual^2 / 2`, exactly: for counts, the residual is the deviance's.
//! An error e in the path moves the residual by `-slope * e`. That is exact for normal noise, and for lognormal
//! noise with a relative error. For counts the slope is the secant from the path to the observation.

use rand::RngExt;
use rand_distr::{Gamma, Poisson};

use crate::random::{Stream, normal};

/// A count's mean is at least this, because the emulator's error can take it below zero.
const LEAST_MEAN: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Noise {
    Normal,
    Lognormal,
    Poisson,
    NegativeBinomial,
}

impl Noise {
    /// A new observation of a path at `mean`. A negative binomial count is a Poisson count with a gamma mean.
    pub(crate) fn draw(self, mean: f64, scale: f64, random: &mut Stream) -> f64 {
        // `Poisson` refuses a mean of zero, and one so large that its noise is lost in rounding.
        let count = |mean: f64, random: &mut Stream| {
            Poisson::new(mean).map_or(mean.max(0.0), |law| random.sample(law))
        };
        match self {
            Self::Normal => mean + scale * normal(random),
            Self::Lognormal => mean.max(0.0) * (scale * normal(random)).exp(),
            Self::Poisson => count(mean, random),
            Self::NegativeBinomial => {
                count(Gamma::new(scale, mean / scale).map_or(0.0, |law| random.sample(law)), random)
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Observation {
    /// Its place in a path.
    pub cell: usize,
    pub value: f64,
    pub noise: Noise,
    /// The variable that is its sd or size. Poisson noise reads none.
    pub scale: usize,
}

pub struct Misfit {
    /// Without the terms that no variable changes.
    pub peak: f64,
    pub residual: f64,
    pub slope: f64,
}

impl Observation {
    /// `variables` are in natural units.
    pub fn misfit(&self, mean: f64, variables: &[f64]) -> Misfit {
        let y = self.value;
        let scaled = |difference: f64| {
            let slope = variables[self.scale].recip();
            Misfit { peak: slope.ln(), residual: difference * slope, slope }
        };
        match self.noise {
            Noise::Normal => scaled(y - mean),
            Noise::Lognormal => scaled((y / mean.max(1e-100 * y)).ln()),
            Noise::Poisson => {
                let mean = mean.max(LEAST_MEAN);
                self.of_count(mean, mean, 0.0, mean - y)
            }
            Noise::NegativeBinomial => {
                let (mean, size) = (mean.max(LEAST_MEAN), variables[self.scale]);
                let peak = libm::lgamma(y + size)
                    - libm::lgamma(size)
                    - (y + size) * (y / size).ln_1p()
                    - y * size.ln();
                let rest = (y + size) * ((mean - y) / (y + size)).ln_1p();
                self.of_count(mean, mean + mean * mean / size, peak, rest)
            }
        }
    }

    /// Half the deviance is `y log(y / mean) + rest`.
    fn of_count(&self, mean: f64, variance: f64, peak: f64, rest: f64) -> Misfit {
        let (y, gap) = (self.value, self.value - mean);
        let size = (2.0 * (rest + if y > 0.0 { y * (gap / mean).ln_1p() } else { 0.0 })).max(0.0).sqrt();
        let slope = if y == 0.0 {
            // The secant grows without bound towards a mean of zero, where an error below one count matters little.
            size / mean.max(1.0)
        } else if size < 1e-3 {
            variance.sqrt().recip()
        } else {
            size / gap.abs()
        };
        Misfit { peak, residual: size.copysign(gap), slope }
    }

    /// What turns an error of the path into one on the scale of `slope`.
    pub fn error_scale(&self, mean: f64) -> f64 {
        if self.noise == Noise::Lognormal { mean.max(0.1 * self.value).recip() } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_density(noise: Noise, value: f64, mean: f64, scale: f64) -> f64 {
        let misfit = Observation { cell: 0, value, noise, scale: 0 }.misfit(mean, &[scale]);
        misfit.peak - 0.5 * misfit.residual.powi(2)
    }

    #[test]
    fn counts_have_their_textbook_densities() {
        let poisson = |y: f64, mean: f64, _: f64| y * mean.ln() - mean;
        let negative_binomial = |y: f64, mean: f64, size: f64| {
            let rising: f64 = (0..y as usize).map(|k| (size + k as f64).ln()).sum();
            rising + size * (size / (size + mean)).ln() + y * (mean / (size + mean)).ln()
        };
        for y in [0.0, 1.0, 17.0] {
            let change = |noise| log_density(noise, y, 3.5, 2.0) - log_density(noise, y, 20.0, 40.0);
            let wanted =
                |density: &dyn Fn(f64, f64, f64) -> f64| density(y, 3.5, 2.0) - density(y, 20.0, 40.0);
            assert!((change(Noise::Poisson) - wanted(&poisson)).abs() < 1e-10);
            assert!((change(Noise::NegativeBinomial) - wanted(&negative_binomial)).abs() < 1e-10);
        }
    }
}
