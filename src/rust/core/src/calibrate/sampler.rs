//! A sampler that needs no tuning and no start.
//!
//! A population is tempered from the prior to the posterior, which weighs the modes against each other. It then
//! shapes two Metropolis proposals: a fresh draw from a mixture fitted to it, and a step, either by that mixture's local
//! shape or along the difference of two members (ter Braak and Vrugt 2008). Independent chains use those, frozen, so
//! the draws are plain MCMC.
//! All random numbers are drawn on one thread, and only the likelihoods are shared out.

use rand::RngExt;

use super::bend::Bend;
use super::mixture::Mixture;
use super::prior::Prior;
use crate::context::Context;
use crate::error::Result;
use crate::random::{Stream, normal};
use crate::simd::TILE;
use crate::small::{deviation, quantile, sum, thin};
use crate::special::log_sum;

/// The share of the population that stays effective in a step of the temperature.
const KEPT: f64 = 0.5;
const MOST_STAGES: usize = 200;
const MOST_SWEEPS: usize = 15;
/// A population has settled once no sd grows by this factor, and this share of the fresh draws is accepted.
const SPREADING: f64 = 1.2;
const FREELY: f64 = 0.15;
pub const MOST_ROUNDS: usize = 10;
/// The most of its states that proposals learn from.
const MOST_STATES: usize = 8;
/// The share of the steps that follow the mixture's shape where they start.
const LOCAL_SHARE: f64 = 0.7;
/// The most sweeps between two draws of a chain.
const MOST_THINNING: usize = 32;
/// If this thinning does not suffice, chains stick in the tails. They then begin anew, with proposals that have learned
/// from a population at this power of the likelihood too.
const RELEARNING: usize = 2;
const HOT: f64 = 0.7;
/// Chains are thinned until successive draws are correlated by no more than this.
const CORRELATION: f64 = 0.15;

pub trait Target {
    fn priors(&self) -> &[Prior];
    /// Of points in the priors' free coordinates. It is never NaN.
    fn log_likelihoods(&self, points: &[&[f64]], context: Context) -> Result<Vec<f64>>;
}

#[derive(Clone)]
pub struct Particle {
    pub point: Vec<f64>,
    log_prior: f64,
    pub log_likelihood: f64,
}

impl Particle {
    pub fn log_density(&self) -> f64 {
        self.log_prior + self.log_likelihood
    }
}

pub fn points_of(particles: &[Particle]) -> Vec<&[f64]> {
    particles.iter().map(|particle| &particle.point[..]).collect()
}

struct Proposals {
    bend: Bend,
    /// These two are in its straight coordinates.
    archive: Vec<Vec<f64>>,
    mixture: Option<Mixture>,
}

/// How many proposals were accepted, for each particle.
struct Moves {
    steps: f64,
    draws: f64,
}

pub struct Sampler<'a> {
    pub random: Stream,
    /// What multiplies the steps, tuned until the chains begin.
    reach: f64,
    context: Context<'a>,
    /// The share of the work that has not been reported as done.
    unreported: f64,
}

impl<'a> Sampler<'a> {
    pub fn new(random: Stream, context: Context<'a>) -> Self {
        Self { random, reach: 1.0, context, unreported: 1.0 }
    }

    /// The work ahead is not known, so progress is a share of what is left.
    fn report(&mut self, share: f64) -> Result<()> {
        let done = share * self.unreported;
        self.unreported -= done;
        self.context.advance(done)
    }

    pub fn evaluate(&self, target: &impl Target, points: Vec<Vec<f64>>) -> Result<Vec<Particle>> {
        let views: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
        let likelihoods = target.log_likelihoods(&views, self.context.part(0.0))?;
        let particle = |(point, log_likelihood): (Vec<f64>, f64)| {
            let log_prior =
                target.priors().iter().zip(&point).map(|(prior, free)| prior.log_density(*free)).sum();
            Particle { point, log_prior, log_likelihood }
        };
        Ok(points.into_iter().zip(likelihoods).map(particle).collect())
    }

