//! A frame is an emulator without its processes, and the training set in that emulator's variables.
//!
//! With more than a few states, the variables are the coefficients of a proper orthogonal decomposition (POD) of
//! snapshots (Sirovich 1987).

use faer::Mat;

use super::profile::with_floors;
use super::{Place, TrainingSet};
use crate::coordinates::{Coordinates, Reduction, Scaling, Warp};
use crate::emulator::{Column, Emulator, Map};
use crate::error::Result;
use crate::policy::training::{
    FEW_STATES, GRAZING, LEAST_MODE_RANGE, MOST_MODES, MOST_SNAPSHOTS, POD_ACCURACY,
};
use crate::propagate::walk::Walk;
use crate::small::{deviation, extent};
use crate::step::{Driver, Step, gain};

/// The choices that set a frame's variables.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    pub states: Vec<Warp>,
    pub inputs: Vec<Warp>,
    /// For each state, the input that it is read as a share of, if any. Both must be logged.
    pub divisors: Vec<Option<usize>>,
    /// That of `Driver::Length`, where the steps differ in length and the source leaves it open.
    pub length_offset: Option<f64>,
}

impl Layout {
    pub fn new(states: Vec<Warp>, inputs: Vec<Warp>) -> Self {
        Self { divisors: vec![None; states.len()], states, inputs, length_offset: None }
    }
}

pub struct Frame {
    pub emulator: Emulator,
    /// Row after row on the unit scale, every variable at each place, at the rows that lags reach back to, and at the
    /// row after. Inputs and drivers come from a walk, just as they will in a prediction. NaN was not measured.
    values: Vec<f64>,
    /// Each place's row among them.
    rows: Vec<usize>,
}

impl Frame {
    /// Its variables span the places in whole runs. `reach` is the longest delay that it can serve.
    pub fn new(set: &TrainingSet, layout: &Layout, mut step: Step, reach: usize) -> Result<Self> {
        let (Layout { states, inputs, divisors, .. }, simulated) = (layout.clone(), set.record.is_none());
        let reduction = (simulated && states.len() > FEW_STATES).then(|| reduce(set, &states)).transpose()?;
        let carried = reduction.as_ref().map_or(states.len(), Reduction::rank);
        let logged =
            (0..carried).filter(|&state| simulated && reduction.is_none() && states[state].offset.is_some());
        step.drivers.splice(..0, logged.map(|state| Driver::Unlogged { state, per: divisors[state] }));
        let scaling = Scaling::identity(carried + inputs.len() + step.drivers.len());
        let coordinates = Coordinates {
            states,
            inputs,
            outputs: Vec::new(),
            reduction,
            totals: set.totals.clone(),
            scaling,
        };
        let change = Map {
            columns: vec![Column { variable: 0, delay: reach }],
            points: Mat::new(),
            processes: Vec::new(),
        };
        let mut frame =
            Self::of(set, Emulator { coordinates, step, ..Emulator::plain(Scaling::default(), change) });
        frame.rescale(set);
        Ok(frame)
    }

    /// In the variables of an emulator, which may be a fitted one.
    pub fn of(set: &TrainingSet, emulator: Emulator) -> Self {
        let (width, reach) = (emulator.variables(), emulator.depth() - 1);
        let (mut values, mut rows) = (Vec::new(), Vec::new());
        for places in set.places.chunk_by(|a, b| a.0 == b.0) {
            let (index, run) = (places[0].0, set.run(places[0].0));
            let mut walk: Walk<f64> = Walk::new(&emulator, &run.schedule, vec![run.start]);
            walk.open_block();
            // Rows are counted from `reach` before the first, so that none is negative.
            let mut next = 0;
            for &(_, step) in places {
                for shifted in step.max(next)..=step + reach + 1 {
                    let (row, delay) = (shifted.saturating_sub(reach), reach.saturating_sub(shifted));
                    while row > walk.first + walk.planned {
                        walk.taken = walk.planned;
                        walk.open_block();
                    }
                    values.extend(
                        (0..width).map(|variable| walk.value(row - walk.first, Column { variable, delay })),
                    );
                    let first = values.len() - width;
                    put_truth(set, &emulator, (index, row), delay > 0, &mut values[first..]);
                }
                next = step + reach + 2;
                rows.push(values.len() / width - 2);
            }
        }
        Self { emulator, values, rows }
    }

