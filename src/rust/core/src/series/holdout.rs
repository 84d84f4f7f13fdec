//! Free runs on blocks of a record that a model has not seen.

use std::ops::Range;

use super::period::period;
use super::record::{Record, independent_values, mean, thin};
use super::table::{Table, reach};
use crate::emulator::{Column, Map};
use crate::error::Result;
use crate::gp::inducing::Products;
use crate::gp::surface::{Sites, Surface};
use crate::simd::{Isa, dispatch};
use crate::small::{extent, sum};

pub const FOLDS: usize = 4;
/// This bounds the search's time, however long the record.
const LONGEST_RUN: usize = 8192;
/// Of many short series, about this many are run.
const BLOCKS: usize = 32;
/// The longest run to which a map is polished.
const STRETCH: usize = 128;
/// Runs are scored whose length is the longest to these powers, with these weights. Long runs alone would favour a
/// model that only returns to the average; short ones, a model that drifts.
const HORIZONS: [(f64, f64); 4] = [(1.0, 0.3), (0.7, 0.25), (0.35, 0.25), (0.0, 0.2)];
/// The most steps scored at each of the shorter horizons.
const SCORED_STEPS: usize = 1500;
/// Squared errors below this share of the longest runs' earn little more credit.
const NEGLIGIBLE: f64 = 0.02;
/// A run that diverges counts as this many ranges off.
const WORST_ERROR: f64 = 10.0;

/// A free run from row `rows.start`, which predicts the rows after it up to and including `rows.end`.
#[derive(Clone)]
pub struct Window {
    pub rows: Range<usize>,
    /// That of its first step.
    pub fold: usize,
}

pub struct Holdout {
    /// The first row of each piece but the first.
    boundaries: Vec<usize>,
    /// The longest runs that each stay within one fold.
    pub blocks: Vec<Window>,
    /// Runs within folds, to which maps are polished.
    stretches: Vec<Window>,
    /// For each horizon, the longest first.
    pub windows: Vec<Vec<Window>>,
    /// For each horizon, what its runs should give: row after row, a value a state.
    observed: Vec<Vec<f64>>,
    ranges: Vec<f64>,
}

impl Holdout {
    /// Every run leaves room for `reach` earlier rows, so that all candidates face the same ones.
    /// The record, or each period of one that repeats itself, is cut into `pieces`, which the folds take in turn.
    pub fn new(record: &Record, reach: usize, pieces: usize) -> Self {
        let observed = |row: usize| (0..record.states).all(|state| record.values[(row, state)].is_finite());
        let usable = |series: &Range<usize>| series.start + reach..series.end.saturating_sub(1);
        let starts: Vec<usize> = record.series.iter().flat_map(usable).filter(|&row| observed(row)).collect();
        let boundaries: Vec<usize> = match period(record) {
            Some(period) => (1..)
                .map(|piece| piece * period / pieces)
                .take_while(|&row| row < record.values.nrows())
                .collect(),
            None => thin(&starts, pieces).into_iter().skip(1).collect(),
        };
        let longest_series = record.series.iter().map(|series| usable(series).len()).max().unwrap_or(1);
        let longest = starts.len().div_ceil(FOLDS).min(longest_series).clamp(1, LONGEST_RUN);
        let windows_of = |length: usize, within_folds: bool| {
            let mut windows: Vec<Window> = Vec::new();
            for &start in &starts {
                if windows.last().is_none_or(|last| start >= last.rows.end) {
                    let piece = boundaries.partition_point(|&boundary| boundary <= start);
                    let boundary =
                        boundaries.get(piece).copied().filter(|_| within_folds).unwrap_or(usize::MAX);
                    let end = (start + length).min(record.series_of(start).end - 1).min(boundary);
                    windows.push(Window { rows: start..end, fold: piece % FOLDS });
                }
            }
            windows
        };
        let at_most =
            |steps: usize, length: usize| thin(&windows_of(length, true), (steps / length).max(FOLDS));
        let blocks = at_most((FOLDS * LONGEST_RUN).min(BLOCKS * longest.max(128)), longest);
        // A driven system has no horizon beyond which it is unpredictable, and a slow drift shows only over all of it.
        let whole = record.inputs > 0 && longest < longest_series && starts.len() <= FOLDS * LONGEST_RUN;
        let windows_at = |&(power, _): &(f64, f64)| match power {
            1.0 if whole => windows_of(longest_series, false),
            1.0 => blocks.clone(),
            _ => at_most(SCORED_STEPS, (longest as f64).powf(power).round() as usize),
        };
        let windows: Vec<Vec<Window>> = HORIZONS.iter().map(windows_at).collect();
        let stretch = longest.min(STRETCH);
        let stretches = at_most(FOLDS * LONGEST_RUN, stretch);
        let values_in = |windows: &Vec<Window>| {
            let rows = windows.iter().flat_map(|window| window.rows.clone());
            rows.flat_map(|row| (0..record.states).map(move |state| record.target(row + 1, state))).collect()
        };
        let range = |state: usize| {
            let (lowest, highest) = extent(record.known(state));
            if highest > lowest { highest - lowest } else { highest.abs().max(1.0) }
        };
        Self {
            boundaries,
            blocks,
            stretches,
            observed: windows.iter().map(values_in).collect(),
            windows,
            ranges: (0..record.states).map(range).collect(),
        }
    }

