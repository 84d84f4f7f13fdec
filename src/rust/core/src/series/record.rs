//! Recorded series on a regular clock, and the one-step pairs in them.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::coordinates::Scaling;
use crate::emulator::Column;
use crate::error::{Result, require};

pub struct Record<'a> {
    /// A row a step, the states and then the inputs, with NaN where a value is missing.
    pub values: MatRef<'a, f64>,
    pub states: usize,
    /// The rows of each series.
    pub series: Vec<Range<usize>>,
    pub scaling: Scaling,
}

/// How many rows back each state and each input is read. Both rise from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Delays {
    pub states: Vec<usize>,
    pub inputs: Vec<usize>,
}

impl Delays {
    pub fn even(count: usize, spacing: usize) -> Self {
        let delays: Vec<usize> = (0..count).map(|lag| lag * spacing).collect();
        Self { states: delays.clone(), inputs: delays }
    }
}

/// Steps of a record, on the unit scale.
pub struct Pairs {
    pub points: Mat<f64>,
    pub increments: Mat<f64>,
}

impl<'a> Record<'a> {
    /// `lengths` has the number of rows of each series.
    pub fn new(values: MatRef<'a, f64>, states: usize, lengths: &[usize]) -> Result<Self> {
        require(
            lengths.iter().sum::<usize>() == values.nrows() && states <= values.ncols(),
            "the series do not add up",
        )?;
        let ranges = lengths.iter().scan(0, |end, length| {
            *end += length;
            Some(*end - length..*end)
        });
        Ok(Self { values, states, series: ranges.collect(), scaling: Scaling::of(values) })
    }

    pub fn columns(&self, delays: &Delays) -> Vec<Column> {
        let at = |variables: Range<usize>, delays: &[usize]| -> Vec<Column> {
            delays
                .iter()
                .flat_map(|&delay| variables.clone().map(move |variable| Column { variable, delay }))
                .collect()
        };
        [at(0..self.states, &delays.states), at(self.states..self.values.ncols(), &delays.inputs)].concat()
    }

    /// The rows that start a step for which every value is there.
    pub fn complete_rows(&self, columns: &[Column]) -> Vec<usize> {
        let reach = reach(columns);
        let complete = |&row: &usize| {
            columns.iter().all(|column| self.values[(row - column.delay, column.variable)].is_finite())
                && (0..self.states).all(|state| self.values[(row + 1, state)].is_finite())
        };
        self.series
            .iter()
            .flat_map(|series| series.start + reach..series.end.saturating_sub(1))
            .filter(complete)
            .collect()
    }

    pub fn pairs(&self, columns: &[Column], rows: &[usize]) -> Pairs {
        let points = Mat::from_fn(rows.len(), columns.len(), |i, c| {
            let Column { variable, delay } = columns[c];
            self.scaling.to_unit(variable, self.values[(rows[i] - delay, variable)])
        });
        let increments = Mat::from_fn(rows.len(), self.states, |i, state| {
            (self.values[(rows[i] + 1, state)] - self.values[(rows[i], state)]) / self.scaling.range[state]
        });
        Pairs { points, increments }
    }

    /// The values with each gap bridged by a line. Held-out runs may start from these and be driven by
    /// them, but nothing is fitted to them or scored against them.
    pub fn bridged(&self) -> Mat<f64> {
        let mut bridged = self.values.to_owned();
        for variable in 0..bridged.ncols() {
            for series in &self.series {
                let values = &mut bridged.col_as_slice_mut(variable)[series.clone()];
                let known: Vec<usize> = (0..values.len()).filter(|&row| values[row].is_finite()).collect();
                for row in 0..values.len() {
                    if values[row].is_finite() {
                        continue;
                    }
                    let next = known.partition_point(|&known| known < row);
                    values[row] = match (known[..next].last(), known.get(next)) {
                        (Some(&a), Some(&b)) => {
                            values[a] + (values[b] - values[a]) * (row - a) as f64 / (b - a) as f64
                        }
                        (Some(&only), None) | (None, Some(&only)) => values[only],
                        (None, None) => self.scaling.centre[variable],
                    };
                }
            }
        }
        bridged
    }
}

/// The longest delay.
pub fn reach(columns: &[Column]) -> usize {
    columns.iter().map(|column| column.delay).max().unwrap_or(0)
}

/// At most `count` of the items, evenly spaced.
pub fn thin<T: Clone>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|index| items[index * items.len() / count].clone()).collect()
}
