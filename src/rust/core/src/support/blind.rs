//! Hidden extrapolation, as in regression: a polynomial of low order that all but vanishes at every run.
//!
//! Any multiple of it could be added to the simulator without changing the runs. So wherever it is not small, they say
//! nothing. It is looked for in each variable alone, in each pair, and as a plane through them all.

use faer::{Mat, Side};

use super::{Request, changes};
use crate::context::Context;
use crate::coordinates::Warp;
use crate::error::{Error, Result};
use crate::policy::scales::SPAN_FOR_LOG;
use crate::policy::support::{BEYOND_RUNS, BLIND, EXACTLY_BLIND, MOST_LEVELS, MOST_PAIRED, MOST_ROWS};
use crate::policy::training::FEW_STATES;
use crate::propagate::{Method, Schedule, Start};
use crate::small::{dot, extent, mean, sum, thin};
use crate::training::Run;

/// One of the states and inputs, and the ends of the runs' values on its scale.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub variable: usize,
    pub warp: Warp,
    pub ends: (f64, f64),
}

#[derive(Clone, Debug)]
pub struct BlindSpot {
    pub axes: Vec<Axis>,
    /// Those of the first `terms`. The polynomial has a mean square of one over the ranges.
    pub coefficients: Vec<f64>,
    /// Up to this size, a point counts as among the runs.
    pub limit: f64,
    /// For one axis, the values that the runs crowd at.
    pub levels: Vec<f64>,
}

impl Axis {
    /// On the scale that spreads the values better. `None` if they are all the same.
    fn of(variable: usize, values: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let (lowest, highest) = extent(values.clone());
        let on = |warp: Warp| Self { variable, warp, ends: (warp.apply(lowest), warp.apply(highest)) };
        let lopsided = |axis: Self| mean(values.clone().map(|value| axis.place(value))).abs();
        let [linear, log] = [Warp::LINEAR, Warp::log(0.0)].map(on);
        let is_logged = lowest > 0.0 && highest > SPAN_FOR_LOG * lowest && lopsided(log) < lopsided(linear);
        (highest - lowest > 1e-6 * highest.abs()).then_some(if is_logged { log } else { linear })
    }

    /// From -1 to 1. What lies beyond the ends is warned of as such.
    fn place(&self, value: f64) -> f64 {
        ((2.0 * self.warp.apply(value) - self.ends.0 - self.ends.1) / (self.ends.1 - self.ends.0))
            .clamp(-1.0, 1.0)
    }
}

/// Products of Legendre polynomials, which are orthonormal over the ranges. The lower orders come first.
fn terms(places: &[f64]) -> Vec<f64> {
    let line = |x: f64| 3f64.sqrt() * x;
    let bend = |x: f64| 5f64.sqrt() * (1.5 * x * x - 0.5);
    match *places {
        [x] => {
            let next = |&(order, before, own): &(f64, f64, f64)| {
                Some((order + 1.0, own, ((2.0 * order + 1.0) * x * own - order * before) / (order + 1.0)))
            };
            let all = std::iter::successors(Some((0.0, 0.0, 1.0)), next).take(MOST_LEVELS + 1);
            all.map(|(order, _, own)| (2.0 * order + 1.0).sqrt() * own).collect()
        }
        [x, y] => vec![1.0, line(x), line(y), line(x) * line(y), bend(x), bend(y)],
        _ => std::iter::once(1.0).chain(places.iter().map(|x| line(*x))).collect(),
    }
}

fn terms_at(axes: &[Axis], value: impl Fn(usize) -> f64) -> Vec<f64> {
    terms(&axes.iter().map(|axis| axis.place(value(axis.variable))).collect::<Vec<_>>())
}

/// The runs' states and inputs.
struct Design<'a> {
    runs: &'a [Run<'a>],
    states: usize,
    by_steps: bool,
}

