//! The Gaussian kernel's moments as sums over pairs of runs, for variances too large for a series.
//!
//! For process m, A_m = diag(1 / theta), z_i = A_m (X_i - mu) and M_m = (I + 2 V A_m)^-1 V. Two kernel
//! values with means q_i and q_k have the covariance W_ik = q_i q_k expm1(u_ik).

use super::{Belief, Plan, Step};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{LANES, Lanes, Simd, Vector, dispatch, splat};
use crate::small::{self, dot, identity, sum};

pub struct Pairwise<'a> {
    plan: &'a Plan<'a>,
    context: Context<'a>,
    parts: Vec<Part>,
    work: Work,
    /// M of a pair of processes, and the matrices of u's terms in z_i alone and z_k alone.
    joint: [Vec<f64>; 3],
    /// u's term in z_k alone.
    own_terms: Vec<Lanes>,
    pulled: Vec<f64>,
}

/// What concerns one process.
#[derive(Clone)]
struct Part {
    m: Vec<f64>,
    /// Group after group, a pack a state.
    z: Vec<Lanes>,
    q: Vec<Lanes>,
    /// The covariance of the state with the kernel part.
    c: Vec<f64>,
}

struct Work {
    states: usize,
    root: Vec<f64>,
    inverse: Vec<f64>,
    product: Vec<f64>,
}

impl Work {
    /// Writes (I + 2 V A)^-1 V as C (I + 2 C'AC)^-1 C', which allows a singular V. Returns the determinant.
    fn shrink(&mut self, rate: impl Fn(usize) -> f64, out: &mut [f64]) -> f64 {
        let (d, root) = (self.states, &self.root);
        small::fill(d, &mut self.inverse, |i, j| {
            identity(i, j) + 2.0 * sum(d, |k| root[k * d + i] * rate(k) * root[k * d + j])
        });
        let determinant = small::invert(d, &mut self.inverse);
        small::fill(d, &mut self.product, |i, j| sum(d, |k| root[i * d + k] * self.inverse[k * d + j]));
        small::fill(d, out, |i, j| sum(d, |k| self.product[i * d + k] * root[j * d + k]));
        determinant
    }
}

#[inline(always)]
fn quadratic<S: Simd>(s: S, matrix: &[f64], z: &[Lanes]) -> Vector<S, LANES> {
    let mut total = splat(s, 0.0);
    for (row, left) in matrix.chunks_exact(z.len()).zip(z) {
        for (&entry, right) in row.iter().zip(z) {
            total = (left.on(s) * right.on(s)).scale_add(entry, total);
        }
    }
    total
}

impl<'a> Pairwise<'a> {
    pub fn new(plan: &'a Plan, context: Context<'a>) -> Self {
        let (states, groups) = (plan.states, plan.stepper.change.each[0].weights.len());
        let (matrix, lanes) = (|| vec![0.0; states * states], |count| vec![Lanes::ZERO; count]);
        Self {
            plan,
            context,
            parts: vec![
                Part {
                    m: matrix(),
                    z: lanes(groups * states),
                    q: lanes(groups),
                    c: vec![0.0; states]
                };
                states
            ],
            work: Work { states, root: matrix(), inverse: matrix(), product: matrix() },
            joint: [matrix(), matrix(), matrix()],
            own_terms: lanes(groups),
            pulled: vec![0.0; states],
        }
    }

    /// Fills a process's part, and returns the mean of its increment.
    #[inline(always)]
    fn prepare<S: Simd>(&mut self, s: S, state: usize, point: &[f64]) -> f64 {
        let (d, surface, part) =
            (self.plan.states, &self.plan.stepper.change.each[state], &mut self.parts[state]);
        let rates = surface.process.kernel.rates();
        let log_height = -0.5 * self.work.shrink(|l| rates[l], &mut part.m).ln();
        let mut excess_total = splat(s, 0.0);
        self.pulled.fill(0.0);
        for (p, group) in self.plan.stepper.change.sites.packed.chunks_exact(point.len()).enumerate() {
            let z = &mut part.z[p * d..][..d];
            let mut exponent = splat(s, log_height);
            for l in 0..point.len() {
                let difference = group[l].on(s) - point[l];
                exponent = (difference * difference).scale_add(-rates[l], exponent);
                if l < d {
                    z[l] = (difference * rates[l]).pack;
                }
            }
            let (q, excess) = quadratic(s, &part.m, z).scale_add(2.0, exponent).at_most(0.0).exp_and_expm1();
            part.q[p] = q.pack;
            excess_total = excess.mul_add(surface.weights[p].on(s), excess_total);
            for (pulled, z) in self.pulled.iter_mut().zip(z.iter()) {
                *pulled += (q * surface.weights[p].on(s) * z.on(s)).sum();
            }
        }
        for (c, row) in part.c.iter_mut().zip(part.m.chunks_exact(d)) {
            *c = 2.0 * dot(row, &self.pulled);
        }
        surface.trend(point) + excess_total.sum()
    }

