//! Recorded series on a regular clock.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::error::{Result, require};
use crate::propagate::average::Stops;
use crate::small::dot;

/// The rows after a missing input in which a run's error says more about that input than about the model.
const AFTERMATH: usize = 6;

pub struct Record<'a> {
    /// A row a step: the states, the inputs and the outputs, with NaN where a value is missing.
    pub values: MatRef<'a, f64>,
    /// The values with each gap bridged by a line. Held-out runs may start from these and be driven by
    /// them, but nothing is fitted to them or scored against them.
    pub bridged: Mat<f64>,
    pub states: usize,
    pub inputs: usize,
    /// The rows of each series.
    pub series: Vec<Range<usize>>,
    /// For each row, whether free runs are judged by it.
    pub is_scored: Vec<bool>,
    /// For each state.
    pub stops: Vec<Stops>,
}

impl<'a> Record<'a> {
    /// `lengths` has the number of rows of each series.
    pub fn new(values: MatRef<'a, f64>, states: usize, inputs: usize, lengths: &[usize]) -> Result<Self> {
        require(
            lengths.iter().sum::<usize>() == values.nrows()
                && states > 0
                && states + inputs <= values.ncols(),
            "the series do not add up",
        )?;
        let ranges = lengths.iter().scan(0, |end, length| {
            *end += length;
            Some(*end - length..*end)
        });
        let series: Vec<_> = ranges.collect();
        let mut bridged = values.to_owned();
        for column in 0..values.ncols() {
            let usual = mean(values.col(column).iter().copied());
            for rows in &series {
                bridge(&mut bridged.col_as_slice_mut(column)[rows.clone()], usual);
            }
        }
        let is_scored = scored_rows(values.subcols(states, inputs), &series);
        let mut record = Self { values, bridged, states, inputs, series, is_scored, stops: Vec::new() };
        record.stops = (0..states).map(|state| super::stops::find(&record, state)).collect();
        Ok(record)
    }

    /// What a free run should give here, or NaN.
    pub fn target(&self, row: usize, column: usize) -> f64 {
        if self.is_scored[row] { self.values[(row, column)] } else { f64::NAN }
    }

    pub fn is_stopped(&self, row: usize) -> bool {
        let mut states = self.stops.iter().zip(self.values.row(row).iter());
        states.any(|(stops, value)| [stops.lower, stops.upper].contains(value))
    }

    pub fn outputs(&self) -> usize {
        self.values.ncols() - self.states - self.inputs
    }

    /// The record's column for one of a path's, which has the states and then the outputs.
    pub fn of_path(&self, column: usize) -> usize {
        if column < self.states { column } else { column + self.inputs }
    }

    pub fn known(&self, column: usize) -> impl Iterator<Item = f64> {
        self.values.col(column).iter().copied().filter(|value| value.is_finite())
    }

    pub fn series_of(&self, row: usize) -> &Range<usize> {
        &self.series[self.series.partition_point(|series| series.end <= row)]
    }

    /// The length of the series that holds the median row, so that a few stubs do not limit the rest.
    pub fn typical_length(&self) -> usize {
        let mut lengths: Vec<usize> = self.series.iter().map(|series| series.len()).collect();
        lengths.sort_unstable();
        let mut seen = 0;
        let holds_median = |length: &usize| {
            seen += length;
            2 * seen >= self.values.nrows()
        };
        lengths.into_iter().find(holds_median).unwrap_or(0)
    }
}

/// All but those soon after a missing input, unless that would leave fewer than half.
fn scored_rows(inputs: MatRef<'_, f64>, series: &[Range<usize>]) -> Vec<bool> {
    let mut is_scored = vec![true; inputs.nrows()];
    for rows in series {
        for row in rows.clone().filter(|&row| !inputs.row(row).is_all_finite()) {
            is_scored[row + 1..(row + 1 + AFTERMATH).min(rows.end)].fill(false);
        }
    }
    if 2 * is_scored.iter().filter(|scored| **scored).count() < is_scored.len() {
        is_scored.fill(true);
    }
    is_scored
}

fn bridge(values: &mut [f64], usual: f64) {
    let known: Vec<usize> = (0..values.len()).filter(|&row| values[row].is_finite()).collect();
    for row in 0..values.len() {
        if values[row].is_finite() {
            continue;
        }
        let next = known.partition_point(|&known| known < row);
        values[row] = match (known[..next].last(), known.get(next)) {
            (Some(&a), Some(&b)) => values[a] + (values[b] - values[a]) * (row - a) as f64 / (b - a) as f64,
            (Some(&only), None) | (None, Some(&only)) => values[only],
            (None, None) => usual,
        };
    }
}

/// Of the finite values, or 0 if there are none.
pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let finite = values.filter(|value| value.is_finite());
    let (total, count) = finite.fold((0.0, 0.0f64), |(total, count), value| (total + value, count + 1.0));
    total / count.max(1.0)
}

/// The independent values that a series of errors, or of their squares for a `power` of 2, is worth. It follows from
/// their autocorrelations until those fade.
pub fn independent_values(errors: &[f64], power: i32) -> f64 {
    let (total, mut memory, mut lag) = (dot(errors, errors), 0.0, 1);
    while lag < errors.len() / 2 {
        // Lags are taken ever further apart, so that a long memory costs no more than a short one.
        let (correlation, stride) = (dot(errors, &errors[lag..]) / total, 1 + lag / 8);
        if correlation <= 0.1 || correlation.is_nan() {
            break;
        }
        memory += stride as f64 * correlation.powi(power);
        lag += stride;
    }
    (errors.len() as f64 / (1.0 + 2.0 * memory)).max(1.0)
}

/// At most `count` of the items, evenly spaced.
pub fn thin<T: Clone>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|index| items[index * items.len() / count].clone()).collect()
}
