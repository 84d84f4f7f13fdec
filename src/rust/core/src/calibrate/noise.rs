//! Each kind of noise as a standard normal residual, so that one formula adds the emulator's error to all.
//!
//! An observation's log density is `peak - residual^2 / 2`, exactly: for counts, the residual is the deviance's.
//! An error e in the path moves the residual by `-slope * e`. That is exact for normal noise, and for lognormal
//! noise with a relative error. For counts the slope is the secant from the path to the observation.

use rand::RngExt;
use rand_distr::{Binomial, Gamma, Poisson};

use crate::random::{Stream, normal};
use crate::special::{log_normal_density, log_normal_share, log_sum, quick_log1p, stirling_rest};

/// A count's mean is at least this, because the emulator's error can take it below zero.
const LEAST_MEAN: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Noise {
    Normal,
    Lognormal,
    Poisson,
    NegativeBinomial,
    /// The path is a probability, and the scale is the number of trials.
    Binomial,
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
            Self::Binomial => Binomial::new(scale as u64, mean.clamp(0.0, 1.0))
                .map_or(f64::NAN, |law| random.sample(law) as f64),
        }
    }

    /// The part of a peak that observations with this scale share.
    pub fn base(self, scale: f64) -> f64 {
        match self {
            Self::Normal | Self::Lognormal => -scale.ln(),
            Self::NegativeBinomial => -stirling_rest(scale),
            _ => 0.0,
        }
    }

    pub fn is_count(self) -> bool {
        !matches!(self, Self::Normal | Self::Lognormal)
    }

    /// The path, moved by so much on the noise's own scale: linear, logarithmic or logistic.
    pub fn shifted(self, mean: f64, by: f64) -> f64 {
        match self {
            Self::Normal => mean + by,
            Self::Binomial => {
                let mean = mean.clamp(0.0, 1.0);
                mean / (mean + (1.0 - mean) * (-by.clamp(-500.0, 500.0)).exp())
            }
            _ => mean * by.min(500.0).exp(),
        }
    }
}

/// An observation's sd, size or number of trials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Known(f64),
    Variable(usize),
}

impl Scale {
    /// `variables` are in natural units.
    pub fn of(self, variables: &[f64]) -> f64 {
        match self {
            Self::Known(scale) => scale,
            Self::Variable(variable) => variables[variable],
        }
    }
}

#[derive(Clone, Copy)]
pub struct Observation {
    /// Its place in a path.
    pub cell: usize,
    pub value: f64,
    pub scale: Scale,
    /// Whether the value is only a limit, which the observation fell below.
    pub below: bool,
    pub time: f64,
    /// The path's column. Those of one series are next to each other, in the order of their times.
    pub series: usize,
}

#[derive(Clone, Copy)]
pub struct Misfit {
    /// Without the terms that no variable changes.
    pub peak: f64,
    pub residual: f64,
    pub slope: f64,
}

impl Observation {
    /// The path that it points to.
    pub fn target(&self, noise: Noise) -> f64 {
        match (noise, self.scale) {
            (Noise::Binomial, Scale::Known(trials)) => self.value / trials,
            _ => self.value,
        }
    }

    /// The part of the log density that the path does not change. `base` is from `Noise::base`.
    pub fn peak(&self, noise: Noise, scale: f64, base: f64) -> f64 {
        match noise {
            _ if self.below => 0.0,
            Noise::NegativeBinomial => base + stirling_rest(self.value + scale),
            _ => base,
        }
    }

    /// The residual and its slope.
    pub fn residual(&self, noise: Noise, mean: f64, scale: f64) -> (f64, f64) {
        let y = self.value;
        match noise {
            Noise::Normal => self.of_difference(y - mean, scale),
            Noise::Lognormal => self.of_difference((y / mean.max(1e-100 * y)).ln(), scale),
            Noise::Binomial => {
                let mean = (scale * mean).clamp(LEAST_MEAN, scale * (1.0 - 1e-14));
                let (misses, others) = (scale - y, scale - mean);
                let (residual, slope) = if self.below {
                    let odds = mean / others;
                    self.of_limit(
                        scale * (-mean / scale).ln_1p(),
                        |k| odds * (scale - k),
                        (misses + 1.0) / others,
                    )
                } else if y > 0.5 * scale {
                    let rest = log_ratio(y, mean);
                    let (residual, slope) = of_count(misses, others, mean * others / scale, rest);
                    (-residual, slope)
                } else {
                    of_count(y, mean, mean * others / scale, log_ratio(misses, others))
                };
                (residual, slope * scale)
            }
            Noise::Poisson => match mean.max(LEAST_MEAN) {
                mean if self.below => self.of_limit(-mean, |_| mean, 1.0),
                mean => of_count(y, mean, mean, mean - y),
            },
            Noise::NegativeBinomial => match (mean.max(LEAST_MEAN), scale) {
                (mean, size) if self.below => {
                    let (none, share) = (-size * (mean / size).ln_1p(), mean / (mean + size));
                    self.of_limit(none, |k| share * (k + size), (y - 1.0 + size) / (mean + size))
                }
                (mean, size) => of_count(
                    y,
                    mean,
                    mean + mean * mean / size,
                    (y + size) * quick_log1p((mean - y) / (y + size)),
                ),
            },
        }
    }

