//! The Gaussian kernel's moments, as a Hermite expansion.
//!
//! Write the state as mu + C xi with xi standard normal, and expand each kernel value in the orthonormal
//! Hermite polynomials of xi. With c_a the vector of coefficients of term a, and r the weights,
//!
//! - the mean function has the coefficients r.c_a, whose products sum to its covariance;
//! - the expected posterior variance is the sum of pi_a - |L^-1 c_a|^2, where pi_a is the term's prior variance.
//!
//! Nothing is subtracted that could make a covariance indefinite, and the pi_a that are left out bound
//! the remainder, whatever the nugget. Tiny variances need the first order only.

use super::pairwise::Pairwise;
use super::terms::Terms;
use super::{Belief, Plan, Step};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{Lanes, Simd, dispatch, splat};
use crate::small::{self, dot, identity, sum};

/// Beyond this many terms, the sum over pairs of runs is cheaper.
const MOST_TERMS: usize = 500;
/// The remainder's bound may be this share of the variance that came in.
const RELATIVE_REMAINDER: f64 = 1e-7;

pub struct Hermite<'a> {
    plan: &'a Plan<'a>,
    pairwise: Pairwise<'a>,
    terms: Terms,
    smoothing: Smoothing,
    /// C.
    root: Vec<f64>,
    /// Term after term, the c_a of the process at hand.
    vectors: Vec<Lanes>,
    /// For each state, the coefficients of its next value.
    coefficients: Vec<Vec<f64>>,
    /// A group's differences from the mean, and its arguments t of the polynomials.
    differences: Vec<Lanes>,
    arguments: Vec<Lanes>,
}

impl<'a> Hermite<'a> {
    pub fn new(plan: &'a Plan, context: Context<'a>) -> Self {
        let states = plan.states;
        Self {
            plan,
            pairwise: Pairwise::new(plan, context),
            terms: Terms::new(states, MOST_TERMS),
            smoothing: Smoothing::new(states),
            root: vec![0.0; states * states],
            vectors: Vec::new(),
            coefficients: vec![Vec::new(); states],
            differences: vec![Lanes::ZERO; states],
            arguments: vec![Lanes::ZERO; states],
        }
    }

    /// The lowest order that is enough for every process, if the budget allows it.
    ///
    /// With nu = 4 trace(V A), the terms above order k have a prior variance of at most
    /// nu^(k + 1) / (2 - 2 nu), and the mean function's squared norm is at most runs x tau^2.
    #[inline(always)]
    fn order(&self, covariance: &[f64]) -> Option<usize> {
        let states = self.plan.states;
        let mut order = 1;
        for (state, surface) in self.plan.stepper.surfaces.iter().enumerate() {
            let process = surface.process;
            let nu = 4.0 * sum(states, |l| covariance[l * (states + 1)] * process.kernel.rates()[l]);
            let allowed = (RELATIVE_REMAINDER * covariance[state * (states + 1)]
                + f64::EPSILON * process.variance)
                * (2.0 - 2.0 * nu);
            let mut remainder = process.weights.len() as f64 * process.variance * nu;
            for _ in 0..order {
                remainder *= nu;
            }
            while remainder > allowed || nu >= 1.0 {
                (order, remainder) = (order + 1, remainder * nu);
                if order > self.terms.highest_order {
                    return None;
                }
            }
        }
        Some(order)
    }

    /// Expands one process. Returns the mean of its increment and its expected posterior variance.
    #[inline(always)]
    fn expand<S: Simd, const CORRELATED: bool>(
        &mut self,
        s: S,
        state: usize,
        point: &[f64],
        count: usize,
    ) -> (f64, f64) {
        let (plan, states, smoothing) = (self.plan, self.plan.states, &self.smoothing);
        let surface = &plan.stepper.surfaces[state];
        let (rates, groups) = (surface.process.kernel.rates(), surface.weights.len());
        let related = |l: usize| if CORRELATED { 0..states } else { l..l + 1 };
        let vectors = &mut self.vectors[..count * groups];
        let mut excess_total = splat(s, 0.0);
        for (p, weights) in surface.weights.iter().enumerate() {
            let group = &plan.stepper.sites.packed[p * point.len()..][..point.len()];
            let mut exponent = splat(s, 0.0);
            for l in states..point.len() {
                let difference = group[l].on(s) - point[l];
                exponent = (difference * difference).scale_add(-rates[l], exponent);
            }
            for l in 0..states {
                self.differences[l] = (group[l].on(s) - point[l]).pack;
            }
            for l in 0..states {
                let (mut pull, mut argument) = (splat(s, 0.0), splat(s, 0.0));
                for j in related(l) {
                    pull = self.differences[j].on(s).scale_add(-smoothing.precision[l * states + j], pull);
                    argument =
                        self.differences[j].on(s).scale_add(smoothing.arguments[l * states + j], argument);
                }
                exponent = pull.mul_add(self.differences[l].on(s), exponent);
                self.arguments[l] = argument.pack;
            }
            let (value, excess) = exponent.exp_and_expm1();
            excess_total = excess.mul_add(weights.on(s), excess_total);
            vectors[p] = value.pack;
            for (index, term) in self.terms.list[..count - 1].iter().enumerate() {
                let mut next = vectors[term.parent * groups + p].on(s) * self.arguments[term.direction].on(s);
                for &(j, place, factor) in &term.earlier {
                    let bend = smoothing.bends[term.direction * states + j] * factor;
                    next = vectors[place * groups + p].on(s).scale_add(-bend, next);
                }
                vectors[(index + 1) * groups + p] = (next * term.scale).pack;
            }
        }
        let coefficients = &mut self.coefficients[state];
        coefficients.resize(count - 1, 0.0);
        for (term, coefficient) in coefficients.iter_mut().enumerate() {
            let mut total = splat(s, 0.0);
            for (values, weights) in vectors[(term + 1) * groups..].iter().zip(&surface.weights) {
                total = values.on(s).mul_add(weights.on(s), total);
            }
            *coefficient = smoothing.height * total.sum();
        }
        for (l, coefficient) in coefficients[..states].iter_mut().enumerate() {
            *coefficient += related(l).map(|j| plan.slope(state, j) * self.root[j * states + l]).sum::<f64>();
        }
        let explained = smoothing.height * smoothing.height * plan.whiteners[state].squares(s, vectors);
        let kernel_part =
            smoothing.height * excess_total.sum() + (smoothing.height - 1.0) * surface.total_weight;
        (
            surface.trend(point) + kernel_part,
            surface.process.variance * (smoothing.prior_variance - explained).max(0.0),
        )
    }

