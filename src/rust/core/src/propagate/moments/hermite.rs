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
use super::smoothing::Smoothing;
use super::terms::Terms;
use super::{Belief, Plan, Step};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{Lanes, Simd, dispatch, splat};
use crate::small::{self, dot, sum};

/// Beyond this many terms, the sum over pairs of runs is cheaper.
const MOST_TERMS: usize = 500;
/// The remainder's bound may be this share of the variance that comes out.
const MEAN_REMAINDER: f64 = 1e-7;
/// The posterior variance's bound is the prior's, which is reached only where the runs say nothing.
const POSTERIOR_REMAINDER: f64 = 1e-5;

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
    /// Group after group, the arguments t of the polynomials.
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
            arguments: vec![Lanes::ZERO; states * plan.stepper.change.each[0].weights.len()],
        }
    }

    /// The lowest orders that are enough for a `result` of this size, if the budget allows them.
    ///
    /// With nu = 4 trace(V A), the terms above order k have a prior variance of at most
    /// nu^(k + 1) / (2 - 2 nu). That times tau^2 bounds what they add to the posterior variance, and
    /// times runs x tau^2, the mean function's squared norm, what they add to its variance.
    #[inline(always)]
    fn orders(&self, covariance: &[f64], result: &[f64]) -> Option<Orders> {
        let states = self.plan.states;
        let mut orders = Orders { mean: 1, posterior: 1 };
        for (state, surface) in self.plan.stepper.change.each.iter().enumerate() {
            let process = &*surface.process;
            let nu = 4.0 * sum(states, |l| covariance[l * (states + 1)] * process.kernel.rates()[l]);
            let allowed = |share: f64| {
                (share * result[state * (states + 1)] + f64::EPSILON * process.variance) * (2.0 - 2.0 * nu)
            };
            let (mut order, mut remainder) = (1, process.variance * nu * nu);
            while nu >= 1.0 || process.weights.len() as f64 * remainder > allowed(MEAN_REMAINDER) {
                order += 1;
                if order > self.terms.highest_order {
                    return None;
                }
                orders.mean = orders.mean.max(order);
                orders.posterior =
                    orders.posterior.max(if remainder > allowed(POSTERIOR_REMAINDER) { order } else { 1 });
                remainder *= nu;
            }
        }
        Some(orders)
    }

    /// Fills the vectors up to the first order for one process, and returns its weighted sum of excesses.
    #[inline(always)]
    fn first_terms<S: Simd, F: Form>(&mut self, s: S, state: usize, point: &[f64]) -> f64 {
        let (stepper, states) = (self.plan.stepper, F::states(self.plan));
        let surface = &stepper.change.each[state];
        let (rates, groups) = (surface.process.kernel.rates(), surface.weights.len());
        let precision = &self.smoothing.precision[..states * states];
        let transform = &self.smoothing.arguments[..states * states];
        let (means, inputs) = point.split_at(states);
        let mut excess_total = splat(s, 0.0);
        for (p, weights) in surface.weights.iter().enumerate() {
            let (of_states, of_inputs) =
                stepper.change.sites.packed[p * point.len()..][..point.len()].split_at(states);
            let arguments = &mut self.arguments[p * states..][..states];
            let mut exponent = splat(s, 0.0);
            for ((values, &input), rate) in of_inputs.iter().zip(inputs).zip(&rates[states..]) {
                let difference = values.on(s) - input;
                exponent = (difference * difference).scale_add(-rate, exponent);
            }
            for l in 0..states {
                let difference = of_states[l].on(s) - means[l];
                let mut pull = difference * precision[l * states + l];
                let mut argument = difference * transform[l * states + l];
                for j in (0..states).filter(|&j| F::CORRELATED && j != l) {
                    let difference = of_states[j].on(s) - means[j];
                    pull = difference.scale_add(precision[l * states + j], pull);
                    argument = difference.scale_add(transform[l * states + j], argument);
                }
                exponent = exponent - pull * difference;
                arguments[l] = argument.pack;
            }
            let (value, excess) = exponent.exp_and_expm1();
            excess_total = excess.mul_add(weights.on(s), excess_total);
            self.vectors[p] = value.pack;
            for (l, argument) in arguments.iter().enumerate() {
                self.vectors[(l + 1) * groups + p] = (value * argument.on(s)).pack;
            }
        }
        excess_total.sum()
    }

    /// Fills the vectors from the second order up to `count` terms.
    #[inline(always)]
    fn later_terms<S: Simd, F: Form>(&mut self, s: S, count: usize, groups: usize) {
        let states = F::states(self.plan);
        for (index, term) in self.terms.list[..count - 1].iter().enumerate().skip(states) {
            let (earlier, later) = self.vectors.split_at_mut((index + 1) * groups);
            let (vector, parent) = (&mut later[..groups], &earlier[term.parent * groups..][..groups]);
            for p in 0..groups {
                vector[p] =
                    (parent[p].on(s) * (self.arguments[p * states + term.direction].on(s) * term.scale)).pack;
            }
            for &(j, place, factor) in
                term.earlier.iter().filter(|(j, ..)| F::CORRELATED || *j == term.direction)
            {
                let bend = -self.smoothing.bends[term.direction * states + j] * factor * term.scale;
                for (value, source) in vector.iter_mut().zip(&earlier[place * groups..]) {
                    *value = source.on(s).scale_add(bend, value.on(s)).pack;
                }
            }
        }
    }

    /// Expands one process. Returns the mean of its increment and its expected posterior variance.
    #[inline(always)]
    fn expand<S: Simd, F: Form>(&mut self, s: S, state: usize, point: &[f64], counts: Orders) -> (f64, f64) {
        let (plan, states) = (self.plan, F::states(self.plan));
        let surface = &plan.stepper.change.each[state];
        let groups = surface.weights.len();
        let excess_total = self.first_terms::<S, F>(s, state, point);
        self.later_terms::<S, F>(s, counts.mean, groups);

        let Smoothing { height, prior_variance, .. } = self.smoothing;
        let coefficients = &mut self.coefficients[state];
        coefficients.resize(counts.mean - 1, 0.0);
        for (term, coefficient) in coefficients.iter_mut().enumerate() {
            let mut total = splat(s, 0.0);
            for (values, weights) in
                self.vectors[(term + 1) * groups..][..groups].iter().zip(&surface.weights)
            {
                total = values.on(s).mul_add(weights.on(s), total);
            }
            *coefficient = height * total.sum();
        }
        for (l, coefficient) in coefficients[..states].iter_mut().enumerate() {
            for j in l..if F::CORRELATED { states } else { l + 1 } {
                *coefficient += plan.slope(state, j) * self.root[j * states + l];
            }
        }
        let explained =
            height * height * plan.whiteners[state].squares(s, &self.vectors[..counts.posterior * groups]);
        let kernel_part = height * excess_total + (height - 1.0) * surface.total_weight();
        (surface.trend(point) + kernel_part, surface.process.variance * (prior_variance - explained).max(0.0))
    }

    fn series<F: Form>(&mut self, belief: &Belief, orders: Orders, mean: &mut [f64], covariance: &mut [f64]) {
        let counts =
            Orders { mean: self.terms.up_to(orders.mean), posterior: self.terms.up_to(orders.posterior) };
        let length = counts.mean * self.plan.stepper.change.each[0].weights.len();
        if self.vectors.len() < length {
            self.vectors.resize(length, Lanes::ZERO);
        }
        dispatch!(self.plan.isa, s => {
            let states = F::states(self.plan);
            if F::CORRELATED {
                small::root(states, belief.covariance, &mut self.root);
            } else {
                (0..states).for_each(|l| self.root[l * (states + 1)] = belief.covariance[l * (states + 1)].sqrt());
            }
            for state in 0..states {
                let rates = &self.plan.stepper.change.each[state].process.kernel.rates()[..states];
                if F::CORRELATED {
                    self.smoothing.set_correlated(rates, &self.root, orders.posterior);
                } else {
                    self.smoothing.set_independent(rates, &self.root, orders.posterior);
                }
                let (increment, unexplained) = self.expand::<_, F>(s, state, belief.point, counts);
                mean[state] = belief.point[state] + increment;
                let own = &self.coefficients[state];
                covariance[state * (states + 1)] = dot(own, own) + unexplained;
                for other in (0..state).filter(|_| F::CORRELATED) {
                    let shared = dot(own, &self.coefficients[other]);
                    (covariance[state * states + other], covariance[other * states + state]) = (shared, shared);
                }
            }
        });
    }
}

