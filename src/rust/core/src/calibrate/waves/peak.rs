//! Where a climb has ended, with the posterior's shape there.

use faer::{Col, Mat, Side};

use super::climb::Climb;
use super::runs::Runs;
use crate::random::{Stream, normal};
use crate::small::{dot, sum};

pub struct Peak {
    pub run: usize,
    /// The lower root of the posterior's precision there, by the shares.
    root: Mat<f64>,
    /// The unknowns that could cross their whole ranges, by their slopes there, without effect.
    pub idle: Vec<bool>,
    /// The climbs that ended here.
    pub hits: usize,
    /// What a random simulator leaves open about its height.
    pub slack: f64,
    /// Whether runs have been spread around it.
    pub is_spread: bool,
    pub is_kicked: bool,
}

impl Peak {
    pub fn new(climb: &Climb, runs: &Runs) -> Option<Self> {
        let (mut linear, scatter) = (climb.linear(runs), climb.scatter(runs));
        let idle = (0..runs.unknowns).map(|j| linear.gram[(j, j)] < 100.0).collect();
        linear.gram /= 1.0 + scatter * scatter;
        let root =
            linear.precision(&runs.all[climb.centre].shares, 0.0).llt(Side::Lower).ok()?.L().to_owned();
        Some(Self {
            run: climb.centre,
            root,
            idle,
            hits: 1,
            slack: scatter * (2.0 + scatter),
            is_spread: false,
            is_kicked: false,
        })
    }

    /// In its own sds.
    pub fn distance(&self, runs: &Runs, run: usize) -> f64 {
        let step = Col::from_fn(runs.unknowns, |j| runs.all[run].shares[j] - runs.all[self.run].shares[j]);
        (self.root.transpose() * step).norm_l2()
    }

    /// Laplace's approximation.
    pub fn log_mass(&self, runs: &Runs) -> f64 {
        let run = &runs.all[self.run];
        run.score - sum(runs.unknowns, |j| (self.root[(j, j)] * run.shares[j] * (1.0 - run.shares[j])).ln())
    }

    /// From that approximation at a temperature, mirrored at the ends of the ranges.
    pub fn draw(&self, runs: &Runs, temperature: f64, random: &mut Stream) -> Vec<f64> {
        let mut step = Col::from_fn(runs.unknowns, |_| temperature.sqrt() * normal(random));
        self.root.transpose().solve_upper_triangular_in_place(&mut step);
        let mirrored = |share: f64| 1.0 - (share.rem_euclid(2.0) - 1.0).abs();
        runs.all[self.run]
            .shares
            .iter()
            .zip(step.iter())
            .map(|(share, step)| mirrored(share + step))
            .collect()
    }
}

/// Whether a run's residuals are plainly larger than the noise.
pub fn is_far_off(runs: &Runs, run: usize) -> bool {
    let residuals = runs.residuals(run, run);
    let count = residuals.len() as f64;
    runs.replicates.is_none() && dot(&residuals, &residuals) > 2.0 * count + 4.0 * (2.0 * count).sqrt()
}

/// The same, or whether they are too much like their neighbours.
pub fn strays(runs: &Runs, run: usize) -> bool {
    let residuals = runs.residuals(run, run);
    is_far_off(runs, run) || dot(&residuals, &residuals[1..]) > 0.5 * dot(&residuals, &residuals)
}
