//! A tabulated prior, and the unbounded coordinate in which the sampler moves.

use rand::RngExt;

use crate::error::{Result, require};
use crate::random::Stream;

/// A density that is constant between its edges, which are values or their logarithms.
/// The sampler's coordinate is the logit of the *share* of the way from the first edge to the last.
#[derive(Clone)]
pub struct Prior {
    edges: Vec<f64>,
    log_densities: Vec<f64>,
    logged: bool,
    /// The mass up to the end of each cell.
    masses: Vec<f64>,
}

impl Prior {
    pub fn new(edges: &[f64], log_densities: &[f64], logged: bool) -> Result<Self> {
        let mut total = 0.0;
        let add = |(ends, log_density): (&[f64], &f64)| {
            total += (ends[1] - ends[0]) * log_density.exp();
            total
        };
        let masses = edges.windows(2).zip(log_densities).map(add).collect();
        let sound = edges.len() == log_densities.len() + 1 && edges.is_sorted();
        require(sound && total > 0.0 && total.is_finite(), "a prior is not valid")?;
        Ok(Self { edges: edges.to_vec(), log_densities: log_densities.to_vec(), logged, masses })
    }

    fn ends(&self) -> (f64, f64) {
        (self.edges[0], self.edges[self.masses.len()])
    }

    fn place(&self, share: f64) -> f64 {
        let (lower, upper) = self.ends();
        lower + (upper - lower) * share
    }

    fn cell(&self, place: f64) -> usize {
        self.edges.partition_point(|edge| *edge <= place).clamp(1, self.masses.len()) - 1
    }

    pub fn natural(&self, free: f64) -> f64 {
        self.natural_at(logistic(free))
    }

    pub fn natural_at(&self, share: f64) -> f64 {
        if self.logged { self.place(share).exp() } else { self.place(share) }
    }

    /// The reverse of `natural_at`.
    pub fn share_of(&self, natural: f64) -> f64 {
        let (lower, upper) = self.ends();
        (if self.logged { natural.ln() } else { natural } - lower) / (upper - lower)
    }

    /// Of the sampler's coordinate, up to a constant.
    pub fn log_density(&self, free: f64) -> f64 {
        self.log_densities[self.cell(self.place(logistic(free)))]
            - free.abs()
            - 2.0 * (-free.abs()).exp().ln_1p()
    }

    /// The same at a share, with its slope and its curvature by the share. Those see through the cells' steps.
    pub fn log_density_near(&self, share: f64) -> [f64; 3] {
        let (cells, (lower, upper)) = (self.masses.len(), self.ends());
        let middle =
            |cell: usize| (0.5 * (self.edges[cell] + self.edges[cell + 1]) - lower) / (upper - lower);
        let own = self.cell(self.place(share));
        let (mut slope, mut curvature) = (0.0, 0.0);
        if cells > 2 {
            let [a, b, c] = [0, 1, 2].map(|k| own.clamp(1, cells - 2) + k - 1);
            let rise = |a: usize, b: usize| {
                (self.log_densities[b] - self.log_densities[a]) / (middle(b) - middle(a))
            };
            curvature = 2.0 * (rise(b, c) - rise(a, b)) / (middle(c) - middle(a));
            slope = rise(a, b) + curvature * (share - 0.5 * (middle(a) + middle(b)));
        }
        let (slope, curvature) = if slope.is_finite() { (slope, curvature) } else { (0.0, 0.0) };
        let rest = 1.0 - share;
        [
            self.log_densities[own] + slope * (share - middle(own)) + (share * rest).ln(),
            slope + share.recip() - rest.recip(),
            curvature.min(0.0) - share.powi(-2) - rest.powi(-2),
        ]
    }

    /// The share below which lies this much of the mass.
    pub fn quantile(&self, mass: f64) -> f64 {
        let mass = mass * self.masses[self.masses.len() - 1];
        let cell = self.masses.partition_point(|known| *known <= mass).min(self.masses.len() - 1);
        let before = if cell > 0 { self.masses[cell - 1] } else { 0.0 };
        let within = ((mass - before) / (self.masses[cell] - before)).clamp(0.0, 1.0);
        let (lower, upper) = self.ends();
        (self.edges[cell] + within * (self.edges[cell + 1] - self.edges[cell]) - lower) / (upper - lower)
    }

    pub fn draw(&self, random: &mut Stream) -> f64 {
        logit(self.quantile(random.random()))
    }
}

pub fn logistic(free: f64) -> f64 {
    (1.0 + (-free).exp()).recip()
}

pub fn logit(share: f64) -> f64 {
    (share / (1.0 - share)).abs().ln().clamp(-40.0, 40.0)
}
