//! Writes a path's means in natural units, and watches for what the user must be told.

use super::Stepper;
use super::scenario::{Schedule, Start};
use super::walk::{Paths, Scratch, Walk, is_alive};
use crate::error::Result;
use crate::gp::Process;
use crate::gp::posterior::Whitened;
use crate::random::{Stream, normal};
use crate::simd::{Isa, TILE, Tile};

/// A start that a reduced basis misses by this share of a state's size lies outside what it has seen.
const UNSEEN_START: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alert {
    pub step: usize,
    /// Among the user's states.
    pub state: usize,
}

/// The first time that each thing happened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    pub left_region: Option<Alert>,
    /// The band grew as wide as everything that the runs and the path span.
    pub uninformative: Option<Alert>,
    pub diverged: Option<Alert>,
}

/// What makes the outputs of a drawn path a draw too.
pub struct OutputDraw {
    /// For each output, its error in sds, which stays the same along the path.
    pub errors: Vec<f64>,
    pub noise: Stream,
}

pub struct Recorder<'a> {
    pub schedule: &'a Schedule<'a>,
    pub start: Start<'a>,
    /// Column after column, a value for each kept step.
    pub mean: &'a mut [f64],
    /// Likewise, or empty for a result that has none.
    pub sd: &'a mut [f64],
    pub draw: Option<Box<OutputDraw>>,
    pub report: Report,
}

impl<'a> Recorder<'a> {
    pub fn new(schedule: &'a Schedule, start: Start<'a>, mean: &'a mut [f64], sd: &'a mut [f64]) -> Self {
        Self { schedule, start, mean, sd, draw: None, report: Report::default() }
    }

    /// Blanks what follows a divergence, and gives back the start as it came, free of the coordinates' rounding.
    pub fn finish(&mut self, with_sd: bool) {
        let Schedule { keep, missing, .. } = *self.schedule;
        let states = self.start.history.ncols() - self.schedule.inputs.len();
        let known = self
            .report
            .diverged
            .map_or(keep.len(), |alert| keep.partition_point(|&step| step < alert.step).max(1));
        for (column, mean) in self.mean.chunks_mut(keep.len()).enumerate() {
            mean[known..].fill(missing);
            if column < states {
                mean[0] = self.start.latest(column);
            }
        }
        for (column, sd) in self.sd.chunks_mut(keep.len()).enumerate() {
            if column < states {
                sd[0] = self.start.covariance.map_or(0.0, |covariance| covariance[(column, column)].sqrt());
            }
            sd[if with_sd { known } else { 0 }..].fill(missing);
        }
    }
}

/// Keeps the earlier of two alerts.
pub fn note(known: &mut Option<Alert>, new: Option<Alert>) {
    *known = known.iter().copied().chain(new).min_by_key(|alert| alert.step);
}

/// Records the block that a walk has just taken, with a recorder for each of its paths.
pub fn record_means<P: Paths>(
    stepper: &Stepper,
    walk: &Walk<P>,
    recorders: &mut [Recorder],
    isa: Isa,
) -> Result<()> {
    watch(walk, recorders);
    for (lane, recorder) in recorders.iter_mut().enumerate() {
        write_states(walk, lane, recorder.mean);
    }
    write_outputs(stepper, walk, recorders, isa)
}

