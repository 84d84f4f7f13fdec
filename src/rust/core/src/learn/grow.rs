//! Fits processes to some rows of a table, and finds the rows that they should take next.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::{Column, Map};
use crate::error::Result;
use crate::gp::fit::{Settings, refit, refit_together};
use crate::kernel::Kernel;
use crate::propagate::Surfaces;
use crate::simd::{Isa, TILE, Tile, pack_rows};

pub struct Table {
    pub points: Mat<f64>,
    /// A column for each process.
    pub targets: Mat<f64>,
    /// How much an error in each target counts.
    pub weights: Mat<f64>,
}

impl Table {
    pub fn rows(&self) -> usize {
        self.points.nrows()
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let [points, targets, weights] =
            [&self.points, &self.targets, &self.weights].map(|part| select_rows(part.as_ref(), rows));
        Self { points, targets, weights }
    }

    pub fn followed_by(&self, other: &Self) -> Self {
        Self {
            points: faer::concat![[self.points], [other.points]],
            targets: faer::concat![[self.targets], [other.targets]],
            weights: faer::concat![[self.weights], [other.weights]],
        }
    }

    /// Processes for all the rows. Their search starts from an `earlier` map's kernels, if it has this shape.
    pub fn fit(
        &self,
        columns: &[Column],
        earlier: Option<&Map>,
        settings: &Settings,
        context: Context,
    ) -> Result<Map> {
        let earlier =
            earlier.filter(|map| map.columns == columns && map.processes.len() == self.targets.ncols());
        let processes =
            context.map(self.targets.col_iter().enumerate().collect(), |(index, values), context| {
                let fresh = Kernel::new(settings.family, vec![columns.len() as f64; columns.len()]);
                refit(
                    self.points.as_ref(),
                    values,
                    earlier.map_or(&fresh, |map| &map.processes[index].kernel),
                    settings,
                    context,
                )
            })?;
        Ok(Map { columns: columns.to_vec(), points: self.points.clone(), processes })
    }

    /// Like `fit`, with one kernel for all the processes.
    pub fn fit_together(
        &self,
        columns: &[Column],
        earlier: Option<&Map>,
        settings: &Settings,
        context: Context,
    ) -> Result<Map> {
        let fresh = Kernel::new(settings.family, vec![columns.len() as f64; columns.len()]);
        let earlier = earlier.filter(|map| map.columns == columns).and_then(|map| map.processes.first());
        let start = earlier.map_or(&fresh, |process| &process.kernel);
        let sizes: Vec<f64> = self.weights.col_iter().map(|weights| weights.norm_l2()).collect();
        let processes =
            refit_together(self.points.as_ref(), self.targets.as_ref(), &sizes, start, settings, context)?;
        Ok(Map { columns: columns.to_vec(), points: self.points.clone(), processes })
    }

    /// The size of each row's weighted errors.
    pub fn misses(&self, map: &Map, isa: Isa) -> Vec<f64> {
        let mut squares = vec![0.0; self.rows()];
        let (surfaces, mut means) = (Surfaces::new(map), vec![Tile::ZERO; map.processes.len()]);
        let tiles = pack_rows::<TILE>(self.points.as_ref());
        for (tile, first) in tiles.chunks_exact(self.points.ncols()).zip((0..).step_by(TILE)) {
            surfaces.at_tile(isa, tile, &mut means);
            for (index, means) in means.iter().enumerate() {
                for (row, mean) in (first..self.rows()).zip(means.0) {
                    squares[row] +=
                        ((mean - self.targets[(row, index)]) * self.weights[(row, index)]).powi(2);
                }
            }
        }
        squares.into_iter().map(f64::sqrt).collect()
    }
}

/// Up to `count` rows of `candidates`, by falling `need`. A point that is added meets the need of its neighbours,
/// in as far as it lies nearer to them than the points that `map` rests on, by that map's own length-scales.
pub fn pick(candidates: MatRef<'_, f64>, mut need: Vec<f64>, map: &Map, count: usize) -> Vec<usize> {
    let rate = |column: usize| {
        let share = |kernel: &Kernel| {
            kernel.theta()[column].recip() / kernel.theta().iter().map(|theta| theta.recip()).sum::<f64>()
        };
        map.processes.iter().map(|process| share(&process.kernel)).sum::<f64>()
    };
    let rates: Vec<f64> = (0..candidates.ncols()).map(rate).collect();
    let candidates = candidates.to_owned();
    let mut distances = vec![0.0; need.len()];
    let measure = |from: faer::RowRef<'_, f64>, distances: &mut [f64]| {
        distances.fill(0.0);
        for (column, (rate, at)) in rates.iter().zip(from.iter()).enumerate() {
            distances
                .iter_mut()
                .zip(candidates.col_as_slice(column))
                .for_each(|(total, value)| *total += rate * (value - at).powi(2));
        }
    };
    let mut nearest = vec![f64::INFINITY; need.len()];
    for point in map.points.row_iter() {
        measure(point, &mut distances);
        nearest.iter_mut().zip(&distances).for_each(|(nearest, distance)| *nearest = nearest.min(*distance));
    }
    need.iter_mut()
        .zip(&nearest)
        .filter(|(need, nearest)| **nearest < 1e-14 || need.is_nan())
        .for_each(|(need, _)| *need = 0.0);
    let mut picked = Vec::new();
    while picked.len() < count {
        let Some(best) =
            (0..need.len()).max_by(|&a, &b| need[a].total_cmp(&need[b])).filter(|&row| need[row] > 0.0)
        else {
            break;
        };
        picked.push(best);
        measure(candidates.row(best), &mut distances);
        for ((need, nearest), distance) in need.iter_mut().zip(&mut nearest).zip(&distances) {
            if *distance < *nearest {
                *need *= *distance / *nearest;
                *nearest = *distance;
            }
        }
    }
    picked
}
