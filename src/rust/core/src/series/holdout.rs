//! Free runs on blocks of a record that a model has not seen.

use std::ops::Range;

use faer::Mat;

use super::record::{Record, thin};
use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::gp::band::upper_limit;
use crate::propagate::{Input, Method, Schedule, Start, Stepper};
use crate::small::{dot, sum};

pub const FOLDS: usize = 4;
const LONGEST_RUN: usize = 400;
/// Runs of the full length, a quarter of it and a sixteenth are scored, with these weights. Long runs
/// alone would favour a model that only returns to the average; short ones, a model that drifts.
const HORIZONS: [(usize, f64); 3] = [(1, 0.5), (4, 0.3), (16, 0.2)];
/// The most steps scored at each horizon.
const SCORED_STEPS: usize = 2400;

/// A free run from row `rows.start`, which predicts the rows after it up to and including `rows.end`.
#[derive(Clone)]
struct Window {
    rows: Range<usize>,
    fold: usize,
}

pub struct Holdout<'a> {
    record: &'a Record<'a>,
    bridged: Mat<f64>,
    /// The first row of each fold but the first.
    boundaries: Vec<usize>,
    /// For each horizon.
    windows: Vec<Vec<Window>>,
    steps: Vec<usize>,
}

/// The longest held-out runs, a row a predicted row of the record.
#[derive(Default)]
pub struct HeldOut {
    pub rows: Vec<usize>,
    /// Which run each row belongs to.
    pub runs: Vec<usize>,
    /// Row after row, a value a state, in natural units. NaN follows a divergence.
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
}

impl<'a> Holdout<'a> {
    /// Every run leaves room for `reach` earlier rows, so that all candidates face the same ones.
    pub fn new(record: &'a Record<'a>, reach: usize) -> Self {
        let observed = |row: usize| (0..record.states).all(|state| record.values[(row, state)].is_finite());
        let usable = |series: &Range<usize>| series.start + reach..series.end.saturating_sub(1);
        let starts: Vec<usize> = record.series.iter().flat_map(usable).filter(|&row| observed(row)).collect();
        let boundaries: Vec<usize> = thin(&starts, FOLDS).into_iter().skip(1).collect();
        let longest_series = record.series.iter().map(|series| usable(series).len()).max().unwrap_or(1);
        let longest = starts.len().div_ceil(FOLDS).min(longest_series).clamp(1, LONGEST_RUN);
        let windows_of = |length: usize| {
            let mut windows: Vec<Window> = Vec::new();
            for &start in &starts {
                if windows.last().is_none_or(|last| start >= last.rows.end) {
                    let fold = boundaries.partition_point(|&boundary| boundary <= start);
                    let series = &record.series[record.series.partition_point(|series| series.end <= start)];
                    let end = (start + length)
                        .min(series.end - 1)
                        .min(boundaries.get(fold).copied().unwrap_or(usize::MAX));
                    windows.push(Window { rows: start..end, fold });
                }
            }
            thin(&windows, SCORED_STEPS / length)
        };
        let windows = HORIZONS.iter().map(|(divisor, _)| windows_of(longest.div_ceil(*divisor))).collect();
        Self { record, bridged: record.bridged(), boundaries, windows, steps: (0..=longest).collect() }
    }

    /// The fold of the step that starts at this row.
    pub fn fold(&self, row: usize) -> usize {
        self.boundaries.partition_point(|&boundary| boundary <= row)
    }

    fn scenario(&self, emulator: &Emulator, window: &Window) -> (Start<'_>, Schedule<'_>) {
        let (record, depth) = (self.record, emulator.depth());
        let inputs = (record.states..record.values.ncols())
            .map(|input| Input::shared(&self.bridged.col_as_slice(input)[window.rows.clone()]));
        let schedule =
            Schedule { inputs: inputs.collect(), ..Schedule::even(&self.steps[..=window.rows.len()]) };
        (Start::certain(self.bridged.subrows(window.rows.start + 1 - depth, depth)), schedule)
    }

