//! Space-filling sets of points.

use faer::{Mat, MatRef};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::context::Context;
use crate::error::Result;
use crate::random::stream;
use crate::small::sum;

/// A maximin Latin hypercube in the unit cube, a row a run.
///
/// Exchanges within a column are kept when they lower the sum of the distances to the power -16
/// (Morris and Mitchell 1995), which stands in for the smallest distance but sees every pair.
pub fn maximin_hypercube(runs: usize, columns: usize, seed: u64, context: Context) -> Result<Mat<f64>> {
    let mut random = stream(seed, 0);
    let mut design = Mat::zeros(runs, columns);
    for column in 0..columns {
        let values = design.col_as_slice_mut(column);
        for (cell, value) in values.iter_mut().enumerate() {
            *value = (cell as f64 + random.random::<f64>()) / runs as f64;
        }
        values.shuffle(&mut random);
    }
    if runs < 3 || columns < 2 {
        return Ok(design);
    }
    let exchanges = (50 * runs * columns).min(50_000_000 / (runs * columns));
    let mut distances = vec![0.0; runs];
    for _ in 0..exchanges {
        let [a, b, column] = [runs, runs, columns].map(|count| random.random_range(0..count));
        let mut pair_crowding =
            |design: &Mat<f64>| crowding(design, a, &mut distances) + crowding(design, b, &mut distances);
        let before = pair_crowding(&design);
        design.col_as_slice_mut(column).swap(a, b);
        if pair_crowding(&design) > before {
            design.col_as_slice_mut(column).swap(a, b);
        }
        context.advance(1.0 / exchanges as f64)?;
    }
    Ok(design)
}

fn crowding(design: &Mat<f64>, run: usize, distances: &mut [f64]) -> f64 {
    distances.fill(0.0);
    for column in 0..design.ncols() {
        let values = design.col_as_slice(column);
        for (distance, value) in distances.iter_mut().zip(values) {
            *distance += (value - values[run]).powi(2);
        }
    }
    distances[run] = f64::INFINITY;
    distances.iter().map(|squared| squared.recip().powi(8)).sum()
}

/// Up to `count` distinct rows, each the farthest from those before it, starting nearest the origin.
pub fn spread_rows(points: MatRef<'_, f64>, count: usize) -> Vec<usize> {
    let rows = points.nrows();
    let norm = |row: usize| sum(points.ncols(), |column| points[(row, column)].powi(2));
    let mut next = (0..rows).min_by(|&a, &b| norm(a).total_cmp(&norm(b)));
    let mut nearest = vec![f64::INFINITY; rows];
    let mut distances = vec![0.0; rows];
    let mut chosen = Vec::new();
    while let Some(row) = next.filter(|_| chosen.len() < count) {
        chosen.push(row);
        distances.fill(0.0);
        for column in points.col_iter() {
            for (distance, value) in distances.iter_mut().zip(column.iter()) {
                *distance += (value - column[row]).powi(2);
            }
        }
        nearest.iter_mut().zip(&distances).for_each(|(nearest, distance)| *nearest = nearest.min(*distance));
        next = (0..rows).max_by(|&a, &b| nearest[a].total_cmp(&nearest[b])).filter(|&row| nearest[row] > 0.0);
    }
    chosen
}

pub fn select_rows(matrix: MatRef<'_, f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, column| matrix[(rows[i], column)])
}