    /// The fold of the step that starts at this row.
    pub fn fold(&self, row: usize) -> usize {
        self.boundaries.partition_point(|&boundary| boundary <= row) % FOLDS
    }

    /// For each fold the products of all the others' rows, and last those of all rows.
    pub fn training(
        &self,
        rows: &[usize],
        products: impl Fn(&[usize]) -> Result<Products>,
    ) -> Result<Vec<Products>> {
        let of_fold =
            |fold: usize| rows.iter().copied().filter(|&row| self.fold(row) == fold).collect::<Vec<_>>();
        let parts: Vec<Products> = (0..FOLDS).map(|fold| products(&of_fold(fold))).collect::<Result<_>>()?;
        let without = |fold: usize| {
            Products::total(parts.iter().enumerate().filter(|(own, _)| *own != fold).map(|(_, part)| part))
        };
        Ok((0..=FOLDS).filter_map(without).collect())
    }

    /// The length of what `runs` returns.
    pub fn values(&self) -> usize {
        self.observed.iter().map(Vec::len).sum()
    }

    /// Stretches of about so many steps in all, outside a fold. `FOLDS` leaves none out.
    pub fn stretches(&self, without: usize, steps: usize) -> Vec<Window> {
        let outside: Vec<Window> =
            self.stretches.iter().filter(|window| window.fold != without).cloned().collect();
        let longest = outside.iter().map(|window| window.rows.len()).max().unwrap_or(1);
        thin(&outside, steps.div_ceil(longest))
    }

    /// The states along every run, in natural units. Each step is taken by the map that has not seen its fold.
    pub fn runs(&self, table: &Table, maps: &[Map], isa: Isa) -> Vec<f64> {
        let laid_out: Vec<(Sites, Vec<Surface>)> = maps
            .iter()
            .map(|map| (Sites::new(map.points.as_ref()), map.processes.iter().map(Surface::new).collect()))
            .collect();
        let (states, mut natural) = (self.ranges.len(), Vec::new());
        for Window { rows, .. } in self.windows.iter().flatten() {
            let path = follow(table, &maps[0].columns, rows.clone(), |row| &laid_out[self.fold(row)], isa);
            let (first, count) = (natural.len(), rows.len() * states);
            natural.resize(first + count, 0.0);
            for (unit, natural) in
                path[path.len() - count..].chunks(states).zip(natural[first..].chunks_mut(states))
            {
                table.coordinates.decode_states(unit, natural);
                natural.iter_mut().zip(&table.record.stops).for_each(|(value, stops)| stops.hold(value));
            }
        }
        natural
    }

    /// The weighted mean, over horizons and states, of the log root mean squared error of `runs`.
    pub fn loss(&self, runs: &[f64]) -> f64 {
        let states = self.ranges.len();
        let of_state = |state: usize| {
            let squares = self.mean_squares(runs, state);
            let floor = NEGLIGIBLE * squares[0] + 1e-24;
            sum(HORIZONS.len(), |horizon| HORIZONS[horizon].1 * 0.5 * (squares[horizon] + floor).ln())
        };
        sum(states, of_state) / states as f64
    }

    /// The independent errors that the longest of `runs` are worth, over all states.
    pub fn evidence(&self, runs: &[f64]) -> f64 {
        let states = self.ranges.len();
        let of_state = |state: usize| {
            let errors = self.observed[0].iter().zip(runs).skip(state).step_by(states).map(|(a, b)| a - b);
            independent_values(&errors.filter(|error| error.is_finite()).collect::<Vec<_>>(), 1)
        };
        sum(states, of_state)
    }

    /// The worst state's error over single steps, as a share of its change.
    pub fn step_error(&self, record: &Record, runs: &[f64]) -> f64 {
        let last = HORIZONS.len() - 1;
        let of_state = |state: usize| {
            let change = |Window { rows, .. }: &Window| {
                record.values[(rows.end, state)] - record.values[(rows.start, state)]
            };
            let changes =
                mean(self.windows[last].iter().map(|window| (change(window) / self.ranges[state]).powi(2)));
            (self.mean_squares(runs, state)[last] / changes.max(1e-18)).sqrt()
        };
        (0..record.states).map(of_state).fold(0.0, f64::max)
    }

