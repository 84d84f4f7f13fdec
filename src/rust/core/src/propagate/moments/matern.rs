//! The Matern kernel's moments for independent states, as products of one-dimensional integrals.

use super::matern_integrals::Integrals;
use super::{Belief, Plan, Step};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{LANES, Lanes, dispatch};
use crate::small::sum;

pub struct Matern<'a> {
    plan: &'a Plan<'a>,
    context: Context<'a>,
    /// One for each column.
    integrals: Vec<Integrals>,
    /// The kernel values' means.
    means: Vec<Lanes>,
}

impl<'a> Matern<'a> {
    pub fn new(plan: &'a Plan, context: Context<'a>) -> Self {
        let (runs, columns) = plan.stepper.emulator.change.points.shape();
        let integrals = (0..columns).map(|_| Integrals::new(runs)).collect();
        Self { plan, context, integrals, means: vec![Lanes::ZERO; runs.div_ceil(LANES)] }
    }

    /// The covariance of two kernel values, built up column by column so that nothing cancels.
    fn covariance(&self, i: usize, k: usize) -> f64 {
        let (mut of_means, mut covariance) = (1.0, 0.0);
        for column in &self.integrals {
            let (product, own) = (column.mean(i) * column.mean(k), column.covariance(i, k));
            covariance = covariance * (product + own) + of_means * own;
            of_means *= product;
        }
        covariance
    }
}

impl Step for Matern<'_> {
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let (plan, states) = (self.plan, self.plan.states);
        let variance = |l: usize| if l < states { belief.covariance[l * (states + 1)] } else { 0.0 };
        for (state, surface) in plan.stepper.change.each.iter().enumerate() {
            let (process, whitener) = (&*surface.process, &plan.whiteners[state]);
            for (l, (integrals, rate)) in self.integrals.iter_mut().zip(process.kernel.rates()).enumerate() {
                let sites = plan.stepper.emulator.change.points.col_as_slice(l);
                integrals
                    .set(sites.iter().map(|site| rate * (site - belief.point[l])), rate * variance(l).sqrt());
            }
            let (mut kernel_part, mut with_trend, mut spread, mut trace) = (0.0, 0.0, 0.0, 0.0);
            let inverse = whitener.inverse();
            for (i, weight) in process.weights.iter().enumerate() {
                let excess = self
                    .integrals
                    .iter()
                    .fold(0.0, |excess, column| excess + column.excess(i) * (1.0 + excess));
                self.means[i / LANES].0[i % LANES] = 1.0 + excess;
                kernel_part += weight * excess;
                with_trend += weight
                    * sum(states, |l| {
                        let others: f64 = (0..self.integrals.len())
                            .filter(|&j| j != l)
                            .map(|j| self.integrals[j].mean(i))
                            .product();
                        plan.slope(state, l)
                            * variance(l).sqrt()
                            * self.integrals[l].with_variable(i)
                            * others
                    });
                for k in 0..=i {
                    let both_orders = self.covariance(i, k) * if k == i { 1.0 } else { 2.0 };
                    spread += both_orders * weight * process.weights[k];
                    trace += both_orders * inverse[i * self.means.len() + k / LANES].0[k % LANES];
                }
            }
            let unexplained = 1.0 - dispatch!(plan.isa, s => whitener.squares(s, &self.means)) - trace;
            let of_trend = sum(states, |l| plan.slope(state, l).powi(2) * variance(l));
            mean[state] = belief.point[state] + surface.trend(belief.point) + kernel_part;
            covariance[state * (states + 1)] =
                (of_trend + 2.0 * with_trend + spread).max(0.0) + process.variance * unexplained.max(0.0);
        }
        self.context.advance(0.0)
    }
}
