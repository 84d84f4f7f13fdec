//! A record as the processes read it: every variable that a candidate may use, on the unit scale.

use faer::Mat;

use super::record::{Record, mean};
use crate::coordinates::{Coordinates, Scaling, Totals, Warp};
use crate::emulator::{Column, Emulator, Map};
use crate::small::extent;
use crate::step::{Driver, Step, filter_weights};

/// A path may leave the record's range by this share of it without an alert.
const GRAZING: f64 = 0.1;

pub struct Table<'a> {
    pub record: &'a Record<'a>,
    pub coordinates: Coordinates,
    /// Each input's next value, and then each input's filter for one memory after another.
    step: Step,
    /// The states, inputs and drivers, with gaps bridged.
    pub unit: Mat<f64>,
}

/// Steps of a record, on the unit scale.
pub struct Pairs {
    pub points: Mat<f64>,
    pub targets: Mat<f64>,
}

/// A map from a table's variables to the outputs, and the scales of what it gives.
pub struct Outputs {
    pub map: Map,
    pub warps: Vec<Warp>,
    pub scaling: Scaling,
}

impl<'a> Table<'a> {
    /// `warps` has one for each state and input.
    pub fn new(record: &'a Record<'a>, warps: &[Warp], memories: &[f64]) -> Self {
        let (states, given) = (record.states, record.states + record.inputs);
        let filters = |&memory: &f64| (0..record.inputs).map(move |input| Driver::Filter { input, memory });
        let next = (0..record.inputs).map(|input| Driver::Next { input });
        let step = Step {
            drivers: next.chain(memories.iter().flat_map(filters)).collect(),
            rest: (states..given).map(|column| mean(record.known(column))).collect(),
            ..Step::default()
        };
        let mut unit = Mat::zeros(record.values.nrows(), given + step.drivers.len());
        for (column, warp) in warps.iter().enumerate() {
            let warped = record.bridged.col(column).iter().map(|value| warp.apply(*value));
            unit.col_mut(column).iter_mut().zip(warped).for_each(|(out, value)| *out = value);
        }
        for (index, driver) in step.drivers.iter().enumerate() {
            for rows in &record.series {
                let mut filter = None;
                for row in rows.clone() {
                    unit[(row, given + index)] = match *driver {
                        Driver::Filter { input, memory } => {
                            let (now, (keep, take)) =
                                (filter.unwrap_or(step.rest[input]), filter_weights(memory, 1.0));
                            filter = Some(keep * now + take * record.bridged[(row, states + input)]);
                            now
                        }
                        _ => unit[((row + 1).min(rows.end - 1), states + index)],
                    };
                }
            }
        }
        let coordinates = Coordinates {
            states: warps[..states].to_vec(),
            inputs: warps[states..given].to_vec(),
            outputs: Vec::new(),
            reduction: None,
            totals: Totals::none(),
            scaling: Scaling::of(unit.as_ref()),
        };
        Self { record, unit: coordinates.scaling.unit_matrix(unit.as_ref()), coordinates, step }
    }

    /// The rows that start a step for which every value is there.
    pub fn complete_rows(&self, columns: &[Column]) -> Vec<usize> {
        let Record { values, states, .. } = *self.record;
        let mut rows = self.rows_with(columns, 1);
        rows.retain(|row| (0..states).all(|state| values[(row + 1, state)].is_finite()));
        rows
    }

    /// The rows at which these columns were all recorded, and which have `ahead` more rows in their series.
    pub fn rows_with(&self, columns: &[Column], ahead: usize) -> Vec<usize> {
        let (record, reach) = (self.record, reach(columns));
        let inner = record.series.iter().flat_map(|rows| rows.start + reach..rows.end.saturating_sub(ahead));
        let (mut rows, given): (Vec<usize>, _) = (inner.collect(), record.states + record.inputs);
        for &Column { variable, delay } in columns {
            if variable < given {
                rows.retain(|row| record.values[(row - delay, variable)].is_finite());
            } else if variable < given + record.inputs {
                rows.retain(|row| record.values[(row + 1, variable - record.inputs)].is_finite());
            }
        }
        rows
    }