    /// The weighted mean, over horizons and states, of the log root mean squared error.
    /// `emulators[fold]` must not have seen that fold.
    pub fn score(&self, emulators: &[Emulator], context: Context) -> Result<f64> {
        let steppers: Vec<Stepper> = emulators.iter().map(Stepper::new).collect();
        let (record, mut score) = (self.record, 0.0);
        for (windows, (_, weight)) in self.windows.iter().zip(HORIZONS) {
            let (mut squares, mut counts) = (vec![0.0; record.states], vec![0.0f64; record.states]);
            for window in windows {
                let (start, schedule) = self.scenario(&emulators[window.fold], window);
                let run = steppers[window.fold]
                    .predict_one(Method::Mean, start, &schedule, context.part(0.0))?
                    .mean;
                for state in 0..record.states {
                    for (row, predicted) in window.rows.clone().zip(run.col(state).iter().skip(1)) {
                        let predicted = record.scaling.to_unit(state, *predicted);
                        let observed = record.scaling.to_unit(state, record.values[(row + 1, state)]);
                        if observed.is_finite() {
                            // A run that diverges counts as ten ranges off.
                            squares[state] += (predicted - observed).powi(2).min(100.0);
                            counts[state] += 1.0;
                        }
                    }
                }
            }
            let log_error = |state: usize| 0.5 * (squares[state] / counts[state].max(1.0)).max(1e-24).ln();
            score += weight * sum(record.states, log_error) / record.states as f64;
        }
        Ok(score)
    }

    /// The longest runs, with their bands.
    pub fn runs(&self, emulators: &[Emulator], context: Context) -> Result<HeldOut> {
        let mut held_out = HeldOut::default();
        for (run, window) in self.windows[0].iter().enumerate() {
            let (start, schedule) = self.scenario(&emulators[window.fold], window);
            let path = Stepper::new(&emulators[window.fold]).predict_one(
                Method::Path,
                start,
                &schedule,
                context.part(0.0),
            )?;
            for step in 1..=window.rows.len() {
                held_out.rows.push(window.rows.start + step);
                held_out.runs.push(run);
                held_out.mean.extend(path.mean.row(step).iter());
                held_out.sd.extend(path.sd.row(step).iter());
            }
        }
        Ok(held_out)
    }
}

impl HeldOut {
    /// The factor by which the sds must grow to hold 95% of these runs' errors. As for a simulator's band,
    /// it is an upper confidence limit, since neighbouring errors are far from independent.
    pub fn shortfall(&self, record: &Record) -> f64 {
        let state_shortfall = |state: usize| {
            let standardised = |(i, &row): (usize, &usize)| {
                let place = i * record.states + state;
                (record.values[(row, state)] - self.mean[place]) / self.sd[place]
            };
            let errors: Vec<f64> =
                self.rows.iter().enumerate().map(standardised).filter(|error| error.is_finite()).collect();
            let mut sizes: Vec<f64> = errors.iter().map(|error| error.abs()).collect();
            sizes.sort_by(f64::total_cmp);
            let size = sizes.get(sizes.len() * 95 / 100).filter(|size| **size > 0.0);
            size.map_or(0.0, |size| size / 1.96 * upper_limit(degrees_of_freedom(&errors)).sqrt())
        };
        (0..record.states).map(state_shortfall).fold(0.0, f64::max)
    }
}

/// The independent values that the squares of a series are worth, from its autocorrelations until they fade.
fn degrees_of_freedom(errors: &[f64]) -> f64 {
    let total = dot(errors, errors);
    let correlations = (1..errors.len() / 2).map(|lag| dot(errors, &errors[lag..]) / total);
    let memory: f64 = correlations
        .take_while(|correlation| *correlation > 0.1)
        .map(|correlation| correlation.powi(2))
        .sum();
    (errors.len() as f64 / (1.0 + 2.0 * memory)).max(1.0)
}
