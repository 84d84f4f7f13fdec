//! Chooses which held-out runs count as near, by the interval score of their bands (Gneiting and Raftery 2007).

use faer::Mat;

use crate::design::select_rows;
use crate::direct::analogues::Analogues;
use crate::policy::direct::{BAND_CELLS, LEAST_GAIN, MOST_ANALOGUES, NEAREST};
use crate::policy::validation::WORST_ERROR;
use crate::small::{deviation, mean, quantile, thin};
use crate::validate::band::REACH;

/// What else is known of each of some analogues.
pub struct HeldOutErrors<'a> {
    /// Replicates share one.
    pub units: Vec<usize>,
    /// Its expected squared error.
    pub expected: Vec<f64>,
    /// In a cell and for one of them, the value so far from its warped mean, in the column's size.
    pub natural: &'a dyn Fn(usize, usize, f64) -> f64,
}

impl HeldOutErrors<'_> {
    /// A column for each analogue, from those that are not its replicates.
    pub fn variances(&self, analogues: &Analogues) -> Mat<f64> {
        let (count, errors) = (self.units.len(), &analogues.errors);
        let weights = |k: usize| {
            analogues.weights(|j| analogues.places[(k, j)], |other| self.units[other] != self.units[k])
        };
        let weights: Vec<Vec<f64>> = (0..count).map(weights).collect();
        let squares = Mat::from_fn(errors.nrows(), count, |cell, k| errors[(cell, k)].powi(2));
        squares * Mat::from_fn(count, count, |other, k| weights[k][other] * self.expected[k])
    }

    /// The log of the score in natural units, once the band holds 95%. The `trial` has the errors of these `cells`.
    fn loss(&self, trial: &Analogues, cells: &[usize]) -> f64 {
        let variances = self.variances(trial);
        let all = (0..self.units.len()).flat_map(|k| (0..cells.len()).map(move |row| (row, k)));
        let parts = |(row, k): (usize, usize)| {
            (trial.errors[(row, k)] * self.expected[k].sqrt(), variances[(row, k)].sqrt())
        };
        let ratios =
            all.clone().map(parts).map(|(miss, sd)| miss.abs() / sd).filter(|ratio| ratio.is_finite());
        let reach = Some(quantile(ratios, 0.95)).filter(|reach| reach.is_finite()).unwrap_or(REACH);
        let score = |(row, k): (usize, usize)| {
            let (miss, sd) = parts((row, k));
            let [lower, upper, truth] =
                [-reach * sd, reach * sd, miss].map(|shift| (self.natural)(cells[row], k, shift));
            (upper - lower).min(WORST_ERROR) + 40.0 * (lower - truth).max(truth - upper).max(0.0)
        };
        mean(all.map(score)).ln()
    }

    /// Sets the `stretches` and `nearest` of analogues whose first places are so many features. Distances are between
    /// series, but noise may also grow with a feature that leaves the mean as it is.
    pub fn choose_neighbours(&self, analogues: &mut Analogues, features: usize, is_noisy: bool) {
        let cells = thin(&Vec::from_iter(0..analogues.errors.nrows()), BAND_CELLS);
        let spreads: Vec<f64> = analogues
            .places
            .col_iter()
            .map(|column| deviation((0..column.nrows()).map(|k| column[k])).powi(2))
            .collect();
        let of_scores = spreads[features..].iter().sum::<f64>().max(1e-300).recip();
        analogues.stretches =
            (0..spreads.len()).map(|j| if j < features { 0.0 } else { of_scores }).collect();
        let mut trial =
            Analogues { errors: select_rows(analogues.errors.as_ref(), &cells), ..analogues.clone() };
        let mut best = self.loss(&trial, &cells);
        let counts = || NEAREST.into_iter().filter(|nearest| 2 * nearest <= self.units.len());
        let mut attempt = |analogues: &mut Analogues, stretches: Vec<f64>, nearest: usize, gain: f64| {
            (trial.stretches, trial.nearest) = (stretches, nearest);
            let loss = self.loss(&trial, &cells);
            if loss < best - gain {
                (best, analogues.stretches, analogues.nearest) = (loss, trial.stretches.clone(), nearest);
            }
        };
        counts().for_each(|nearest| attempt(analogues, analogues.stretches.clone(), nearest, 0.0));
        for feature in (0..features).filter(|_| is_noisy) {
            let nearest = analogues.nearest.min(counts().next_back().unwrap_or(MOST_ANALOGUES));
            for mut stretches in [analogues.stretches.clone(), vec![0.0; spreads.len()]] {
                stretches[feature] = spreads[feature].max(1e-300).recip();
                attempt(analogues, stretches, nearest, LEAST_GAIN);
            }
        }
    }
}
