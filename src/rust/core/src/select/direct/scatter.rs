//! Tells a random simulator's own scatter from the error of the emulator's mean.
//!
//! Replicates are held out together. The product of two of their errors then has the mean's squared error as its
//! expectation, since their noises are independent. That estimate is rough, so the processes' own view is its floor.

use super::Learned;
use crate::direct::features::SAME;
use crate::small::{mean, sum};

/// For each column, in its size.
pub struct Scatter {
    pub noise: Vec<f64>,
    /// The error that the processes expect of their mean.
    pub least_error: Vec<f64>,
}

impl Learned<'_> {
    /// `errors` are those of its validation. `None` unless some replicates differ.
    pub fn scatter(&self, errors: &[f64]) -> Option<Scatter> {
        let (ensemble, held) = (self.ensemble, Vec::from_iter(0..self.held()));
        let pairs = held.windows(2).filter(|pair| ensemble.units[pair[0]] == ensemble.units[pair[1]]);
        // For each pair and column: half the mean square of their difference, and the mean square of their errors.
        let of_pair = |pair: &[usize]| {
            let [first, second] = [pair[0], pair[1]].map(|index| ensemble.run(index));
            let shared = |row: &usize| {
                *row < second.truth.nrows() && first.schedule.age(*row) == second.schedule.age(*row)
            };
            let rows: Vec<usize> = first.path_rows().filter(shared).collect();
            let [a, b] = [pair[0], pair[1]].map(|index| self.held_out(index, rows.clone()));
            let (a, b) = (a.truth - a.mean, b.truth - b.mean);
            let of_column = |j: usize| {
                let over = |term: fn(f64, f64) -> f64| {
                    mean((0..rows.len()).map(|i| 0.5 * term(a[(i, j)], b[(i, j)])))
                };
                (over(|a, b| (a - b).powi(2)), over(|a, b| a * a + b * b))
            };
            (0..errors.len()).map(of_column).collect::<Vec<(f64, f64)>>()
        };
        let pairs: Vec<Vec<(f64, f64)>> = pairs.map(of_pair).collect();
        let of_column = |(column, &error): (usize, &f64)| {
            let own: Vec<(f64, f64)> =
                pairs.iter().map(|pair| pair[column]).filter(|own| own.0.is_finite()).collect();
            let (within, total) = (sum(own.len(), |k| own[k].0), sum(own.len(), |k| own[k].1));
            if within <= own.len() as f64 * (SAME * self.sizes[column]).powi(2) {
                return (0.0, error);
            }
            let spread = sum(own.len(), |k| (own[k].0 - own[k].1 * within / total).powi(2)).sqrt() / total;
            // The noise's share is at most this, but for a chance of one in six. A few pairs say little of their spread.
            let most = within / total + spread.max(within / total / own.len() as f64);
            let least = self.mean_shares[column];
            (error * most.min(1.0 - least).sqrt(), error * least.sqrt())
        };
        let (noise, least_error): (Vec<f64>, Vec<f64>) = errors.iter().enumerate().map(of_column).unzip();
        noise.iter().any(|noise| *noise > 0.0).then_some(Scatter { noise, least_error })
    }
}