    /// A population from the posterior. `None` if no draw from the prior has any likelihood.
    pub fn temper(&mut self, target: &impl Target) -> Result<Option<Vec<Particle>>> {
        let count = (64 * target.priors().len()).clamp(512, 4096);
        let draw = |_| target.priors().iter().map(|prior| prior.draw(&mut self.random)).collect();
        let points = (0..count).map(draw).collect();
        let mut population = self.evaluate(target, points)?;
        if !population.iter().any(|particle| particle.log_likelihood.is_finite()) {
            return Ok(None);
        }
        let mut power = 0.0;
        for stage in 1..=MOST_STAGES {
            let logs: Vec<f64> = population.iter().map(|particle| particle.log_likelihood).collect();
            let rise = if stage < MOST_STAGES { next_rise(&logs, 1.0 - power) } else { 1.0 - power };
            let last = rise >= 1.0 - power;
            power += rise;
            population = self.resample(&population, &weights(&logs, rise), count);
            self.mix(target, &mut population, power)?;
            self.report(0.03)?;
            if last {
                break;
            }
        }
        Ok(Some(population))
    }

    /// Carries a population over to a target that has changed a little. False if it has changed too much for that.
    pub fn follow(&mut self, target: &impl Target, population: &mut Vec<Particle>) -> Result<bool> {
        let moved =
            self.evaluate(target, population.iter().map(|particle| particle.point.clone()).collect())?;
        let changes: Vec<f64> = moved
            .iter()
            .zip(&*population)
            .map(|(new, old)| new.log_likelihood - old.log_likelihood)
            .collect();
        let weights = weights(&changes, 1.0);
        let near = effective(&weights) >= KEPT * moved.len() as f64;
        *population = if near { self.resample(&moved, &weights, moved.len()) } else { moved };
        Ok(near)
    }

    /// Particles for the likelihood's power `from`, as so many for the power 1.
    pub fn cool(
        &mut self,
        target: &impl Target,
        particles: &[Particle],
        from: f64,
        count: usize,
    ) -> Result<Vec<Particle>> {
        let logs: Vec<f64> = particles.iter().map(|particle| particle.log_likelihood).collect();
        let weights = weights(&logs, 1.0 - from);
        let (archive, mut cooled) =
            (self.resample(particles, &weights, particles.len()), self.resample(particles, &weights, count));
        let proposals = self.proposals(&archive);
        self.mix_with(target, &mut cooled, &proposals, 1.0)?;
        Ok(cooled)
    }

    /// The log of the mass around a `population` from the posterior, up to a constant that is the same for all modes,
    /// by importance sampling from a mixture that is fitted to it.
    pub fn log_mass(&mut self, target: &impl Target, population: &[Particle]) -> Result<f64> {
        let Proposals { bend, mixture: Some(mixture), .. } = self.proposals(population) else {
            return Ok(f64::NEG_INFINITY);
        };
        let points = (0..4 * population.len()).map(|_| bend.undo(mixture.draw(&mut self.random))).collect();
        let drawn = self.evaluate(target, points)?;
        let ratios = drawn
            .iter()
            .map(|particle| particle.log_density() - mixture.log_density(&bend.straighten(&particle.point)));
        Ok(ratios.fold(f64::NEG_INFINITY, log_sum) - (drawn.len() as f64).ln())
    }

    /// How much too seldom a mixture that is fitted to `population` offers a particle: the log of its importance weight,
    /// over that of a typical member.
    pub fn shortfall(&mut self, population: &[Particle]) -> impl Fn(&Particle) -> f64 + use<> {
        let Proposals { bend, mixture, .. } = self.proposals(population);
        let weight = move |particle: &Particle| {
            let offered = |mixture: &Mixture| mixture.log_density(&bend.straighten(&particle.point));
            particle.log_density() - mixture.as_ref().map_or(0.0, offered)
        };
        let typical = quantile(population.iter().map(&weight), 0.5);
        move |particle| weight(particle) - typical
    }

