//! What a column's `Margin` does to its sd and to its draws.
//!
//! The factor stretches the processes' error. The floor is an error that they know nothing of, such as the
//! simulator's precision or what a reduced basis leaves out. It is smooth, so it is taken to wander along the path as
//! a sum of a few waves, most of it in the slowest, and apart in each column.

use std::f64::consts::PI;

use rand::RngExt;

use super::Schedule;
use crate::emulator::{Emulator, Margin};
use crate::random::{Stream, normal};
use crate::small::sum;

/// The waves of a wandering error. Wave k makes k half turns over the path.
pub const WAVES: usize = 8;

/// A wave's share of the variance.
pub fn wave_share(wave: usize) -> f64 {
    let power = |wave: usize| 1.0 / (1.0 + (wave as f64 / 2.0).powi(2));
    power(wave) / sum(WAVES, power)
}

/// A wave's sine and cosine at one of the kept steps.
pub fn wave_at(wave: usize, schedule: &Schedule, place: usize) -> (f64, f64) {
    (wave as f64 * PI * schedule.keep[place] as f64 / schedule.steps().max(1) as f64).sin_cos()
}

impl Margin {
    /// From the processes' variance, on the warped scale.
    pub fn sd(self, variance: f64) -> f64 {
        (self.factor * self.factor * variance.max(0.0) + self.floor * self.floor).sqrt()
    }
}

/// Moves a path that was drawn from the processes alone away from the `mean` path, as far as the margins ask.
pub(super) fn widen(
    emulator: &Emulator,
    schedule: &Schedule,
    mean: &[f64],
    path: &mut [f64],
    mut random: Stream,
) {
    let (coordinates, rows) = (&emulator.coordinates, schedule.keep.len());
    let drawn = (coordinates.totals.count() > 0).then(|| path.to_vec());
    for (column, (line, mean)) in path.chunks_mut(rows).zip(mean.chunks(rows)).enumerate() {
        let (warp, Margin { factor, floor }) = (coordinates.warp(column), emulator.margin(column));
        // One wave, picked by its share, has the covariance of their sum at a fraction of the cost.
        let pick: f64 = random.random();
        let wave = (1..WAVES).take_while(|&slower| sum(slower, wave_share) < pick).count();
        let amplitudes = [floor * normal(&mut random), floor * normal(&mut random)];
        for place in usize::from(column < coordinates.states.len())..rows {
            let (centre, (sine, cosine)) = (warp.apply(mean[place]), wave_at(wave, schedule, place));
            let wander = amplitudes[0] * sine + amplitudes[1] * cosine;
            let widened = centre + factor * (warp.apply(line[place]) - centre) + wander;
            if widened.is_finite() {
                line[place] = warp.undo(widened);
            }
        }
    }
    drawn.inspect(|drawn| restore_totals(emulator, rows, drawn, path));
}

/// Each state has its own margin, so widening a draw upsets the totals that it had conserved.
fn restore_totals(emulator: &Emulator, rows: usize, drawn: &[f64], path: &mut [f64]) {
    let (totals, warps) = (&emulator.coordinates.totals, &emulator.coordinates.states);
    let (mut states, mut values, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
    for place in (1..rows).filter(|&place| drawn[place].is_finite()) {
        states.splice(.., drawn[place..].iter().step_by(rows).take(warps.len()).copied());
        values.splice(.., (0..totals.count()).map(|total| totals.value(total, &states)));
        states.iter_mut().zip(path[place..].iter().step_by(rows)).for_each(|(state, new)| *state = *new);
        totals.keep(&values, warps, &mut states, &mut scratch);
        path[place..].iter_mut().step_by(rows).zip(&states).for_each(|(out, state)| *out = *state);
    }
}
