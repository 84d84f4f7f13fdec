//! What a column's `Margin` does to its sd and to its draws.
//!
//! The factor stretches the processes' error. The floor is an error that they know nothing of, such as the
//! simulator's precision or what a reduced basis leaves out. It is smooth, so it is taken to wander along the path as
//! a sum of a few waves, most of it in the slowest, and apart in each column.

use std::f64::consts::PI;

use rand::RngExt;

use super::{Method, Prediction, Predictor, Schedule, Start, Stepper};
use crate::context::Context;
use crate::emulator::{Emulator, Margin};
use crate::error::Result;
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

/// The mean path, with the part of its band that the processes have no share in: the floors, and what keeping the
/// totals adds.
pub(super) fn floors(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    context: Context,
) -> Result<Prediction> {
    let mut emulator = stepper.emulator.clone();
    emulator.margins.iter_mut().for_each(|margin| margin.factor = 0.0);
    Stepper::with_bands(&emulator, stepper.bands.clone()).predict_one(Method::Path, start, schedule, context)
}

/// Moves a path that was drawn from the processes alone away from the mean, as far as the margins ask.
pub(super) fn widen(
    emulator: &Emulator,
    schedule: &Schedule,
    floors: &Prediction,
    path: &mut [f64],
    mut random: Stream,
) {
    let (coordinates, rows) = (&emulator.coordinates, schedule.keep.len());
    // Where totals tie up most of a reduced field, no draw could both keep them exactly and fill each cell's band.
    let tied = coordinates.reduction.is_some() && 2 * coordinates.totals.count() > coordinates.states.len();
    let drawn = (coordinates.totals.count() > 0 && !tied).then(|| path.to_vec());
    for (column, line) in path.chunks_mut(rows).enumerate() {
        let (warp, factor) = (coordinates.warp(column), emulator.margin(column).factor);
        // One wave, picked by its share, has the covariance of their sum at a fraction of the cost.
        let pick: f64 = random.random();
        let wave = (1..WAVES).take_while(|&slower| sum(slower, wave_share) < pick).count();
        let amplitudes = [normal(&mut random), normal(&mut random)];
        for (place, value) in line.iter_mut().enumerate().skip(usize::from(column < coordinates.states.len()))
        {
            let (mean, (sine, cosine)) = (floors.mean[(place, column)], wave_at(wave, schedule, place));
            let (centre, floor) = (warp.apply(mean), floors.sd[(place, column)] / warp.slope(mean));
            let wander = floor * (amplitudes[0] * sine + amplitudes[1] * cosine);
            let widened = centre + factor * (warp.apply(*value) - centre) + wander;
            if widened.is_finite() {
                *value = warp.undo(widened);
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