    /// Systematic resampling.
    pub fn resample(&mut self, population: &[Particle], weights: &[f64], count: usize) -> Vec<Particle> {
        let (spacing, offset) = (weights.iter().sum::<f64>() / count as f64, self.random.random::<f64>());
        let last = weights.iter().rposition(|weight| *weight > 0.0).unwrap_or(0);
        let (mut index, mut reached) = (0, weights[0]);
        let pick = |k: usize| {
            while reached <= (k as f64 + offset) * spacing && index < last {
                index += 1;
                reached += weights[index];
            }
            population[index].clone()
        };
        (0..count).map(pick).collect()
    }

    fn proposals(&mut self, population: &[Particle]) -> Proposals {
        let points = points_of(population);
        // A curve through several modes would only distort each of them.
        let bend = if Mixture::modes(&points).len() > 1 { Bend::default() } else { Bend::fit(&points) };
        let archive: Vec<Vec<f64>> =
            population.iter().map(|particle| bend.straighten(&particle.point)).collect();
        let mixture = Mixture::fit(
            &archive.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            &bend.sheared(),
            &mut self.random,
        );
        Proposals { bend, archive, mixture }
    }

    fn mix(&mut self, target: &impl Target, population: &mut [Particle], power: f64) -> Result<f64> {
        let proposals = self.proposals(population);
        self.mix_with(target, population, &proposals, power)
    }

    /// Moves the population until most of its copies have parted. A step does less for that than a fresh draw.
    /// Returns the share of the fresh draws that were accepted.
    fn mix_with(
        &mut self,
        target: &impl Target,
        population: &mut [Particle],
        proposals: &Proposals,
        power: f64,
    ) -> Result<f64> {
        let (mut moved, mut accepted) = (0.0, 1.0);
        for sweep in 0..MOST_SWEEPS {
            let fresh = usize::from(accepted > 0.02);
            let moves = self.sweep(target, population, proposals, power, fresh)?;
            self.reach = (self.reach * (2.0 * (moves.steps - 0.25)).exp()).clamp(1e-6, 2.0);
            accepted = moves.draws;
            moved += moves.draws + 0.5 * moves.steps;
            if sweep > 0 && moved >= 1.0 {
                break;
            }
        }
        Ok(accepted)
    }

    /// Mixes a population, with proposals that learn from its last few states, until those stop getting better and it
    /// stops spreading. Returns those states, and the share of the fresh draws that were last accepted.
    pub fn settle(
        &mut self,
        target: &impl Target,
        population: &mut [Particle],
        power: f64,
        most_rounds: usize,
    ) -> Result<(Vec<Particle>, f64)> {
        let (mut archive, mut accepted, count) = (population.to_vec(), 0.0, population.len());
        for round in 0..most_rounds {
            let proposals = self.proposals(&archive);
            accepted = self.mix_with(target, population, &proposals, power)?;
            let sd = |particles: &[Particle], j: usize| {
                deviation(particles.iter().map(|particle| particle.point[j]))
            };
            let spreads =
                (0..target.priors().len()).any(|j| sd(population, j) > SPREADING * sd(&archive[..count], j));
            archive.extend_from_slice(population);
            archive.drain(..archive.len().saturating_sub(count * (2 + round * 2 / 3).min(MOST_STATES)));
            if round >= 2 && !spreads && accepted > FREELY {
                break;
            }
        }
        Ok((archive, accepted))
    }

    /// Of a step, in units of a vector that has about the squared length `size`.
    fn length(&mut self, size: usize) -> f64 {
        self.reach * 2.38 / (size as f64).sqrt() * (0.7 * normal(&mut self.random)).exp()
    }

