//! Normal expectations of the Matern 5/2 function m(r) = (1 + |r| + r^2 / 3) exp(-|r|).
//!
//! Run i has the value m(b_i - s xi), with xi standard normal and a kink at xi = b_i / s. On each side
//! of a kink the value is a polynomial times an exponential, so every integral is a sum of truncated
//! normal moments (Ming and Guillas 2021). That form gives a covariance as the difference of two numbers
//! near 1. So for small s the exponential is expanded instead, and only the change from xi = 0 is integrated.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::small::{dot, sum};

/// Below this s, the expansion is used.
const NARROW: f64 = 0.5;
/// The terms that the expansion can need.
const TERMS: usize = 24;
/// A kink this many standard deviations away carries no weight.
const OUT_OF_REACH: f64 = 9.0;

#[derive(Clone)]
struct Run {
    offset: f64,
    /// E m - 1.
    excess: f64,
    /// The mean of what is integrated: m less its value at xi = 0, or m itself in the wide form.
    integral: f64,
    /// E xi m.
    with_variable: f64,
    narrow: Narrow,
    wide: Wide,
}

/// The polynomials in xi on each side of the kink, and their integrals against the powers of xi.
#[derive(Clone, Default)]
struct Narrow {
    left: [f64; TERMS],
    right: [f64; TERMS],
    /// Of left - right, up to the kink.
    jump: [f64; TERMS],
    /// Of the whole function.
    whole: [f64; TERMS],
}

#[derive(Clone, Default)]
struct Wide {
    /// The integrals of r^q m(r) exp(-r) left and right of the kink, with r the distance from it.
    tails: [[f64; 3]; 2],
    /// The moments of xi up to the kink.
    moments: [f64; 5],
    /// m's polynomial factor in powers of xi, left and right of the kink.
    factors: [[f64; 3]; 2],
}

pub struct Integrals {
    runs: Vec<Run>,
    /// The expansion's terms, or `None` for the wide form.
    terms: Option<usize>,
}

impl Integrals {
    pub fn new(runs: usize) -> Self {
        let (narrow, wide) = Default::default();
        let run = Run { offset: 0.0, excess: 0.0, integral: 0.0, with_variable: 0.0, narrow, wide };
        Self { runs: vec![run; runs], terms: None }
    }

    pub fn set(&mut self, offsets: impl Iterator<Item = f64>, s: f64) {
        // Beside the leading term, s^2, term j is of the order of s^(j - 2) / sqrt(j!).
        let enough = |terms: &usize| (3..=*terms).map(|j| s / (j as f64).sqrt()).product::<f64>() < 1e-18;
        self.terms = (s < NARROW).then(|| (3..TERMS).find(enough).unwrap_or(TERMS));
        let mut moments = [0.0; 2 * TERMS];
        moments_below(f64::INFINITY, &mut moments);
        for (run, offset) in self.runs.iter_mut().zip(offsets) {
            run.offset = offset;
            match self.terms {
                Some(terms) => run.set_narrow(s, terms, &moments),
                None => run.set_wide(s),
            }
        }
    }

    pub fn excess(&self, run: usize) -> f64 {
        self.runs[run].excess
    }

    pub fn mean(&self, run: usize) -> f64 {
        1.0 + self.runs[run].excess
    }

    /// The covariance of a run's value with xi.
    pub fn with_variable(&self, run: usize) -> f64 {
        self.runs[run].with_variable
    }

    pub fn covariance(&self, i: usize, k: usize) -> f64 {
        let (a, b) = (&self.runs[i], &self.runs[k]);
        let (lower, upper) = if a.offset <= b.offset { (a, b) } else { (b, a) };
        let product = match self.terms {
            Some(terms) => {
                let (lower, upper) = (&lower.narrow, &upper.narrow);
                dot(&lower.jump[..terms], &upper.left) + dot(&lower.right[..terms], &upper.whole)
            }
            None => wide_product(&lower.wide, &upper.wide, upper.offset - lower.offset),
        };
        product - a.integral * b.integral
    }
}

