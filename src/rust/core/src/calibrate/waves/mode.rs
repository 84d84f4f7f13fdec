//! The posterior on the emulators of the modes, and the runs that would teach them most.

use rand::RngExt;

use super::local::{Guess, Local};
use super::region::Region;
use super::runs::Runs;
use crate::calibrate::sampler::{Particle, Sampler, Target, points_of};
use crate::calibrate::{Likelihood, Prior};
use crate::context::Context;
use crate::design::farthest_rows;
use crate::error::{Error, Result};
use crate::policy::calibration::{NOISE_JITTER, RANDOM_SHARE};
use crate::random::normal;
use crate::small::{mean, quantile};

/// Each point is answered by the emulator whose region admits it.
pub struct Surrogate<'a> {
    pub likelihood: &'a Likelihood,
    pub locals: Vec<&'a Local>,
}

impl Surrogate<'_> {
    pub fn guess<T: Send>(
        &self,
        points: &[&[f64]],
        keep: impl Fn(Guess) -> T + Sync,
        context: Context,
    ) -> Result<Vec<Option<T>>> {
        let mut all: Vec<Option<T>> = points.iter().map(|_| None).collect();
        for local in &self.locals {
            let own: Vec<usize> = (0..points.len()).filter(|k| local.region.admits(points[*k])).collect();
            let guesses = local.guess(
                self.likelihood,
                &own.iter().map(|k| points[*k]).collect::<Vec<_>>(),
                &keep,
                context,
            )?;
            own.into_iter().zip(guesses).for_each(|(k, guess)| all[k] = Some(guess));
        }
        Ok(all)
    }
}

impl Target for Surrogate<'_> {
    fn priors(&self) -> &[Prior] {
        &self.likelihood.priors
    }

    fn log_likelihoods(&self, points: &[&[f64]], context: Context) -> Result<Vec<f64>> {
        let guesses = self.guess(points, |guess| guess.explained.log_density, context)?;
        Ok(guesses.into_iter().map(|guess| guess.unwrap_or(f64::NEG_INFINITY)).collect())
    }
}

pub struct Mode {
    pub local: Local,
    /// Draws from its posterior, and from that at a higher temperature.
    pub cold: Vec<Particle>,
    hot: Vec<Particle>,
    /// Its share of the posterior.
    pub weight: f64,
    /// The mean over both of the emulator's variance, as in `Guess`.
    pub variance: f64,
}

/// A run that is asked for, as a blind test of the emulator.
#[derive(Clone)]
pub struct Wager {
    pub particle: Particle,
    /// The log density above which most of the posterior lies.
    pub bulk: f64,
}

/// How well the populations are mixed: their particles, and the most rounds.
#[derive(Clone, Copy)]
pub struct Effort(pub usize, pub usize);

impl Mode {
    /// The heaviest first.
    pub fn all(
        runs: &Runs,
        temperature: f64,
        effort: Effort,
        sampler: &mut Sampler,
        context: Context,
    ) -> Result<Vec<Self>> {
        let mut modes = Vec::new();
        for region in Region::all(runs) {
            if let Some(local) = Error::unless_numerical(Local::fit(runs, region, context))? {
                modes.extend(Self::new(runs, local, temperature, effort, sampler, context)?);
            }
        }
        if modes.len() > 1 {
            for mode in &mut modes {
                let target = Surrogate { likelihood: &runs.likelihood, locals: vec![&mode.local] };
                mode.weight = sampler.log_mass(&target, &mode.cold)?;
            }
            modes.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            let (highest, logs) =
                (modes[0].weight.max(f64::MIN), modes.iter().map(|mode| mode.weight).collect::<Vec<_>>());
            let total: f64 = logs.iter().map(|log| (log - highest).exp()).sum();
            modes.iter_mut().for_each(|mode| mode.weight = (mode.weight - highest).exp() / total.max(1.0));
        }
        Ok(modes)
    }

    /// Its populations start from its best runs.
    fn new(
        runs: &Runs,
        local: Local,
        temperature: f64,
        Effort(count, rounds): Effort,
        sampler: &mut Sampler,
        context: Context,
    ) -> Result<Option<Self>> {
        let (target, region) =
            (Surrogate { likelihood: &runs.likelihood, locals: vec![&local] }, &local.region);
        let start = |_| {
            let mut point =
                runs.all[region.members[sampler.random.random_range(0..region.core)]].point.clone();
            point[runs.unknowns..]
                .iter_mut()
                .for_each(|free| *free += NOISE_JITTER * normal(&mut sampler.random));
            point
        };
        let points = (0..count).map(start).collect();
        let starts = sampler.evaluate(&target, points)?;
        let weights: Vec<f64> =
            starts.iter().map(|start| f64::from(start.log_density().is_finite())).collect();
        if !weights.contains(&1.0) {
            return Ok(None);
        }
        let mut hot = sampler.resample(&starts, &weights, count);
        let (archive, _) = sampler.settle(&target, &mut hot, temperature.recip(), rounds)?;
        let cold = sampler.cool(&target, &archive, temperature.recip(), count)?;
        let both = [points_of(&cold), points_of(&hot)].concat();
        let variance =
            mean(local.guess(&runs.likelihood, &both, |guess| guess.variance, context)?.into_iter());
        Ok(Some(Self { local, cold, hot, weight: 1.0, variance }))
    }

    /// Some are plain draws. The rest are hot ones where the emulator is least sure, away from each other.
    pub fn wagers(&self, runs: &Runs, count: usize, context: Context) -> Result<Vec<Wager>> {
        let Self { local, cold, hot, .. } = self;
        let drawn = crate::small::thin(cold, (RANDOM_SHARE * count as f64).ceil() as usize);
        let variances = local.guess(&runs.likelihood, &points_of(hot), |guess| guess.variance, context)?;
        let known =
            local.region.members.iter().chain(&local.region.barred).map(|run| &runs.all[*run].point[..]);
        let known: Vec<&[f64]> = known.chain(points_of(&drawn)).collect();
        let [options, known] = [points_of(hot), known]
            .map(|points| local.in_length_scales(local.chart.places_of_points(&points)));
        let rows = farthest_rows(
            options.as_ref(),
            known.as_ref(),
            |row| variances[row].powf(0.25),
            0.0,
            count - drawn.len(),
        );
        let bulk = quantile(cold.iter().map(Particle::log_density), 0.05);
        let particles = drawn.into_iter().chain(rows.into_iter().map(|row| hot[row].clone()));
        Ok(particles.map(|particle| Wager { particle, bulk }).collect())
    }
}
