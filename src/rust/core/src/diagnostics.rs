//! What speaks against the paths of a fit to a box, although they raised no alert.
//!
//! A state that grows from rest multiplies the emulator's error there, which then decides when it sets off, or whether
//! it does. The band is linear about one such time, and is narrow again once the growth has ended, so it shows
//! nothing. Rest is the path's start, or zero for a state that is never negative. Nor may such a state fall below it.

use crate::context::Context;
use crate::error::{Result, require};
use crate::policy::diagnostics::{
    AMPLIFIED, BELOW_ZERO, CLOSE_ROWS, FAR, LINEAR_SHARE, MISSED_STEPS, SET_OFF,
};
use crate::propagate::{Method, Predictor, Schedule, Start};

/// What the runs say of one state.
pub struct Assessment {
    pub width: f64,
    /// The largest leave-one-out sd of a step.
    pub widest_sd: f64,
    /// The leave-one-out error, as a share of a typical change.
    pub miss: f64,
    pub nonnegative: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    GrowsFromRest { state: usize, from: f64 },
    FallsBelowZero { state: usize, to: f64 },
}

/// Predicted paths, as arrays time x column x path. `sd` is empty if they have no band.
pub struct Paths<'a> {
    pub predictor: &'a dyn Predictor,
    pub starts: &'a [Start<'a>],
    pub schedule: &'a Schedule<'a>,
    pub mean: &'a [f64],
    pub sd: &'a [f64],
}

impl Paths<'_> {
    pub fn diagnose(&self, states: &[Assessment], context: Context) -> Result<Option<Finding>> {
        require(states.len() <= self.predictor.columns(), "its assessment does not match its states")?;
        if self.schedule.steps() == 0 {
            return Ok(None);
        }
        let mut nonnegative = states.iter().enumerate().filter(|(_, runs)| runs.nonnegative);
        let near_zero = || nonnegative.find_map(|(state, runs)| self.near_zero(state, runs));
        Ok(self.resting_start(states, context)?.or_else(near_zero))
    }

    fn series<'v>(&self, values: &'v [f64], path: usize, state: usize) -> &'v [f64] {
        let rows = self.schedule.keep.len();
        values.chunks(rows).nth(path * self.predictor.columns() + state).unwrap_or_default()
    }

    /// Looks closely at the path whose first step is least beside its error, in a state that then goes far.
    fn resting_start(&self, states: &[Assessment], context: Context) -> Result<Option<Finding>> {
        let (paths, columns) = (self.starts.len(), self.predictor.columns());
        let mut first = vec![0.0; 2 * columns * paths];
        let one_step = Schedule { keep: &[0, 1], ..self.schedule.clone() };
        self.predictor.predict(
            Method::mean_of(paths),
            self.starts,
            &one_step,
            (&mut first, &mut []),
            context,
        )?;
        let suspect = |path: usize, state: usize| {
            let (ends, runs) = (&first[2 * (path * columns + state)..], &states[state]);
            let pace =
                Some((ends[1] - ends[0]).abs() * LINEAR_SHARE / runs.widest_sd).filter(|pace| *pace < 1.0)?;
            let is_far = |value: &f64| (value - ends[0]).abs() > FAR * runs.width;
            Some((pace, path, state, self.series(self.mean, path, state).iter().position(is_far)?))
        };
        let of_path = |path: usize| (0..states.len()).filter_map(move |state| suspect(path, state));
        let slowest = (0..paths).flat_map(of_path).min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, path, ..)) = slowest else { return Ok(None) };

        let last = of_path(path).map(|(.., row)| self.schedule.keep[row]).fold(1, usize::max);
        let later = (2..last).step_by(last.div_ceil(CLOSE_ROWS));
        let keep: Vec<usize> = [0, 1].into_iter().chain(later).chain((last > 1).then_some(last)).collect();
        let (start, closely) =
            (Start { covariance: None, ..self.starts[path] }, Schedule { keep: &keep, ..one_step });
        let band = self.predictor.predict_one(Method::Path, start, &closely, context)?;
        Ok(of_path(path).find_map(|(_, _, state, _)| {
            let (mean, sd) = (band.mean.col_as_slice(state), band.sd.col_as_slice(state));
            // Errors that merely add up leave the band linear.
            let amplified =
                keep.iter().zip(sd).skip(1).any(|(step, own)| *own > AMPLIFIED * *step as f64 * sd[1]);
            let lost = amplified && lost_departure(mean[0], mean, sd, states[state].width).is_some();
            lost.then_some(Finding::GrowsFromRest { state, from: mean[0] })
        }))
    }

    /// Of many paths only the ends are read, which keeps this cheap beside their prediction.
    fn near_zero(&self, state: usize, runs: &Assessment) -> Option<Finding> {
        let skipped = if self.starts.len() > 1 { self.schedule.keep.len() - 1 } else { 0 };
        let without_band = (MISSED_STEPS * runs.miss).min(SET_OFF) * runs.width;
        (0..self.starts.len()).find_map(|path| {
            let (mean, sd) = (self.series(self.mean, path, state), self.series(self.sd, path, state));
            let lowest = |rows: usize| mean[..rows].iter().copied().fold(f64::INFINITY, f64::min);
            let allowance = |row: usize| sd.get(row).map_or(without_band, |sd| 2.0 * sd);
            if (skipped..mean.len()).any(|row| mean[row] + allowance(row) < -BELOW_ZERO * runs.width) {
                return Some(Finding::FallsBelowZero { state, to: lowest(mean.len()) });
            }
            let rise = if skipped == 0 { lost_departure(0.0, mean, sd, runs.width) } else { None };
            rise.map(|row| Finding::GrowsFromRest { state, from: lowest(row) })
        })
    }
}

/// The first row at which a state sets off from `rest` with an sd too large for a linear band, and then goes far.
fn lost_departure(rest: f64, mean: &[f64], sd: &[f64], width: f64) -> Option<usize> {
    let moved = |row: usize| (mean[row] - rest).abs();
    let last_far = (0..sd.len()).rfind(|row| moved(*row) > FAR * width)?;
    let sets_off = |row: usize| moved(row - 1) < SET_OFF * width && moved(row) >= SET_OFF * width;
    (1..=last_far)
        .find(|&row| sets_off(row) && [row - 1, row].iter().all(|&row| sd[row] > LINEAR_SHARE * moved(row)))
}

/// For each column, the largest over some paths of the root mean square of its known sds.
pub fn widest_sds(sd: &[f64], rows: usize, columns: usize) -> Vec<f64> {
    let mut widest = vec![0.0f64; columns];
    for (series, sds) in sd.chunks(rows).enumerate() {
        let squares: f64 = sds.iter().map(|sd| if sd.is_nan() { 0.0 } else { sd * sd }).sum();
        widest[series % columns] = widest[series % columns].max((squares / rows as f64).sqrt());
    }
    widest
}