    fn step(&mut self, from: &[f64], archive: &[Vec<f64>]) -> Vec<f64> {
        let [a, b] = [(); 2].map(|()| &archive[self.random.random_range(0..archive.len())]);
        // A whole difference leads from one mode to another.
        let length = if self.random.random_bool(0.05) { 1.0 } else { self.length(2 * from.len()) };
        (0..from.len()).map(|j| from[j] + length * (a[j] - b[j]) + 1e-9 * normal(&mut self.random)).collect()
    }

    /// Offers each particle one step, and then so many `fresh` draws. Those do not depend on where the particle is,
    /// so all the paths can be predicted together.
    fn sweep(
        &mut self,
        target: &impl Target,
        particles: &mut [Particle],
        Proposals { bend, archive, mixture }: &Proposals,
        power: f64,
        fresh: usize,
    ) -> Result<Moves> {
        let step = |particle: &Particle| {
            let from = bend.straighten(&particle.point);
            let (to, bias) = match mixture.as_ref().filter(|_| self.random.random_bool(LOCAL_SHARE)) {
                Some(mixture) => mixture.step(&from, self.length(from.len()), &mut self.random),
                None => (self.step(&from, archive), 0.0),
            };
            (bend.undo(to), bias)
        };
        let (mut points, biases): (Vec<Vec<f64>>, Vec<f64>) = particles.iter().map(step).unzip();
        if let Some(mixture) = mixture {
            points.extend((0..fresh * particles.len()).map(|_| bend.undo(mixture.draw(&mut self.random))));
        }
        let (count, mut accepted) = (particles.len(), [0.0; 2]);
        for (index, offered) in self.evaluate(target, points)?.into_iter().enumerate() {
            let source = mixture.as_ref().filter(|_| index >= count);
            let merit = |particle: &Particle| {
                let proposal =
                    source.map_or(0.0, |mixture| mixture.log_density(&bend.straighten(&particle.point)));
                particle.log_prior + power * particle.log_likelihood - proposal
            };
            let bias = biases.get(index).unwrap_or(&0.0);
            if self.random.random::<f64>().ln() < merit(&offered) - merit(&particles[index % count]) + bias {
                particles[index % count] = offered;
                accepted[usize::from(index >= count)] += 1.0 / count as f64;
            }
        }
        Ok(Moves { steps: accepted[0], draws: accepted[1] })
    }

    /// For each iteration, each chain's draw.
    pub fn chains(
        &mut self,
        target: &impl Target,
        mut population: Vec<Particle>,
        (iterations, count): (usize, usize),
    ) -> Result<Vec<Vec<Particle>>> {
        let (archive, accepted) = self.settle(target, &mut population, 1.0, MOST_ROUNDS)?;
        let mut proposals = self.proposals(&archive);
        // Lanes that the chains would leave idle take more fresh draws.
        let fresh = (count * if accepted > 0.1 { 4 } else { 2 }).next_multiple_of(TILE) / count - 1;
        let mut chains = self.resample(&population, &vec![1.0; population.len()], count);
        for _ in 0..20 {
            self.sweep(target, &mut chains, &proposals, 1.0, fresh)?;
        }
        let (mut draws, mut thinning) = (Vec::with_capacity(iterations), 1);
        loop {
            while draws.len() < iterations {
                for _ in 0..thinning {
                    self.sweep(target, &mut chains, &proposals, 1.0, fresh)?;
                }
                draws.push(chains.clone());
                self.report(1.0 / iterations as f64)?;
            }
            let chance = ((iterations * count) as f64).sqrt().recip();
            if thinning == MOST_THINNING || correlation(&draws) <= CORRELATION + chance {
                return Ok(draws);
            }
            if thinning == RELEARNING {
                let mut hot = thin(&draws.concat(), population.len());
                let hot: Vec<Vec<Particle>> =
                    (0..3).map(|_| Ok(self.settle(target, &mut hot, HOT, 4)?.0)).collect::<Result<_>>()?;
                proposals = self.proposals(&[thin(&draws.concat(), archive.len()), hot.concat()].concat());
                draws.clear();
            }
            draws = draws.into_iter().skip(1 - iterations % 2).step_by(2).collect();
            thinning *= 2;
        }
    }
}