    /// A state's mean squared error at each horizon, in units of its range.
    fn mean_squares(&self, mut runs: &[f64], state: usize) -> [f64; HORIZONS.len()] {
        let (states, per_range) = (self.ranges.len(), self.ranges[state].recip());
        std::array::from_fn(|horizon| {
            let (mut squares, mut count) = (0.0, 0.0f64);
            for (observed, predicted) in self.observed[horizon].iter().zip(runs).skip(state).step_by(states) {
                if observed.is_finite() {
                    squares += ((predicted - observed) * per_range).abs().min(WORST_ERROR).powi(2);
                    count += 1.0;
                }
            }
            runs = &runs[self.observed[horizon].len()..];
            squares / count.max(1.0)
        })
    }
}

/// A free run's states on the unit scale, row after row from as far back as the lags reach.
///
/// The search makes thousands of these. They read their filters from the table, where a `Walk` would work them out
/// again from each run's history, and they may change maps on the way.
pub fn follow<'a>(
    table: &Table,
    columns: &[Column],
    rows: Range<usize>,
    map_at: impl Fn(usize) -> &'a (Sites, Vec<Surface<'a>>),
    isa: Isa,
) -> Vec<f64> {
    let states = table.record.states;
    let lags = &columns[..columns.partition_point(|column| column.variable < states)];
    let (mut path, mut point) =
        (Vec::with_capacity((reach(lags) + rows.len() + 1) * states), vec![0.0; columns.len()]);
    for row in rows.start - reach(lags)..=rows.start {
        path.extend((0..states).map(|state| table.unit[(row, state)]));
    }
    dispatch!(isa, s => for row in rows {
        let (now, (sites, surfaces)) = (path.len() - states, map_at(row));
        for (value, &Column { variable, delay }) in point.iter_mut().zip(columns) {
            *value = if variable < states { path[now + variable - delay * states] } else { table.unit[(row - delay, variable)] };
        }
        for (state, surface) in surfaces.iter().enumerate() {
            path.push((path[now + state] + surface.at(s, sites, &point)).clamp(-1e6, 1e6));
        }
    });
    path
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::super::candidate::Candidate;
    use super::super::recipe::{Bend, Recipe, Scope, Space};
    use super::*;
    use crate::context::Context;
    use crate::coordinates::Warp;
    use crate::gp::fit::Settings;
    use crate::propagate::{Input, Method, Predictor, Schedule, Start, Stepper};

    #[test]
    fn a_run_on_the_table_is_the_emulators_own_path() {
        let wave = |row: usize, column: usize| 2.0 + (0.013 * (row * row) as f64 / (9 + column) as f64).sin();
        let values = Mat::from_fn(400, 4, wave);
        let (record, context) =
            (Record::new(values.as_ref(), 2, 2, &[150, 250]).unwrap(), Context::default());
        let space = Space::new(&record, 1, None);
        let table = Table::new(
            &record,
            &[Warp::log(0.5), Warp::LINEAR, Warp::LINEAR, Warp::log(0.0)],
            &space.memories,
        );
        for at_once in [false, true] {
            let bend = Some(Bend { scope: Scope::All, theta: 0.5 });
            let recipe = Recipe { at_once, filters: 2, bend, ridge: 1e-3, ..Recipe::even(2, 3) };
            let columns = space.columns(&recipe);
            let rows = table.complete_rows(&columns);
            let candidate =
                Candidate::new(&table, recipe, (columns, rows), 31, &Settings::default(), context).unwrap();
            let map = candidate.map(&candidate.all_products(context).unwrap(), 0.1, false).unwrap();
            let laid_out =
                (Sites::new(map.points.as_ref()), map.processes.iter().map(Surface::new).collect());
            let path = follow(&table, &map.columns, 170..200, |_| &laid_out, context.isa);

            let (emulator, keep) = (table.emulator(map.clone(), None), (0..=30).collect::<Vec<_>>());
            let inputs = [2, 3].map(|column| Input::shared(&values.col_as_slice(column)[170..=200])).to_vec();
            let (start, schedule) =
                (Start::certain(values.subrows(150, 21)), Schedule { inputs, ..Schedule::even(&keep) });
            let walked =
                Stepper::new(&emulator).predict_one(Method::Mean, start, &schedule, context).unwrap().mean;
            for (step, unit) in path.chunks(2).skip(3).enumerate() {
                let mut natural = [0.0; 2];
                table.coordinates.decode_states(unit, &mut natural);
                assert!(
                    (0..2).all(|state| (natural[state] - walked[(step, state)]).abs() < 1e-9),
                    "step {step}"
                );
            }
        }
    }
}
