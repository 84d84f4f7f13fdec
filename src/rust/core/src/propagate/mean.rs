//! The mean path of one run: each step's prediction is the next one's start.

use super::record::{Recorder, is_alive};
use super::scenario::{Schedule, Start};
use super::{CHUNK, Stepper};
use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::simd::{Isa, TILE, Tile, dispatch};

/// Every variable at every step, on the unit scale, after the rows of the start's history.
pub struct Trajectory {
    rows: Vec<f64>,
    width: usize,
    /// Where step 0 begins in `rows`.
    origin: usize,
    /// Where each column lies in `rows`, counted from a step's oldest row.
    offsets: Vec<usize>,
    /// The last step filled. If the path diverged, this is the step at which it did.
    pub steps: usize,
}

impl Trajectory {
    /// The start and the inputs, with the states still to be filled.
    pub fn new(emulator: &Emulator, start: &Start, schedule: &Schedule) -> Self {
        let (width, depth) = (emulator.variables(), emulator.depth());
        let origin = (depth - 1) * width;
        let mut rows = vec![0.0; origin + (schedule.steps() + 1) * width];
        for (index, value) in rows[..depth * width].iter_mut().enumerate() {
            *value = emulator.scaling.to_unit(index % width, start.history[(index / width, index % width)]);
        }
        for input in 0..schedule.inputs.len() {
            for (step, row) in rows[origin..].chunks_exact_mut(width).enumerate() {
                row[emulator.states() + input] = schedule.input(emulator, start, input, step);
            }
        }
        let offsets =
            emulator.columns.iter().map(|column| origin - column.delay * width + column.variable).collect();
        Self { rows, width, origin, offsets, steps: 0 }
    }

    pub fn of_mean(stepper: &Stepper, start: &Start, schedule: &Schedule, context: Context) -> Result<Self> {
        let mut trajectory = Self::new(stepper.emulator, start, schedule);
        let mut point = vec![0.0; stepper.sites.columns];
        while trajectory.steps < schedule.steps() && trajectory.is_alive(stepper.surfaces.len()) {
            let count = CHUNK.min(schedule.steps() - trajectory.steps);
            trajectory.advance(context.isa, stepper, count, &mut point);
            context.advance(count as f64 / schedule.steps() as f64)?;
        }
        Ok(trajectory)
    }

    fn advance(&mut self, isa: Isa, stepper: &Stepper, count: usize, point: &mut [f64]) {
        let states = stepper.surfaces.len();
        dispatch!(isa, s => for _ in 0..count {
            self.point(self.steps, point);
            let (now, next) = self.now_and_next();
            for ((next, now), surface) in next.iter_mut().zip(now).zip(&stepper.surfaces) {
                *next = now + surface.at(s, &stepper.sites, point);
            }
            self.steps += 1;
            if !self.is_alive(states) {
                break;
            }
        });
    }

    /// The last row filled, and the one after it.
    #[inline(always)]
    pub fn now_and_next(&mut self) -> (&[f64], &mut [f64]) {
        let (now, next) =
            self.rows[self.origin + self.steps * self.width..][..2 * self.width].split_at_mut(self.width);
        (now, next)
    }

    #[inline(always)]
    pub fn is_alive(&self, states: usize) -> bool {
        self.rows[self.origin + self.steps * self.width..][..states].iter().all(|value| is_alive(*value))
    }

    /// The processes' argument at a step.
    #[inline(always)]
    pub fn point(&self, step: usize, point: &mut [f64]) {
        for (value, offset) in point.iter_mut().zip(&self.offsets) {
            *value = self.rows[step * self.width + offset];
        }
    }

    /// The arguments at the steps `step(0)`, ..., `step(TILE - 1)`, a tile a column.
    pub fn tile(&self, step: impl Fn(usize) -> usize, points: &mut [Tile]) {
        for (column, offset) in points.iter_mut().zip(&self.offsets) {
            for (lane, value) in column.0.iter_mut().enumerate() {
                *value = self.rows[step(lane) * self.width + offset];
            }
        }
    }

    /// Tiles of the arguments at about `count` evenly spaced steps among the first `steps`.
    pub fn sample(&self, steps: usize, count: usize) -> Vec<Tile> {
        let count = count.min(steps).max(1).next_multiple_of(TILE);
        let mut points = vec![Tile::ZERO; count / TILE * self.offsets.len()];
        for (index, tile) in points.chunks_exact_mut(self.offsets.len()).enumerate() {
            self.tile(|lane| (index * TILE + lane) * steps.saturating_sub(1) / (count - 1), tile);
        }
        points
    }

    /// One variable from step `first` to the last one filled.
    pub fn series(&self, variable: usize, first: usize) -> impl ExactSizeIterator<Item = f64> + Clone {
        let rows = &self.rows[self.origin + first * self.width..self.origin + (self.steps + 1) * self.width];
        rows.chunks_exact(self.width).map(move |row| row[variable])
    }

    pub(super) fn record(&self, states: usize, recorder: &mut Recorder) {
        for state in 0..states {
            recorder.means(state, 0, self.series(state, 0));
        }
    }
}

pub(super) fn follow(stepper: &Stepper, recorder: &mut Recorder, context: Context) -> Result<()> {
    Trajectory::of_mean(stepper, recorder.start, recorder.schedule, context)?
        .record(stepper.surfaces.len(), recorder);
    recorder.finish(false);
    Ok(())
}
