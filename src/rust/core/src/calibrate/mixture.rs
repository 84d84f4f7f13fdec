//! A mixture of Student distributions fitted to a population, from which the sampler proposes afresh.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::cells::Cell;
use crate::random::{Stream, normal};
use crate::small::{dot, root, sum};

/// Tails heavier than the posterior's keep a chain from sticking in them.
const FREEDOM: usize = 10;
const MOST_PARTS: usize = 16;
const LOOSER: f64 = 3.0;
const ROUNDS: usize = 10;

struct Part {
    share: f64,
    mean: Vec<f64>,
    /// The lower root of the covariance, by rows.
    root: Vec<f64>,
    /// log(share / det(root)).
    height: f64,
}

impl Part {
    /// `None` if the weights leave too few points to tell a shape.
    fn fit(points: &[&[f64]], weights: &[f64]) -> Option<Self> {
        let (size, total) = (points[0].len(), weights.iter().sum::<f64>());
        let weighted = || points.iter().zip(weights).filter(|(_, weight)| **weight > 1e-6);
        let mean: Vec<f64> = (0..size)
            .map(|j| weighted().map(|(point, weight)| weight * point[j]).sum::<f64>() / total)
            .collect();
        let (mut covariance, mut gap) = (vec![0.0; size * size], vec![0.0; size]);
        for (point, weight) in weighted() {
            for i in 0..size {
                gap[i] = point[i] - mean[i];
                let scaled = weight / total * gap[i];
                covariance[i * size..].iter_mut().zip(&gap[..=i]).for_each(|(sum, gap)| *sum += scaled * gap);
            }
        }
        (0..size).for_each(|i| covariance[i * size + i] = covariance[i * size + i] * (1.0 + 1e-9) + 1e-24);
        let mut lower = vec![0.0; size * size];
        root(size, &covariance, &mut lower);
        let share = total / points.len() as f64;
        let height = share.ln() - sum(size, |i| lower[i * size + i].ln());
        (total >= (4 * size + 4) as f64 && height.is_finite()).then_some(Self {
            share,
            mean,
            root: lower,
            height,
        })
    }

    fn log_density(&self, point: &[f64], whitened: &mut [f64]) -> f64 {
        let size = point.len();
        for i in 0..size {
            let row = &self.root[i * size..][..=i];
            whitened[i] = (point[i] - self.mean[i] - dot(&row[..i], whitened)) / row[i];
        }
        self.height - 0.5 * (FREEDOM + size) as f64 * (1.0 + dot(whitened, whitened) / FREEDOM as f64).ln()
    }
}

pub struct Mixture(Vec<Part>);

impl Mixture {
    /// Those that have enough points to tell their shapes.
    pub fn modes(points: &[&[f64]]) -> Vec<Cell> {
        Cell::split(points, points[0].len(), 4 * points[0].len() + 4)
    }

    /// `None` if the points have no spread. Modes that lie apart get equal shares, so that each is offered often.
    /// The `loose` coordinates may have far longer tails than the points show.
    pub fn fit(points: &[&[f64]], loose: &[usize], random: &mut Stream) -> Option<Self> {
        let cells = Self::modes(points);
        let of_cell = |cell: &Cell| {
            let own: Vec<&[f64]> = points.iter().copied().filter(|point| cell.holds(point)).collect();
            Self::of_mode(&own, loose, random).map(|mixture| mixture.0)
        };
        let mut parts: Vec<Part> = cells.iter().filter_map(of_cell).flatten().collect();
        let total: f64 = parts.iter().map(|part| part.share).sum();
        parts.iter_mut().for_each(|part| part.height -= total.ln());
        (!parts.is_empty()).then_some(Self(parts))
    }