    pub fn points(&self, columns: &[Column], rows: &[usize]) -> Mat<f64> {
        Mat::from_fn(rows.len(), columns.len(), |i, c| {
            self.unit[(rows[i] - columns[c].delay, columns[c].variable)]
        })
    }

    /// The targets are the next states, less `kept` times the current ones.
    pub fn pairs(&self, columns: &[Column], rows: &[usize], kept: f64) -> Pairs {
        let target =
            |i: usize, state: usize| self.unit[(rows[i] + 1, state)] - kept * self.unit[(rows[i], state)];
        Pairs {
            points: self.points(columns, rows),
            targets: Mat::from_fn(rows.len(), self.record.states, target),
        }
    }

    /// The log of the natural states' slopes by the warped ones, summed over the ends of these rows' steps.
    pub fn log_slopes(&self, rows: &[usize]) -> f64 {
        let of_state = |(state, warp): (usize, &Warp)| -> f64 {
            rows.iter().map(|row| warp.slope(self.record.values[(row + 1, state)]).ln()).sum()
        };
        self.coordinates.states.iter().enumerate().map(of_state).sum()
    }

    /// The emulator of maps that read this table. It keeps only the drivers that they use.
    pub fn emulator(&self, mut change: Map, outputs: Option<&Outputs>) -> Emulator {
        let mut read_out = outputs.map(|outputs| outputs.map.clone());
        let (given, variables) = (self.record.states + self.record.inputs, self.coordinates.variables());
        let is_read = |variable: usize| {
            let mut columns = std::iter::once(&change).chain(&read_out).flat_map(|map| &map.columns);
            columns.any(|column| column.variable == variable)
        };
        let drivers: Vec<usize> = (given..variables).filter(|variable| is_read(*variable)).collect();
        for map in std::iter::once(&mut change).chain(&mut read_out) {
            for column in map.columns.iter_mut().filter(|column| column.variable >= given) {
                column.variable = given + drivers.partition_point(|driver| *driver < column.variable);
            }
        }
        let Scaling { centre, range } = &self.coordinates.scaling;
        let own = (0..given).chain(drivers.clone()).map(|variable| (centre[variable], range[variable]));
        let of_outputs = outputs
            .iter()
            .flat_map(|Outputs { scaling, .. }| scaling.centre.iter().copied().zip(scaling.range.clone()));
        let (centre, range) = own.chain(of_outputs).unzip();
        let coordinates = Coordinates {
            outputs: outputs.map(|outputs| outputs.warps.clone()).unwrap_or_default(),
            scaling: Scaling { centre, range },
            ..self.coordinates.clone()
        };
        let step = Step {
            drivers: drivers.iter().map(|variable| self.step.drivers[variable - given]).collect(),
            rest: if drivers.is_empty() { Vec::new() } else { self.step.rest.clone() },
            ..Step::default()
        };
        let logged = coordinates.states.iter().any(|warp| warp.offset.is_some());
        let region = (0..self.record.states).filter(|_| logged).map(|state| self.region(state)).collect();
        Emulator { coordinates, step, change, outputs: read_out, region, margins: Vec::new() }
    }

    /// On a log scale, the lower limit in natural units would often lie below zero, and so never be passed.
    fn region(&self, state: usize) -> (f64, f64) {
        let (lowest, highest) = extent(self.record.known(state));
        let upper = self.coordinates.states[state].apply(highest + GRAZING * (highest - lowest));
        (-0.5 - GRAZING, self.coordinates.scaling.to_unit(state, upper).max(0.5 + GRAZING))
    }
}

/// The longest delay.
pub fn reach(columns: &[Column]) -> usize {
    columns.iter().map(|column| column.delay).max().unwrap_or(0)
}
