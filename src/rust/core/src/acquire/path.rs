//! Chooses where the simulator should run next, so that one path is predicted better.
//!
//! To first order, the path's error is linear in the emulator's. So the candidate to run is the one whose
//! result would remove most of the path's summed variance, given the runs chosen before it. This is the
//! variance reduction of Cohn (1996), "Neural network exploration using optimal experiment design", along a path.

use faer::{Mat, MatRef};
use rand::RngExt;

use crate::context::Context;
use crate::error::{Result, require};
use crate::gp::basis::{Basis, Features};
use crate::policy::acquire::{BESIDE, BESIDE_WEIGHT, CANDIDATES, SAME, TIMES, TRUSTED_DISTANCE, TRUSTED_SD};
use crate::propagate::mean::Trajectory;
use crate::propagate::path::{self, Carrier};
use crate::propagate::sensitivity::Sensitivity;
use crate::propagate::{Schedule, Start, Stepper};
use crate::random::stream;
use crate::simd::{TILE, Tile, pack_rows};

/// Up to `count` new runs in natural units, the most useful first. `failed` has runs that gave no result.
/// No run crosses `bounds`, which has a lower and an upper row.
pub fn suggest(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    failed: MatRef<'_, f64>,
    bounds: MatRef<'_, f64>,
    count: usize,
    context: Context,
) -> Result<Mat<f64>> {
    let (emulator, states) = (stepper.emulator, stepper.emulator.states());
    let (coordinates, columns) = (&emulator.coordinates, emulator.change.columns.len());
    require(
        emulator.has_plain_step() && coordinates.reduction.is_none(),
        "new runs cannot be chosen for this fit",
    )?;
    require(failed.ncols() == columns && bounds.shape() == (2, columns), "its failed runs are not valid")?;
    schedule.result_size(emulator, &[start], 1, &[])?;
    let mut trajectory = Trajectory::new(stepper, start, schedule);
    let certain = Mat::zeros(states, states);
    let carrier = |trajectory: &mut Trajectory, steps: usize| {
        Carrier::new(
            stepper,
            &trajectory.sample(steps, path::CANDIDATES, context.part(0.0))?,
            &certain,
            context.isa,
        )
    };
    let near = steps_near_runs(&mut trajectory, states, context.part(0.1))?;
    let steps = trusted_steps(carrier(&mut trajectory, near)?, &mut trajectory, near, context.part(0.2))?;

    let warp = |column: usize| {
        coordinates.states.get(column).unwrap_or_else(|| &coordinates.inputs[column - states])
    };
    let unit = |natural: f64, column: usize| coordinates.scaling.to_unit(column, warp(column).apply(natural));
    let mut points = trajectory.sample(steps, CANDIDATES.max(count), context.part(0.0))?;
    for (tile, column) in points.iter_mut().zip((0..columns).cycle()) {
        // A little beyond each bound, so that rounding cannot keep a run off the bound itself.
        let (lower, upper) =
            (unit(bounds[(0, column)], column) - 1e-12, unit(bounds[(1, column)], column) + 1e-12);
        tile.0 = tile.0.map(|value| value.max(lower).min(upper));
    }
    let on_path = points.len() / columns * TILE;
    points.extend(beside(&points, (2 * count).div_ceil(TILE) * columns));
    let eligible = points.len() / columns * TILE;
    let avoided = Mat::from_fn(failed.nrows(), columns, |run, column| unit(failed[(run, column)], column));
    points.extend(pack_rows::<TILE>(avoided.as_ref()));
    let influences =
        influences(carrier(&mut trajectory, steps)?, &mut trajectory, steps, &points, context.part(0.2))?;
    let mut values: Vec<Value> = influences
        .into_iter()
        .zip(stepper.bands(context.isa)?.change.iter())
        .map(|(influence, band)| {
            Value::new(Basis::new(context.isa, &stepper.change.sites, band), &points, influence, band.nugget)
        })
        .collect();

    let coordinate =
        |candidate: usize, column: usize| points[candidate / TILE * columns + column].0[candidate % TILE];
    let mut open: Vec<usize> = (0..eligible).collect();
    let close_near = |open: &mut Vec<usize>, run: &dyn Fn(usize) -> f64| {
        open.retain(|&candidate| {
            (0..columns).any(|column| (coordinate(candidate, column) - run(column)).abs() > SAME)
        });
    };
    for run in emulator.change.points.row_iter() {
        close_near(&mut open, &|column| run[column]);
    }
    // A failed run is conditioned on like a chosen one, which steers the next runs away from it.
    let mut failures = eligible..eligible + failed.nrows();
    let mut chosen = Vec::new();
    while chosen.len() < count {
        let weight = |candidate: usize| if candidate < on_path { 1.0 } else { BESIDE_WEIGHT };
        let scored = open.iter().map(|&candidate| {
            (candidate, weight(candidate) * values.iter().map(|value| value.of(candidate)).sum::<f64>())
        });
        let best = || scored.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(candidate, _)| candidate);
        let Some(next) = failures.next().or_else(best) else { break };
        values.iter_mut().for_each(|value| value.condition_on(next));
        close_near(&mut open, &|column| coordinate(next, column));
        chosen.extend((next < eligible).then_some(next));
        context.advance(0.5 / (count + failed.nrows()) as f64)?;
    }
    Ok(Mat::from_fn(chosen.len(), columns, |run, column| {
        let warped = coordinates.scaling.to_natural(column, coordinate(chosen[run], column));
        warp(column).undo(warped).max(bounds[(0, column)]).min(bounds[(1, column)])
    }))
}

