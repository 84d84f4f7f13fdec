//! The posterior of a path's unknowns and of the noise's scales, given observations of that path.
//!
//! `emulated.rs` finds it on an emulator that is given. `waves/` says where to run a simulator, and emulates it there.

mod bend;
mod cells;
mod discrepancy;
mod emulated;
mod emulator_error;
mod likelihood;
mod mixture;
mod modes;
mod noise;
mod peaks;
pub mod predictive;
mod prior;
mod sampler;
pub mod waves;

pub use discrepancy::Discrepancy;
pub use emulated::{Problem, calibrate};
use likelihood::Explained;
pub use likelihood::{Likelihood, Observed};
pub use noise::{Noise, Observation, Scale};
pub use prior::Prior;
use sampler::Particle;

use crate::policy::calibration::CHECKED_DRAWS;
use crate::small::thin;
use cells::Cell;

pub struct Calibration {
    /// An array iteration x chain x variable in natural units, the first index fastest.
    pub draws: Vec<f64>,
    /// The emulator's error at each observation, in sds of its noise.
    pub ratios: Vec<f64>,
    /// The same for the combination of the observations in which it is largest.
    pub strength: f64,
    /// Some of the draws, for their residuals.
    pub checked: Vec<Checked>,
    /// The mode that each draw is in, counted from 0. The iteration is fastest.
    pub modes: Vec<usize>,
}

pub struct Checked {
    /// In natural units.
    pub variables: Vec<f64>,
    /// The path at each observation.
    pub means: Vec<f64>,
    /// How much of each residual is put down to the emulator's error and the model's discrepancy.
    pub excused: Vec<f64>,
}

impl Checked {
    fn new(likelihood: &Likelihood, point: &[f64], means: Vec<f64>, explained: &Explained) -> Self {
        let variables = likelihood.natural(point);
        let misfits = likelihood.misfits(&means, &variables);
        let excused =
            misfits.iter().zip(&explained.residuals).map(|(misfit, left)| misfit.residual - left).collect();
        Self { variables, means, excused }
    }
}

/// Chain after chain. `draws` has each iteration's draw of each chain.
fn in_order(draws: &[Vec<Particle>]) -> Vec<&[f64]> {
    (0..draws[0].len()).flat_map(|chain| draws.iter().map(move |chains| &chains[chain].point[..])).collect()
}

impl Calibration {
    /// `points` are from `in_order`, and have so many `unknowns` first.
    fn new(
        (points, unknowns): (&[&[f64]], usize),
        priors: &[Prior],
        (ratios, strength): (Vec<f64>, f64),
        check: impl FnOnce(&[&[f64]]) -> crate::error::Result<Vec<Checked>>,
    ) -> crate::error::Result<Self> {
        let of_variable =
            |(j, prior): (usize, &Prior)| points.iter().map(|at| prior.natural(at[j])).collect::<Vec<_>>();
        let cells = Cell::split(points, unknowns, (points.len() / 100).max(10));
        Ok(Self {
            draws: priors.iter().enumerate().flat_map(of_variable).collect(),
            ratios,
            strength,
            checked: check(&thin(points, CHECKED_DRAWS))?,
            modes: points
                .iter()
                .map(|at| cells.iter().position(|cell| cell.holds(at)).unwrap_or(0))
                .collect(),
        })
    }
}
