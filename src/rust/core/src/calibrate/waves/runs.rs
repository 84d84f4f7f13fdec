//! The runs so far, each with how well it explains the data.

use crate::calibrate::prior::logit;
use crate::calibrate::{Likelihood, Noise, Observation, Observed, Scale};
use crate::policy::calibration::{DEEPEST_KNEE, NOISE_SHARE};
use crate::small::mean;

pub struct Run {
    /// Where it lies in each unknown's range, from 0 to 1.
    pub shares: Vec<f64>,
    /// Its values at the observations. It is empty if the run failed.
    pub means: Vec<f64>,
    /// All variables in the sampler's coordinates, with those of the noise at their best for this run.
    pub point: Vec<f64>,
    /// The log posterior there.
    pub score: f64,
}

/// A scale that is linear within its knee of zero, and logarithmic beyond. An infinite knee leaves values as they are.
#[derive(Clone, Copy)]
pub struct Link {
    pub knee: f64,
}

impl Link {
    pub fn apply(self, value: f64) -> f64 {
        if self.knee.is_finite() { (value / self.knee).asinh() } else { value }
    }

    pub fn undo(self, linked: f64) -> f64 {
        if !self.knee.is_finite() {
            return linked;
        }
        let grown = linked.clamp(-300.0, 300.0).exp();
        0.5 * self.knee * (grown - grown.recip())
    }

    /// Of `undo`, where that gives `value`.
    pub fn slope(self, value: f64) -> f64 {
        if self.knee.is_finite() { (value * value + self.knee * self.knee).sqrt() } else { 1.0 }
    }
}

pub struct Runs {
    pub likelihood: Likelihood,
    pub unknowns: usize,
    pub all: Vec<Run>,
    /// For each observation: a scale on which errors are relative, however large they are.
    relative: Vec<Link>,
    /// For each observation: the share of them that are earlier.
    pub lateness: Vec<f64>,
    /// Two runs with the same inputs that came out differently.
    pub replicates: Option<(usize, usize)>,
    /// Whether any inputs have been run twice.
    pub is_replicated: bool,
}

impl Runs {
    pub fn new(likelihood: Likelihood, unknowns: usize) -> Self {
        let relative = likelihood.columns.iter().flat_map(relative_links).collect();
        let mut times: Vec<f64> = likelihood.observations().map(|(_, own)| own.time).collect();
        times.sort_by(f64::total_cmp);
        let earlier = |time: f64| times.partition_point(|other| *other < time) as f64 / times.len() as f64;
        let lateness = likelihood.observations().map(|(_, own)| earlier(own.time)).collect();
        Self {
            likelihood,
            unknowns,
            all: Vec::new(),
            relative,
            lateness,
            replicates: None,
            is_replicated: false,
        }
    }

    pub fn push(&mut self, shares: Vec<f64>, means: Option<Vec<f64>>) {
        let inside = shares.iter().all(|share| (0.0..=1.0).contains(share));
        let shares: Vec<f64> = shares.iter().map(|share| share.clamp(1e-12, 1.0 - 1e-12)).collect();
        let mut point: Vec<f64> = shares.iter().map(|share| logit(*share)).collect();
        point.resize(self.likelihood.priors.len(), 0.0);
        let means = means.filter(|_| inside).unwrap_or_default();
        let score = if means.is_empty() {
            f64::NAN
        } else {
            self.profile(&means, &mut point) + self.log_prior(&shares)
        };
        let twin = self.all.iter().position(|run| run.shares == shares && !run.means.is_empty());
        if let Some(twin) = twin.filter(|_| !means.is_empty()) {
            let differs = |(a, b): (&f64, &f64)| (a - b).abs() > 1e-9 * a.abs();
            self.is_replicated = true;
            if means.iter().zip(&self.all[twin].means).any(differs) {
                self.replicates = Some((twin, self.all.len()));
            }
        }
        self.all.push(Run {
            shares,
            means,
            point,
            score: if score.is_nan() { f64::NEG_INFINITY } else { score },
        });
    }

