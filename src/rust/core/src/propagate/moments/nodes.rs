//! Moments from the processes' values at weighted nodes: random ones, or those of a cubature rule.

use faer::{Mat, Side};

use super::{Belief, Plan, Step};
use crate::context::Context;
use crate::error::Result;
use crate::gp::posterior::Whitened;
use crate::random::{Stream, normal};
use crate::simd::{Pack, TILE, Tile, combine, dispatch, pack_rows, splat};
use crate::small;

enum Rule {
    Sampled {
        draws: usize,
        random: Box<Stream>,
    },
    /// Tile after tile: the weights, and then the standard normal coordinates.
    Cubature(Vec<Tile>),
}

pub struct Nodes<'a> {
    plan: &'a Plan<'a>,
    context: Context<'a>,
    rule: Rule,
    root: Vec<f64>,
    /// The tile at hand, laid out as in `Rule::Cubature`.
    standard: Vec<Tile>,
    points: Vec<Tile>,
    /// Each next state less its value at the mean, which keeps the digits of a tiny variance.
    deviations: Vec<Tile>,
    /// Each state's weighted sum of deviations and of posterior variances.
    sums: Vec<(f64, f64)>,
    whitened: Whitened,
}

impl<'a> Nodes<'a> {
    pub fn sampled(plan: &'a Plan, draws: usize, random: Stream, context: Context<'a>) -> Self {
        Self::new(plan, Rule::Sampled { draws, random: Box::new(random) }, context)
    }

    pub fn cubature(plan: &'a Plan, context: Context<'a>) -> Self {
        Self::new(plan, Rule::Cubature(pack_rows(cubature_rule(plan.states).as_ref())), context)
    }

    fn new(plan: &'a Plan, rule: Rule, context: Context<'a>) -> Self {
        let (states, tiles) = (plan.states, |count| vec![Tile::ZERO; count]);
        Self {
            plan,
            context,
            rule,
            root: vec![0.0; states * states],
            standard: tiles(states + 1),
            points: tiles(plan.stepper.change.sites.columns),
            deviations: tiles(states),
            sums: vec![(0.0, 0.0); states],
            whitened: Whitened::default(),
        }
    }

    /// Loads a tile of nodes, if there is one more.
    fn load(&mut self, tile: usize) -> bool {
        let width = self.standard.len();
        match &mut self.rule {
            Rule::Sampled { draws, random } if tile * TILE < *draws => {
                let weight =
                    |lane: usize| if tile * TILE + lane < *draws { 1.0 / *draws as f64 } else { 0.0 };
                self.standard[0] = Pack(std::array::from_fn(weight));
                self.standard[1..]
                    .iter_mut()
                    .flat_map(|tile| &mut tile.0)
                    .for_each(|value| *value = normal(random));
            }
            Rule::Cubature(tiles) if tile * width < tiles.len() => {
                self.standard.copy_from_slice(&tiles[tile * width..][..width])
            }
            _ => return false,
        }
        true
    }

    /// Adds the loaded tile to the sums. `centre` has the next states at the belief's mean.
    fn accumulate(&mut self, point: &[f64], centre: &[f64], products: &mut [f64]) {
        let Plan { stepper, isa, states, .. } = *self.plan;
        let weights = self.standard[0];
        dispatch!(isa, s => for (l, column) in self.points.iter_mut().enumerate() {
            let root_row = self.root.chunks_exact(states).nth(l).unwrap_or(&[]);
            *column = combine(s, splat(s, point[l]), root_row, &self.standard[1..]).pack;
        });
        for state in 0..states {
            let increment = stepper.change.each[state].at_tile(isa, &stepper.change.sites, &self.points);
            self.plan.posteriors[state].evaluate(
                isa,
                &stepper.change.sites,
                &self.points,
                &mut self.whitened,
            );
            dispatch!(isa, s => {
                self.deviations[state] = (self.points[state].on(s) - centre[state] + increment.on(s)).pack;
                let weighted = self.deviations[state].on(s) * weights.on(s);
                self.sums[state].0 += weighted.sum();
                self.sums[state].1 += (self.whitened.variance.on(s) * weights.on(s)).sum();
                for other in 0..=state {
                    products[state * states + other] += (weighted * self.deviations[other].on(s)).sum();
                }
            });
        }
    }
}

impl Step for Nodes<'_> {
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let Plan { stepper, isa, states, closure, .. } = *self.plan;
        small::root(states, belief.covariance, &mut self.root);
        dispatch!(isa, s => for (state, surface) in stepper.change.each.iter().enumerate() {
            mean[state] = belief.point[state] + surface.at(s, &stepper.change.sites, belief.point);
        });
        covariance.fill(0.0);
        self.sums.fill((0.0, 0.0));
        let mut tile = 0;
        while self.load(tile) {
            self.accumulate(belief.point, mean, covariance);
            tile += 1;
            if tile % 16 == 0 {
                self.context.advance(0.0)?;
            }
        }
        let unbias = match self.rule {
            Rule::Sampled { draws, .. } => draws as f64 / (draws as f64 - 1.0).max(1.0),
            Rule::Cubature(_) => 1.0,
        };
        for (a, &(shift, unexplained)) in self.sums.iter().enumerate() {
            mean[a] += shift;
            for b in 0..a {
                let shared = if closure.correlated() {
                    unbias * (covariance[a * states + b] - shift * self.sums[b].0)
                } else {
                    0.0
                };
                (covariance[a * states + b], covariance[b * states + a]) = (shared, shared);
            }
            let own = &mut covariance[a * (states + 1)];
            *own = unbias * (*own - shift * shift).max(0.0)
                + stepper.change.each[a].process.variance * unexplained;
        }
        Ok(())
    }
}

/// A row a node: its weight, then its coordinates. Up to five states it is a product of Gauss-Hermite
/// rules; with more, such a product is too large, and two nodes on each axis give a rule of degree 3.
fn cubature_rule(states: usize) -> Mat<f64> {
    let order = [32, 11, 6, 4, 3].get(states - 1).copied();
    let jacobi =
        |order: usize| Mat::from_fn(order, order, |i, j| if i == j + 1 { (i as f64).sqrt() } else { 0.0 });
    match order.and_then(|order| Some((order, jacobi(order).self_adjoint_eigen(Side::Lower).ok()?))) {
        Some((order, eigen)) => Mat::from_fn(order.pow(states as u32), states + 1, |node, column| {
            let digit = |l: usize| node / order.pow(l as u32) % order;
            if column == 0 {
                (0..states).map(|l| eigen.U()[(0, digit(l))].powi(2)).product()
            } else {
                eigen.S()[digit(column - 1)]
            }
        }),
        None => Mat::from_fn(2 * states, states + 1, |node, column| match column {
            0 => 0.5 / states as f64,
            _ => {
                (states as f64).sqrt()
                    * (small::identity(node, column - 1) - small::identity(node, states + column - 1))
            }
        }),
    }
}