    /// By expectation and maximisation, from the regions around some of the points.
    fn of_mode(points: &[&[f64]], loose: &[usize], random: &mut Stream) -> Option<Self> {
        let size = points[0].len();
        let mut whole = Part::fit(points, &vec![1.0; points.len()])?;
        let count = (points.len() / (3 * size * (size + 3))).clamp(1, MOST_PARTS);
        let seeded = |_| {
            let mean = points[random.random_range(0..points.len())].to_vec();
            Part { mean, root: whole.root.clone(), ..whole }
        };
        let mut mixture = Self((0..count).map(seeded).collect());
        let (mut whitened, mut densities) = (vec![0.0; size], Vec::new());
        for _ in 0..ROUNDS {
            let mut weights = vec![Vec::with_capacity(points.len()); mixture.0.len()];
            for point in points {
                mixture.densities(point, &mut whitened, &mut densities);
                let total: f64 = densities.iter().sum();
                weights
                    .iter_mut()
                    .zip(&densities)
                    .for_each(|(weights, density)| weights.push(density / total));
            }
            mixture.0 = weights.iter().filter_map(|weights| Part::fit(points, weights)).collect();
        }
        // One wide part reaches what the others have missed.
        whole.root.iter_mut().for_each(|entry| *entry *= 1.5);
        whole.share = 0.05;
        whole.height += whole.share.ln() - size as f64 * 1.5_f64.ln();
        if !loose.is_empty() {
            let mut root = whole.root.clone();
            loose.iter().for_each(|j| root[j * size..][..size].iter_mut().for_each(|entry| *entry *= LOOSER));
            let height = whole.height + 2_f64.ln() - loose.len() as f64 * LOOSER.ln();
            mixture.0.push(Part { share: 2.0 * whole.share, mean: whole.mean.clone(), root, height });
        }
        mixture.0.push(whole);
        Some(mixture)
    }

    /// Sets each part's density as a share of the highest, and returns the logarithm of that.
    fn densities(&self, point: &[f64], whitened: &mut [f64], densities: &mut Vec<f64>) -> f64 {
        densities.clear();
        densities.extend(self.0.iter().map(|part| part.log_density(point, whitened)));
        let highest = densities.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        densities.iter_mut().for_each(|density| *density = (*density - highest).exp());
        highest
    }

    /// Up to a constant.
    pub fn log_density(&self, point: &[f64]) -> f64 {
        let mut densities = Vec::with_capacity(self.0.len());
        self.densities(point, &mut vec![0.0; point.len()], &mut densities)
            + densities.iter().sum::<f64>().ln()
    }

    /// A step of this `length` in the sds of a part that holds the point, and the log of its Hastings ratio.
    pub fn step(&self, from: &[f64], length: f64, random: &mut Stream) -> (Vec<f64>, f64) {
        let (size, mut densities) = (from.len(), Vec::with_capacity(self.0.len()));
        let mut whitened = vec![0.0; size];
        self.densities(from, &mut whitened, &mut densities);
        let mut left = random.random::<f64>() * densities.iter().sum::<f64>();
        let reaches = |density: &f64| {
            left -= density;
            left <= 0.0
        };
        let chosen = densities.iter().position(reaches).unwrap_or(0);
        let before = densities[chosen] / densities.iter().sum::<f64>();
        whitened.iter_mut().for_each(|value| *value = length * normal(random));
        let root = &self.0[chosen].root;
        let to: Vec<f64> = (0..size).map(|i| from[i] + dot(&root[i * size..][..=i], &whitened)).collect();
        self.densities(&to, &mut whitened, &mut densities);
        (to, (densities[chosen] / densities.iter().sum::<f64>() / before).ln())
    }

    pub fn draw(&self, random: &mut Stream) -> Vec<f64> {
        let part = self.0.choose_weighted(random, |part| part.share).unwrap_or(&self.0[0]);
        let size = part.mean.len();
        let stretch = (FREEDOM as f64 / (0..FREEDOM).map(|_| normal(random).powi(2)).sum::<f64>()).sqrt();
        let whitened: Vec<f64> = (0..size).map(|_| stretch * normal(random)).collect();
        (0..size).map(|i| part.mean[i] + dot(&part.root[i * size..][..=i], &whitened)).collect()
    }
}