    pub fn log_prior(&self, shares: &[f64]) -> f64 {
        self.likelihood
            .priors
            .iter()
            .zip(shares)
            .map(|(prior, share)| prior.log_density_near(*share)[0])
            .sum()
    }

    /// Sets the noise's variables to their best, one at a time, and returns the log density with their priors.
    fn profile(&self, means: &[f64], point: &mut [f64]) -> f64 {
        let (priors, mut total) = (&self.likelihood.priors, 0.0);
        for (column, own) in self.likelihood.parts() {
            let (open, mut variables) = (column.variables(), self.likelihood.natural(point));
            for variable in open.iter().copied().cycle().take(open.len() * open.len().min(2)) {
                point[variable] = golden_section(|free| {
                    variables[variable] = priors[variable].natural(free);
                    column.log_density(&means[own.clone()], &variables) + priors[variable].log_density(free)
                });
                variables[variable] = priors[variable].natural(point[variable]);
            }
            total += column.log_density(&means[own], &variables);
            total += open.iter().map(|&variable| priors[variable].log_density(point[variable])).sum::<f64>();
        }
        total
    }

    /// Those that have a score, the best first.
    pub fn ranked(&self) -> Vec<usize> {
        let mut runs: Vec<usize> =
            (0..self.all.len()).filter(|run| self.all[*run].score.is_finite()).collect();
        runs.sort_by(|a, b| self.all[*b].score.total_cmp(&self.all[*a].score));
        runs
    }

    /// A run's residuals, under the noise that suits the run `like` best.
    pub fn residuals(&self, run: usize, like: usize) -> Vec<f64> {
        let variables = self.likelihood.natural(&self.all[like].point);
        self.likelihood.explain(&self.all[run].means, &variables, None).residuals
    }

    /// The logs of the ratios of the data to a run. Far from the data, they are much nearer to linear than residuals.
    pub fn relative_errors(&self, run: usize) -> Vec<f64> {
        let pairs = self.likelihood.observations().zip(&self.all[run].means).zip(&self.relative);
        let error = |(((noise, observation), &mean), link): (((Noise, &Observation), &f64), &Link)| {
            let error = link.apply(observation.target(noise)) - link.apply(mean);
            if observation.below { error.min(0.0) } else { error }
        };
        pairs.map(error).collect()
    }

    /// Their root mean square.
    pub fn relative_error(&self, run: usize) -> f64 {
        mean(self.relative_errors(run).iter().map(|error| error * error)).sqrt()
    }
}

/// An observation that stands clear of its noise has a deep knee, and any other has the noise itself.
fn relative_links(column: &Observed) -> Vec<Link> {
    let values = || column.observations.iter().map(|observation| observation.value);
    let guessed = values().fold(NOISE_SHARE * mean(values().map(|y| y * y)).sqrt(), |noise, y| noise.max(-y));
    let link = |observation: &Observation| {
        let noise = match (column.noise, observation.scale) {
            (Noise::Normal, Scale::Known(sd)) => sd,
            (Noise::Normal, _) => guessed,
            (Noise::Lognormal, _) => 0.0,
            (Noise::Binomial, Scale::Known(trials)) => 1.0 / trials,
            _ => 1.0,
        };
        let target = observation.target(column.noise);
        Link { knee: if target > noise { DEEPEST_KNEE * target } else { noise }.max(1e-300) }
    };
    column.observations.iter().map(link).collect()
}

/// Where a function of a free coordinate is highest.
fn golden_section(mut function: impl FnMut(f64) -> f64) -> f64 {
    let ratio = (5f64.sqrt() - 1.0) / 2.0;
    // The best point so far lies between the two ends, nearer to the second.
    let (mut far, mut near) = (-8.0, 8.0);
    let mut best = far + ratio * (near - far);
    let mut height = function(best);
    for _ in 0..18 {
        let other = near + ratio * (far - near);
        let value = function(other);
        if value > height {
            (near, best, height) = (best, other, value);
        } else {
            (far, near) = (near, other);
        }
    }
    best
}
