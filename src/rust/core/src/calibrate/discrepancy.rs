//! The emulator's error at the observations: a covariance of low rank, plus a diagonal.
//!
//! Along one path it is S S', with S from the band's own recursion. It varies slowly with the unknowns, so the
//! likelihood uses its mean over a few draws from the posterior.

use faer::{Mat, MatRef};

use super::noise::{Misfit, Observation};
use crate::context::Context;
use crate::error::Result;
use crate::propagate::margins::{WAVES, wave_at, wave_share};
use crate::propagate::{Method, Start};
use crate::small::{dot, root, sum};
use crate::unknowns::Unknowns;

const MOST_RANK: usize = 32;
/// Directions are added until the rest, summed over the observations, is this share of one's noise variance.
const NEGLIGIBLE: f64 = 0.02;

#[derive(Clone, Default)]
pub struct Discrepancy {
    /// Each has an entry for each observation.
    directions: Vec<Vec<f64>>,
    /// The variances that they leave out, or none.
    rest: Vec<f64>,
}

impl Discrepancy {
    /// The mean over `draws` of the variables, in natural units. `slopes` say what each observation can resolve.
    pub fn around(
        unknowns: Unknowns,
        observations: &[Observation],
        draws: &[Vec<f64>],
        slopes: &[f64],
        context: Context,
    ) -> Result<Self> {
        let parts = context.map(draws.iter().collect(), |draw, context| {
            let factor = path_factor(unknowns, observations, draw, context)?;
            Ok(Self::compress(factor.as_ref(), vec![0.0; slopes.len()], slopes))
        })?;
        let share = (parts.len() as f64).recip();
        let all: Vec<&Vec<f64>> = parts.iter().flat_map(|part| &part.directions).collect();
        let factor = Mat::from_fn(slopes.len(), all.len(), |i, k| all[k][i] * share.sqrt());
        let rest = (0..slopes.len()).map(|i| share * sum(parts.len(), |k| parts[k].rest[i])).collect();
        Ok(Self::compress(factor.as_ref(), rest, slopes))
    }

    /// A pivoted Cholesky factorisation of `factor factor'`, which adds what it leaves out to `rest`.
    fn compress(factor: MatRef<'_, f64>, mut rest: Vec<f64>, slopes: &[f64]) -> Self {
        let mut left: Vec<f64> = factor.row_iter().map(|row| row.squared_norm_l2()).collect();
        let mut directions: Vec<Vec<f64>> = Vec::new();
        while directions.len() < MOST_RANK {
            let felt = |i: usize| left[i] * slopes[i] * slopes[i];
            let worst = (0..left.len()).max_by(|&a, &b| felt(a).total_cmp(&felt(b)));
            let Some(pivot) = worst.filter(|_| sum(left.len(), felt) > NEGLIGIBLE) else { break };
            let shared = factor * factor.row(pivot).transpose();
            let known = |i: usize| sum(directions.len(), |k| directions[k][i] * directions[k][pivot]);
            let direction: Vec<f64> =
                (0..left.len()).map(|i| (shared[i] - known(i)) / left[pivot].sqrt()).collect();
            left.iter_mut()
                .zip(&direction)
                .for_each(|(left, value)| *left = (*left - value * value).max(0.0));
            directions.push(direction);
        }
        rest.iter_mut().zip(left).for_each(|(rest, left)| *rest += left);
        Self { directions, rest }
    }

    /// Each observation's error, in sds of its noise.
    pub fn ratios(&self, slopes: &[f64]) -> Vec<f64> {
        let shared = |i: usize| sum(self.directions.len(), |k| self.directions[k][i].powi(2));
        (0..slopes.len()).map(|i| slopes[i] * (shared(i) + self.rest.get(i).unwrap_or(&0.0)).sqrt()).collect()
    }

    /// The error's sd over the noise's, in the combination of the observations where that is largest.
    pub fn strength(&self, slopes: &[f64]) -> f64 {
        let scaled =
            Mat::from_fn(slopes.len(), self.directions.len(), |i, k| slopes[i] * self.directions[k][i]);
        let values = if self.directions.is_empty() { None } else { scaled.singular_values().ok() };
        let shared = values.map_or(scaled.norm_l2(), |values| values[0]);
        let own = self.rest.iter().zip(slopes).map(|(rest, slope)| rest * slope * slope).fold(0.0, f64::max);
        (shared * shared + own).sqrt()
    }

