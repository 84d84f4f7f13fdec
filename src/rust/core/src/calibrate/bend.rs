//! Straightens a curved ridge, so that the sampler's proposals can follow it.
//!
//! It is a triangular transport map (Parno and Marzouk 2018) that only shears: each coordinate loses its polynomial
//! regression on those before it. That keeps volumes, so no density changes. The best determined coordinates come last.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, MatRef, Side};

use super::prior::logistic;
use crate::small::{dot, identity, sum};

/// A regression needs so many points for each of its terms...
const POINTS_A_TERM: usize = 4;
/// ...and must leave no more than this share of the variance that a linear one does, beyond what its terms explain.
const MOST_LEFT: f64 = 0.85;
const MOST_TERMS: usize = 500;

#[derive(Default)]
pub struct Bend {
    /// The coordinates in their order, each with its mean and sd.
    order: Vec<(usize, f64, f64)>,
    /// For each of those, the coefficients of the first terms, or none.
    shears: Vec<Vec<f64>>,
    is_cubic: bool,
}

/// The terms of some first coordinates: a constant, and for each one itself and the products that it completes.
struct Terms {
    all: Vec<f64>,
    shares: Vec<f64>,
    /// The products of two, if the terms are cubic.
    squares: Option<Vec<f64>>,
}

impl Terms {
    fn count(coordinates: usize, is_cubic: bool) -> usize {
        let k = coordinates;
        1 + k * (k + 5) / 2 + if is_cubic { k * (k + 1) * (k + 2) / 6 } else { 0 }
    }

    fn new(coordinates: usize, is_cubic: bool) -> Self {
        let mut all = Vec::with_capacity(Self::count(coordinates, is_cubic));
        all.push(1.0);
        Self { all, shares: Vec::with_capacity(coordinates), squares: is_cubic.then(Vec::new) }
    }

    /// The products are of shares of the ranges, in which ridges are simpler.
    fn add(&mut self, free: f64, (mean, sd): (f64, f64)) {
        let (standard, middle) = ((free - mean) / sd, logistic(mean));
        let own = (logistic(free) - middle) / (sd * middle * (1.0 - middle)).clamp(1e-300, 0.5);
        self.shares.push(own);
        self.all.extend([standard, own]);
        self.all.extend(self.shares.iter().map(|other| other * own));
        if let Some(squares) = &mut self.squares {
            squares.extend(self.shares.iter().map(|other| other * own));
            self.all.extend(squares.iter().map(|square| square * own));
        }
    }
}

/// The coefficients of the `chosen` terms for the term `target`, from their mean products, and the variance left.
fn regress(products: MatRef<'_, f64>, chosen: &[usize], target: usize) -> Option<(Vec<f64>, f64)> {
    let among = Mat::from_fn(chosen.len(), chosen.len(), |i, j| {
        products[(chosen[i], chosen[j])] + 1e-7 * identity(i, j)
    });
    let across = Mat::from_fn(chosen.len(), 1, |i, _| products[(chosen[i], target)]);
    let coefficients = among.llt(Side::Lower).ok()?.solve(&across).col_as_slice(0).to_vec();
    let left = products[(target, target)] - dot(&coefficients, across.col_as_slice(0));
    Some((coefficients, left))
}