fn steps_near_runs(trajectory: &mut Trajectory, states: usize, context: Context) -> Result<usize> {
    let (mut reaches, mut steps) = (Vec::new(), 0);
    trajectory.each_block(context, |walk| {
        if walk.first == 0 {
            reaches.extend(walk.row(0)[..states].iter().map(|start| TRUSTED_DISTANCE + start.abs()));
        }
        let too_far = |state: usize| {
            walk.series(state).position(|value| value.is_nan() || value.abs() > reaches[state])
        };
        let left = (0..states).filter_map(too_far).min();
        steps = walk.first + left.unwrap_or(walk.taken);
        Ok(left.is_none())
    })?;
    Ok(steps)
}

/// Carries the error over the first `steps`, and calls `observe` with each step's number until it returns false.
fn carry(
    carrier: &mut Carrier,
    trajectory: &mut Trajectory,
    steps: usize,
    context: Context,
    mut observe: impl FnMut(&Sensitivity, usize) -> bool,
) -> Result<()> {
    let mut going = steps > 0;
    trajectory.each_block(context.part(0.0), |walk| {
        for first in (0..walk.taken).step_by(TILE) {
            if going {
                carrier.advance(walk, first, |sensitivity, lane| {
                    let step = walk.first + first + lane + 1;
                    going = going && observe(sensitivity, step) && step < steps;
                });
                context.advance(TILE as f64 / steps as f64)?;
            }
        }
        Ok(going)
    })
}

fn trusted_steps(
    mut carrier: Carrier,
    trajectory: &mut Trajectory,
    steps: usize,
    context: Context,
) -> Result<usize> {
    let mut trusted = 0;
    carry(&mut carrier, trajectory, steps, context, |sensitivity, step| {
        trusted = step;
        sensitivity.variances.iter().all(|variance| *variance < TRUSTED_SD.powi(2))
    })?;
    Ok(trusted)
}

/// At least `tiles` tiles of points near the path's. They serve when the path has too few of its own, as at
/// an equilibrium. They lie towards the centre of the runs, so that
/// they cross no physical bound that the path and the runs respect.
fn beside(points: &[Tile], tiles: usize) -> Vec<Tile> {
    let mut random = stream(0, 0);
    let mut beside: Vec<Tile> = points.iter().cycle().take(points.len().max(tiles)).copied().collect();
    for value in beside.iter_mut().flat_map(|tile| &mut tile.0) {
        *value -= value.signum() * BESIDE * random.random::<f64>();
    }
    beside
}

/// For each process, a matrix with a column a point: the covariance of its error there with the path's
/// errors, rotated into as few rows as they need.
fn influences(
    mut carrier: Carrier,
    trajectory: &mut Trajectory,
    steps: usize,
    points: &[Tile],
    context: Context,
) -> Result<Vec<Mat<f64>>> {
    let states = carrier.bases().len();
    let mut responses: Vec<Vec<Vec<f64>>> = vec![Vec::new(); states];
    carry(&mut carrier, trajectory, steps, context, |sensitivity, step| {
        if (steps - step).rem_euclid(steps.div_ceil(TIMES)) == 0 {
            for (process, rows) in responses.iter_mut().enumerate() {
                rows.extend((0..states).map(|state| sensitivity.response(state, process).skip(1).collect()));
            }
        }
        true
    })?;
    // For each process: its features at the points, and the responses of the path to them.
    let tables = |(basis, rows): (&Basis, &Vec<Vec<f64>>)| {
        let features = basis.evaluate_all(points);
        let rank = basis.values(&features[0]).len();
        let at_points = Mat::from_fn(rank, features.len() * TILE, |k, point| {
            basis.values(&features[point / TILE])[k].0[point % TILE]
        });
        (at_points, Mat::from_fn(rows.len(), rank, |row, k| rows[row].get(k).copied().unwrap_or(0.0)))
    };
    let tables: Vec<(Mat<f64>, Mat<f64>)> = carrier.bases().zip(&responses).map(tables).collect();
    let influence = |(at_points, responses): &(Mat<f64>, Mat<f64>)| {
        if at_points.nrows() == 0 {
            return at_points.clone();
        }
        // The steps' own errors count as much as their sum along the path. That sum alone would lean on
        // errors that cancel, which they do only as long as the length-scales stay.
        let balance = responses.norm_l2() / at_points.norm_l2();
        faer::concat![[responses], [at_points.transpose() * balance]].qr().thin_R() * at_points
    };
    Ok(tables.iter().map(influence).collect())
}

/// What each candidate would teach one process.
struct Value<'a> {
    basis: Basis<'a>,
    features: Vec<Features>,
    influence: Mat<f64>,
    nugget: f64,
}

impl<'a> Value<'a> {
    fn new(basis: Basis<'a>, points: &[Tile], influence: Mat<f64>, nugget: f64) -> Self {
        Self { features: basis.evaluate_all(points), basis, influence, nugget }
    }

    /// The path's variance that this candidate would remove. The last term only breaks ties.
    fn of(&self, candidate: usize) -> f64 {
        let variance = self.features[candidate / TILE].residual.0[candidate % TILE].max(0.0);
        self.influence.col(candidate).squared_norm_l2() / (variance + self.nugget) + 1e-40 * variance
    }

    fn condition_on(&mut self, chosen: usize) {
        let scale = self.basis.add_pivot(&mut self.features, chosen / TILE, chosen % TILE, self.nugget);
        let taught = self.influence.col(chosen) * scale;
        for (candidate, column) in self.influence.col_iter_mut().enumerate() {
            let feature = self
                .basis
                .values(&self.features[candidate / TILE])
                .last()
                .map_or(0.0, |tile| tile.0[candidate % TILE]);
            column
                .iter_mut()
                .zip(taught.iter())
                .for_each(|(influence, taught)| *influence -= taught * feature);
        }
    }
}
