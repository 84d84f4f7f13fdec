//! The model's own error (Kennedy and O'Hagan 2001): an Ornstein-Uhlenbeck process along each series, on the noise's
//! scale. A Kalman filter integrates it out in one pass. Where a residual is not linear in it, as for counts and
//! limits, the filter is the iterated extended one.

use super::noise::{Misfit, Noise, Observation};
use crate::random::{Stream, normal};

/// The variables that are its sd, and the time over which its correlation falls to 1 / e.
#[derive(Clone, Copy)]
pub struct Discrepancy {
    pub sd: usize,
    pub time: usize,
}

/// What is known of the process at one time.
#[derive(Clone, Copy)]
struct Belief {
    mean: f64,
    variance: f64,
}

/// The filter's step at one observation, whose residual the process moves by `-reach` times its value.
#[derive(Clone, Copy)]
pub struct Update {
    decay: f64,
    reach: f64,
    gain: f64,
    shrink: f64,
}

#[derive(Clone, Copy)]
pub struct Filter {
    variance: f64,
    time: f64,
}

impl Discrepancy {
    /// `variables` are in natural units.
    pub fn filter(self, variables: &[f64]) -> Filter {
        Filter { variance: variables[self.sd].powi(2), time: variables[self.time] }
    }
}

impl Belief {
    fn observe(&mut self, residual: f64, reach: f64) {
        self.variance /= 1.0 + reach * reach * self.variance;
        self.mean += self.variance * reach * (residual - reach * self.mean);
    }
}

impl Filter {
    fn stationary(self) -> Belief {
        Belief { mean: 0.0, variance: self.variance }
    }

    fn later(self, Belief { mean, variance }: Belief, decay: f64) -> Belief {
        Belief { mean: decay * mean, variance: self.variance + decay * decay * (variance - self.variance) }
    }

    fn decay(self, observations: &[Observation], i: usize) -> f64 {
        let before =
            i.checked_sub(1).map(|i| observations[i]).filter(|own| own.series == observations[i].series);
        before.map_or(0.0, |before| ((before.time - observations[i].time) / self.time).exp())
    }

    /// Makes the `misfits` of paths at `means` linear in the process, and returns how far it moves each.
    pub fn linearise(
        self,
        (noise, observations): (Noise, &[Observation]),
        (means, variables): (&[f64], &[f64]),
        misfits: &mut [Misfit],
    ) -> Vec<f64> {
        let mut belief = self.stationary();
        let reach = |(i, misfit): (usize, &mut Misfit)| {
            belief = self.later(belief, self.decay(observations, i));
            let (residual, reach) = line(noise, &observations[i], (means[i], variables), belief);
            belief.observe(residual, reach);
            misfit.residual = residual;
            reach
        };
        misfits.iter_mut().enumerate().map(reach).collect()
    }

    pub fn updates(self, observations: &[Observation], reaches: &[f64]) -> Vec<Update> {
        let mut belief = self.stationary();
        let update = |(i, &reach): (usize, &f64)| {
            let decay = self.decay(observations, i);
            belief = self.later(belief, decay);
            let shrink = (1.0 + reach * reach * belief.variance).sqrt().recip();
            belief.observe(0.0, reach);
            Update { decay, reach, gain: belief.variance * reach, shrink }
        };
        reaches.iter().enumerate().map(update).collect()
    }

    /// Draws the process at `times`, given the `observations` of one series whose `path` has those times, by filtering
    /// forwards and sampling backwards (Carter and Kohn 1994).
    pub fn draw(
        self,
        (noise, observations): (Noise, &[Observation]),
        (path, variables): (&[f64], &[f64]),
        times: &[f64],
        random: &mut Stream,
    ) -> Vec<f64> {
        let decay =
            |row: usize| if row == 0 { 0.0 } else { ((times[row - 1] - times[row]) / self.time).exp() };
        let (mut belief, mut beliefs, mut left) =
            (self.stationary(), Vec::new(), observations.iter().peekable());
        for (row, &mean) in path.iter().enumerate() {
            belief = self.later(belief, decay(row));
            while let Some(observation) = left.next_if(|next| next.cell % times.len() == row) {
                let (residual, reach) = line(noise, observation, (mean, variables), belief);
                if residual.is_finite() {
                    belief.observe(residual, reach);
                }
            }
            beliefs.push(belief);
        }
        let mut values = vec![0.0; times.len()];
        for (row, mut belief) in beliefs.into_iter().enumerate().rev() {
            if row + 1 < times.len() {
                let decay = decay(row + 1);
                let sd = (self.variance * (1.0 - decay * decay).max(1e-12)).sqrt();
                belief.observe(values[row + 1] / sd, decay / sd);
            }
            values[row] = belief.mean + belief.variance.sqrt() * normal(random);
        }
        values
    }
}

/// Turns residuals, or anything that adds to them, into the filter's innovations.
pub fn whiten<'a>(updates: &[Update], values: impl Iterator<Item = &'a mut f64>) {
    let mut mean = 0.0;
    for (update, value) in updates.iter().zip(values) {
        mean *= update.decay;
        let news = *value - update.reach * mean;
        mean += update.gain * news;
        *value = news * update.shrink;
    }
}

/// What whitening adds to the log density.
pub fn log_shrinkage(updates: &[Update]) -> f64 {
    updates.iter().map(|update| update.shrink.ln()).sum()
}

/// The residual as `first - second * process`, around the likeliest value of the process.
fn line(
    noise: Noise,
    observation: &Observation,
    (mean, variables): (f64, &[f64]),
    before: Belief,
) -> (f64, f64) {
    let scale = observation.scale.of(variables);
    let at = |shift: f64| observation.residual(noise, noise.shifted(mean, shift), scale).0;
    if !noise.is_count() && !observation.below {
        return observation.residual(noise, mean, scale);
    }
    // From a poor start, Newton's steps on a log scale would creep.
    let mut shift = before.mean;
    if noise.is_count() && !observation.below {
        let (count, mean) = (observation.value + 0.5, mean.max(1e-100));
        let (odds, precision) = match noise {
            Noise::Binomial => {
                (count / (scale + 1.0 - count) * (1.0 - mean).max(1e-14), count.min(scale + 1.0 - count))
            }
            Noise::NegativeBinomial => (count, count / (1.0 + count / scale)),
            _ => (count, count),
        };
        let mut guess = before;
        guess.observe(precision.sqrt() * (odds / mean).ln(), precision.sqrt());
        shift = guess.mean;
    }
    let (step, mut tangent) = (1e-4 * if noise == Noise::Normal { scale } else { 1.0 }, (0.0, 0.0));
    for _ in 0..3 {
        let (residual, mut after) = (at(shift), before);
        let reach = (residual - at(shift + step)) / step;
        tangent = (residual + reach * shift, reach);
        after.observe(tangent.0, reach);
        shift = after.mean;
    }
    tangent
}
