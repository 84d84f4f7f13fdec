//! Weighted sums of the states that the dynamics leave as they are.
//!
//! Every state keeps its own process, and the small drift of a total is then shared out among its states by
//! the squares of their sizes. Rebuilding one state from the others instead would give a small state the
//! absolute error of the large ones, and could make it negative.

use faer::{ColRef, Mat, MatRef};

use super::Warp;
use crate::simd::{Isa, Pack, TILE, Tile, combine, dispatch, splat};
use crate::small::{self, dot, sum};

#[derive(Clone, Debug)]
pub struct Totals {
    /// A column for each total, with a weight for each state.
    pub weights: Mat<f64>,
    /// The range of each state.
    pub sizes: Vec<f64>,
}

impl Totals {
    pub fn none() -> Self {
        Self { weights: Mat::new(), sizes: Vec::new() }
    }

    /// The sums whose `changes`, a row each, stay within `precision` of their states' `sizes`. They come in
    /// echelon form, in which totals are usually the plain sums that a modeller would write.
    pub fn find(changes: MatRef<'_, f64>, sizes: &[f64], precision: f64) -> Self {
        let (rows, states) = changes.shape();
        // A state that never moves is a total too, but needs no keeping.
        let moving: Vec<usize> =
            (0..states).filter(|&j| changes.col(j).norm_max() > precision * sizes[j]).collect();
        let scaled = Mat::from_fn(rows, moving.len(), |row, k| changes[(row, moving[k])] / sizes[moving[k]]);
        let Some(svd) = (rows >= 4 * moving.len()).then(|| scaled.thin_svd().ok()).flatten() else {
            return Self::none();
        };
        let drift = |sum: &[f64]| (&scaled * ColRef::from_slice(sum)).norm_max();
        let directions = svd.V().col_iter().map(|column| column.iter().copied().collect::<Vec<f64>>());
        let (mut sums, moved): (Vec<_>, Vec<_>) = directions.partition(|sum| drift(sum) <= precision);
        // Smooth paths through many states also barely move in most directions, but with no gap to those in which
        // they do. Only the plain sum is then believed.
        if sums.len() > 1 && moved.iter().filter(|sum| drift(sum) < 1e3 * precision).count() > 1 {
            let largest = moving.iter().map(|&j| sizes[j]).fold(0.0, f64::max);
            sums = vec![moving.iter().map(|&j| sizes[j] / largest).collect()];
            sums.retain(|sum| drift(sum) <= precision);
        }
        to_echelon(&mut sums);
        let mut weights = Mat::zeros(states, sums.len());
        for (total, sum) in sums.iter().enumerate() {
            for (&j, &weight) in moving.iter().zip(sum).filter(|(_, weight)| weight.abs() > 0.1 * precision) {
                weights[(j, total)] = weight / sizes[j];
            }
            tidy(weights.col_as_slice_mut(total), sizes, precision);
        }
        Self { weights, sizes: sizes.to_vec() }
    }

    pub fn count(&self) -> usize {
        self.weights.ncols()
    }

    pub fn value(&self, total: usize, states: &[f64]) -> f64 {
        dot(self.weights.col_as_slice(total), states)
    }

    /// Moves `states` as little as gives the totals these `values`.
    pub fn keep(&self, values: &[f64], warps: &[Warp], states: &mut [f64], scratch: &mut Vec<f64>) {
        let (count, weights) = (self.count(), &self.weights);
        scratch.resize(states.len() + count * (count + 2), 0.0);
        let (gives, rest) = scratch.split_at_mut(states.len());
        let (gram, rest) = rest.split_at_mut(count * count);
        let (drifts, pulls) = rest.split_at_mut(count);
        for (j, give) in gives.iter_mut().enumerate() {
            let most = if warps[j].offset.is_some() { f64::INFINITY } else { self.sizes[j] };
            *give = (states[j] - warps[j].floor).min(most).powi(2);
        }
        small::fill(count, gram, |a, b| {
            let entry = sum(gives.len(), |j| weights[(j, a)] * gives[j] * weights[(j, b)]);
            // The ridge copes with totals whose states are all zero, or all but one.
            if a == b { entry * (1.0 + 1e-13) + 1e-280 } else { entry }
        });
        small::invert(count, gram);
        drifts
            .iter_mut()
            .enumerate()
            .for_each(|(total, drift)| *drift = values[total] - self.value(total, states));
        pulls.iter_mut().zip(gram.chunks_exact(count)).for_each(|(pull, row)| *pull = dot(row, drifts));
        for (j, state) in states.iter_mut().enumerate() {
            let moved = *state + gives[j] * sum(count, |total| weights[(j, total)] * pulls[total]);
            if moved.is_finite() {
                *state = moved.max(warps[j].floor);
            }
        }
    }