impl Design<'_> {
    fn value(&self, (run, row): (usize, usize), variable: usize) -> f64 {
        let Run { start, schedule, truth, .. } = &self.runs[run];
        match variable.checked_sub(self.states) {
            Some(input) => schedule.input(start, input, row),
            None if self.by_steps && truth[(row, variable)].is_finite() => truth[(row, variable)],
            None => start.latest(variable),
        }
    }

    fn moves(&self, variable: usize) -> bool {
        let is_forcing =
            |input: usize| self.runs.iter().any(|run| run.schedule.inputs[input].values.nrows() > 1);
        variable.checked_sub(self.states).map_or(self.by_steps, is_forcing)
    }

    /// The runs and their rows that can differ in these variables.
    fn rows(&self, moves: bool) -> impl Iterator<Item = (usize, usize)> + Clone {
        let steps = move |run: usize| if moves { self.runs[run].schedule.steps().max(1) } else { 1 };
        (0..self.runs.len()).flat_map(move |run| (0..steps(run)).map(move |row| (run, row)))
    }

    /// Those of the lowest order that has any. A design with no more points than terms has them by necessity, and its
    /// held-out runs show what they cost.
    fn blind_spots(&self, axes: &[Axis], sample: &[(usize, usize)]) -> Result<Vec<BlindSpot>> {
        let moving = axes.iter().filter(|axis| self.moves(axis.variable)).count();
        let firsts: Vec<(usize, usize)> = thin(&self.rows(false).collect::<Vec<_>>(), MOST_ROWS);
        let rows = if moving > 0 { sample } else { &firsts };
        let points = if moving == axes.len() { rows.len() } else { self.runs.len() };
        let at = |row: (usize, usize)| terms_at(axes, |variable| self.value(row, variable));
        let table: Vec<Vec<f64>> = rows.iter().map(|row| at(*row)).collect();
        let table = Mat::from_fn(rows.len(), table[0].len(), |row, term| table[row][term]);
        let gram = table.transpose() * &table / rows.len() as f64;
        let fewest = axes.len().max(2) + 1;
        for count in fewest..=gram.nrows().min(points.saturating_sub(1)) {
            let eigen = gram.submatrix(0, 0, count, count).self_adjoint_eigen(Side::Lower);
            let eigen =
                eigen.map_err(|_| Error::Unsolved("the design's eigendecomposition did not converge"))?;
            let small = if 2 * count <= points { BLIND } else { EXACTLY_BLIND };
            let spot = |k: usize| {
                let coefficients: Vec<f64> = eigen.U().col(k).iter().copied().collect();
                let most =
                    self.rows(moving > 0).map(|row| dot(&coefficients, &at(row)).abs()).fold(0.0, f64::max);
                let values = rows.iter().map(|row| self.value(*row, axes[0].variable));
                let levels =
                    if let [axis] = axes { levels(axis, values.collect(), count - 1) } else { Vec::new() };
                BlindSpot {
                    axes: axes.to_vec(),
                    coefficients,
                    limit: (BEYOND_RUNS * most).max(BLIND),
                    levels,
                }
            };
            let found: Vec<BlindSpot> =
                (0..count).filter(|k| eigen.S()[*k] < small * small).map(spot).collect();
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }
}

/// The middle ones of so many groups, which the widest gaps part.
fn levels(axis: &Axis, mut values: Vec<f64>, count: usize) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    values.dedup();
    let width = |cut: &usize| axis.place(values[*cut]) - axis.place(values[cut - 1]);
    let mut cuts: Vec<usize> = (1..values.len()).collect();
    cuts.sort_by(|a, b| width(b).total_cmp(&width(a)));
    cuts.truncate(count - 1);
    cuts.extend([0, values.len()]);
    cuts.sort_unstable();
    cuts.windows(2).map(|ends| values[(ends[0] + ends[1]) / 2]).collect()
}

