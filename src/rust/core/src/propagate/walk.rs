//! The one loop that takes steps: for a single path, or for a tile of them side by side.
//!
//! A walk holds a block of rows at a time, so its memory does not grow with the steps. A row has every variable
//! at the start of a step, on the unit scale, and then the values of the conserved totals.

use faer::Mat;

use super::scenario::{Schedule, Start};
use crate::emulator::{Column, Emulator};
use crate::simd::{TILE, Tile};
use crate::step::{Driver, Jump, filter_weights, gain};

/// A state this many ranges from the runs has diverged.
pub const DIVERGED: f64 = 1e12;

/// False for NaN too.
#[inline]
pub fn is_alive(value: f64) -> bool {
    value.abs() < DIVERGED
}

/// One number for each of the paths that walk together.
pub trait Paths: Copy {
    const COUNT: usize;
    /// The steps in a block. A tile's fit the cache, and a single path rarely needs a second block.
    const BLOCK: usize;
    fn splat(value: f64) -> Self;
    fn lanes(&self) -> &[f64];
    fn lanes_mut(&mut self) -> &mut [f64];

    #[inline(always)]
    fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut all = Self::splat(0.0);
        all.lanes_mut().iter_mut().enumerate().for_each(|(lane, out)| *out = value(lane));
        all
    }
}

impl Paths for f64 {
    const COUNT: usize = 1;
    const BLOCK: usize = 4096;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        std::slice::from_ref(self)
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }
}

impl Paths for Tile {
    const COUNT: usize = TILE;
    const BLOCK: usize = 64;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; TILE])
    }

    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        &self.0
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

pub struct Walk<'a, P> {
    pub emulator: &'a Emulator,
    pub schedule: &'a Schedule<'a>,
    /// Spare lanes repeat the last.
    starts: Vec<Start<'a>>,
    /// The rows that lags reach back to, and then the block's.
    rows: Vec<P>,
    width: usize,
    /// Where the block's first row begins.
    origin: usize,
    /// Where each column of the change lies, counted from a step's oldest row.
    offsets: Vec<usize>,
    point: Vec<P>,
    unlogged: Vec<(usize, usize)>,
    /// For each driver that is a filter, its natural value in the block's last row.
    filters: Vec<P>,
    /// The step of the block's first row.
    pub first: usize,
    /// The block's steps so far, and in all.
    pub taken: usize,
    pub planned: usize,
    opened: bool,
    /// A single path stops where it diverges.
    pub stopped: bool,
}

impl<'a, P: Paths> Walk<'a, P> {
    pub fn new(emulator: &'a Emulator, schedule: &'a Schedule<'a>, starts: Vec<Start<'a>>) -> Self {
        let width = emulator.variables() + emulator.coordinates.totals.count();
        let origin = (emulator.depth() - 1).max(usize::from(!schedule.knots.is_empty())) * width;
        let columns = &emulator.change.columns;
        let mut walk = Self {
            emulator,
            schedule,
            starts,
            rows: vec![P::splat(0.0); origin + (schedule.steps().min(P::BLOCK) + 1) * width],
            width,
            origin,
            offsets: columns.iter().map(|column| origin - column.delay * width + column.variable).collect(),
            point: vec![P::splat(0.0); columns.len()],
            unlogged: emulator.unlogged().collect(),
            filters: vec![P::splat(0.0); emulator.step.drivers.len()],
            first: 0,
            taken: 0,
            planned: 0,
            opened: false,
            stopped: false,
        };
        walk.rewind();
        walk
    }

