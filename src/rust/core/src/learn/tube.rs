//! Chooses single steps to run in a tube around the paths.
//!
//! The pilots' own steps see only a few parameter values, and lie on the conserved totals. So candidates are those
//! steps shaken a little, with fresh parameters, and the steps of paths that the emulator predicts for new
//! scenarios, which cost nothing and reach the corners that no pilot did.

use faer::{Mat, MatRef};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::frame::change_table;
use super::grow::pick;
use super::pilots::{Course, DECADE};
use crate::context::Context;
use crate::design::spread_rows;
use crate::emulator::{Column, Emulator};
use crate::error::Result;
use crate::gp::posterior::Whitened;
use crate::propagate::mean::Trajectory;
use crate::propagate::{Start, Stepper};
use crate::random::{Stream, normal, stream};
use crate::simd::{TILE, pack_rows};
use crate::small::extent;
use crate::step::{Driver, Step, gain};

/// How far a step is shaken, as a share of each state's range.
const SHAKE: f64 = 0.02;
/// The share of the candidates that take only part of their step, as a prediction between the times does.
const PARTIAL: f64 = 0.25;
const CANDIDATES: usize = 1200;
/// How far beyond the pilots a predicted path is believed, as a share of their span.
const FARTHEST: f64 = 0.3;
/// The steps of new scenarios that are predicted, at most.
const PREDICTED_STEPS: usize = 100_000;

struct Candidate {
    /// On the unit scale.
    states: Vec<f64>,
    inputs: Vec<f64>,
    from: f64,
    to: f64,
    /// The error that is known to be made near here.
    miss: f64,
}

/// Up to `count` runs, a row each: the states, the inputs, and the times at which the step starts and ends.
/// `scenarios` has a row of states and inputs for each of many new ones, and `step` serves until there is a fit.
pub fn next_runs(
    course: &Course,
    (step, fit): (&Step, Option<&Emulator>),
    scenarios: MatRef<'_, f64>,
    count: usize,
    seed: u64,
    context: Context,
) -> Result<Mat<f64>> {
    let mut random = stream(seed, 0);
    let mut rows: Vec<f64> = Vec::new();
    if let Some(emulator) = fit {
        let mut candidates = near_pilots(course, emulator, scenarios, &mut random, context);
        candidates.extend(on_new_paths(course, emulator, scenarios, &mut random, context)?);
        let points = points(emulator, &candidates);
        let picked = pick(
            points.as_ref(),
            needs(course, emulator, &candidates, points.as_ref(), context)?,
            &emulator.change,
            count,
        );
        rows.extend(picked.into_iter().flat_map(|index| candidates[index].natural(emulator)));
    } else {
        // The scales are still open, so the runs are spread in the plainest and in the deepest.
        let scales = course.first_scales();
        for (states, count) in [(&scales[0], count / 2), (&scales[scales.len() - 1], count - count / 2)] {
            let frame = course.frame(states.clone(), course.input_scales(DECADE), step)?;
            let candidates = near_pilots(course, &frame, scenarios, &mut random, context);
            let (repeated, rare): (Vec<_>, Vec<_>) =
                candidates.into_iter().partition(|c| course.importance(c.to - c.from) > 1.0);
            let of_rare = if repeated.is_empty() { count } else { count.div_ceil(8).min(rare.len()) };
            for (candidates, count) in [(repeated, count - of_rare), (rare, of_rare)] {
                let picked = spread_rows(points(&frame, &candidates).as_ref(), count);
                rows.extend(picked.into_iter().flat_map(|index| candidates[index].natural(&frame)));
            }
        }
    }
    let width = scenarios.ncols() + 2;
    Ok(MatRef::from_row_major_slice(&rows, rows.len() / width, width).to_owned())
}

