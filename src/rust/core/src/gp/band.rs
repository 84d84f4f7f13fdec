//! The size of the emulator's error.
//!
//! The fitted variance tau^2 makes bands that are too narrow. A smooth kernel's error comes from the
//! first few terms that the runs could not resolve, while tau^2 averages over all terms. The leave-one-out
//! errors do measure those few, but for that very reason they are strongly correlated, and amount to only
//! a handful of independent observations. So the band's variance is the upper 95% confidence limit of their
//! mean square, on Satterthwaite's effective degrees of freedom. It tends to the plain mean square as the
//! errors become independent.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, Par};

use super::factor::{Kriging, Solution};
use crate::small::sum;

const CONFIDENCE: f64 = 0.95;

#[derive(Clone, Debug)]
pub struct Band {
    /// The nugget with which the points' covariance is factorised.
    pub nugget: f64,
    /// What multiplies the posterior correlation.
    pub variance: f64,
    /// The variance that is new at each step.
    pub noise: f64,
    /// For a fit on inducing points, the matrix G of `Posterior`. An exact fit derives it from its runs.
    pub spread: Option<Mat<f64>>,
}

impl Band {
    /// A band for each of the solutions that share a factorisation.
    pub fn calibrate(kriging: &Kriging, solutions: &[Solution]) -> Vec<Self> {
        let whitener = kriging.whitener();
        let runs = whitener.ncols();
        let mut precision = Mat::zeros(runs, runs);
        triangular::matmul(
            &mut precision,
            BlockStructure::TriangularLower,
            Accum::Replace,
            whitener.transpose(),
            BlockStructure::Rectangular,
            &whitener,
            BlockStructure::Rectangular,
            1.0,
            Par::Seq,
        );
        // A run that alone determines a trend coefficient cannot be predicted from the others.
        let scale: Vec<f64> = (0..runs)
            .map(|i| if precision[(i, i)] > 1e-12 { precision[(i, i)].recip() } else { 0.0 })
            .collect();
        let squared = |i: usize, j: usize| precision[(i, j)].powi(2) * scale[i] * scale[j];
        let squared_correlations =
            sum(runs, |j| squared(j, j) + 2.0 * (j + 1..runs).map(|i| squared(i, j)).sum::<f64>());
        let limit =
            upper_limit(((runs * runs) as f64 / squared_correlations).clamp(1.0, runs as f64), CONFIDENCE);
        let nugget = kriging.factor.nugget;
        let band = |Solution { weights, .. }: &Solution| {
            let variance = limit * sum(runs, |i| weights[i].powi(2) * scale[i]) / runs as f64;
            Self { nugget, variance, noise: variance * nugget, spread: None }
        };
        solutions.iter().map(band).collect()
    }
}

/// The upper confidence limit of a variance, as a multiple of its estimate on these degrees of freedom.
pub fn upper_limit(freedom: f64, confidence: f64) -> f64 {
    freedom / chi_squared_quantile(1.0 - confidence, freedom)
}

/// For a probability below one half, by bisection on the series of the incomplete gamma function.
fn chi_squared_quantile(probability: f64, freedom: f64) -> f64 {
    let shape = 0.5 * freedom;
    let below = |x: f64| {
        let terms = std::iter::successors(Some((1.0, shape + 1.0)), |(term, next)| {
            Some((term * x / next, next + 1.0))
        });
        let series: f64 = terms.map(|(term, _)| term).take_while(|term| *term > 1e-17).sum();
        series * (shape * x.ln() - x - libm::lgamma(shape + 1.0)).exp()
    };
    let halve = |(low, high): (f64, f64), _| {
        let middle = 0.5 * (low + high);
        if below(middle) < probability { (middle, high) } else { (low, middle) }
    };
    2.0 * (0..50).fold((0.0, shape), halve).1
}

#[cfg(test)]
mod tests {
    use super::chi_squared_quantile;

    #[test]
    fn quantiles_match_the_tables() {
        for (freedom, quantile) in
            [(1.0, 0.003_932_14), (2.0, 0.102_586_6), (10.0, 3.940_299), (1000.0, 927.594_4)]
        {
            assert!((chi_squared_quantile(0.05, freedom) / quantile - 1.0).abs() < 1e-6, "{freedom}");
        }
    }
}