impl Run {
    fn set_narrow(&mut self, s: f64, terms: usize, all_moments: &[f64]) {
        let b = self.offset;
        let at_centre = branch_excess(b.abs());
        let Narrow { left, right, jump, whole } = &mut self.narrow;
        let within_reach = b.abs() < OUT_OF_REACH * s;
        let expand = |side: f64, polynomial: &mut [f64; TERMS]| {
            let r = side * b;
            let mut factor = (-r).exp() / 3.0;
            polynomial[0] = branch_excess(r) - at_centre;
            for (j, coefficient) in (1..).map(f64::from).zip(&mut polynomial[1..terms]) {
                factor *= side * s / j;
                *coefficient = factor * ((j - 1.0) * (j - 3.0) + r * (3.0 - 2.0 * j + r));
            }
        };
        jump[..terms].fill(0.0);
        if within_reach {
            expand(1.0, left);
            expand(-1.0, right);
            let mut moments = [0.0; 2 * TERMS];
            moments_below(b / s, &mut moments[..2 * terms]);
            (0..terms).for_each(|j| jump[j] = sum(terms, |l| (left[l] - right[l]) * moments[j + l]));
        } else {
            expand(b.signum(), left);
            *right = *left;
        }
        (0..terms).for_each(|j| whole[j] = jump[j] + dot(&right[..terms], &all_moments[j..]));
        (self.excess, self.integral, self.with_variable) = (at_centre + whole[0], whole[0], whole[1]);
    }

    fn set_wide(&mut self, s: f64) {
        let (b, kink) = (self.offset, self.offset / s);
        let weighted = |moments: &[f64]| moments[0] + moments[1] + moments[2] / 3.0;
        (self.integral, self.with_variable) = (0.0, 0.0);
        for (index, side) in [-1.0, 1.0].into_iter().enumerate() {
            let (once, twice) = (tail_moments(side * kink, s, s), tail_moments(side * kink, s, 2.0 * s));
            self.integral += weighted(&once);
            self.with_variable += kink * weighted(&once) + side * weighted(&once[1..]) / s;
            self.wide.tails[index] = [0, 1, 2].map(|q| weighted(&twice[q..]));
            let [value, slope, bend] = shifted_factor(-side * b);
            self.wide.factors[index] = [value, slope * side * s, bend * s * s];
        }
        moments_below(kink, &mut self.wide.moments);
        self.excess = self.integral - 1.0;
    }
}

/// The expected product of two runs' values, whose offsets are `gap` apart.
fn wide_product(lower: &Wide, upper: &Wide, gap: f64) -> f64 {
    let factor = shifted_factor(gap);
    let outside = dot(&factor, &lower.tails[0]) + dot(&factor, &upper.tails[1]);
    let between = |j: usize| upper.moments[j] - lower.moments[j];
    let inside = sum(3, |i| sum(3, |k| lower.factors[1][i] * upper.factors[0][k] * between(i + k)));
    (-gap).exp() * (outside + inside)
}

/// 1 + r + r^2 / 3 at r = `at` + y, in powers of y.
fn shifted_factor(at: f64) -> [f64; 3] {
    [1.0 + at + at * at / 3.0, 1.0 + 2.0 * at / 3.0, 1.0 / 3.0]
}

/// (1 + r + r^2 / 3) exp(-r) - 1, for r of either sign.
fn branch_excess(r: f64) -> f64 {
    (r + r * r / 3.0) * (-r).exp() + (-r).exp_m1()
}

fn density(t: f64) -> f64 {
    (-0.5 * t * t).exp() / TAU.sqrt()
}

fn probability_below(t: f64) -> f64 {
    0.5 * libm::erfc(-t * FRAC_1_SQRT_2)
}

/// The integrals of xi^j up to t, against the standard normal density.
fn moments_below(t: f64, moments: &mut [f64]) {
    let t = t.clamp(-40.0, 40.0);
    let mut edge = density(t);
    (moments[0], moments[1]) = (probability_below(t), -edge);
    for j in 2..moments.len() {
        edge *= t;
        moments[j] = (j - 1) as f64 * moments[j - 2] - edge;
    }
}

/// The integrals over y > 0 of (s y)^j exp(-decay y), against the standard normal density at t + y.
fn tail_moments(t: f64, s: f64, decay: f64) -> [f64; 5] {
    let z = t + decay;
    let mut moments = [0.0; 5];
    if z < 3.0 {
        moments[0] = (decay * (t + 0.5 * decay)).exp() * probability_below(-z);
        moments[1] = density(t) - z * moments[0];
        (1..4).for_each(|j| moments[j + 1] = j as f64 * moments[j - 1] - z * moments[j]);
    } else {
        // Here that recurrence is stable only backwards, as a continued fraction for the ratios.
        let mut ratio = 0.0;
        for j in (1..80).rev() {
            ratio = j as f64 / (z + ratio);
            moments[j.min(4)] = ratio;
        }
        moments[0] = density(t) / (z + ratio);
        (1..5).for_each(|j| moments[j] *= moments[j - 1]);
    }
    std::array::from_fn(|j| moments[j] * s.powi(j as i32))
}
