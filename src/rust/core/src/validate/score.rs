//! Errors by horizon, unit and column, and the one number that a search makes of them.

use std::collections::BTreeMap;

use crate::policy::validation::{NEGLIGIBLE, WORST_ERROR};
use crate::small::{dot, mean};

/// For each horizon and unit, each column's sum of squared errors in its size, and their number.
#[derive(Clone, Default)]
pub struct Errors(BTreeMap<(usize, usize), Vec<(f64, f64)>>);

impl std::iter::Sum for Errors {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        for (key, columns) in parts.flat_map(|part| part.0) {
            let sums = total.0.entry(key).or_insert_with(|| vec![(0.0, 0.0); columns.len()]);
            sums.iter_mut().zip(columns).for_each(|(sum, own)| *sum = (sum.0 + own.0, sum.1 + own.1));
        }
        total
    }
}

impl Errors {
    /// Of one horizon and unit. NaN is a path that has diverged.
    pub fn of(key: (usize, usize), columns: impl Iterator<Item = impl Iterator<Item = f64>>) -> Self {
        let add =
            |(sum, count): (f64, f64), error: f64| (sum + error.abs().min(WORST_ERROR).powi(2), count + 1.0);
        Self(BTreeMap::from([(key, columns.map(|errors| errors.fold((0.0, 0.0), add)).collect())]))
    }

    /// For each horizon and each of its units, the columns' mean squares. They are NaN where nothing was measured.
    fn mean_squares(&self) -> Vec<Vec<Vec<f64>>> {
        let units: Vec<_> = self.0.iter().collect();
        let of_unit = |columns: &[(f64, f64)]| columns.iter().map(|(sum, count)| sum / count).collect();
        let horizons = units.chunk_by(|a, b| a.0.0 == b.0.0);
        horizons.map(|units| units.iter().map(|(_, columns)| of_unit(columns)).collect()).collect()
    }

    /// Each column's root mean square at the longest horizon.
    pub fn pooled(&self) -> Vec<f64> {
        let longest = self.0.first_key_value().map_or(0, |(key, _)| key.0);
        let units = self
            .0
            .range(..(longest + 1, 0))
            .map(|(_, columns)| Self(BTreeMap::from([((0, 0), columns.clone())])));
        units.sum::<Self>().mean_squares().concat().concat().into_iter().map(f64::sqrt).collect()
    }

    /// Likewise, but what no held-out run has measured is not known to be accurate.
    pub fn known(&self) -> Vec<f64> {
        self.pooled().into_iter().map(|error| error.min(f64::INFINITY)).collect()
    }

    pub fn worst(&self) -> f64 {
        self.pooled().into_iter().fold(0.0, f64::max)
    }

    /// A log of the error, for which errors below `enough` in a column count for little.
    ///
    /// Half of it is for the typical column, since the worst alone would hide what a change does for the others. The
    /// worst is taken both pooled and unit by unit, lest one bad run rank all the candidates. And horizons count alike:
    /// long runs alone would favour a model that only returns to the average, and short ones a model that drifts.
    pub fn score(&self, enough: f64) -> f64 {
        let floors: Vec<f64> =
            self.pooled().iter().map(|error| (NEGLIGIBLE * error * error).max(0.0)).collect();
        let of_horizon = |(horizon, units): (usize, &Vec<Vec<f64>>)| {
            let floor = |column: usize| 1e-20 + if horizon > 0 { floors[column] } else { 0.0 };
            let worst = |squares: &Vec<f64>| {
                (0..squares.len()).map(|column| squares[column] + floor(column)).fold(f64::NAN, f64::max).ln()
            };
            let pooled: Vec<f64> =
                (0..floors.len()).map(|column| mean(units.iter().map(|unit| unit[column]))).collect();
            let typical =
                (0..pooled.len()).map(|column| (pooled[column] + floor(column) + enough * enough).ln());
            0.25 * mean(typical) + 0.125 * (worst(&pooled) + mean(units.iter().map(worst)))
        };
        mean(self.mean_squares().iter().enumerate().map(of_horizon))
    }
}

/// The independent values that a series of errors, or of their squares for a `power` of 2, is worth (Bayley and
/// Hammersley 1946). It follows from their autocorrelations until those fade.
pub fn independent_values(errors: &[f64], power: i32) -> f64 {
    let (total, mut memory, mut lag) = (dot(errors, errors), 0.0, 1);
    while lag < errors.len() / 2 {
        // Lags are taken ever further apart, so that a long memory costs no more than a short one.
        let (correlation, stride) = (dot(errors, &errors[lag..]) / total, 1 + lag / 8);
        if correlation <= 0.1 || correlation.is_nan() {
            break;
        }
        memory += stride as f64 * correlation.powi(power);
        lag += stride;
    }
    (errors.len() as f64 / (1.0 + 2.0 * memory)).max(1.0)
}