fn watch<P: Paths>(walk: &Walk<P>, recorders: &mut [Recorder]) {
    let coordinates = &walk.emulator.coordinates;
    for state in 0..walk.emulator.states() {
        let (lower, upper) = walk.schedule.unit_region(walk.emulator, state);
        let inside = |value: f64| (value >= lower) & (value <= upper);
        let all_inside = |values: &P| values.lanes().iter().fold(true, |all, value| all & inside(*value));
        if walk.series(state).fold(true, |all, values| all & all_inside(values)) {
            continue;
        }
        let alert = |row: usize| Alert { step: walk.first + row, state: coordinates.leading_state(state) };
        for (lane, Recorder { report, .. }) in recorders.iter_mut().enumerate() {
            let values = walk.series(state).map(|values| values.lanes()[lane]);
            note(&mut report.left_region, values.clone().position(|value| !inside(value)).map(alert));
            note(&mut report.diverged, values.clone().position(|value| !is_alive(value)).map(alert));
        }
    }
    if let Some(reduction) = coordinates.reduction.as_ref().filter(|_| walk.first == 0) {
        for Recorder { start, report, .. } in recorders {
            let warped: Vec<f64> = coordinates
                .states
                .iter()
                .enumerate()
                .map(|(state, warp)| warp.apply(start.latest(state)))
                .collect();
            let (state, miss) = reduction.worst_miss(&warped);
            note(&mut report.left_region, (miss > UNSEEN_START).then_some(Alert { step: 0, state }));
        }
    }
}

fn write_states<P: Paths>(walk: &Walk<P>, lane: usize, mean: &mut [f64]) {
    let (coordinates, keep, kept) = (&walk.emulator.coordinates, walk.schedule.keep, walk.kept());
    if coordinates.is_affine() {
        for (state, column) in mean.chunks_exact_mut(keep.len()).take(coordinates.states.len()).enumerate() {
            let (centre, range) = (coordinates.scaling.centre[state], coordinates.scaling.range[state]);
            for (out, step) in column[kept.clone()].iter_mut().zip(&keep[kept.clone()]) {
                *out = centre + walk.row(step - walk.first)[state].lanes()[lane] * range;
            }
        }
        return;
    }
    let (mut natural, mut scratch) = (vec![0.0; coordinates.states.len()], Scratch::default());
    for place in kept {
        walk.read_states(keep[place] - walk.first, lane, &mut natural, &mut scratch);
        mean[place..].iter_mut().step_by(keep.len()).zip(&natural).for_each(|(out, value)| *out = *value);
    }
}

/// Tiles are filled across rows and paths alike, so that few lanes are idle whichever there are more of.
fn write_outputs<P: Paths>(
    stepper: &Stepper,
    walk: &Walk<P>,
    recorders: &mut [Recorder],
    isa: Isa,
) -> Result<()> {
    let (Some(map), Some(surfaces)) = (&stepper.emulator.outputs, &stepper.outputs) else {
        return Ok(());
    };
    let (coordinates, keep, kept) = (&walk.emulator.coordinates, walk.schedule.keep, walk.kept());
    let bands = if recorders[0].draw.is_some() { &stepper.bands(isa)?.outputs[..] } else { &[] };
    let (count, mut whitened) = (kept.len() * recorders.len(), Whitened::default());
    let (mut points, mut means) =
        (vec![Tile::ZERO; map.columns.len()], vec![Tile::ZERO; map.processes.len()]);
    for first in (0..count).step_by(TILE) {
        let source = |lane: usize| {
            let index = (first + lane).min(count - 1);
            (kept.start + index % kept.len(), index / kept.len())
        };
        walk.gather(&map.columns, |lane| (keep[source(lane).0] - walk.first, source(lane).1), &mut points);
        surfaces.at_tile(isa, &points, &mut means);
        for (output, (values, Process { band, .. })) in means.iter().zip(&map.processes).enumerate() {
            bands.get(output).inspect(|band| band.evaluate(isa, &surfaces.sites, &points, &mut whitened));
            for lane in 0..TILE.min(count - first) {
                let (place, recorder) = (source(lane).0, &mut recorders[source(lane).1]);
                let error = recorder.draw.as_mut().map_or(0.0, |draw| {
                    draw.errors[output] * (band.variance * whitened.variance.0[lane]).sqrt()
                        + normal(&mut draw.noise) * band.noise.sqrt()
                });
                recorder.mean[(coordinates.states.len() + output) * keep.len() + place] =
                    coordinates.decode_output(output, values.0[lane] + error);
            }
        }
    }
    Ok(())
}
