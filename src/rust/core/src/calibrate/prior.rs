//! A tabulated prior, and the unbounded coordinate in which the sampler moves.

use rand::RngExt;

use crate::error::{Result, require};
use crate::random::Stream;

/// A density that is constant between its edges, which are values or their logarithms.
/// The sampler's coordinate is the logit of the way from the first edge to the last.
pub struct Prior<'a> {
    edges: &'a [f64],
    log_densities: &'a [f64],
    logged: bool,
    /// The mass up to the end of each cell.
    masses: Vec<f64>,
}

impl<'a> Prior<'a> {
    pub fn new(edges: &'a [f64], log_densities: &'a [f64], logged: bool) -> Result<Self> {
        let mut total = 0.0;
        let add = |(ends, log_density): (&[f64], &f64)| {
            total += (ends[1] - ends[0]) * log_density.exp();
            total
        };
        let masses = edges.windows(2).zip(log_densities).map(add).collect();
        let sound = edges.len() == log_densities.len() + 1 && edges.is_sorted();
        require(sound && total > 0.0 && total.is_finite(), "a prior is not valid")?;
        Ok(Self { edges, log_densities, logged, masses })
    }

    fn ends(&self) -> (f64, f64) {
        (self.edges[0], self.edges[self.masses.len()])
    }

    fn place(&self, free: f64) -> f64 {
        let (lower, upper) = self.ends();
        lower + (upper - lower) / (1.0 + (-free).exp())
    }

    pub fn natural(&self, free: f64) -> f64 {
        if self.logged { self.place(free).exp() } else { self.place(free) }
    }

    /// Of the sampler's coordinate, up to a constant.
    pub fn log_density(&self, free: f64) -> f64 {
        let place = self.place(free);
        let cell = self.edges.partition_point(|edge| *edge <= place).clamp(1, self.masses.len()) - 1;
        self.log_densities[cell] - free.abs() - 2.0 * (-free.abs()).exp().ln_1p()
    }

    pub fn draw(&self, random: &mut Stream) -> f64 {
        let mass = random.random::<f64>() * self.masses[self.masses.len() - 1];
        let cell = self.masses.partition_point(|known| *known <= mass).min(self.masses.len() - 1);
        let place = self.edges[cell] + random.random::<f64>() * (self.edges[cell + 1] - self.edges[cell]);
        let (lower, upper) = self.ends();
        ((place - lower) / (upper - place)).abs().ln().clamp(-40.0, 40.0)
    }
}
