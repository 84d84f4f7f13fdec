//! A patch's cells in vectors: from the scores of its components to natural values, and from its analogues to sds.
//!
//! Each vector holds a few rows of one column, so a path rounds alike whatever others are read beside it.

use super::{Direct, Patch};
use crate::simd::{Isa, Pack, TILE, Tile, combine, dispatch, splat};

/// For each few cells in turn, a tile for each of the terms that they are a sum of.
pub struct Terms {
    tiles: Vec<Tile>,
    count: usize,
}

/// Some cells in a row: their column, the first one's place in a whole grid, and their number.
fn stretches(patch: &Patch, rows: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    patch.columns.iter().flat_map(move |&column| {
        let firsts = patch.rows.clone().step_by(TILE);
        firsts.map(move |row| (column, column * rows + row, TILE.min(patch.rows.end - row)))
    })
}

#[inline(always)]
fn store(tile: &Tile, out: &mut [f64]) {
    match out.first_chunk_mut() {
        Some(whole) => *whole = tile.0,
        None => out.copy_from_slice(&tile.0[..out.len()]),
    }
}

impl Terms {
    fn new(patch: &Patch, count: usize, term: impl Fn(usize, usize) -> f64) -> Self {
        let (mut tiles, mut first) = (Vec::new(), 0);
        for (.., length) in stretches(patch, 0) {
            let tile = |k| std::array::from_fn(|lane| term(first + lane.min(length - 1), k));
            tiles.extend((0..count).map(tile).map(Pack));
            first += length;
        }
        Self { tiles, count }
    }

    /// The centre, and then each component.
    pub fn of_means(patch: &Patch) -> Self {
        let basis = &patch.basis;
        Self::new(patch, basis.rank() + 1, |cell, k| match k.checked_sub(1) {
            Some(component) => basis.sizes[cell] * basis.vectors[(cell, component)],
            None => basis.centre[cell],
        })
    }

    /// Each analogue's squared errors.
    pub fn of_variances(patch: &Patch) -> Self {
        let errors = &patch.analogues.errors;
        Self::new(patch, errors.ncols(), |cell, run| errors[(cell, run)].powi(2))
    }

    /// Writes the patch into whole `grids`, one for each path. `scores` has each path's in turn.
    pub fn write_means(
        &self,
        isa: Isa,
        (direct, patch): (&Direct, &Patch),
        scores: &[f64],
        grids: &mut [f64],
    ) {
        let (rows, size) = (direct.ages.len(), direct.cells());
        dispatch!(isa, s => for (terms, (column, first, length)) in self.tiles.chunks_exact(self.count).zip(stretches(patch, rows)) {
            let warp = direct.columns[column].warp;
            for (scores, grid) in scores.chunks_exact(self.count - 1).zip(grids.chunks_exact_mut(size)) {
                let natural = warp.undo_all(combine(s, terms[0].on(s), scores, &terms[1..]));
                store(&natural.pack, &mut grid[first..first + length]);
            }
        });
    }

    /// Likewise the sds around those `means`. `weights` has what multiplies each analogue's squared errors.
    pub fn write_sds(
        &self,
        isa: Isa,
        (direct, patch): (&Direct, &Patch),
        weights: &[f64],
        (means, grids): (&[f64], &mut [f64]),
    ) {
        let (rows, size) = (direct.ages.len(), direct.cells());
        dispatch!(isa, s => for (terms, (column, first, length)) in self.tiles.chunks_exact(self.count).zip(stretches(patch, rows)) {
            let (warp, margin) = (direct.columns[column].warp, direct.columns[column].margin);
            let paths = means.chunks_exact(size).zip(grids.chunks_exact_mut(size));
            for (weights, (means, grid)) in weights.chunks_exact(self.count).zip(paths) {
                let variances = combine(s, splat(s, 0.0), weights, terms);
                let sds = (variances * margin.factor.powi(2) + margin.floor.powi(2)).sqrt();
                let slopes = warp.slopes(s, Tile::padded(&means[first..first + length]).on(s));
                store(&(sds * slopes).pack, &mut grid[first..first + length]);
            }
        });
    }
}
