//! Restores the modes that tempering has lost.
//!
//! While the noise's scale shrinks, the first particles to find one narrow mode can displace all others. So climbs from
//! all over the prior look for peaks that the population does not cover. Each of those gets a population of its own, and
//! importance sampling weighs them against each other.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::peaks::{Peak, Terrain, climb};
use super::prior::logit;
use super::sampler::{MOST_ROUNDS, Particle, Sampler, weights};
use crate::context::Context;
use crate::error::Result;
use crate::policy::calibration::{CLIMBS, DEEPEST_PEAK, MOST_MODES, NOISE_JITTER, SCALE_SHIFTS, UNCOVERED};
use crate::random::{Stream, normal};
use crate::small::quantile;

/// `population` with the modes that it lacks. It comes back as it is if it lacks none.
pub fn complete(
    terrain: &impl Terrain,
    population: Vec<Particle>,
    sampler: &mut Sampler,
    context: Context,
) -> Result<Vec<Particle>> {
    let count = population.len();
    let Some(best) = highest(population.clone()) else { return Ok(population) };
    let floor = quantile(population.iter().map(Particle::log_density), 0.5) - DEEPEST_PEAK;
    let mut shortfalls = vec![sampler.shortfall(&population)];
    let mut modes = vec![population];
    // Where there is one more mode there may be others, so the search goes on until it finds nothing new.
    loop {
        let (known, mut peaks) = (modes.len(), Vec::new());
        let ends = climb(terrain, starts(terrain, &best.point, &mut sampler.random), context)?;
        let tops = sampler.evaluate(terrain, ends.iter().map(|peak| peak.point.clone()).collect())?;
        for (top, mut peak) in tops.into_iter().zip(ends) {
            if top.log_density() < floor || shortfalls.iter().all(|shortfall| shortfall(&top) > UNCOVERED) {
                let top = with_own_scales(terrain, top, sampler)?;
                peak.point.clone_from(&top.point);
                peaks.push((top, peak));
            }
        }
        peaks.sort_by(|a, b| b.0.log_density().total_cmp(&a.0.log_density()));
        for (top, peak) in peaks.iter().filter(|(top, _)| top.log_density() > floor) {
            if modes.len() < MOST_MODES && shortfalls.iter().all(|shortfall| shortfall(top) > UNCOVERED) {
                let own = populate(terrain, peak, count, sampler)?;
                shortfalls.push(sampler.shortfall(&own));
                modes.push(own);
            }
        }
        if modes.len() == known {
            break;
        }
    }
    if modes.len() == 1 {
        return Ok(modes.remove(0));
    }
    let masses: Vec<f64> = modes.iter().map(|own| sampler.log_mass(terrain, own)).collect::<Result<_>>()?;
    let shares: Vec<f64> = weights(&masses, 1.0).into_iter().flat_map(|share| vec![share; count]).collect();
    let mut all = sampler.resample(&modes.concat(), &shares, count * modes.len().min(4));
    all.shuffle(&mut sampler.random);
    Ok(all)
}

fn highest(particles: Vec<Particle>) -> Option<Particle> {
    particles.into_iter().max_by(|a, b| a.log_density().total_cmp(&b.log_density()))
}

/// A Latin hypercube in the priors of the unknowns. The other variables are those of `point`.
fn starts(terrain: &impl Terrain, point: &[f64], random: &mut Stream) -> Vec<Vec<f64>> {
    let mut starts = vec![point.to_vec(); CLIMBS];
    for (j, prior) in terrain.priors()[..terrain.unknowns()].iter().enumerate() {
        starts.shuffle(random);
        for (stratum, start) in starts.iter_mut().enumerate() {
            start[j] = logit(prior.quantile((stratum as f64 + random.random::<f64>()) / CLIMBS as f64));
        }
    }
    starts
}

/// Another mode may fit one column better and another worse, so each scale of noise is roughly fitted to it.
fn with_own_scales(terrain: &impl Terrain, mut top: Particle, sampler: &Sampler) -> Result<Particle> {
    for j in terrain.unknowns()..top.point.len() {
        let shifted = |by: f64| {
            let mut point = top.point.clone();
            point[j] += by;
            point
        };
        let trials = SCALE_SHIFTS.map(shifted).to_vec();
        top = highest(sampler.evaluate(terrain, trials)?).unwrap_or(top);
    }
    Ok(top)
}

fn populate(
    terrain: &impl Terrain,
    peak: &Peak,
    count: usize,
    sampler: &mut Sampler,
) -> Result<Vec<Particle>> {
    let draw = |_| {
        let mut point = peak.draw(&mut sampler.random);
        point[terrain.unknowns()..]
            .iter_mut()
            .for_each(|free| *free += NOISE_JITTER * normal(&mut sampler.random));
        point
    };
    let points = (1..count).map(draw).chain([peak.point.clone()]).collect();
    let drawn = sampler.evaluate(terrain, points)?;
    // Where the mode is curved, some draws miss it by far.
    let least = quantile(drawn.iter().map(Particle::log_density), 0.5).max(f64::MIN);
    let kept: Vec<f64> = drawn.iter().map(|particle| f64::from(particle.log_density() >= least)).collect();
    let mut population = sampler.resample(&drawn, &kept, count);
    sampler.settle(terrain, &mut population, 1.0, MOST_ROUNDS)?;
    Ok(population)
}