    /// With the error integrated out, by Woodbury's identity. `scratch` may hold anything.
    pub fn log_likelihood(&self, misfits: &mut [Misfit], scratch: &mut Vec<f64>) -> f64 {
        for (misfit, rest) in misfits.iter_mut().zip(&self.rest) {
            let shrink = (1.0 + misfit.slope * misfit.slope * rest).sqrt().recip();
            *misfit = Misfit {
                peak: misfit.peak + shrink.ln(),
                residual: misfit.residual * shrink,
                slope: misfit.slope * shrink,
            };
        }
        let (count, rank) = (misfits.len(), self.directions.len());
        let plain: f64 = misfits.iter().map(|misfit| misfit.peak - 0.5 * misfit.residual.powi(2)).sum();
        scratch.resize(count + rank + 2 * rank * rank, 0.0);
        let (weighted, others) = scratch.split_at_mut(count);
        let (pulls, others) = others.split_at_mut(rank);
        let (precision, lower) = others.split_at_mut(rank * rank);
        for (j, direction) in self.directions.iter().enumerate() {
            pulls[j] = 0.0;
            for ((weighted, misfit), value) in weighted.iter_mut().zip(&*misfits).zip(direction) {
                *weighted = misfit.slope * misfit.slope * value;
                pulls[j] += misfit.slope * misfit.residual * value;
            }
            (0..=j).for_each(|k| precision[j * rank + k] = long_dot(weighted, &self.directions[k]));
            precision[j * rank + j] += 1.0;
        }
        root(rank, precision, lower);
        (0..rank).fold(plain, |total, j| {
            let pivot = lower[j * rank + j];
            pulls[j] = (pulls[j] - dot(&lower[j * rank..][..j], pulls)) / pivot;
            total + 0.5 * pulls[j] * pulls[j] - pivot.ln()
        })
    }
}

/// Several running sums, which the compiler can keep in vector lanes.
fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b, mut sums) = (a.chunks_exact(8), b.chunks_exact(8), [0.0; 8]);
    let ends = dot(a.remainder(), b.remainder());
    a.zip(b).for_each(|(a, b)| (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]));
    ends + sums.iter().sum::<f64>()
}

/// S for one path, with a row an observation whose length is the band's sd there.
///
/// A band is more than the carried error: it has a floor from held-out paths, and an output has an error of its own.
/// That part is taken to wander along the path, as the floor does in draws.
fn path_factor(
    unknowns: Unknowns,
    observations: &[Observation],
    draw: &[f64],
    context: Context,
) -> Result<Mat<f64>> {
    let Unknowns { predictor, schedule, .. } = unknowns;
    let times = schedule.keep.len();
    let history = unknowns.histories(1, |_, unknown| draw[unknown]);
    let start = Start::certain(history.as_ref());
    let path = predictor.predict_one(Method::Path, start, schedule, context)?;
    let cells: Vec<usize> = observations.iter().map(|observation| observation.cell).collect();
    let carried = predictor.error_loadings(start, schedule, &cells, context.part(0.0))?;
    let mut columns: Vec<usize> = cells.iter().map(|cell| cell / times).collect();
    columns.dedup();
    let mut factor = Mat::zeros(observations.len(), carried.ncols() + 2 * WAVES * columns.len());
    for (i, observation) in observations.iter().enumerate() {
        let (place, column) = (observation.cell % times, observation.cell / times);
        let (mean, sd) = (path.mean[(place, column)], path.sd[(place, column)]);
        if !sd.is_finite() {
            continue;
        }
        let (scale, length) = (observation.error_scale(mean), carried.row(i).norm_l2());
        let known = if length > 0.0 && length.is_finite() { length.min(sd) } else { 0.0 };
        if known > 0.0 {
            (0..carried.ncols()).for_each(|k| factor[(i, k)] = scale * known * carried[(i, k)] / length);
        }
        let rest = scale * (sd * sd - known * known).sqrt();
        let first =
            carried.ncols() + 2 * WAVES * columns.iter().take_while(|other| **other != column).count();
        for wave in 0..WAVES {
            let (sine, cosine) = wave_at(wave, schedule, place);
            factor[(i, first + 2 * wave)] = rest * wave_share(wave).sqrt() * sine;
            factor[(i, first + 2 * wave + 1)] = rest * wave_share(wave).sqrt() * cosine;
        }
    }
    Ok(factor)
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::Solve;

    use super::*;

    #[test]
    fn the_likelihood_is_that_of_the_dense_covariance() {
        let count = 11;
        let factor = Mat::from_fn(count, 4, |i, k| ((i * (k + 2)) as f64).sin());
        let slopes: Vec<f64> = (0..count).map(|i| 5.0 + i as f64).collect();
        let gaps = Mat::from_fn(count, 1, |i, _| (i as f64).cos());
        let misfit =
            |i: usize| Misfit { peak: slopes[i].ln(), residual: slopes[i] * gaps[(i, 0)], slope: slopes[i] };
        let found = Discrepancy::compress(factor.as_ref(), vec![0.03; count], &slopes)
            .log_likelihood(&mut (0..count).map(misfit).collect::<Vec<_>>(), &mut vec![7.0; 3]);
        let mut covariance = &factor * factor.transpose();
        (0..count).for_each(|i| covariance[(i, i)] += 0.03 + slopes[i].powi(-2));
        let distance = (gaps.transpose() * covariance.partial_piv_lu().solve(&gaps))[(0, 0)];
        assert!((found + 0.5 * (distance + covariance.determinant().ln())).abs() < 1e-8);
    }
}