    pub fn places(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub fn value(&self, place: usize, Column { variable, delay }: Column) -> f64 {
        self.values[(self.rows[place] - delay) * self.emulator.variables() + variable]
    }

    /// A carried state at the end of a place's step.
    #[inline]
    pub fn next(&self, place: usize, state: usize) -> f64 {
        self.values[(self.rows[place] + 1) * self.emulator.variables() + state]
    }

    pub fn points(&self, places: &[usize], columns: &[Column]) -> Mat<f64> {
        Mat::from_fn(places.len(), columns.len(), |row, column| self.value(places[row], columns[column]))
    }

    /// The lowest and the highest value of a variable, at the start of these places' steps.
    pub fn extent(&self, places: impl Iterator<Item = usize>, variable: usize) -> (f64, f64) {
        extent(places.map(|place| self.value(place, Column { variable, delay: 0 })))
    }

    /// What the change's processes should give at these places.
    pub fn steps(&self, set: &TrainingSet, places: &[usize], columns: &[Column]) -> Pairs {
        let carried = self.emulator.coordinates.carried();
        let weights = Mat::from_fn(places.len(), carried, |row, state| {
            self.emulator.step.gain(state, set.length(set.places[places[row]]))
        });
        let targets = Mat::from_fn(places.len(), carried, |row, state| {
            self.change(places[row], state) / weights[(row, state)]
        });
        Pairs { points: self.points(places, columns), targets, weights }
    }

    fn change(&self, place: usize, state: usize) -> f64 {
        self.next(place, state) - self.value(place, Column { variable: state, delay: 0 })
    }

    fn rescale(&mut self, set: &TrainingSet) {
        let (carried, width) = (self.emulator.coordinates.carried(), self.emulator.variables());
        let (places, mut scaling) = (0..set.path_places().len(), Scaling::default());
        for variable in 0..width {
            let (lower, upper) = self.extent(places.clone(), variable);
            let later = places.clone().filter(|_| variable < carried).map(|place| self.next(place, variable));
            scaling.push(later.chain([lower, upper]));
        }
        if self.emulator.coordinates.reduction.is_some() {
            let least = LEAST_MODE_RANGE * scaling.range[0];
            scaling.range[..carried].iter_mut().for_each(|range| *range = range.max(least));
        }
        for row in self.values.chunks_exact_mut(width) {
            row.iter_mut()
                .enumerate()
                .for_each(|(variable, value)| *value = scaling.to_unit(variable, *value));
        }
        self.emulator.coordinates.scaling = scaling;
        // A run that begins with a jump has no place at its start.
        let start =
            |run: &super::Run| self.emulator.coordinates.encode_states(|state| run.start.latest(state));
        let starts: Vec<Vec<f64>> = set.whole_runs().iter().map(start).collect();
        let region = |state: usize| {
            let ends = |place: usize| {
                [self.value(place, Column { variable: state, delay: 0 }), self.next(place, state)]
            };
            let (lower, upper) = extent(
                (0..set.places.len())
                    .flat_map(ends)
                    .chain(starts.iter().map(|start| start[state]))
                    .chain([-0.5, 0.5]),
            );
            (lower - GRAZING, upper + GRAZING)
        };
        self.emulator.region = (0..carried).map(region).collect();
        if self.emulator.step.drivers.iter().any(|driver| matches!(driver, Driver::Length { .. })) {
            let lengths: Vec<f64> = set.path_places().iter().map(|place| set.length(*place)).collect();
            let of_state = |state: usize| saturation(&lengths, |place| self.change(place, state));
            self.emulator.step.saturations = (0..carried).map(of_state).collect();
        }
    }
}

/// What some processes read and what they should give, a row a place.
pub struct Pairs {
    pub points: Mat<f64>,
    /// A column for each process.
    pub targets: Mat<f64>,
    /// How much an error in each target counts.
    pub weights: Mat<f64>,
}

/// Gives a walk's row the true states, and blanks what a record does not hold, such as all that is `before` its start.
fn put_truth(set: &TrainingSet, emulator: &Emulator, (run, row): Place, before: bool, values: &mut [f64]) {
    let (coordinates, truth) = (&emulator.coordinates, set.run(run).truth.row(row));
    let carried = coordinates.encode_states(|state| coordinates.states[state].hold(truth[state]));
    values[..carried.len()].copy_from_slice(&carried);
    for unlogged in emulator.unlogged() {
        values[unlogged.0] = emulator.unlog(unlogged, |variable| values[variable]);
    }
    let Some(record) = set.record else { return };
    let rows = &record.series[run];
    let lacks = |input: usize, row: usize| {
        record.values[((rows.start + row).min(rows.end - 1), record.states + input)].is_nan()
    };
    for (variable, value) in values.iter_mut().enumerate() {
        let missing = match emulator.driver(variable) {
            Some(Driver::Next { input }) => lacks(input, row + 1),
            driver => driver.is_none() && variable >= record.states && lacks(variable - record.states, row),
        };
        if before || missing {
            *value = f64::NAN;
        }
    }
}

fn reduce(set: &TrainingSet, warps: &[Warp]) -> Result<Reduction> {
    let (places, starts) =
        (set.path_places(), (0..set.whole_runs().len().min(MOST_SNAPSHOTS / 4)).map(|run| (run, 0)));
    // The first steps hold fast shapes that no later ones have.
    let early = places.iter().filter(|(run, step)| *run < 3 && *step < 20);
    let spread = places.iter().step_by(places.len().div_ceil(MOST_SNAPSHOTS) | 1);
    let rows: Vec<Place> = starts.chain(early.chain(spread).map(|&(run, step)| (run, step + 1))).collect();
    let snapshots = Mat::from_fn(rows.len(), warps.len(), |i, state| {
        warps[state].apply(warps[state].hold(set.run(rows[i].0).truth[(rows[i].1, state)]))
    });
    let sizes = (0..warps.len()).map(|state| deviation(snapshots.col_as_slice(state).iter().copied()));
    let sizes = with_floors(sizes.collect(), &set.goal.kinds);
    Reduction::of(snapshots.as_ref(), sizes, POD_ACCURACY * set.goal.tolerance, MOST_MODES)
}

/// The saturation that makes the changes, divided by their gains, most nearly of one size.
fn saturation(lengths: &[f64], change: impl Fn(usize) -> f64) -> f64 {
    let (shortest, longest) = extent(lengths.iter().copied());
    let unevenness = |saturation: f64| {
        let gains = lengths.iter().map(|length| gain(*length, saturation));
        let scaled: f64 = gains.clone().enumerate().map(|(place, gain)| (change(place) / gain).powi(2)).sum();
        scaled * gains.map(|gain| gain * gain).sum::<f64>()
    };
    let options = std::iter::successors(Some(100.0 * longest), |length| Some(length / 3.0));
    let scored = options.take_while(|length| *length > shortest).map(|length| (length, unevenness(length)));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(longest, |(length, _)| length)
}
