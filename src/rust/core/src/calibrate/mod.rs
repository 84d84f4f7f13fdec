//! The posterior of a path's unknowns and of the noise's scales, given observations of that path.
//!
//! The emulator's error is part of the likelihood, but depends on where the posterior lies. So the posterior is first
//! found without it, and the two are then brought up to date in turn until they agree. The chains run after that.

mod discrepancy;
mod mixture;
mod noise;
pub mod predictive;
mod prior;
mod sampler;

use rand::RngExt;

use crate::context::Context;
use crate::error::{Result, require};
use crate::random::stream;
use crate::simd::TILE;
use crate::unknowns::Unknowns;
use discrepancy::Discrepancy;
pub use noise::{Noise, Observation};
pub use prior::Prior;
use sampler::{Particle, Sampler, Target};

/// The draws over which the emulator's error is averaged.
const ANCHORS: usize = 12;
const MOST_UPDATES: usize = 4;

pub struct Problem<'a> {
    pub unknowns: Unknowns<'a>,
    /// One for each variable: the unknowns, and then the noise's scales.
    pub priors: Vec<Prior<'a>>,
    /// Column after column.
    pub observations: Vec<Observation>,
    /// Whether the likelihood has the emulator's error. It is measured in any case.
    pub with_error: bool,
}

pub struct Calibration {
    /// An array iteration x chain x variable in natural units, the first index fastest.
    pub draws: Vec<f64>,
    /// The emulator's error at each observation, in sds of its noise.
    pub ratios: Vec<f64>,
    /// The same for the combination of the observations in which it is largest.
    pub strength: f64,
}

struct Posterior<'a> {
    problem: &'a Problem<'a>,
    discrepancy: Discrepancy,
}

impl Problem<'_> {
    fn natural(&self, point: &[f64]) -> Vec<f64> {
        self.priors.iter().zip(point).map(|(prior, free)| prior.natural(*free)).collect()
    }

    fn paths(&self, draws: &[Vec<f64>], context: Context) -> Result<Vec<f64>> {
        let mut paths = vec![0.0; draws.len() * self.unknowns.cells()];
        self.unknowns.predict(|path, unknown| draws[path][unknown], &mut paths, context)?;
        Ok(paths)
    }

    /// The emulator's error around some draws, and the root mean square of each observation's slope there.
    fn error_around(&self, draws: &[Vec<f64>], context: Context) -> Result<(Discrepancy, Vec<f64>)> {
        let paths = self.paths(draws, context)?;
        let slope = |observation: &Observation| {
            let slopes = paths
                .chunks(self.unknowns.cells())
                .zip(draws)
                .map(|(path, draw)| observation.misfit(path[observation.cell], draw).slope);
            (slopes.map(|slope| slope * slope).sum::<f64>() / draws.len() as f64).sqrt()
        };
        let slopes: Vec<f64> = self.observations.iter().map(slope).collect();
        Ok((Discrepancy::around(self.unknowns, &self.observations, draws, &slopes, context)?, slopes))
    }
}

impl Target for Posterior<'_> {
    fn priors(&self) -> &[Prior<'_>] {
        &self.problem.priors
    }

    fn log_likelihoods(&self, points: &[&[f64]], context: Context) -> Result<Vec<f64>> {
        let Problem { unknowns, observations, .. } = self.problem;
        let tiles = context.map(points.chunks(TILE).collect(), |points, context| {
            let draws: Vec<Vec<f64>> = points.iter().map(|point| self.problem.natural(point)).collect();
            let (paths, mut misfits, mut scratch) =
                (self.problem.paths(&draws, context)?, Vec::new(), Vec::new());
            let of_path = |(path, draw): (&[f64], &Vec<f64>)| {
                if !observations.iter().all(|observation| path[observation.cell].is_finite()) {
                    return f64::NEG_INFINITY;
                }
                misfits.clear();
                misfits.extend(
                    observations.iter().map(|observation| observation.misfit(path[observation.cell], draw)),
                );
                let value = self.discrepancy.log_likelihood(&mut misfits, &mut scratch);
                if value.is_finite() { value } else { f64::NEG_INFINITY }
            };
            Ok(paths.chunks(unknowns.cells()).zip(&draws).map(of_path).collect::<Vec<f64>>())
        })?;
        Ok(tiles.concat())
    }
}

/// `shape` has the iterations and the chains. `None` if no path from the prior can have given the observations.
pub fn calibrate(
    problem: &Problem,
    shape: (usize, usize),
    seed: u64,
    context: Context,
) -> Result<Option<Calibration>> {
    let Problem { unknowns, priors, observations, with_error } = problem;
    let known =
        |observation: &Observation| observation.cell < unknowns.cells() && observation.scale < priors.len();
    let sized = shape.0 > 1 && shape.1 > 0 && priors.len() >= unknowns.count();
    require(
        sized && !observations.is_empty() && observations.iter().all(known),
        "the observations are not valid",
    )?;
    let mut sampler = Sampler::new(stream(seed, 0), context);
    let mut posterior = Posterior { problem, discrepancy: Discrepancy::default() };
    let Some(mut population) = sampler.temper(&posterior)? else { return Ok(None) };
    let (mut ratios, mut strength) = (Vec::new(), 0.0);
    for _ in 0..MOST_UPDATES {
        let anchor = |_| problem.natural(&population[sampler.random.random_range(0..population.len())].point);
        let anchors: Vec<Vec<f64>> = (0..ANCHORS).map(anchor).collect();
        let (discrepancy, slopes) = problem.error_around(&anchors, context.part(0.0))?;
        (ratios, strength) = (discrepancy.ratios(&slopes), discrepancy.strength(&slopes));
        if !with_error {
            break;
        }
        // Weights cannot show that a population is too narrow.
        let wider = 1.0 + strength.powi(2) > 2.0 * (1.0 + posterior.discrepancy.strength(&slopes).powi(2));
        posterior.discrepancy = discrepancy;
        if !wider && sampler.follow(&posterior, &mut population)? {
            break;
        }
        let Some(anew) = sampler.temper(&posterior)? else { return Ok(None) };
        population = anew;
    }
    let draws = sampler.chains(&posterior, population, shape)?;
    Ok(Some(Calibration { draws: as_array(&draws, priors), ratios, strength }))
}

fn as_array(draws: &[Vec<Particle>], priors: &[Prior]) -> Vec<f64> {
    let mut array = Vec::new();
    for (variable, prior) in priors.iter().enumerate() {
        for chain in 0..draws[0].len() {
            array.extend(draws.iter().map(|chains| prior.natural(chains[chain].point[variable])));
        }
    }
    array
}
