//! How the path responds, to first order, to the emulator's error and to noise.
//!
//! The error is one unknown function, phi(x).xi, so its effects add up in line: S <- J S + phi. Noise
//! and the start's uncertainty are independent of it, and have a covariance: P <- J P J' + Q. Both keep
//! as many past steps as the lags reach back, in a ring.

use crate::emulator::Emulator;
use crate::simd::{Isa, LANES, Lanes, TILE, Tile, dispatch, splat};

pub struct Sensitivity {
    states: usize,
    /// The ring's steps times the states. A slot is one state at one step.
    slots: usize,
    /// The slot of the first state at the current step.
    now: usize,
    /// How many slots after `now`, round the ring, each state column lies.
    distances: Vec<usize>,
    /// Those columns' slots at the current step.
    sources: Vec<usize>,
    /// For each group of `LANES` features: its process, and its place among that process's groups.
    groups: Vec<(usize, usize)>,
    /// Group after group, the response of each slot.
    responses: Vec<Lanes>,
    /// Group after group, the features at each step of the tile.
    forcing: Vec<Lanes>,
    covariance: Vec<f64>,
    noise: Vec<f64>,
    /// Each state's variance at the current step.
    pub variances: Vec<f64>,
}

impl Sensitivity {
    pub fn new(emulator: &Emulator, start_covariance: impl Fn(usize, usize) -> f64) -> Self {
        let states = emulator.states();
        let reach = emulator.state_columns().iter().map(|column| column.delay).max().unwrap_or(0);
        let slots = (reach + 2) * states;
        let distances: Vec<usize> = emulator
            .state_columns()
            .iter()
            .map(|column| (slots - column.delay * states + column.variable) % slots)
            .collect();
        let mut covariance = vec![0.0; slots * slots];
        for (a, row) in covariance.chunks_mut(slots).take(states).enumerate() {
            row[..states].iter_mut().enumerate().for_each(|(b, entry)| *entry = start_covariance(a, b));
        }
        Self {
            states,
            slots,
            now: 0,
            sources: distances.clone(),
            distances,
            groups: Vec::new(),
            responses: Vec::new(),
            forcing: Vec::new(),
            covariance,
            noise: emulator.change.processes.iter().map(|process| process.band.noise).collect(),
            variances: vec![0.0; states],
        }
    }

    /// Sets one process's features, times `scales`, for the next tile of steps. They may grow in number.
    pub fn force<'t>(&mut self, process: usize, scales: &Tile, features: impl Iterator<Item = &'t Tile>) {
        let mut group = 0;
        for (index, feature) in features.enumerate() {
            if index % LANES == 0 {
                group = self.group((process, index / LANES));
            }
            for ((forcing, value), scale) in
                self.forcing[group * TILE..][..TILE].iter_mut().zip(&feature.0).zip(&scales.0)
            {
                forcing.0[index % LANES] = scale * value;
            }
        }
    }

    fn group(&mut self, key: (usize, usize)) -> usize {
        self.groups.iter().position(|group| *group == key).unwrap_or_else(|| {
            self.groups.push(key);
            self.responses.resize(self.groups.len() * self.slots, Lanes::ZERO);
            self.forcing.resize(self.groups.len() * TILE, Lanes::ZERO);
            self.groups.len() - 1
        })
    }

    /// Takes the first `count` of a tile of steps, and calls `observe(self, step)` after each. `jacobian` has, for
    /// each state, the next state's slope by each state column, and `gains` has what multiplies its noise.
    /// The bits of `undone` mark the steps that undo the one before.
    pub fn advance(
        &mut self,
        isa: Isa,
        jacobian: &[Tile],
        gains: &[Tile],
        (count, undone): (usize, u32),
        mut observe: impl FnMut(&Self, usize),
    ) {
        let (states, slots, columns) = (self.states, self.slots, self.distances.len());
        let wrap = |slot: usize| if slot >= slots { slot - slots } else { slot };
        dispatch!(isa, s => for step in 0..count.min(TILE) {
            if undone >> step & 1 == 1 {
                // The ring still holds the step before.
                self.now = wrap(self.now + slots - states);
                (0..states).for_each(|state| self.variances[state] = self.covariance(state, state));
                observe(self, step);
                continue;
            }
            let next = wrap(self.now + states);
            for (source, distance) in self.sources.iter_mut().zip(&self.distances) {
                *source = wrap(self.now + distance);
            }
            for (state, slopes) in jacobian.chunks_exact(columns).enumerate() {
                let mut squares = splat(s, 0.0);
                for (group, (&(process, _), responses)) in self.groups.iter().zip(self.responses.chunks_exact_mut(slots)).enumerate() {
                    let mut response = if process == state { self.forcing[group * TILE + step].on(s) } else { splat(s, 0.0) };
                    for (&source, slope) in self.sources.iter().zip(slopes) {
                        response = responses[source].on(s).scale_add(slope.0[step], response);
                    }
                    responses[next + state] = response.pack;
                    squares = response.mul_add(response, squares);
                }
                let noise = self.noise[state] * gains[state].0[step].powi(2);
                self.variances[state] = squares.sum() + self.add_noise(next + state, slopes, step, noise);
            }
            self.now = next;
            observe(self, step);
        });
    }

    /// The covariance of two states, now.
    #[inline(always)]
    pub fn covariance(&self, a: usize, b: usize) -> f64 {
        let (a, b, mut products) = (self.now + a, self.now + b, [0.0; LANES]);
        for responses in self.responses.chunks_exact(self.slots) {
            (0..LANES).for_each(|lane| products[lane] += responses[a].0[lane] * responses[b].0[lane]);
        }
        products.iter().sum::<f64>() + self.covariance[a * self.slots + b]
    }

    /// The response of a state, now, to each feature of one process, padded with zeros.
    pub fn response(&self, state: usize, process: usize) -> impl Iterator<Item = f64> {
        let groups = self.groups.iter().zip(self.responses.chunks_exact(self.slots));
        groups
            .filter(move |((owner, _), _)| *owner == process)
            .flat_map(move |(_, responses)| responses[self.now + state].0)
    }

    /// Gives a slot its covariance with every other, and returns its variance.
    #[inline(always)]
    fn add_noise(&mut self, slot: usize, slopes: &[Tile], step: usize, noise: f64) -> f64 {
        let slots = self.slots;
        let through = |covariance: &[f64], other: usize| {
            let row = &covariance[other * slots..][..slots];
            self.sources
                .iter()
                .zip(slopes)
                .fold(0.0, |total, (&source, slope)| total + slope.0[step] * row[source])
        };
        for other in 0..slots {
            let value = through(&self.covariance, other);
            self.covariance[slot * slots + other] = value;
            self.covariance[other * slots + slot] = value;
        }
        let variance = through(&self.covariance, slot).max(0.0) + noise;
        self.covariance[slot * slots + slot] = variance;
        variance
    }
}