    pub fn start(&self, lane: usize) -> &Start<'a> {
        &self.starts[lane.min(self.starts.len() - 1)]
    }

    /// Goes back to before the first block.
    pub fn rewind(&mut self) {
        (self.first, self.taken, self.planned, self.opened, self.stopped) = (0, 0, 0, false, false);
        (0..P::COUNT).for_each(|lane| self.load_history(lane));
    }

    fn load_history(&mut self, lane: usize) {
        let (Emulator { coordinates, step, .. }, start) = (self.emulator, *self.start(lane));
        let (last, states) = (start.history.nrows() - 1, coordinates.states.len());
        let at_row = |input: usize, row: usize| {
            if row < last {
                start.history[(row, states + input)]
            } else {
                self.schedule.input(&start, input, 0)
            }
        };
        let mut carried = Vec::new();
        let at_rest = |input: usize| step.at_rest(input, at_row(input, 0));
        for (delay, row) in
            self.rows[..self.origin + self.width].chunks_exact_mut(self.width).rev().enumerate()
        {
            coordinates
                .encode_states_into(|state| start.history[(last.saturating_sub(delay), state)], &mut carried);
            let inputs = (0..coordinates.inputs.len()).map(|input| {
                let natural =
                    last.checked_sub(delay).map_or_else(|| at_rest(input), |row| at_row(input, row));
                coordinates.encode_input(input, natural)
            });
            row.iter_mut()
                .zip(carried.iter().copied().chain(inputs))
                .for_each(|(out, value)| out.lanes_mut()[lane] = value);
        }
        for (filter, driver) in self.filters.iter_mut().zip(&step.drivers) {
            if let Driver::Filter { input, memory } = *driver {
                let (keep, take) = filter_weights(memory, 1.0);
                let before = if memory.is_finite() { at_rest(input) } else { 0.0 };
                let known = start
                    .filters
                    .and_then(|(known, values)| Some(values[known.iter().position(|own| own == driver)?]));
                filter.lanes_mut()[lane] = known.unwrap_or_else(|| {
                    (0..last).fold(before, |value, row| keep * value + take * at_row(input, row))
                });
            }
        }
        if coordinates.totals.count() > 0 {
            self.set_totals(0, lane, &(0..states).map(|state| start.latest(state)).collect::<Vec<_>>());
        }
    }

    fn set_totals(&mut self, row: usize, lane: usize, natural: &[f64]) {
        let (totals, first) = (&self.emulator.coordinates.totals, self.emulator.variables());
        for (total, value) in self.row_mut(row)[first..].iter_mut().enumerate() {
            value.lanes_mut()[lane] = totals.value(total, natural);
        }
    }

    /// Moves on to the next block, if there is one, and fills in all that does not depend on the states.
    pub fn open_block(&mut self) -> bool {
        let reached = self.first + self.taken;
        if self.stopped || (self.opened && reached == self.schedule.steps()) {
            return false;
        }
        self.rows.copy_within(self.taken * self.width..self.origin + (self.taken + 1) * self.width, 0);
        (self.first, self.taken, self.opened) = (reached, 0, true);
        self.planned = P::BLOCK.min(self.schedule.steps() - reached);
        (0..self.schedule.inputs.len()).for_each(|input| self.fill_input(input));
        (self.unlogged.len()..self.emulator.step.drivers.len()).for_each(|driver| self.fill_driver(driver));
        self.unlog(0);
        true
    }

    fn natural_input(&self, input: usize, step: usize) -> P {
        P::from_fn(|lane| self.schedule.input(self.start(lane), input, step))
    }

    fn fill_input(&mut self, input: usize) {
        let (coordinates, mut held) = (&self.emulator.coordinates, P::splat(0.0));
        let variable = coordinates.carried() + input;
        for row in 0..=self.planned {
            if row == 0 || self.schedule.input_changes(input, self.first + row) {
                let natural = self.natural_input(input, self.first + row);
                held = P::from_fn(|lane| coordinates.encode_input(input, natural.lanes()[lane]));
            }
            self.row_mut(row)[variable] = held;
        }
    }

    fn fill_driver(&mut self, index: usize) {
        let Emulator { coordinates, step, .. } = self.emulator;
        let (driver, variable) =
            (step.drivers[index], self.emulator.variables() - step.drivers.len() + index);
        let mut weights = (f64::NAN, (0.0, 0.0));
        for row in 0..=self.planned {
            let (from, to) = self.schedule.span(self.first + row);
            let value = match driver {
                Driver::Next { input } => {
                    let next = self.natural_input(input, self.first + row + 1);
                    P::from_fn(|lane| coordinates.inputs[input].apply(next.lanes()[lane]))
                }
                Driver::Filter { input, memory } => {
                    if weights.0 != to - from {
                        weights = (to - from, filter_weights(memory, to - from));
                    }
                    let (now, (keep, take)) = (self.filters[index], weights.1);
                    if row < self.planned {
                        let held = self.natural_input(input, self.first + row);
                        self.filters[index] =
                            P::from_fn(|lane| keep * now.lanes()[lane] + take * held.lanes()[lane]);
                    }
                    now
                }
                _ => P::splat(step.timed(driver, from, to).unwrap_or_default()),
            };
            self.row_mut(row)[variable] =
                P::from_fn(|lane| coordinates.scaling.to_unit(variable, value.lanes()[lane]));
        }
    }

    /// What multiplies a state's process in one of the block's steps. A jump has no part for the processes.
    #[inline(always)]
    pub fn gain(&self, state: usize, row: usize) -> f64 {
        self.emulator.step.saturations.get(state).map_or(1.0, |&saturation| {
            let (from, to) = self.schedule.span(self.first + row);
            gain(to - from, saturation)
        })
    }

    /// Takes up to `count` more of the block's steps. `process(point, values)` sets each state's process at a point.
    #[inline(always)]
    pub fn advance(&mut self, count: usize, mut process: impl FnMut(&[P], &mut [P])) {
        let (states, width) = (self.emulator.states(), self.width);
        for row in self.taken..self.planned.min(self.taken + count) {
            let now = self.origin + row * width;
            self.carry_totals();
            let jumps =
                if self.schedule.jumps.is_empty() { &[] } else { self.schedule.jumps_at(self.first + row) };
            if self.schedule.undoes(self.first + row) {
                self.rows.copy_within(now - width..now - width + states, now + width);
            } else if jumps.is_empty() {
                for (value, offset) in self.point.iter_mut().zip(&self.offsets) {
                    *value = self.rows[row * width + offset];
                }
                process(&self.point, &mut self.rows[now + width..][..states]);
                for state in 0..states {
                    let (mut next, gain) = (self.rows[now + width + state], self.gain(state, row));
                    for (next, now) in next.lanes_mut().iter_mut().zip(self.rows[now + state].lanes()) {
                        *next = now + gain * *next;
                        if P::COUNT > 1 {
                            // A lane that has diverged is held there, where it stays finite and costs no more.
                            *next = next.clamp(-DIVERGED, DIVERGED);
                        }
                    }
                    self.rows[now + width + state] = next;
                }
            } else {
                self.jump(row, jumps);
            }
            self.taken += 1;
            self.unlog(self.taken);
            if P::COUNT == 1
                && !self.rows[now + width..][..states].iter().all(|state| is_alive(state.lanes()[0]))
            {
                self.stopped = true;
                break;
            }
        }
    }

    #[inline(always)]
    fn unlog(&mut self, row: usize) {
        let row = &mut self.rows[self.origin + row * self.width..][..self.width];
        for &(variable, state) in &self.unlogged {
            row[variable] =
                P::from_fn(|lane| self.emulator.unlog((variable, state), |of| row[of].lanes()[lane]));
        }
    }

    #[inline(always)]
    pub fn carry_totals(&mut self) {
        let now = self.origin + self.taken * self.width;
        for total in self.width - self.emulator.coordinates.totals.count()..self.width {
            self.rows[now + self.width + total] = self.rows[now + total];
        }
    }

    #[inline(never)]
    fn jump(&mut self, row: usize, jumps: &[Jump]) {
        let (mut natural, mut scratch) =
            (vec![0.0; self.emulator.coordinates.states.len()], Scratch::default());
        for lane in 0..P::COUNT {
            self.read_states(row, lane, &mut natural, &mut scratch);
            jumps
                .iter()
                .for_each(|jump| natural[jump.state] = jump.factor * natural[jump.state] + jump.addend);
            let carried = self.emulator.coordinates.encode_states(|state| natural[state]);
            self.row_mut(row + 1)
                .iter_mut()
                .zip(carried)
                .for_each(|(out, value)| out.lanes_mut()[lane] = value);
            self.set_totals(row + 1, lane, &natural);
        }
    }

    /// The user's states in one of the block's rows.
    pub fn read_states(&self, row: usize, lane: usize, natural: &mut [f64], scratch: &mut Scratch) {
        let coordinates = &self.emulator.coordinates;
        scratch.row.clear();
        scratch.row.extend(self.row(row).iter().map(|value| value.lanes()[lane]));
        coordinates.decode_states(&scratch.row, natural);
        if coordinates.totals.count() > 0 {
            let values = &scratch.row[coordinates.variables()..];
            coordinates.totals.keep(values, &coordinates.states, natural, &mut scratch.totals);
        }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[P] {
        &self.rows[self.origin + row * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [P] {
        &mut self.rows[self.origin + row * self.width..][..self.width]
    }

    /// One variable in the block's rows so far.
    #[inline(always)]
    pub fn series(&self, variable: usize) -> impl ExactSizeIterator<Item = &P> + Clone {
        self.rows[self.origin..][..(self.taken + 1) * self.width]
            .chunks_exact(self.width)
            .map(move |row| &row[variable])
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: Column) -> &P {
        &self.rows[self.origin + row * self.width + column.variable - column.delay * self.width]
    }

    /// A tile a column, whose lanes come from the rows and paths that `source(lane)` names.
    pub fn gather(&self, columns: &[Column], source: impl Fn(usize) -> (usize, usize), points: &mut [Tile]) {
        for lane in 0..TILE {
            let (row, path) = source(lane);
            for (tile, column) in points.iter_mut().zip(columns) {
                tile.0[lane] = self.value(row, *column).lanes()[path];
            }
        }
    }

    /// The places in `schedule.keep` of the rows that this block has reached.
    pub fn kept(&self) -> std::ops::Range<usize> {
        let after = |step: usize| self.schedule.keep.partition_point(|&kept| kept <= step);
        (if self.first == 0 { 0 } else { after(self.first) })..after(self.first + self.taken)
    }
}

#[derive(Default)]
pub struct Scratch {
    row: Vec<f64>,
    totals: Vec<f64>,
}

impl Walk<'_, f64> {
    /// The last row filled, and the one after it.
    #[inline(always)]
    pub fn now_and_next(&mut self) -> (&[f64], &mut [f64]) {
        let (now, next) =
            self.rows[self.origin + self.taken * self.width..][..2 * self.width].split_at_mut(self.width);
        (now, next)
    }

    /// The slopes of the carried states after a row's jumps, a row each, by those before.
    pub fn jump_slopes(&self, row: usize) -> Mat<f64> {
        let coordinates = &self.emulator.coordinates;
        let mut natural = vec![0.0; coordinates.states.len()];
        self.read_states(row, 0, &mut natural, &mut Scratch::default());
        let mut slopes: Vec<f64> =
            coordinates.states.iter().zip(&natural).map(|(warp, value)| warp.slope(*value)).collect();
        for jump in self.schedule.jumps_at(self.first + row) {
            natural[jump.state] = jump.factor * natural[jump.state] + jump.addend;
            slopes[jump.state] *= jump.factor;
        }
        let mut before = coordinates.warped_by_carried();
        before
            .row_iter_mut()
            .zip(slopes)
            .for_each(|(row, slope)| row.iter_mut().for_each(|entry| *entry *= slope));
        coordinates.carried_by_natural(|state| natural[state]) * before
    }
}
