//! Calibration that follows the posterior. No emulator of all the ranges is needed, and with wide ones none can be had.
//!
//! A search finds the peaks. Then each wave emulates the observations around them, samples that posterior, and runs
//! the simulator there. Those runs test the emulator before they join it, and the waves end when it passes.
//!
//! The batches depend only on the seed, the budget and the runs so far. So a call that is made again asks for the same
//! runs, and a checkpoint can answer.

mod climb;
mod local;
mod mode;
mod peak;
mod region;
mod runs;
mod search;
mod starts;

use rand::RngExt;

use super::prior::logistic;
use super::sampler::Sampler;
use super::{Calibration, Checked, Likelihood, in_order};
use crate::context::Context;
use crate::error::{Result, require};
use crate::policy::calibration::{LEAST_WAVE, LIGHTEST_MODE, PASSES, SETTLED_ERROR, WAVE_GROWTH};
use crate::random::stream;
use crate::small::mean;
use mode::{Effort, Mode, Surrogate, Wager};
use runs::Runs;
use search::Search;

pub struct Waves {
    runs: Runs,
    seed: u64,
    search: Search,
    /// The batch that is out, as shares of the ranges.
    asked: Vec<Vec<f64>>,
    wagers: Vec<Wager>,
    pub progress: Vec<Wave>,
    /// The runs and the waves that came before the newest mode.
    untested: (usize, usize),
    /// Whether more runs would change nothing.
    pub is_settled: bool,
}

/// One wave. Both errors are of the log posterior, where the posterior is.
#[derive(Clone, Copy)]
pub struct Wave {
    /// Those before it.
    pub runs: usize,
    /// What its emulator expected, and what its runs then showed. That is NaN for a random simulator.
    pub expected: f64,
    pub found: f64,
}

pub struct Outcome {
    pub calibration: Calibration,
    /// The runs that the emulators learned from, and those that failed near them.
    pub nearby: Vec<usize>,
}

impl Waves {
    /// The first so many variables are the simulator's `unknowns`.
    pub fn new(likelihood: Likelihood, unknowns: usize, seed: u64) -> Result<Self> {
        let most = likelihood.priors.len().min(crate::MOST_COLUMNS);
        require((1..=most).contains(&unknowns), "the unknowns are not valid")?;
        let (runs, search) = (Runs::new(likelihood, unknowns), Search::default());
        Ok(Self {
            runs,
            seed,
            search,
            asked: Vec::new(),
            wagers: Vec::new(),
            progress: Vec::new(),
            untested: (0, 0),
            is_settled: false,
        })
    }

    /// In d dimensions, about half of the draws at this temperature lie in the posterior's bulk.
    fn temperature(&self) -> f64 {
        1.0 + 2.0 / (self.runs.unknowns as f64).sqrt()
    }

    /// The unknowns of each run of the next batch, in natural units. There are none at the end.
    pub fn ask(&mut self, budget: usize, context: Context) -> Result<Vec<Vec<f64>>> {
        let made = self.runs.all.len();
        let (mut random, aims) = (stream(self.seed, made), (budget, self.temperature()));
        self.wagers.clear();
        self.asked.clear();
        while made < budget && self.asked.is_empty() {
            self.asked = self.search.next(&self.runs, aims, &mut random, context)?.unwrap_or_default();
            if !self.asked.is_empty() {
                if self.search.is_over() {
                    (self.untested, self.is_settled) = ((made, self.progress.len()), false);
                }
            } else if !self.is_settled {
                self.asked = self.plan_wave(random.random(), context)?;
            }
            // A new mode would need as many runs as the waves have taken.
            if self.asked.is_empty()
                && !(self.is_settled && self.search.resume(&self.runs, budget, made - self.untested.0))
            {
                break;
            }
        }
        let whole = self.asked.len();
        self.asked.truncate(budget.saturating_sub(made));
        if self.asked.len() < whole {
            self.search.abandon();
        }
        let priors = &self.runs.likelihood.priors;
        Ok(self
            .asked
            .iter()
            .map(|shares| priors.iter().zip(shares).map(|(prior, at)| prior.natural_at(*at)).collect())
            .collect())
    }

    /// The values of that batch's runs at the observations, or `None` where one failed.
    pub fn answer(&mut self, means: Vec<Option<Vec<f64>>>) -> Result<()> {
        let (first, asked) = (self.runs.all.len(), std::mem::take(&mut self.asked));
        require(asked.len() == means.len(), "the runs do not match their batch")?;
        self.push(asked, means)?;
        self.search.learn(&self.runs, first, true);
        if !self.wagers.is_empty() {
            let found = if self.is_random() { f64::NAN } else { self.blind_error(first) };
            self.progress.last_mut().into_iter().for_each(|wave| wave.found = found);
        }
        Ok(())
    }

    /// Runs that were not asked for, with their unknowns in natural units. The batch that is out is forgotten.
    pub fn add(&mut self, unknowns: &[Vec<f64>], means: Vec<Option<Vec<f64>>>) -> Result<()> {
        let (first, priors) = (self.runs.all.len(), &self.runs.likelihood.priors);
        let shares = |values: &Vec<f64>| {
            priors.iter().zip(values).map(|(prior, value)| prior.share_of(*value)).collect()
        };
        self.push(unknowns.iter().map(shares).collect(), means)?;
        self.search.learn(&self.runs, first, false);
        self.progress.retain(|wave| wave.runs < first);
        self.is_settled = false;
        Ok(())
    }

