//! A frame is an emulator without its processes: coordinates, a step and columns. It turns trials into tables.

use faer::Mat;

use super::grow::Table;
use super::survey::{deviation, with_floors};
use super::{FEW_STATES, Lesson};
use crate::coordinates::{Coordinates, Reduction, Scaling, Totals, Warp};
use crate::emulator::{Column, Emulator, Map};
use crate::error::Result;
use crate::holdout::Trial;
use crate::propagate::walk::Walk;
use crate::small::extent;
use crate::step::{Driver, Step, gain};

/// A trial, and one of its steps or rows.
pub type Place = (usize, usize);

const MOST_CARRIED: usize = 40;
const MOST_SNAPSHOTS: usize = 800;
/// A reduced state's range counts as at least this share of the first one's, so that the runs around it are
/// wider than the errors that the leading states hand on to it.
const LEAST_RANGE: f64 = 0.03;

/// Up to `most` of a trial's steps: half evenly spaced, and half by how far the states move, which finds spikes.
pub fn pool(trial: &Trial, states: usize, most: usize) -> Vec<usize> {
    let flows =
        (0..trial.schedule.steps()).filter(|&step| length(std::slice::from_ref(trial), (0, step)) > 0.0);
    let flows: Vec<usize> = flows.collect();
    if flows.len() <= most {
        return flows;
    }
    let mut moves = vec![0.0f64; flows.len()];
    for column in trial.truth.col_iter().take(states).step_by(states.div_ceil(50)) {
        let (lower, upper) = extent(column.iter().copied());
        for (moved, &step) in moves.iter_mut().zip(&flows) {
            *moved = moved.max((column[step + 1] - column[step]).abs() / (upper - lower));
        }
    }
    let total: f64 = moves.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let mut due = 1.0;
    let chosen = flows.iter().zip(moves).filter(|(_, moved)| {
        due += 0.5 * most as f64 * (moved / total + 1.0 / flows.len() as f64);
        let taken = due >= 1.0;
        due = if taken { due.fract() } else { due };
        taken
    });
    chosen.map(|(step, _)| *step).collect()
}

pub fn pool_places(trials: &[Trial], states: usize, most: usize) -> Vec<Place> {
    let of_trial = |(index, trial)| pool(trial, states, most).into_iter().map(move |step| (index, step));
    trials.iter().enumerate().flat_map(of_trial).collect()
}

fn blank(columns: Vec<Column>) -> Map {
    Map { points: Mat::zeros(0, columns.len()), columns, processes: Vec::new() }
}

/// What tells one candidate from another.
#[derive(Clone)]
pub struct Recipe {
    pub states: Vec<Warp>,
    pub inputs: Vec<Warp>,
    /// For each state or for none: the input that it is read as a share of. Both must be logged.
    pub divisors: Vec<Option<usize>>,
    pub totals: Totals,
    pub step: Step,
}

impl Recipe {
    /// The frame whose variables span the steps at `places` of the lesson's solves.
    pub fn frame(mut self, lesson: &Lesson, places: &[Place]) -> Result<Emulator> {
        let reduction =
            (lesson.states() > FEW_STATES).then(|| reduce(lesson, &self.states, places)).transpose()?;
        let carried = reduction.as_ref().map_or(lesson.states(), Reduction::rank);
        let logged = (0..carried).filter(|&state| reduction.is_none() && self.states[state].offset.is_some());
        let unlogged =
            |state: usize| Driver::Unlogged { state, per: self.divisors.get(state).copied().flatten() };
        self.step.drivers.splice(..0, logged.map(unlogged));
        let variables = carried + self.inputs.len() + self.step.drivers.len();
        let scaling = Scaling::identity(variables);
        let mut frame = Emulator {
            coordinates: Coordinates {
                states: self.states,
                inputs: self.inputs,
                outputs: Vec::new(),
                reduction,
                totals: self.totals,
                scaling,
            },
            step: self.step,
            ..Emulator::plain(Scaling::default(), blank(Column::current(variables)))
        };
        let before = points(&frame, &frame.change.columns, lesson.solves, places);
        let after = points(&frame, &frame.change.columns[..carried], lesson.solves, &following(places));
        let (mut scaling, mut columns) = (Scaling::default(), Vec::new());
        for variable in 0..variables {
            let later = (variable < carried).then(|| after.col(variable).iter()).into_iter().flatten();
            scaling.push(before.col(variable).iter().chain(later).copied());
            let (lower, upper) = extent(before.col(variable).iter().copied());
            let used = match frame.driver(variable) {
                Some(Driver::Value { .. }) => false,
                Some(Driver::Mean { .. } | Driver::Tilt { .. }) => upper - lower > 1e-6,
                _ => true,
            };
            columns.extend(used.then_some(Column { variable, delay: 0 }));
        }
        if frame.coordinates.reduction.is_some() {
            let least = LEAST_RANGE * scaling.range[0];
            scaling.range[..carried].iter_mut().for_each(|range| *range = range.max(least));
        }
        if frame.step.drivers.iter().any(|driver| matches!(driver, Driver::Length { .. })) {
            let lengths: Vec<f64> = places.iter().map(|place| length(lesson.solves, *place)).collect();
            let changes = after - before.subcols(0, carried);
            frame.step.saturations =
                (0..carried).map(|state| saturation(&lengths, changes.col_as_slice(state))).collect();
        }
        (frame.coordinates.scaling, frame.change) = (scaling, blank(states_first(&frame, columns)));
        Ok(frame)
    }
}

