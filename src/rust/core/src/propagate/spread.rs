//! From the covariance of the carried states to the sd of each column of a path, to first order.

use faer::{Mat, MatRef};

use super::Stepper;
use super::record::Recorder;
use super::walk::Walk;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::gp::posterior::Whitened;
use crate::simd::{Isa, TILE, Tile};
use crate::small::sum;

/// The carried states' uncertainty at the kept steps of one block, on the unit scale.
pub struct Spreads {
    states: usize,
    /// Outputs and reduced states mix the carried ones, and so need more than their variances.
    pub full: bool,
    /// Step after step, the covariance matrix or only its diagonal.
    values: Vec<f64>,
    loadings: Option<Mat<f64>>,
}

impl Spreads {
    pub fn new(emulator: &Emulator) -> Self {
        let coordinates = &emulator.coordinates;
        let loadings = coordinates.reduction.is_some().then(|| coordinates.warped_by_carried());
        let full = loadings.is_some() || emulator.outputs.is_some();
        Self { states: emulator.states(), full, values: Vec::new(), loadings }
    }

    /// Adds the next kept step.
    #[inline(always)]
    pub fn push(&mut self, covariance: impl Fn(usize, usize) -> f64) {
        let first = self.values.len();
        for a in 0..self.states {
            for b in if self.full { 0..self.states } else { a..a + 1 } {
                // Plain loops keep this within the caller's vector code.
                let value = if b < a { self.values[first + b * self.states + a] } else { covariance(a, b) };
                self.values.push(value);
            }
        }
    }

    fn covariance(&self, index: usize) -> MatRef<'_, f64> {
        let size = self.states * self.states;
        MatRef::from_column_major_slice(&self.values[index * size..][..size], self.states, self.states)
    }

    #[inline]
    fn variance(&self, index: usize, state: usize) -> f64 {
        if self.full {
            self.covariance(index)[(state, state)]
        } else {
            self.values[index * self.states + state]
        }
    }

    /// Writes the block's sds, once its means are recorded, and makes room for the next block.
    pub fn write(
        &mut self,
        stepper: &Stepper,
        walk: &Walk<f64>,
        recorder: &mut Recorder,
        isa: Isa,
    ) -> Result<()> {
        self.write_states(walk, recorder);
        self.write_outputs(stepper, walk, recorder, isa)?;
        self.values.clear();
        Ok(())
    }

    fn write_states(&self, walk: &Walk<f64>, recorder: &mut Recorder) {
        let (emulator, keep) = (walk.emulator, walk.schedule.keep);
        let coordinates = &emulator.coordinates;
        if coordinates.is_affine() && emulator.margins.is_empty() {
            for (state, column) in recorder.sd.chunks_exact_mut(keep.len()).take(self.states).enumerate() {
                for (index, sd) in column[walk.kept()].iter_mut().enumerate() {
                    *sd = self.variance(index, state).sqrt() * coordinates.scaling.range[state];
                }
            }
            return;
        }
        let totals_known =
            recorder.start.covariance.is_none() && walk.schedule.jumps.iter().all(|jump| jump.factor == 1.0);
        let mut unkept = vec![0.0; coordinates.states.len()];
        for (index, place) in walk.kept().enumerate() {
            let mixed = self.loadings.as_ref().map(|loadings| (loadings, loadings * self.covariance(index)));
            if coordinates.totals.count() > 0 {
                coordinates.decode_states(walk.row(keep[place] - walk.first), &mut unkept);
            }
            for (state, warp) in coordinates.states.iter().enumerate() {
                let variance = match &mixed {
                    Some((loadings, mixed)) => sum(self.states, |k| loadings[(state, k)] * mixed[(state, k)]),
                    None => self.variance(index, state) * coordinates.scaling.range[state].powi(2),
                };
                let mean = recorder.mean[state * keep.len() + place];
                // Keeping the totals adds to the error at most what it moved the state by.
                let moved = if coordinates.totals.count() > 0 { (mean - unkept[state]).abs() } else { 0.0 };
                recorder.sd[state * keep.len() + place] =
                    warp.slope(mean) * emulator.margin(state).sd(variance) + 0.5 * moved;
            }
            if totals_known {
                coordinates.totals.narrow(&mut recorder.sd[place..], keep.len());
            }
        }
    }

    fn write_outputs(
        &self,
        stepper: &Stepper,
        walk: &Walk<f64>,
        recorder: &mut Recorder,
        isa: Isa,
    ) -> Result<()> {
        let emulator = stepper.emulator;
        let (Some(map), Some(surfaces)) = (&emulator.outputs, &stepper.outputs) else {
            return Ok(());
        };
        let (coordinates, keep, kept) = (&emulator.coordinates, walk.schedule.keep, walk.kept());
        let (mut points, mut slopes) = (vec![Tile::ZERO; map.columns.len()], Vec::new());
        let mut whitened = Whitened::default();
        for first in kept.clone().step_by(TILE) {
            walk.gather(
                &map.columns,
                |lane| (keep[(first + lane).min(kept.end - 1)] - walk.first, 0),
                &mut points,
            );
            stepper.state_slopes(surfaces, self.states, &points, &mut slopes, isa);
            for (output, (slopes, posterior)) in
                slopes.chunks_exact(self.states).zip(stepper.bands(isa)?.outputs.iter()).enumerate()
            {
                if output % surfaces.family == 0 {
                    posterior.evaluate(isa, &surfaces.sites, &points, &mut whitened);
                }
                let (column, band) = (coordinates.states.len() + output, &map.processes[output].band);
                let range = coordinates.scaling.range[coordinates.variables() + output];
                for (lane, place) in (first..kept.end).take(TILE).enumerate() {
                    let covariance = self.covariance(place - kept.start);
                    let pull = |a: usize| sum(self.states, |b| covariance[(a, b)] * slopes[b].0[lane]);
                    let inherited = sum(self.states, |a| slopes[a].0[lane] * pull(a));
                    let variance =
                        inherited.max(0.0) + band.variance * whitened.variance.0[lane] + band.noise;
                    let (warp, mean) =
                        (coordinates.outputs[output], recorder.mean[column * keep.len() + place]);
                    let sd = emulator.margin(column).sd(variance * range * range);
                    // Beyond an sd that spans all that is known, a log scale would only make the upper end absurd.
                    let span = || range * (0.5 + coordinates.encode_output(output, mean).abs()).max(1.0);
                    let sd =
                        if warp.offset.is_some() && sd > 0.5 * range { sd.min(0.5 * span()) } else { sd };
                    recorder.sd[column * keep.len() + place] = warp.slope(mean) * sd;
                }
            }
        }
        Ok(())
    }
}