impl Bend {
    /// It does nothing where the points show no curve.
    pub fn fit(points: &[&[f64]]) -> Self {
        let (count, size) = (points.len(), points[0].len());
        let described = |j: usize| {
            let mean = sum(count, |k| points[k][j]) / count as f64;
            (j, mean, (sum(count, |k| (points[k][j] - mean).powi(2)) / count as f64).sqrt().max(1e-300))
        };
        let mut open: Vec<(usize, f64, f64)> = (0..size).map(described).collect();
        let standard = Mat::from_fn(count, size, |k, j| (points[k][j] - open[j].1) / open[j].2);
        let (correlations, mut order) = (standard.transpose() * &standard / count as f64, Vec::new());
        while !open.is_empty() {
            let among = Mat::from_fn(open.len(), open.len(), |i, j| {
                correlations[(open[i].0, open[j].0)] + 1e-9 * identity(i, j)
            });
            let Ok(precision) = among.llt(Side::Lower).map(|cholesky| cholesky.inverse()) else {
                return Self::default();
            };
            let tightest = (0..open.len()).max_by(|a, b| precision[(*a, *a)].total_cmp(&precision[(*b, *b)]));
            order.insert(0, open.remove(tightest.unwrap_or(0)));
        }
        let is_cubic = Terms::count(size, true) <= (count / (4 * POINTS_A_TERM)).min(MOST_TERMS);
        let count_terms = |coordinates: usize| Terms::count(coordinates, is_cubic);
        // With few points, only the last coordinates take part.
        let most = (1..=size)
            .rfind(|used| count_terms(used - 1) <= (count / POINTS_A_TERM).min(MOST_TERMS))
            .unwrap_or(0);
        order.drain(..size - most);
        let mut terms = Mat::zeros(count_terms(most), count);
        for (k, point) in points.iter().enumerate() {
            let mut own = Terms::new(most, is_cubic);
            order.iter().for_each(|&(j, mean, sd)| own.add(point[j], (mean, sd)));
            terms.col_as_slice_mut(k).copy_from_slice(&own.all);
        }
        let products = &terms * terms.transpose() / count as f64;
        let shear = |place: usize| {
            let (target, linear) =
                (count_terms(place), (0..place).map(count_terms).chain([0]).collect::<Vec<_>>());
            let (coefficients, left) = regress(products.as_ref(), &(0..target).collect::<Vec<_>>(), target)?;
            let by_chance = 1.0 - 3.0 * (target - linear.len()) as f64 / count as f64;
            (left < MOST_LEFT * by_chance * regress(products.as_ref(), &linear, target)?.1)
                .then_some(coefficients)
        };
        let mut shears: Vec<Vec<f64>> = (0..most).map(|place| shear(place).unwrap_or_default()).collect();
        shears.truncate(shears.iter().rposition(|shear| !shear.is_empty()).map_or(0, |last| last + 1));
        Self { order, shears, is_cubic }
    }

    /// The coordinates that it moves.
    pub fn sheared(&self) -> Vec<usize> {
        self.order
            .iter()
            .zip(&self.shears)
            .filter(|(_, shear)| !shear.is_empty())
            .map(|(own, _)| own.0)
            .collect()
    }

    pub fn straighten(&self, point: &[f64]) -> Vec<f64> {
        self.shear(point.to_vec(), false)
    }

    pub fn undo(&self, straight: Vec<f64>) -> Vec<f64> {
        self.shear(straight, true)
    }

    fn shear(&self, mut point: Vec<f64>, back: bool) -> Vec<f64> {
        if self.shears.is_empty() {
            return point;
        }
        let mut terms = Terms::new(self.shears.len(), self.is_cubic);
        for (&(j, mean, sd), shear) in self.order.iter().zip(&self.shears) {
            let (before, shift) = (point[j], sd * dot(shear, &terms.all));
            point[j] += if back { shift } else { -shift };
            terms.add(if back { point[j] } else { before }, (mean, sd));
        }
        point
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{normal, stream};
    use crate::small::deviation;

    #[test]
    fn a_banana_becomes_straight_and_comes_back() {
        let mut random = stream(1, 0);
        let draw = |_| {
            let [along, across, apart] = [(); 3].map(|()| normal(&mut random));
            vec![5.0 * along + along * along + 0.05 * across, apart, 0.1 * along]
        };
        let points: Vec<Vec<f64>> = (0..1000).map(draw).collect();
        let bend = Bend::fit(&points.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let straight: Vec<Vec<f64>> = points.iter().map(|point| bend.straighten(point)).collect();
        let thinnest = |j: usize, full: f64| deviation(straight.iter().map(|point| point[j])) / full;
        assert!(thinnest(0, 5.0).min(thinnest(2, 0.1)) < 0.1 && thinnest(1, 1.0) > 0.9);
        for (point, straight) in points.iter().zip(straight) {
            assert!(bend.undo(straight).iter().zip(point).all(|(a, b)| (a - b).abs() < 1e-10));
        }
    }
}
