//! The posterior on an emulator of whole paths.
//!
//! The emulator's error is part of the likelihood, but depends on where the posterior lies. So the posterior is first
//! found without it, and the two are then brought up to date in turn until they agree. The chains run after that.

use rand::RngExt;

use super::emulator_error::EmulatorError;
use super::likelihood::{Doubt, Explained, Likelihood};
use super::modes::complete;
use super::peaks::Terrain;
use super::sampler::{Sampler, Target};
use super::{Calibration, Checked, Prior, in_order};
use crate::context::Context;
use crate::error::{Result, require};
use crate::random::stream;
use crate::simd::TILE;
use crate::unknowns::Unknowns;

/// The draws over which the emulator's error is averaged.
const ANCHORS: usize = 12;
const MOST_UPDATES: usize = 4;

pub struct Problem<'a> {
    pub unknowns: Unknowns<'a>,
    pub likelihood: Likelihood,
    /// Whether the likelihood has the emulator's error. It is measured in any case.
    pub with_error: bool,
}

struct Posterior<'a> {
    problem: &'a Problem<'a>,
    error: EmulatorError,
}

impl Problem<'_> {
    /// Each draw's path at the observations.
    fn means(&self, draws: &[Vec<f64>], context: Context) -> Result<Vec<Vec<f64>>> {
        let mut paths = vec![0.0; draws.len() * self.unknowns.cells()];
        self.unknowns.predict(|path, unknown| draws[path][unknown], &mut paths, context)?;
        let observed = |path: &[f64]| self.likelihood.observations().map(|(_, own)| path[own.cell]).collect();
        Ok(paths.chunks(self.unknowns.cells()).map(observed).collect())
    }

    /// The emulator's error around some draws, and the root mean square of each observation's slope there.
    fn error_around(&self, draws: &[Vec<f64>], context: Context) -> Result<(EmulatorError, Vec<f64>)> {
        let mut slopes = vec![0.0; self.likelihood.count()];
        for (means, draw) in self.means(draws, context)?.iter().zip(draws) {
            for (slope, misfit) in slopes.iter_mut().zip(self.likelihood.misfits(means, draw)) {
                *slope += misfit.slope.powi(2) / draws.len() as f64;
            }
        }
        slopes.iter_mut().for_each(|slope| *slope = slope.sqrt());
        Ok((EmulatorError::around(self.unknowns, &self.likelihood, draws, &slopes, context)?, slopes))
    }
}

impl Posterior<'_> {
    /// What `keep` makes of each point, its means and their account of the data.
    fn explain<T: Send>(
        &self,
        points: &[&[f64]],
        keep: impl Fn(&[f64], Vec<f64>, Explained) -> T + Sync,
        context: Context,
    ) -> Result<Vec<T>> {
        let (likelihood, doubt) = (&self.problem.likelihood, Doubt { error: &self.error, stretches: &[] });
        let tiles = context.map(points.chunks(TILE).collect(), |points, context| {
            let draws: Vec<Vec<f64>> = points.iter().map(|point| likelihood.natural(point)).collect();
            let of_path = |(k, means): (usize, Vec<f64>)| {
                let explained = likelihood.explain(&means, &draws[k], Some(doubt));
                keep(points[k], means, explained)
            };
            Ok(self.problem.means(&draws, context)?.into_iter().enumerate().map(of_path).collect::<Vec<T>>())
        })?;
        Ok(tiles.into_iter().flatten().collect())
    }
}

impl Target for Posterior<'_> {
    fn priors(&self) -> &[Prior] {
        &self.problem.likelihood.priors
    }

    fn log_likelihoods(&self, points: &[&[f64]], context: Context) -> Result<Vec<f64>> {
        self.explain(points, |_, _, explained| explained.log_density, context)
    }
}

impl Terrain for Posterior<'_> {
    fn unknowns(&self) -> usize {
        self.problem.unknowns.count()
    }

    fn explained(&self, points: &[&[f64]], context: Context) -> Result<Vec<Explained>> {
        self.explain(points, |_, _, explained| explained, context)
    }
}

/// `shape` has the iterations and the chains. `None` if no path from the prior can have given the observations.
pub fn calibrate(
    problem: &Problem,
    shape: (usize, usize),
    seed: u64,
    context: Context,
) -> Result<Option<Calibration>> {
    let Problem { unknowns, likelihood, with_error } = problem;
    let sized = shape.0 > 1 && shape.1 > 0 && likelihood.priors.len() >= unknowns.count();
    let known = likelihood.observations().all(|(_, observation)| observation.cell < unknowns.cells());
    require(sized && known, "the observations are not valid")?;
    let mut sampler = Sampler::new(stream(seed, 0), context);
    let mut posterior = Posterior { problem, error: EmulatorError::default() };
    let mut searcher = Sampler::new(stream(seed, 1), context.part(0.0));
    let mut explore = |sampler: &mut Sampler, posterior: &Posterior| {
        let tempered = sampler.temper(posterior)?;
        tempered.map(|found| complete(posterior, found, &mut searcher, context.part(0.0))).transpose()
    };
    let Some(mut population) = explore(&mut sampler, &posterior)? else { return Ok(None) };
    let (mut ratios, mut strength) = (Vec::new(), 0.0);
    for _ in 0..MOST_UPDATES {
        let anchor =
            |_| likelihood.natural(&population[sampler.random.random_range(0..population.len())].point);
        let anchors: Vec<Vec<f64>> = (0..ANCHORS).map(anchor).collect();
        let (error, slopes) = problem.error_around(&anchors, context.part(0.0))?;
        (ratios, strength) = (error.ratios(&slopes), error.strength(&slopes));
        if !with_error {
            break;
        }
        // Weights cannot show that a population is too narrow.
        let wider = 1.0 + strength.powi(2) > 2.0 * (1.0 + posterior.error.strength(&slopes).powi(2));
        posterior.error = error;
        if !wider && sampler.follow(&posterior, &mut population)? {
            break;
        }
        let Some(anew) = explore(&mut sampler, &posterior)? else { return Ok(None) };
        population = anew;
    }
    let draws = sampler.chains(&posterior, population, shape)?;
    let keep =
        |point: &[f64], means, explained: Explained| Checked::new(likelihood, point, means, &explained);
    let check = |points: &[&[f64]]| posterior.explain(points, keep, context.part(0.0));
    Calibration::new((&in_order(&draws), unknowns.count()), &likelihood.priors, (ratios, strength), check)
        .map(Some)
}
