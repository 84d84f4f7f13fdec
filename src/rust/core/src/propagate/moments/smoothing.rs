//! What the Hermite expansion needs to know of one process and one belief.

use crate::small::{self, identity, sum};

/// A kernel averaged over the belief. With A = diag(1 / theta) and G = C'AC, a run at the difference a
/// from the mean has the expected value height x exp(-a'Pa), and its coefficients are that times the
/// Hermite polynomials of t = T a with the covariance B.
pub struct Smoothing {
    /// det(I + 2G)^(-1/2).
    pub height: f64,
    /// P = (A^-1 + 2V)^-1.
    pub precision: Vec<f64>,
    /// T = 2 C'P.
    pub arguments: Vec<f64>,
    /// B = T C.
    pub bends: Vec<f64>,
    /// The sum of pi_a up to the order in use.
    pub prior_variance: f64,
    /// The traces of the powers of N = 4G (I + 4G)^-1, and the pi_a of each order over pi_0.
    traces: Vec<f64>,
    shares: Vec<f64>,
    scratch: [Vec<f64>; 4],
}

impl Smoothing {
    pub fn new(states: usize) -> Self {
        let matrix = || vec![0.0; states * states];
        let (precision, arguments, bends, scratch) =
            (matrix(), matrix(), matrix(), [matrix(), matrix(), matrix(), matrix()]);
        Self {
            height: 1.0,
            precision,
            arguments,
            bends,
            prior_variance: 1.0,
            traces: vec![0.0; 64],
            shares: vec![1.0; 64],
            scratch,
        }
    }

    /// `rates` has the states' 1 / theta, and `root` is C.
    #[inline(always)]
    pub fn set_independent(&mut self, rates: &[f64], root: &[f64], order: usize) {
        let (mut once, mut twice, mut trace) = (1.0, 1.0, 0.0);
        if order > 1 {
            self.traces[1..order].fill(0.0);
        }
        for (l, rate) in rates.iter().enumerate() {
            let diagonal = l * (rates.len() + 1);
            let sd = root[diagonal];
            let g = sd * sd * rate;
            let precision = rate / (1.0 + 2.0 * g);
            self.precision[diagonal] = precision;
            self.arguments[diagonal] = 2.0 * sd * precision;
            self.bends[diagonal] = 2.0 * sd * sd * precision;
            (once, twice) = (once * (1.0 + 2.0 * g), twice * (1.0 + 4.0 * g));
            let ratio = 4.0 * g / (1.0 + 4.0 * g);
            let mut power = ratio;
            trace += ratio;
            for higher in &mut self.traces[1..order] {
                power *= ratio;
                *higher += power;
            }
        }
        self.traces[0] = trace;
        self.finish(once, twice, order);
    }

    pub fn set_correlated(&mut self, rates: &[f64], root: &[f64], order: usize) {
        let d = rates.len();
        let [g, inverse, power, product] = &mut self.scratch;
        small::fill(d, g, |i, j| sum(d, |k| root[k * d + i] * rates[k] * root[k * d + j]));
        small::fill(d, inverse, |i, j| identity(i, j) + 2.0 * g[i * d + j]);
        let once = small::invert(d, inverse);
        small::fill(d, &mut self.arguments, |i, j| {
            2.0 * rates[j] * sum(d, |k| inverse[i * d + k] * root[j * d + k])
        });
        let t = &self.arguments;
        small::fill(d, &mut self.precision, |i, j| {
            rates[i] * (identity(i, j) - sum(d, |k| root[i * d + k] * t[k * d + j]))
        });
        small::fill(d, &mut self.bends, |i, j| sum(d, |k| t[i * d + k] * root[k * d + j]));

        small::fill(d, inverse, |i, j| identity(i, j) + 4.0 * g[i * d + j]);
        let twice = small::invert(d, inverse);
        small::fill(d, power, |i, j| 4.0 * sum(d, |k| g[i * d + k] * inverse[k * d + j]));
        g.copy_from_slice(power);
        self.traces[0] = sum(d, |k| g[k * (d + 1)]);
        for trace in &mut self.traces[1..order] {
            small::fill(d, product, |i, j| sum(d, |k| power[i * d + k] * g[k * d + j]));
            std::mem::swap(power, product);
            *trace = sum(d, |k| power[k * (d + 1)]);
        }
        self.finish(once, twice, order);
    }

    /// The pi_a of each order are the coefficients of det(I + 4G)^(-1/2) det(I - z N)^(-1/2) in z.
    #[inline(always)]
    fn finish(&mut self, determinant_once: f64, determinant_twice: f64, order: usize) {
        let mut total = 1.0;
        for k in 1..=order {
            self.shares[k] = sum(k, |j| self.traces[j] * self.shares[k - 1 - j]) / (2 * k) as f64;
            total += self.shares[k];
        }
        self.height = determinant_once.sqrt().recip();
        self.prior_variance = total / determinant_twice.sqrt();
    }
}
