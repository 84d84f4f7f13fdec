//! Measured series on a regular clock, with gaps, and the runs that can be cut from them.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::{Place, Run};
use crate::error::{Result, require};
use crate::policy::record::{AFTERMATH, MEMORIES, MEMORIES_A_SERIES};
use crate::propagate::average::Stops;
use crate::propagate::{Input, Schedule, Start};
use crate::small::mean;
use crate::step::{Driver, Step, filter_weights};

pub struct Record<'a> {
    /// A row a step: the states, the inputs and the outputs, with NaN where a value is missing.
    pub values: MatRef<'a, f64>,
    pub states: usize,
    pub inputs: usize,
    /// The rows of each series.
    pub series: Vec<Range<usize>>,
    /// The states and inputs with each gap bridged by a line. Runs may start from these and be driven by them, but
    /// nothing is fitted to them or scored against them.
    pub bridged: Mat<f64>,
    /// The states and outputs, as measured and without the rows that no free run should be judged by.
    measured: Mat<f64>,
    pub targets: Mat<f64>,
    /// Of the filters that it is long enough to teach.
    pub memories: Vec<f64>,
    /// It has every driver that a candidate may read.
    pub step: Step,
    /// The filters among those drivers, a column each, so that a run from any row need not work them out.
    filters: Mat<f64>,
    counting: Vec<usize>,
    /// The rows that have all the states.
    pub measured_rows: usize,
    /// For each state, or for none.
    pub stops: Vec<Stops>,
}

impl<'a> Record<'a> {
    /// `lengths` has the number of rows of each series.
    pub fn new(values: MatRef<'a, f64>, states: usize, inputs: usize, lengths: &[usize]) -> Result<Self> {
        let (rows, given) = (values.nrows(), states + inputs);
        let adds_up = lengths.iter().sum::<usize>() == rows && rows > 0 && !lengths.contains(&0);
        require(adds_up && states > 0 && given <= values.ncols(), "the series do not add up")?;
        let ends = lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end));
        let series: Vec<_> = ends.collect();
        let usual: Vec<f64> = (0..given).map(|column| mean(values.col(column).iter().copied())).collect();
        let mut bridged = values.subcols(0, given).to_owned();
        for (column, usual) in usual.iter().enumerate() {
            series
                .iter()
                .for_each(|rows| bridge(&mut bridged.col_as_slice_mut(column)[rows.clone()], *usual));
        }
        let measured =
            faer::concat![[values.subcols(0, states), values.subcols(given, values.ncols() - given)]];
        let scored = scored_rows(values.subcols(states, inputs), &series);
        let target = |row: usize, column: usize| if scored[row] { measured[(row, column)] } else { f64::NAN };

        let learnable =
            |memory: &f64| inputs > 0 && MEMORIES_A_SERIES * memory <= typical_length(&series) as f64;
        let memories: Vec<f64> = MEMORIES.into_iter().filter(learnable).collect();
        let mut drivers = Vec::new();
        let mut filters = Mat::zeros(rows, memories.len() * inputs);
        for (&memory, input) in
            memories.iter().flat_map(|memory| (0..inputs).map(move |input| (memory, input)))
        {
            let (keep, take) = filter_weights(memory, 1.0);
            for rows in &series {
                rows.clone().fold(usual[states + input], |filter, row| {
                    filters[(row, drivers.len())] = filter;
                    keep * filter + take * bridged[(row, states + input)]
                });
            }
            drivers.push(Driver::Filter { input, memory });
        }
        drivers.extend((0..inputs).map(|input| Driver::Next { input }));
        let step = Step { drivers, rest: usual[states..].to_vec(), ..Step::default() };
        let (targets, counting) = (Mat::from_fn(rows, measured.ncols(), target), (0..rows).collect());
        let stops = super::stops::find(values.subcols(0, if inputs > 0 { states } else { 0 }), &series);
        Ok(Self {
            values,
            states,
            inputs,
            series,
            bridged,
            measured,
            targets,
            memories,
            step,
            filters,
            counting,
            measured_rows: values.subcols(0, states).row_iter().filter(|row| row.is_all_finite()).count(),
            stops,
        })
    }

    /// Each whole series.
    pub fn runs(&self) -> Vec<Run<'_>> {
        let whole = |rows: &Range<usize>| Run {
            truth: self.measured.subrows(rows.start, rows.len()),
            scored: Vec::new(),
            ..self.free_run(rows.start..rows.end - 1)
        };
        self.series.iter().map(whole).collect()
    }

    /// The run of these steps of one series, from all that came before them.
    pub fn free_run(&self, steps: Range<usize>) -> Run<'_> {
        let first = self.series[self.series_of(steps.start)].start;
        let history = self.bridged.subrows(first, steps.start + 1 - first);
        let filters = Some((&self.step.drivers[..self.filters.ncols()], self.filters.row(steps.start)));
        let input = |input: usize| {
            Input::shared(&self.bridged.col_as_slice(self.states + input)[steps.start..=steps.end])
        };
        Run {
            start: Start { filters, ..Start::certain(history) },
            schedule: Schedule {
                inputs: (0..self.inputs).map(input).collect(),
                ..Schedule::even(&self.counting[..=steps.len()])
            },
            truth: self.targets.subrows(steps.start, steps.len() + 1),
            scored: (1..=steps.len()).collect(),
        }
    }

    pub fn series_of(&self, row: usize) -> usize {
        self.series.partition_point(|series| series.end <= row)
    }

    pub fn row(&self, (series, step): Place) -> usize {
        self.series[series].start + step
    }

    /// Those of some `places` whose steps do not end at a stop, unless they are fewer than half.
    pub fn uncensored(&self, places: &[Place], chosen: Vec<usize>) -> Vec<usize> {
        let is_free = |place: &usize| {
            let mut states = self.stops.iter().zip(self.values.row(self.row(places[*place]) + 1).iter());
            !states.any(|(stops, value)| [stops.lower, stops.upper].contains(value))
        };
        let free: Vec<usize> = chosen.iter().copied().filter(is_free).collect();
        if 2 * free.len() > chosen.len() { free } else { chosen }
    }

    pub fn has_states(&self, row: usize) -> bool {
        self.values.row(row).subcols(0, self.states).is_all_finite()
    }

    pub fn typical_length(&self) -> usize {
        typical_length(&self.series)
    }
}

/// That of the series which holds the median row, so that a few stubs do not limit the rest.
fn typical_length(series: &[Range<usize>]) -> usize {
    let mut lengths: Vec<usize> = series.iter().map(|series| series.len()).collect();
    lengths.sort_unstable();
    let (rows, mut seen) = (lengths.iter().sum::<usize>(), 0);
    let holds_median = |length: &usize| {
        seen += length;
        2 * seen >= rows
    };
    lengths.into_iter().find(holds_median).unwrap_or(0)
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
    let (known, missing): (Vec<usize>, Vec<usize>) =
        (0..values.len()).partition(|&row| values[row].is_finite());
    for row in missing {
        let next = known.partition_point(|&known| known < row);
        values[row] = match (known[..next].last(), known.get(next)) {
            (Some(&a), Some(&b)) => values[a] + (values[b] - values[a]) * (row - a) as f64 / (b - a) as f64,
            (Some(&only), None) | (None, Some(&only)) => values[only],
            (None, None) => usual,
        };
    }
}