    fn push(&mut self, shares: Vec<Vec<f64>>, means: Vec<Option<Vec<f64>>>) -> Result<()> {
        let fits = shares.iter().all(|shares| shares.len() == self.runs.unknowns)
            && means.iter().flatten().all(|means| means.len() == self.runs.likelihood.count());
        require(fits, "the runs do not match the observations")?;
        shares.into_iter().zip(means).for_each(|(shares, means)| self.runs.push(shares, means));
        Ok(())
    }

    /// The root mean square of the log posterior's errors, in the runs that are or were thought to be in its bulk.
    fn blind_error(&self, first: usize) -> f64 {
        let (likelihood, mut squares, mut weights) = (&self.runs.likelihood, 0.0, 0.0);
        for (run, Wager { particle, bulk }) in self.runs.all[first..].iter().zip(&self.wagers) {
            if !run.means.is_empty() {
                let truth =
                    likelihood.explain(&run.means, &likelihood.natural(&particle.point), None).log_density;
                let error = (truth - particle.log_likelihood).max(-1e3);
                let weight = (particle.log_density() + error.max(0.0) - bulk).min(0.0).exp();
                (squares, weights) = (squares + weight * error * error, weights + weight);
            }
        }
        (squares / weights).sqrt()
    }

    fn plan_wave(&mut self, seed: u64, context: Context) -> Result<Vec<Vec<f64>>> {
        let (made, is_random) = (self.runs.all.len(), self.is_random());
        let effort = Effort((24 * self.runs.likelihood.priors.len()).clamp(192, 1024), 6);
        let mut sampler = Sampler::new(stream(seed, 0), context);
        let mut modes = Mode::all(&self.runs, self.temperature(), effort, &mut sampler, context)?;
        let error = |mode: &Mode| mode.local.error_at(mode.variance, is_random).1;
        modes.retain(|mode| mode.weight * error(mode).min(20.0).exp() > LIGHTEST_MODE);
        let expected = modes.iter().map(error).fold(0.0, f64::max);
        let passes = |wave: &&Wave| is_random || wave.found <= 2.0 * SETTLED_ERROR;
        let passed = self.progress.iter().skip(self.untested.1).rev().take_while(passes).count() >= PASSES;
        self.is_settled = passed && expected <= SETTLED_ERROR && !modes.is_empty();
        for mode in modes
            .iter()
            .filter(|mode| !self.is_settled && error(mode) >= expected.min(SETTLED_ERROR) * f64::from(passed))
        {
            let count = (WAVE_GROWTH * mode.local.region.members.len() as f64) as usize;
            self.wagers.extend(mode.wagers(
                &self.runs,
                count.max(LEAST_WAVE + self.runs.unknowns),
                context,
            )?);
        }
        if let Some(first) = self.wagers.first().cloned() {
            // The fit of the posterior's region needs replicates, to tell scatter from its own error.
            self.wagers.splice(0..0, is_random.then_some(first));
            self.progress.push(Wave { runs: made, expected, found: f64::NAN });
        }
        let shares = |wager: &Wager| {
            wager.particle.point[..self.runs.unknowns].iter().map(|free| logistic(*free)).collect()
        };
        Ok(self.wagers.iter().map(shares).collect())
    }

    pub fn is_random(&self) -> bool {
        self.runs.replicates.is_some()
    }

    /// Each run's log posterior, with the noise that suits it best.
    pub fn scores(&self) -> Vec<f64> {
        self.runs.all.iter().map(|run| run.score).collect()
    }

    /// The climbs, and those of them that got as high as the best.
    pub fn searched(&self) -> (usize, usize) {
        (self.search.climbs, self.search.hits(&self.runs))
    }

    /// `shape` has the iterations and the chains. `None` if there are too few sound runs for an emulator.
    pub fn posterior(&self, shape: (usize, usize), seed: u64, context: Context) -> Result<Option<Outcome>> {
        let (likelihood, quietly) = (&self.runs.likelihood, context.part(0.0));
        let (count, mut sampler) =
            ((48 * likelihood.priors.len()).clamp(384, 4096), Sampler::new(stream(seed, 0), context));
        let modes = Mode::all(&self.runs, self.temperature(), Effort(count, 4), &mut sampler, quietly)?;
        let Some(main) = modes.first().filter(|_| shape.0 > 1 && shape.1 > 0) else { return Ok(None) };
        let pool: Vec<_> = modes.iter().flat_map(|mode| mode.cold.clone()).collect();
        let weights: Vec<f64> = modes.iter().flat_map(|mode| vec![mode.weight.max(1e-300); count]).collect();
        let population = sampler.resample(&pool, &weights, count * modes.len().min(2));
        let target = Surrogate { likelihood, locals: modes.iter().map(|mode| &mode.local).collect() };
        let draws = sampler.chains(&target, population, shape)?;
        let check = |points: &[&[f64]]| {
            let guesses = points.iter().zip(target.guess(points, |guess| guess, quietly)?);
            let checked = guesses.filter_map(|(at, guess)| {
                guess.map(|own| Checked::new(likelihood, at, own.means, &own.explained))
            });
            Ok(checked.collect())
        };
        let error = |mode: &Mode| mode.local.error_at(mode.variance, self.is_random());
        let squares = mean(modes.iter().map(|mode| mode.weight * error(mode).1.powi(2))) * modes.len() as f64;
        let (points, errors) = (in_order(&draws), (error(main).0, squares.sqrt()));
        let failed = |run: &&usize| self.runs.all[**run].means.is_empty();
        let regions = modes.iter().filter(|mode| mode.weight > LIGHTEST_MODE).map(|mode| &mode.local.region);
        Ok(Some(Outcome {
            calibration: Calibration::new((&points, self.runs.unknowns), &likelihood.priors, errors, check)?,
            nearby: regions
                .flat_map(|region| region.members.iter().chain(region.barred.iter().filter(failed)).copied())
                .collect(),
        }))
    }
}
