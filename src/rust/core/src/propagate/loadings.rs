//! How the cells of a path respond to each feature of each process's error, from the band's own recursion.

use faer::Mat;

use super::mean::Trajectory;
use super::path::{CANDIDATES, Carrier};
use super::walk::Walk;
use super::{Schedule, Start, Stepper, mean_path};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{Isa, TILE, Tile};

/// See `Predictor::error_loadings`.
pub(super) fn at_cells(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    cells: &[usize],
    context: Context,
) -> Result<Mat<f64>> {
    let (states, times) = (stepper.emulator.states(), schedule.keep.len());
    let mut observed = vec![Vec::new(); times];
    cells.iter().enumerate().for_each(|(i, cell)| observed[cell % times].push(i));
    let mut trajectory = Trajectory::new(stepper, start, schedule);
    let candidates = trajectory.sample(schedule.steps(), CANDIDATES, context)?;
    let mut carrier = Carrier::new(stepper, &candidates, &Mat::zeros(states, states), context.isa)?;
    let loadings = stepper.emulator.coordinates.warped_by_carried();
    // For each process and cell, on its warped scale. The features grow in number along the path.
    let mut rows = vec![vec![Vec::<f64>::new(); cells.len()]; states];
    trajectory.each_block(context, |walk| {
        for first in (0..walk.taken).step_by(TILE) {
            carrier.advance(walk, first, |sensitivity, lane| {
                let row = first + lane + 1;
                let Ok(place) = schedule.keep.binary_search(&(walk.first + row)) else { return };
                for &i in &observed[place] {
                    let column = cells[i] / times;
                    let weights = match column.checked_sub(loadings.nrows()) {
                        Some(output) => output_slopes(stepper, walk, row, output, context.isa),
                        None => loadings.row(column).iter().copied().collect(),
                    };
                    for (process, rows) in rows.iter_mut().enumerate() {
                        rows[i].resize(sensitivity.response(0, process).count(), 0.0);
                        for (state, weight) in weights.iter().enumerate() {
                            let response = sensitivity.response(state, process);
                            rows[i].iter_mut().zip(response).for_each(|(sum, value)| *sum += weight * value);
                        }
                    }
                }
            });
            context.advance(0.0)?;
        }
        Ok(true)
    })?;
    let features = |process: usize| {
        (0..rows[process].iter().map(Vec::len).max().unwrap_or(0)).map(move |k| (process, k))
    };
    let features: Vec<(usize, usize)> = (0..states).flat_map(features).collect();
    let entry = |i: usize, k: usize| rows[features[k].0][i].get(features[k].1).copied().unwrap_or(0.0);
    let (emulator, mean) = (stepper.emulator, mean_path(stepper, start, schedule, context)?);
    let gain = |cell: usize| {
        emulator.coordinates.warp(cell / times).slope(mean[cell]) * emulator.margin(cell / times).factor
    };
    Ok(Mat::from_fn(cells.len(), features.len(), |i, k| gain(cells[i]) * entry(i, k)))
}

/// The slopes of a warped output by the carried states, in one of the block's rows.
fn output_slopes(stepper: &Stepper, walk: &Walk<f64>, row: usize, output: usize, isa: Isa) -> Vec<f64> {
    let (emulator, mut slopes) = (stepper.emulator, Vec::new());
    let (Some(map), Some(surfaces)) = (&emulator.outputs, &stepper.outputs) else {
        return Vec::new();
    };
    let mut points = vec![Tile::ZERO; map.columns.len()];
    walk.gather(&map.columns, |_| (row, 0), &mut points);
    stepper.state_slopes(surfaces, emulator.states(), &points, &mut slopes, isa);
    let range = emulator.coordinates.scaling.range[emulator.variables() + output];
    slopes[output * emulator.states()..][..emulator.states()].iter().map(|slope| range * slope.0[0]).collect()
}