    /// r_m'W r_n and, for one process with itself, trace(K^-1 W).
    #[inline(always)]
    fn pair_sums<S: Simd>(&mut self, s: S, m: usize, n: usize) -> (f64, f64) {
        let (d, surfaces) = (self.plan.states, &self.plan.stepper.change.each);
        let (rates_m, rates_n) = (surfaces[m].process.kernel.rates(), surfaces[n].process.kernel.rates());
        let (part_m, part_n, [joint, left, right]) = (&self.parts[m], &self.parts[n], &mut self.joint);
        self.work.shrink(|l| rates_m[l] + rates_n[l], joint);
        small::fill(d, left, |i, j| -4.0 * sum(d, |k| joint[i * d + k] * rates_n[k] * part_m.m[k * d + j]));
        small::fill(d, right, |i, j| -4.0 * sum(d, |k| joint[i * d + k] * rates_m[k] * part_n.m[k * d + j]));
        let coupling = &mut self.work.product;
        small::fill(d, coupling, |i, j| {
            -4.0 * rates_n[j] * sum(d, |k| part_m.m[i * d + k] * rates_m[k] * part_n.m[k * d + j])
        });
        let constant = -0.5 * small::log_determinant_of_identity_plus(d, coupling);
        for (term, z) in self.own_terms.iter_mut().zip(part_n.z.chunks_exact(d)) {
            *term = (quadratic(s, right, z) + constant).pack;
        }
        let groups = self.own_terms.len();
        let inverse = if m == n { self.plan.whiteners[m].inverse() } else { &[] };
        let (mut weighted, mut trace) = (splat(s, 0.0), splat(s, 0.0));
        for (group, z_m) in part_m.z.chunks_exact(d).enumerate() {
            let row_terms = quadratic(s, left, z_m).pack;
            for (lane, &weight) in surfaces[m].process.weights[group * LANES..].iter().take(LANES).enumerate()
            {
                for (l, pulled) in self.pulled.iter_mut().enumerate() {
                    *pulled = 4.0 * sum(d, |k| z_m[k].0[lane] * joint[k * d + l]);
                }
                for (p, z_n) in part_n.z.chunks_exact(d).enumerate() {
                    let mut u = self.own_terms[p].on(s) + row_terms.0[lane];
                    for (z, &pulled) in z_n.iter().zip(&self.pulled) {
                        u = z.on(s).scale_add(pulled, u);
                    }
                    // Means are cut off at exp(-300), so u must be too.
                    let w = u.at_most(300.0).exp_and_expm1().1 * part_n.q[p].on(s) * part_m.q[group].0[lane];
                    weighted = (w * surfaces[n].weights[p].on(s)).scale_add(weight, weighted);
                    if m == n {
                        trace = w.mul_add(inverse[(group * LANES + lane) * groups + p].on(s), trace);
                    }
                }
            }
        }
        (weighted.sum(), trace.sum())
    }
}

impl Step for Pairwise<'_> {
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let (plan, d) = (self.plan, self.plan.states);
        small::root(d, belief.covariance, &mut self.work.root);
        dispatch!(plan.isa, s => for m in 0..d {
            mean[m] = belief.point[m] + self.prepare(s, m, belief.point);
            for n in if plan.closure.correlated() { 0 } else { m }..=m {
                let (mut total, trace) = self.pair_sums(s, m, n);
                total += sum(d, |i| plan.slope(m, i) * sum(d, |j| belief.covariance[i * d + j] * plan.slope(n, j)));
                total += sum(d, |l| plan.slope(m, l) * self.parts[n].c[l] + plan.slope(n, l) * self.parts[m].c[l]);
                if m == n {
                    let unexplained = 1.0 - plan.whiteners[m].squares(s, &self.parts[m].q) - trace;
                    total = total.max(0.0) + plan.stepper.change.each[m].process.variance * unexplained.max(0.0);
                }
                (covariance[m * d + n], covariance[n * d + m]) = (total, total);
            }
        });
        self.context.advance(0.0)
    }
}