/// Relative to the highest, of log weights times `power`.
pub fn weights(logs: &[f64], power: f64) -> Vec<f64> {
    let highest = logs.iter().copied().filter(|log| log.is_finite()).fold(f64::NEG_INFINITY, f64::max);
    logs.iter().map(|log| if log.is_finite() { (power * (log - highest)).exp() } else { 0.0 }).collect()
}

fn effective(weights: &[f64]) -> f64 {
    weights.iter().sum::<f64>().powi(2) / weights.iter().map(|weight| weight * weight).sum::<f64>()
}

/// The rise of the likelihood's power, up to `most`, that keeps enough of the population. It may be very small.
fn next_rise(logs: &[f64], most: f64) -> f64 {
    let wanted = KEPT * logs.iter().filter(|log| log.is_finite()).count() as f64;
    let keeps = |rise: f64| effective(&weights(logs, rise)) >= wanted;
    if keeps(most) {
        return most;
    }
    let (mut lower, mut upper) = (-200.0, most.ln());
    for _ in 0..16 {
        let middle: f64 = 0.5 * (lower + upper);
        *(if keeps(middle.exp()) { &mut lower } else { &mut upper }) = middle;
    }
    lower.exp()
}

/// The highest correlation of successive draws, in any variable or its distance from the mean of all chains.
fn correlation(draws: &[Vec<Particle>]) -> f64 {
    let centred = |values: Vec<f64>| -> Vec<f64> {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| value - mean).collect()
    };
    let lag = draws[0].len();
    let of = |x: &[f64]| sum(x.len() - lag, |i| x[i] * x[i + lag]) / sum(x.len(), |i| x[i] * x[i]);
    let of_variable = |j: usize| {
        let values = centred(draws.iter().flatten().map(|particle| particle.point[j]).collect());
        of(&values).max(of(&centred(values.iter().map(|value| value.abs()).collect())))
    };
    (0..draws[0][0].point.len()).map(of_variable).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;

    /// Two narrow modes far apart, of which the one at 0.8 holds three quarters of the mass.
    struct TwoModes([Prior; 2]);

    impl Target for TwoModes {
        fn priors(&self) -> &[Prior] {
            &self.0
        }

        fn log_likelihoods(&self, points: &[&[f64]], _: Context) -> Result<Vec<f64>> {
            let mode = |point: &[f64], centre: f64, sd: f64| {
                -0.5 * sum(2, |j| ((self.0[j].natural(point[j]) - centre) / sd).powi(2)) - 2.0 * sd.ln()
            };
            Ok(points
                .iter()
                .map(|point| mode(point, 0.2, 0.02).max(mode(point, 0.8, 0.004) + 3_f64.ln()))
                .collect())
        }
    }

    #[test]
    fn modes_get_their_shares_and_their_widths() -> Result<()> {
        let flat = || Prior::new(&[0.0, 1.0], &[0.0], false);
        let (target, mut sampler) =
            (TwoModes([flat()?, flat()?]), Sampler::new(stream(1, 0), Context::default()));
        let population = sampler.temper(&target)?.expect("the likelihood is finite");
        let draws = sampler.chains(&target, population, (125, 32))?;
        let values = draws.iter().flatten().map(|particle| target.0[0].natural(particle.point[0]));
        let upper: Vec<f64> = values.filter(|value| *value > 0.5).collect();
        let sd = (sum(upper.len(), |i| (upper[i] - 0.8).powi(2)) / upper.len() as f64).sqrt();
        assert!((upper.len() as f64 / 4000.0 - 0.75).abs() < 0.03, "{}", upper.len());
        assert!((sd / 0.004 - 1.0).abs() < 0.06, "{sd}");
        Ok(())
    }
}