impl Step for Hermite<'_> {
    #[inline]
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let series = match (self.plan.closure.correlated(), self.plan.states) {
            (true, _) => Self::series::<Correlated>,
            (false, 2) => Self::series::<Independent<2>>,
            (false, 3) => Self::series::<Independent<3>>,
            (false, _) => Self::series::<Independent<0>>,
        };
        // A step seldom changes a variance much, so the one that came in first stands for the result.
        let mut orders = self.orders(belief.covariance, belief.covariance);
        while let Some(used) = orders {
            series(self, belief, used, mean, covariance);
            let mut diagonal = (0..covariance.len()).step_by(self.plan.states + 1);
            if diagonal.all(|i| covariance[i] >= 0.5 * belief.covariance[i]) {
                return Ok(());
            }
            orders = self.orders(belief.covariance, covariance);
            if orders.is_some_and(|needed| needed.mean <= used.mean) {
                return Ok(());
            }
        }
        self.pairwise.step(belief, mean, covariance)
    }
}

/// How far to expand the mean function and the posterior variance: as orders, or as numbers of terms.
#[derive(Clone, Copy)]
struct Orders {
    mean: usize,
    posterior: usize,
}

/// What the compiler may take as known. With a few states, the loops over them cost as much as the arithmetic.
trait Form {
    const CORRELATED: bool;
    fn states(plan: &Plan) -> usize;
}

struct Correlated;
/// 0 stands for any number of states.
struct Independent<const STATES: usize>;

impl Form for Correlated {
    const CORRELATED: bool = true;

    #[inline(always)]
    fn states(plan: &Plan) -> usize {
        plan.states
    }
}

impl<const STATES: usize> Form for Independent<STATES> {
    const CORRELATED: bool = false;

    #[inline(always)]
    fn states(plan: &Plan) -> usize {
        if STATES > 0 { STATES } else { plan.states }
    }
}