    fn of_difference(&self, difference: f64, sd: f64) -> (f64, f64) {
        let z = difference / sd;
        if !self.below {
            return (z, sd.recip());
        }
        let share = log_normal_share(z);
        of_share(share, if z < -30.0 { -z } else { (log_normal_density(z) - share).exp() } / sd)
    }

    /// For a count below its value. The chance of k + 1 is that of k times `ratio(k) / (k + 1)`, from `log_none` for
    /// 0. A higher mean takes `outflow` times the chance of the last count across the limit.
    fn of_limit(&self, log_none: f64, ratio: impl Fn(f64) -> f64, outflow: f64) -> (f64, f64) {
        let (mut last, mut share) = (log_none, log_none);
        for k in 1..self.value as usize {
            last += (ratio(k as f64 - 1.0) / k as f64).ln();
            share = log_sum(share, last);
        }
        of_share(share, outflow * (last - share).exp())
    }

    /// What turns an error of the path into one on the scale of `slope`.
    pub fn error_scale(&self, noise: Noise, mean: f64) -> f64 {
        if noise == Noise::Lognormal { mean.max(0.1 * self.value).recip() } else { 1.0 }
    }
}

/// From the log of the chance of falling below a limit, and how fast that drops as the path rises.
fn of_share(log_share: f64, drop: f64) -> (f64, f64) {
    let size = (-2.0 * log_share).max(0.0).sqrt();
    (-size, drop / size.max(1e-6))
}

/// y log(y / mean), with its digits both near the mean and far below it.
fn log_ratio(y: f64, mean: f64) -> f64 {
    match y {
        0.0 => 0.0,
        _ if y < 0.5 * mean => y * (y / mean).ln(),
        _ => y * quick_log1p((y - mean) / mean),
    }
}

/// Half the deviance is `y log(y / mean) + rest`.
fn of_count(y: f64, mean: f64, variance: f64, rest: f64) -> (f64, f64) {
    let (gap, size) = (y - mean, (2.0 * (rest + log_ratio(y, mean))).max(0.0).sqrt());
    let slope = if y == 0.0 {
        // The secant grows without bound towards a mean of zero, where an error below one count matters little.
        size / mean.max(1.0)
    } else if size < 1e-3 {
        variance.sqrt().recip()
    } else {
        size / gap.abs()
    };
    (size.copysign(gap), slope)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observed(value: f64, below: bool) -> Observation {
        Observation { cell: 0, value, scale: Scale::Known(0.0), below, time: 0.0, series: 0 }
    }

    fn log_density(noise: Noise, observation: Observation, mean: f64, scale: f64) -> f64 {
        observation.peak(noise, scale, noise.base(scale))
            - 0.5 * observation.residual(noise, mean, scale).0.powi(2)
    }

    /// The log of the chance of `y`, by the textbook.
    fn textbook(noise: Noise, y: f64, mean: f64, size: f64) -> f64 {
        let logs = |factor: &dyn Fn(f64) -> f64| (0..y as usize).map(|k| factor(k as f64).ln()).sum::<f64>();
        let rest = match noise {
            Noise::Poisson => y * mean.ln() - mean,
            Noise::Binomial => logs(&|k| size - k) + y * mean.ln() + (size - y) * (1.0 - mean).ln(),
            _ => logs(&|k| size + k) + size * (size / (size + mean)).ln() + y * (mean / (size + mean)).ln(),
        };
        rest - logs(&|k| k + 1.0)
    }

    const CASES: [(Noise, [(f64, f64); 2]); 4] = [
        (Noise::Poisson, [(3.5, 0.0), (20.0, 0.0)]),
        (Noise::NegativeBinomial, [(3.5, 2.0), (20.0, 40.0)]),
        (Noise::NegativeBinomial, [(3.5, 2.0), (1e30, 2.0)]),
        (Noise::Binomial, [(0.1, 17.0), (0.8, 17.0)]),
    ];

    #[test]
    fn counts_have_their_textbook_densities() {
        for (noise, ends) in CASES {
            for y in [0.0, 1.0, 12.0, 17.0] {
                let [a, b] = ends.map(|(mean, size)| {
                    log_density(noise, observed(y, false), mean, size) - textbook(noise, y, mean, size)
                });
                assert!((a - b).abs() < 1e-9, "{noise:?} {y}");
            }
        }
    }

    #[test]
    fn a_limit_has_the_chance_of_all_counts_below_it_and_the_slope_of_differences() {
        for (noise, ends) in CASES {
            for (mean, size) in ends {
                let limit = observed(5.0, true);
                let exact = (0..5).map(|y| textbook(noise, y as f64, mean, size).exp()).sum::<f64>().ln();
                assert!((log_density(noise, limit, mean, size) - exact).abs() < 1e-9, "{noise:?}");
                let at = |factor: f64| limit.residual(noise, factor * mean, size);
                let difference = (at(1.0 - 1e-5).0 - at(1.0 + 1e-5).0) / (2e-5 * mean);
                assert!((at(1.0).1 / difference - 1.0).abs() < 1e-5, "{noise:?}");
            }
        }
    }
}