/// Up to `most` of the steps that runs would be chosen from: their points, and how much each state's error counts.
pub fn probes(
    course: &Course,
    emulator: &Emulator,
    scenarios: MatRef<'_, f64>,
    most: usize,
    seed: u64,
    context: Context,
) -> Result<(Mat<f64>, Mat<f64>)> {
    let mut random = stream(seed, 0);
    let mut candidates = near_pilots(course, emulator, scenarios, &mut random, context);
    candidates.extend(on_new_paths(course, emulator, scenarios, &mut random, context)?);
    candidates.shuffle(&mut random);
    candidates.truncate(most);
    let points = points(emulator, &candidates);
    let weights = Mat::from_fn(candidates.len(), emulator.states(), |row, state| {
        let length = candidates[row].to - candidates[row].from;
        let gain = emulator.step.saturations.get(state).map_or(1.0, |&saturation| gain(length, saturation));
        gain * course.importance(length) * course.leverage(emulator, points.row(row))
    });
    Ok((points, weights))
}

impl Candidate {
    fn natural(&self, frame: &Emulator) -> Vec<f64> {
        let mut states = vec![0.0; frame.coordinates.states.len()];
        frame.coordinates.decode_states(&self.states, &mut states);
        [&states[..], &self.inputs, &[self.from, self.to]].concat()
    }

    /// Shakes the states without leaving `bounds`, which stand in for physical ones, and may shorten the step.
    fn shaken(mut self, frame: &Emulator, bounds: &[(f64, f64)], width: f64, random: &mut Stream) -> Self {
        for (state, &(lower, upper)) in self.states.iter_mut().zip(bounds) {
            let shift = width * normal(random);
            let allowed = |value: &f64| {
                frame.coordinates.reduction.is_some()
                    || (lower.min(*state)..=upper.max(*state)).contains(value)
            };
            *state = [*state + shift, *state - shift].into_iter().find(allowed).unwrap_or(*state);
        }
        if !frame.step.saturations.is_empty() && random.random::<f64>() < PARTIAL {
            self.miss = 0.0;
            let cut = self.from + random.random_range(0.03..0.97) * (self.to - self.from);
            *(if random.random_bool(0.25) { &mut self.from } else { &mut self.to }) = cut;
        }
        self
    }
}

fn near_pilots(
    course: &Course,
    frame: &Emulator,
    scenarios: MatRef<'_, f64>,
    random: &mut Stream,
    context: Context,
) -> Vec<Candidate> {
    let (solves, places, carried) = (course.lesson.solves, &course.places, frame.coordinates.carried());
    let table = change_table(frame, solves, places);
    let misses = course.misses(frame, &table, context);
    let bounds: Vec<(f64, f64)> =
        (0..carried).map(|state| extent(table.points.col(state).iter().copied())).collect();
    // The first steps and the worst predicted are few, and would often be passed over by chance.
    let mut by_miss: Vec<usize> = (0..places.len()).collect();
    by_miss.sort_by(|&a, &b| misses[b].total_cmp(&misses[a]).then(places[a].1.cmp(&places[b].1)));
    let candidate = |index: usize| {
        let row = if index < places.len().min(CANDIDATES / 4) {
            by_miss[index]
        } else {
            random.random_range(0..places.len())
        };
        let (from, to) = solves[places[row].0].schedule.span(places[row].1);
        let inputs = scenarios
            .row(random.random_range(0..scenarios.nrows()))
            .iter()
            .skip(course.lesson.states())
            .copied();
        let states = table.points.row(row).iter().take(carried).copied().collect();
        Candidate { states, inputs: inputs.collect(), from, to, miss: misses[row] }
            .shaken(frame, &bounds, SHAKE, random)
    };
    (0..CANDIDATES).map(candidate).collect()
}