    #[inline(always)]
    fn series<S: Simd, const CORRELATED: bool>(
        &mut self,
        s: S,
        belief: &Belief,
        order: usize,
        mean: &mut [f64],
        covariance: &mut [f64],
    ) {
        let (states, count) = (self.plan.states, self.terms.up_to(order));
        let length = count * self.plan.stepper.surfaces[0].weights.len();
        if self.vectors.len() < length {
            self.vectors.resize(length, Lanes::ZERO);
        }
        if CORRELATED {
            small::root(states, belief.covariance, &mut self.root);
        } else {
            (0..states)
                .for_each(|l| self.root[l * (states + 1)] = belief.covariance[l * (states + 1)].sqrt());
        }
        for state in 0..states {
            let rates = self.plan.stepper.surfaces[state].process.kernel.rates();
            if CORRELATED {
                self.smoothing.set_correlated(rates, &self.root, order);
            } else {
                self.smoothing.set_independent(rates, &self.root, order);
            }
            let (increment, unexplained) = self.expand::<S, CORRELATED>(s, state, belief.point, count);
            mean[state] = belief.point[state] + increment;
            let own = &self.coefficients[state];
            covariance[state * (states + 1)] = dot(own, own) + unexplained;
            for other in (0..state).filter(|_| CORRELATED) {
                let shared = dot(own, &self.coefficients[other]);
                (covariance[state * states + other], covariance[other * states + state]) = (shared, shared);
            }
        }
    }
}

impl Step for Hermite<'_> {
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let Some(order) = self.order(belief.covariance) else {
            return self.pairwise.step(belief, mean, covariance);
        };
        if self.plan.closure.correlated() {
            dispatch!(self.plan.isa, s => self.series::<_, true>(s, belief, order, mean, covariance));
        } else {
            dispatch!(self.plan.isa, s => self.series::<_, false>(s, belief, order, mean, covariance));
        }
        Ok(())
    }
}

/// A kernel averaged over the belief. With A = diag(1 / theta) and G = C'AC, a run at the difference a
/// from the mean has the expected value height x exp(-a'Pa), and its coefficients are that times the
/// Hermite polynomials of t = T a with the covariance B.
struct Smoothing {
    states: usize,
    /// det(I + 2G)^(-1/2).
    height: f64,
    /// P = (A^-1 + 2V)^-1.
    precision: Vec<f64>,
    /// T = 2 C'P.
    arguments: Vec<f64>,
    /// B = T C.
    bends: Vec<f64>,
    /// The sum of pi_a up to the order in use.
    prior_variance: f64,
    /// The traces of the powers of N = 4G (I + 4G)^-1, and the pi_a of each order over pi_0.
    traces: Vec<f64>,
    shares: Vec<f64>,
    scratch: [Vec<f64>; 4],
}

impl Smoothing {
    fn new(states: usize) -> Self {
        let matrix = || vec![0.0; states * states];
        let (precision, arguments, bends, scratch) =
            (matrix(), matrix(), matrix(), [matrix(), matrix(), matrix(), matrix()]);
        Self {
            states,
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

    #[inline(always)]
    fn set_independent(&mut self, rates: &[f64], root: &[f64], order: usize) {
        let (mut once, mut twice) = (1.0, 1.0);
        self.traces[..order].fill(0.0);
        for (l, rate) in rates[..self.states].iter().enumerate() {
            let diagonal = l * (self.states + 1);
            let g = root[diagonal] * root[diagonal] * rate;
            self.precision[diagonal] = rate / (1.0 + 2.0 * g);
            self.arguments[diagonal] = 2.0 * root[diagonal] * self.precision[diagonal];
            self.bends[diagonal] = self.arguments[diagonal] * root[diagonal];
            (once, twice) = (once * (1.0 + 2.0 * g), twice * (1.0 + 4.0 * g));
            let (ratio, mut power) = (4.0 * g / (1.0 + 4.0 * g), 1.0);
            for trace in &mut self.traces[..order] {
                power *= ratio;
                *trace += power;
            }
        }
        self.finish(once, twice, order);
    }

    fn set_correlated(&mut self, rates: &[f64], root: &[f64], order: usize) {
        let d = self.states;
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
