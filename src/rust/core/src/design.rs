//! Space-filling sets of points.

use faer::{Mat, MatRef, RowRef};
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
    let norm = |row: usize| sum(points.ncols(), |column| points[(row, column)].powi(2));
    let central = (0..points.nrows()).min_by(|&a, &b| norm(a).total_cmp(&norm(b)));
    let Some(first) = central.filter(|_| count > 0) else { return Vec::new() };
    [vec![first], farthest_rows(points, points.subrows(first, 1), |_| 1.0, 0.0, count - 1)].concat()
}

/// The greedy maximin design (Gonzalez 1985): up to `count` rows, each the farthest from the `known` points and from
/// the rows before it, once its distance is multiplied by its `weight`. All are more than `apart` from the others.
pub fn farthest_rows(
    points: MatRef<'_, f64>,
    known: MatRef<'_, f64>,
    weight: impl Fn(usize) -> f64,
    apart: f64,
    count: usize,
) -> Vec<usize> {
    let mut nearest = squared_distances(points, known);
    let mut chosen = Vec::new();
    while chosen.len() < count {
        let score = |row: &usize| nearest[*row] * weight(*row).powi(2);
        let open = (0..points.nrows()).filter(|row| nearest[*row] > apart * apart);
        let Some(row) = open.max_by(|a, b| score(a).total_cmp(&score(b))) else { break };
        chosen.push(row);
        approach(&mut nearest, points, points.row(row));
    }
    chosen
}

/// From each of `points` to the nearest of the `known` ones.
pub fn squared_distances(points: MatRef<'_, f64>, known: MatRef<'_, f64>) -> Vec<f64> {
    let mut nearest = vec![f64::INFINITY; points.nrows()];
    known.row_iter().for_each(|point| approach(&mut nearest, points, point));
    nearest
}

fn approach(nearest: &mut [f64], points: MatRef<'_, f64>, point: RowRef<'_, f64>) {
    let mut distances = vec![0.0; nearest.len()];
    for (column, centre) in points.col_iter().zip(point.iter()) {
        for (distance, value) in distances.iter_mut().zip(column.iter()) {
            *distance += (value - centre).powi(2);
        }
    }
    nearest.iter_mut().zip(distances).for_each(|(nearest, distance)| *nearest = nearest.min(distance));
}

pub fn select_rows(matrix: MatRef<'_, f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, column| matrix[(rows[i], column)])
}

/// Of a point of a scrambled Sobol sequence. Beyond its dimensions, it starts again with another shuffle.
pub fn sobol_coordinate(index: usize, dimension: usize, scramble: u32) -> f64 {
    let (lap, dimension) =
        (dimension as u32 / sobol_burley::NUM_DIMENSIONS, dimension as u32 % sobol_burley::NUM_DIMENSIONS);
    f64::from(sobol_burley::sample(index as u32, dimension, scramble.wrapping_add(lap)))
}