fn on_new_paths(
    course: &Course,
    emulator: &Emulator,
    scenarios: MatRef<'_, f64>,
    random: &mut Stream,
    context: Context,
) -> Result<Vec<Candidate>> {
    let (stepper, schedule, carried) =
        (Stepper::new(emulator), &course.lesson.solves[0].schedule, emulator.states());
    let paths = (PREDICTED_STEPS / schedule.steps()).max(8).min(scenarios.nrows());
    let (each, bounds) = (CANDIDATES as f64 / paths as f64, vec![(-0.5, 0.5); carried]);
    let (known, mut candidates) =
        (change_table(emulator, course.lesson.solves, &course.places).points, Vec::new());
    // A path far from all the pilots is more likely wrong than new, on a log scale or without it.
    let limits = |(place, column): (usize, &Column)| {
        let (lower, upper) = extent(known.col(place).iter().copied().chain([-0.5, 0.5]));
        (column.variable, lower - FARTHEST * (upper - lower), upper + FARTHEST * (upper - lower))
    };
    let columns = emulator.change.columns.iter().take(carried + emulator.unlogged().count());
    let limits: Vec<_> = columns.enumerate().map(limits).collect();
    for scenario in scenarios.row_iter().take(paths) {
        let inputs: Vec<f64> = scenario.iter().skip(course.lesson.states()).copied().collect();
        Trajectory::new(&stepper, Start::certain(scenario.as_mat()), schedule).each_block(
            context.part(0.0),
            |walk| {
                for row in 0..walk.taken {
                    let (states, (from, to)) = (&walk.row(row)[..carried], schedule.span(walk.first + row));
                    if !limits
                        .iter()
                        .all(|&(variable, lower, upper)| (lower..=upper).contains(&walk.row(row)[variable]))
                    {
                        return Ok(false);
                    }
                    let moved = states
                        .iter()
                        .zip(walk.row(row + 1))
                        .map(|(now, next)| (next - now).abs())
                        .fold(0.0, f64::max);
                    let chance = each * (0.5 / schedule.steps() as f64 + 0.1 * moved);
                    if to > from
                        && (walk.first + row == 0 || random.random::<f64>() < chance)
                        && candidates.len() < 3 * CANDIDATES
                    {
                        let candidate = Candidate {
                            states: states.to_vec(),
                            inputs: inputs.clone(),
                            from,
                            to,
                            miss: 0.0,
                        };
                        let width = if random.random() { SHAKE } else { 0.0 };
                        candidates.push(candidate.shaken(emulator, &bounds, width, random));
                    }
                }
                Ok(true)
            },
        )?;
    }
    Ok(candidates)
}

fn points(frame: &Emulator, candidates: &[Candidate]) -> Mat<f64> {
    let (coordinates, columns) = (&frame.coordinates, &frame.change.columns);
    Mat::from_fn(candidates.len(), columns.len(), |row, column| {
        let (Candidate { states, inputs, from, to, .. }, variable) =
            (&candidates[row], columns[column].variable);
        match frame.driver(variable) {
            Some(Driver::Unlogged { state, .. }) => frame.unlog((variable, state), |of| states[of]),
            Some(driver) => coordinates
                .scaling
                .to_unit(variable, frame.step.timed(driver, *from, *to).unwrap_or_default()),
            None if variable < states.len() => states[variable],
            None => coordinates.encode_input(variable - states.len(), inputs[variable - states.len()]),
        }
    })
}

/// Each candidate's likely error: the larger of the band's sd and the error that is known nearby.
fn needs(
    course: &Course,
    emulator: &Emulator,
    candidates: &[Candidate],
    points: MatRef<'_, f64>,
    context: Context,
) -> Result<Vec<f64>> {
    let (stepper, mut whitened) = (Stepper::new(emulator), Whitened::default());
    let (tiles, mut variances) = (pack_rows::<TILE>(points), vec![0.0; candidates.len()]);
    let bands = &stepper.bands(context.isa)?.change;
    for ((tile, variances), group) in
        tiles.chunks_exact(points.ncols()).zip(variances.chunks_mut(TILE)).zip(candidates.chunks(TILE))
    {
        for (state, process) in emulator.change.processes.iter().enumerate() {
            if state % stepper.change.family == 0 {
                bands[state].evaluate(context.isa, &stepper.change.sites, tile, &mut whitened);
            }
            for ((total, variance), candidate) in variances.iter_mut().zip(whitened.variance.0).zip(group) {
                let gain = emulator
                    .step
                    .saturations
                    .get(state)
                    .map_or(1.0, |&saturation| gain(candidate.to - candidate.from, saturation));
                *total += gain * gain * process.band.variance * variance;
            }
        }
        context.advance(0.0)?;
    }
    let need = |((variance, candidate), point): ((&f64, &Candidate), _)| {
        let counts = course.importance(candidate.to - candidate.from) * course.leverage(emulator, point);
        (variance.sqrt() * counts).max(candidate.miss)
    };
    Ok(variances.iter().zip(candidates).zip(points.row_iter()).map(need).collect())
}