pub(super) fn find(runs: &[Run], by_steps: bool) -> Result<Vec<BlindSpot>> {
    let variables = runs[0].start.history.ncols();
    let design = Design { runs, states: variables - runs[0].schedule.inputs.len(), by_steps };
    let sample = thin(&design.rows(true).collect::<Vec<_>>(), MOST_ROWS);
    let axis = |variable: usize| {
        Axis::of(variable, design.rows(design.moves(variable)).map(|row| design.value(row, variable)))
    };
    // The cells of a field go together by nature, and its patterns have their own check.
    let first = if design.states > FEW_STATES { design.states } else { 0 };
    let axes: Vec<Axis> = (first..variables).filter_map(axis).collect();
    let paired = if axes.len() <= MOST_PAIRED { &axes[..] } else { &[] };
    let pairs = (0..paired.len()).flat_map(|j| (0..j).map(move |i| vec![paired[i], paired[j]]));
    let sets = axes.iter().map(|axis| vec![*axis]).chain(pairs).chain((axes.len() > 2).then(|| axes.clone()));
    Ok(sets.map(|axes| design.blind_spots(&axes, &sample)).collect::<Result<Vec<_>>>()?.concat())
}

impl BlindSpot {
    /// How far its polynomial is beyond the limit. A state is known only at the start.
    pub(super) fn depth(&self, start: &Start, schedule: &Schedule) -> f64 {
        let states = start.history.ncols() - schedule.inputs.len();
        let inputs: Option<Vec<usize>> =
            self.axes.iter().map(|axis| axis.variable.checked_sub(states)).collect();
        let at = |step: usize| {
            let value = |variable: usize| match variable.checked_sub(states) {
                Some(input) => schedule.input(start, input, step),
                None => start.latest(variable),
            };
            dot(&self.coefficients, &terms_at(&self.axes, value)).abs()
        };
        changes(schedule, &inputs.unwrap_or_default()).map(at).fold(0.0, f64::max) - self.limit
    }

    /// Whether the paths at three or more levels change so smoothly that this one, between them, can be trusted. The
    /// polynomial through them must agree with it, and must hardly need the farthest of them.
    pub(super) fn is_bridged(&self, request: &Request, start: Start, context: Context) -> Result<bool> {
        let (Request { predictor, schedule, allowed, .. }, axis) = (*request, self.axes[0]);
        let input = axis.variable.checked_sub(start.history.ncols() - schedule.inputs.len());
        if self.levels.len() < 3 || input.is_some_and(|input| schedule.inputs[input].values.nrows() > 0) {
            return Ok(false);
        }
        let path_at = |value: f64| {
            let mut history = start.history.to_owned();
            history.col_mut(axis.variable).fill(value);
            let start = Start { history: history.as_ref(), ..start };
            Ok(predictor.predict_one(Method::Mean, start, schedule, context.part(0.0))?.mean)
        };
        let (asked, mut levels) = (start.latest(axis.variable), self.levels.clone());
        let offset = |level: &f64| axis.place(*level) - axis.place(asked);
        levels.sort_by(|a, b| offset(a).abs().total_cmp(&offset(b).abs()));
        let (own, paths) =
            (path_at(asked)?, levels.iter().map(|level| path_at(*level)).collect::<Result<Vec<_>>>()?);
        let offsets: Vec<f64> = levels.iter().map(offset).collect();
        let through = |count: usize| {
            let weight = |k: usize| {
                (0..count)
                    .filter(|j| *j != k)
                    .map(|j| offsets[j] / (offsets[j] - offsets[k]))
                    .product::<f64>()
            };
            let weights: Vec<f64> = (0..count).map(weight).collect();
            Mat::from_fn(own.nrows(), own.ncols(), |i, j| sum(count, |k| weights[k] * paths[k][(i, j)]))
        };
        let (all, nearest) = (through(levels.len()), through(levels.len() - 1));
        let is_close = |other: &Mat<f64>| {
            let misses = &all - other;
            let exceeds =
                |(j, most): (usize, &f64)| mean(misses.col(j).iter().map(|miss| miss * miss)).sqrt() > *most;
            !allowed.iter().enumerate().any(exceeds)
        };
        Ok(is_close(&nearest) && is_close(&own))
    }

    pub(super) fn is_valid(&self, variables: usize) -> bool {
        !self.axes.is_empty()
            && self.axes.iter().all(|axis| axis.variable < variables && axis.warp.is_valid())
    }
}