    /// As `keep`, for a path with a column for each state: each row after the first gets the totals that it has in
    /// `model`, or else those of the first. No state moves below its `floor`, or at all if it is there already.
    ///
    /// Rows go side by side in vectors. Each total in turn moves the states in a direction that leaves the earlier ones.
    pub fn keep_along(
        &self,
        isa: Isa,
        path: &mut [f64],
        model: Option<&[f64]>,
        floor: impl Fn(usize) -> f64,
    ) {
        let (count, states) = (self.count(), self.sizes.len());
        if count == 0 {
            return;
        }
        let rows = path.len() / states;
        let mut tiles = vec![Tile::ZERO; (count + 3) * states + count];
        let (now, rest) = tiles.split_at_mut(states);
        let (wanted, rest) = rest.split_at_mut(states);
        let (gives, rest) = rest.split_at_mut(states);
        let (effects, directions) = rest.split_at_mut(count);
        dispatch!(isa, s => for first in (1..rows).step_by(TILE) {
            let length = TILE.min(rows - first);
            for state in 0..states {
                let cells = state * rows + first..state * rows + first + length;
                now[state] = Tile::padded(&path[cells.clone()]);
                wanted[state] = model.map_or(Pack([path[state * rows]; TILE]), |model| Tile::padded(&model[cells]));
                let room = (now[state].on(s) - floor(state)).at_least(0.0).at_most(self.sizes[state]);
                gives[state] = (room * room).pack;
            }
            for total in 0..count {
                let (weights, zero) = (self.weights.col_as_slice(total), splat(s, 0.0));
                let (earlier, own) = directions[..(total + 1) * states].split_at_mut(total * states);
                for ((own, give), weight) in own.iter_mut().zip(&*gives).zip(weights) {
                    *own = (give.on(s) * *weight).pack;
                }
                // The ridge copes with totals whose states are all zero, or all but one.
                let ridge = combine(s, zero, weights, own) * 1e-13 + 1e-280;
                for (other, direction) in earlier.chunks_exact(states).enumerate() {
                    let share = combine(s, zero, self.weights.col_as_slice(other), own) / effects[other].on(s);
                    for (own, direction) in own.iter_mut().zip(direction) {
                        *own = (own.on(s) - share * direction.on(s)).pack;
                    }
                }
                effects[total] = combine(s, ridge, weights, own).pack;
                let pull = (combine(s, zero, weights, wanted) - combine(s, zero, weights, now)) / effects[total].on(s);
                for (now, own) in now.iter_mut().zip(&*own) {
                    *now = pull.mul_add(own.on(s), now.on(s)).pack;
                }
            }
            for (state, moved) in now.iter().enumerate() {
                let floor = floor(state);
                for (value, &moved) in path[state * rows + first..][..length].iter_mut().zip(&moved.0) {
                    let held = if moved < floor { floor } else { moved };
                    *value = if (*value >= floor) & moved.is_finite() { held } else { *value };
                }
            }
        });
    }

    /// A state is off by no more than the others of its total together. `sds` has each state's, `stride` apart.
    pub fn narrow(&self, sds: &mut [f64], stride: usize) {
        for weights in self.weights.col_iter() {
            let share = |state: usize| weights[state].abs() * sds[state * stride];
            // Only the widest can be wider than all the others.
            let widest = (0..weights.nrows()).max_by(|&a, &b| share(a).total_cmp(&share(b))).unwrap_or(0);
            let others: f64 = (0..weights.nrows()).filter(|&state| state != widest).map(share).sum();
            if others < share(widest) {
                sds[widest * stride] = others / weights[widest].abs();
            }
        }
    }

    pub fn is_valid(&self, states: usize) -> bool {
        self.count() == 0
            || ([self.weights.nrows(), self.sizes.len()] == [states; 2]
                && self.count() <= states
                && self.weights.is_all_finite())
    }
}

/// Gauss-Jordan elimination, each row pivoting on its largest entry.
fn to_echelon(rows: &mut [Vec<f64>]) {
    for i in 0..rows.len() {
        let size = |j: &usize| rows[i][*j].abs();
        let pivot = (0..rows[i].len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
        let own: Vec<f64> = rows[i].iter().map(|entry| entry / rows[i][pivot]).collect();
        for row in rows.iter_mut() {
            let factor = row[pivot];
            row.iter_mut().zip(&own).for_each(|(entry, own)| *entry -= factor * own);
        }
        rows[i] = own;
    }
}

/// Gives the state that counts most a weight of 1, and rounds the weights that are whole numbers for all that
/// the data can tell.
fn tidy(weights: &mut [f64], sizes: &[f64], precision: f64) {
    let share = |j: &usize| (weights[*j] * sizes[*j]).abs();
    let leader = (0..weights.len()).max_by(|a, b| share(a).total_cmp(&share(b))).unwrap_or(0);
    let unit = weights[leader];
    for (weight, size) in weights.iter_mut().zip(sizes) {
        *weight /= unit;
        if (*weight - weight.round()).abs() * size <= precision * sizes[leader] {
            *weight = weight.round();
        }
    }
}