fn states_first(frame: &Emulator, mut columns: Vec<Column>) -> Vec<Column> {
    let unlogged = |column: &Column| matches!(frame.driver(column.variable), Some(Driver::Unlogged { .. }));
    columns.sort_by_key(|column| (column.variable >= frame.coordinates.carried(), !unlogged(column)));
    columns
}

fn reduce(lesson: &Lesson, warps: &[Warp], places: &[Place]) -> Result<Reduction> {
    let starts = (0..lesson.solves.len().min(MOST_SNAPSHOTS / 4)).map(|solve| (solve, 0));
    // The first steps hold fast shapes that no later ones have.
    let early = places.iter().filter(|(solve, step)| *solve < 3 && *step < 20);
    let spread = places.iter().step_by(places.len().div_ceil(MOST_SNAPSHOTS) | 1);
    let rows: Vec<Place> =
        starts.chain(early.chain(spread).map(|&(solve, step)| (solve, step + 1))).collect();
    let snapshots = Mat::from_fn(rows.len(), warps.len(), |i, state| {
        warps[state].apply(lesson.solves[rows[i].0].truth[(rows[i].1, state)].max(warps[state].floor))
    });
    let sizes = with_floors(
        (0..warps.len()).map(|state| deviation(snapshots.col_as_slice(state).iter().copied())).collect(),
        lesson.kinds,
    );
    Reduction::of(snapshots.as_ref(), sizes, lesson.tolerance / 20.0, MOST_CARRIED)
}

/// The saturation that makes the changes, divided by their gains, most nearly of one size.
fn saturation(lengths: &[f64], changes: &[f64]) -> f64 {
    let (shortest, longest) = extent(lengths.iter().copied());
    let unevenness = |saturation: f64| {
        let gains = lengths.iter().map(|length| gain(*length, saturation));
        let scaled: f64 = gains.clone().zip(changes).map(|(gain, change)| (change / gain).powi(2)).sum();
        scaled * gains.map(|gain| gain * gain).sum::<f64>()
    };
    let options = std::iter::successors(Some(100.0 * longest), |length| Some(length / 3.0));
    let scored = options.take_while(|length| *length > shortest).map(|length| (length, unevenness(length)));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(longest, |(length, _)| length)
}

fn following(places: &[Place]) -> Vec<Place> {
    places.iter().map(|&(trial, step)| (trial, step + 1)).collect()
}

pub fn length(trials: &[Trial], (trial, step): Place) -> f64 {
    let (from, to) = trials[trial].schedule.span(step);
    to - from
}

/// The columns at some rows of the trials, whose places must be sorted. Inputs and drivers come from a walk, just
/// as they will in a prediction, and the states from the truth.
pub fn points(frame: &Emulator, columns: &[Column], trials: &[Trial], places: &[Place]) -> Mat<f64> {
    let (coordinates, mut points) = (&frame.coordinates, Mat::zeros(places.len(), columns.len()));
    let carried = coordinates.carried();
    let mut index = 0;
    for group in places.chunk_by(|a, b| a.0 == b.0) {
        let trial = &trials[group[0].0];
        let mut walk: Walk<f64> = Walk::new(frame, &trial.schedule, vec![trial.start]);
        walk.open_block();
        for &(_, row) in group {
            while row > walk.first + walk.planned {
                walk.taken = walk.planned;
                walk.open_block();
            }
            let mut states: (usize, Vec<f64>) = (usize::MAX, Vec::new());
            for (place, column) in columns.iter().enumerate() {
                if column.variable < carried && states.0 != column.delay {
                    let truth = trial.truth.row(row.saturating_sub(column.delay));
                    states = (
                        column.delay,
                        coordinates.encode_states(|state| truth[state].max(coordinates.states[state].floor)),
                    );
                }
                points[(index, place)] = match frame.driver(column.variable) {
                    Some(Driver::Unlogged { state, .. }) => {
                        frame.unlog((column.variable, state), |variable| {
                            let input = || *walk.value(row - walk.first, Column { variable, delay: 0 });
                            if variable < carried { points[(index, variable)] } else { input() }
                        })
                    }
                    _ if column.variable < carried => states.1[column.variable],
                    _ => *walk.value(row - walk.first, *column),
                };
            }
            index += 1;
        }
    }
    points
}

/// What the change's processes should give at the steps in `places`.
pub fn change_table(frame: &Emulator, trials: &[Trial], places: &[Place]) -> Table {
    let (carried, columns) = (frame.coordinates.carried(), &frame.change.columns);
    let (points, after) = (
        points(frame, columns, trials, places),
        points(frame, &columns[..carried], trials, &following(places)),
    );
    let weights = Mat::from_fn(places.len(), carried, |row, state| {
        frame
            .step
            .saturations
            .get(state)
            .map_or(1.0, |&saturation| gain(length(trials, places[row]), saturation))
    });
    let targets = Mat::from_fn(places.len(), carried, |row, state| {
        (after[(row, state)] - points[(row, state)]) / weights[(row, state)]
    });
    Table { points, targets, weights }
}

/// The columns that outputs are read from: all that is known at a step's start.
pub fn output_columns(frame: &Emulator) -> Vec<Column> {
    let instant = |column: &Column| {
        matches!(
            frame.driver(column.variable),
            None | Some(Driver::Unlogged { .. } | Driver::Value { .. } | Driver::Filter { .. })
        )
    };
    let lagged_inputs = frame
        .change
        .columns
        .iter()
        .filter(|column| column.delay > 0 && column.variable >= frame.coordinates.carried());
    states_first(
        frame,
        Column::current(frame.variables())
            .into_iter()
            .filter(instant)
            .chain(lagged_inputs.copied())
            .collect(),
    )
}
