//! The normal distribution, and functions of logarithms.

use std::f64::consts::{SQRT_2, TAU};

pub fn log_normal_density(z: f64) -> f64 {
    -0.5 * (z * z + TAU.ln())
}

/// The log of the standard normal distribution function. Where that would underflow, Mills' ratio gives it.
pub fn log_normal_share(z: f64) -> f64 {
    match z {
        ..-30.0 => log_normal_density(z) - (-z - z.recip()).ln(),
        ..0.0 => (0.5 * libm::erfc(-z / SQRT_2)).ln(),
        _ => (-0.5 * libm::erfc(z / SQRT_2)).ln_1p(),
    }
}

/// Newton's method from zero, which never overshoots. It serves for shares above 1e-9.
pub fn normal_quantile(share: f64) -> f64 {
    (0..30).fold(0.0, |x, _| x - (0.5 * libm::erfc(-x / SQRT_2) - share) * (-log_normal_density(x)).exp())
}

/// log Gamma(z) - z log z + z, which keeps its digits for large z. It is right to 1e-10.
pub fn stirling_rest(z: f64) -> f64 {
    if z < 10.0 {
        return libm::lgamma(z) - z * z.ln() + z;
    }
    let square = (z * z).recip();
    0.5 * (TAU / z).ln() + (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / z
}

/// log(1 + x), by the far quicker logarithm where that loses no more than three digits.
pub fn quick_log1p(x: f64) -> f64 {
    if x.abs() > 1e-3 { (1.0 + x).ln() } else { x.ln_1p() }
}

/// log(exp(a) + exp(b)).
pub fn log_sum(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { a.max(b) + (-(a - b).abs()).exp().ln_1p() }
}
