//! Chooses where the simulator should run next, so that one path is predicted better.

use faer::{Mat, MatRef};
use rand::RngExt;

use crate::context::Context;
use crate::emulator::{Column, Emulator};
use crate::error::{Result, require};
use crate::gp::basis::{Basis, Features};
use crate::propagate::mean::Trajectory;
use crate::propagate::{Method, Schedule, Start, Stepper, predict_one};
use crate::random::stream;
use crate::simd::{TILE, Tile};
use crate::small::sum;

const CANDIDATES: usize = 512;
/// The path guides new runs only until its sd reaches this share of a state's range...
const TRUSTED_SD: f64 = 0.1;
/// ...or it lies this many ranges from the runs' centre. A later round can go further.
const TRUSTED_DISTANCE: f64 = 3.0;
/// Points closer than this, on the unit scale, are the same run.
const SAME: f64 = 1e-5;
/// How far from the path the reserve candidates lie, and how much less they count.
const RESERVE_REACH: f64 = 0.05;
const RESERVE_WEIGHT: f64 = 1e-6;

/// Up to `count` new runs in natural units, the most useful first. `failed` has runs that gave no result.
///
/// Each is the point of the predicted path where the one-step error is least known, given those before it.
pub fn suggest(
    emulator: &Emulator,
    start: Start,
    schedule: &Schedule,
    failed: MatRef<'_, f64>,
    count: usize,
    context: Context,
) -> Result<Mat<f64>> {
    let columns = emulator.columns.len();
    require(
        emulator.columns == Column::current(emulator.variables()),
        "new runs cannot be chosen for a fit with lags",
    )?;
    let stepper = Stepper::new(emulator);
    let mut points = path_points(&stepper, start, schedule, CANDIDATES.max(2 * count), context.part(0.5))?;
    let on_path = points.len() / columns;
    points.extend(reserve(&points));
    let eligible = points.len() / columns * TILE;
    let failed = emulator.scaling.unit_matrix(failed);
    points.extend(crate::simd::pack_rows::<TILE>(failed.as_ref()));

    let bands = stepper.bands(context.isa)?;
    let mut bases: Vec<(Basis, Vec<Features>)> = bands
        .iter()
        .map(|band| Basis::new(context.isa, &stepper.sites, band))
        .map(|basis| (basis.evaluate_all(&points), basis))
        .map(|(features, basis)| (basis, features))
        .collect();
    let coordinate =
        |candidate: usize, column: usize| points[candidate / TILE * columns + column].0[candidate % TILE];
    let mut open: Vec<usize> = (0..eligible).collect();
    let close_near = |open: &mut Vec<usize>, run: &dyn Fn(usize) -> f64| {
        open.retain(|&candidate| {
            (0..columns).any(|column| (coordinate(candidate, column) - run(column)).abs() > SAME)
        });
    };
    for run in emulator.points.row_iter() {
        close_near(&mut open, &|column| run[column]);
    }

    // A failed run is conditioned on like a chosen one, which steers the next runs away from it.
    let mut failures = eligible..eligible + failed.nrows();
    let mut chosen = Vec::new();
    while chosen.len() < count {
        let score = |&candidate: &usize| {
            let variance =
                |state: usize| bases[state].1[candidate / TILE].residual.0[candidate % TILE].max(1e-300);
            let weight = if candidate / TILE < on_path { 1.0 } else { RESERVE_WEIGHT };
            weight * sum(bases.len(), |state| emulator.processes[state].band.variance * variance(state))
        };
        let best = || open.iter().copied().max_by(|a, b| score(a).total_cmp(&score(b)));
        let Some(next) = failures.next().or_else(best) else { break };
        for ((basis, features), band) in bases.iter_mut().zip(&bands) {
            basis.add_pivot(features, next / TILE, next % TILE, band.nugget);
        }
        close_near(&mut open, &|column| coordinate(next, column));
        chosen.extend((next < eligible).then_some(next));
        context.advance(0.5 / (count + failed.nrows()) as f64)?;
    }
    Ok(Mat::from_fn(chosen.len(), columns, |run, column| {
        emulator.scaling.to_natural(column, coordinate(chosen[run], column))
    }))
}

/// Tiles of points along the part of the predicted path that can be trusted.
fn path_points(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    count: usize,
    context: Context,
) -> Result<Vec<Tile>> {
    let (emulator, steps) = (stepper.emulator, schedule.steps());
    let mut keep: Vec<usize> = (0..steps).step_by(steps.div_ceil(4096).max(1)).collect();
    keep.push(steps);
    let path =
        predict_one(emulator, Method::Path, start, &Schedule { keep: &keep, ..schedule.clone() }, context)?;
    let trusted = |row: usize| {
        (0..emulator.states()).all(|state| {
            let distance = |row: usize| emulator.scaling.to_unit(state, path.mean[(row, state)]).abs();
            path.sd[(row, state)] < TRUSTED_SD * emulator.scaling.range[state]
                && distance(row) < TRUSTED_DISTANCE + distance(0)
        })
    };
    let end = (0..keep.len()).find(|&row| !trusted(row)).map_or(steps, |row| keep[row]);
    let trajectory = Trajectory::of_mean(stepper, &start, schedule, context.part(0.0))?;
    Ok(trajectory.sample(end.min(trajectory.steps), count))
}

/// Points near the path's, for when it has too few of its own, as at an equilibrium. They move towards
/// the centre of the runs, so that they cross no physical bound that the path and the runs respect.
fn reserve(points: &[Tile]) -> Vec<Tile> {
    let mut random = stream(0, 0);
    let mut reserve = points.to_vec();
    for value in reserve.iter_mut().flat_map(|tile| &mut tile.0) {
        *value -= value.signum() * RESERVE_REACH * random.random::<f64>();
    }
    reserve
}
