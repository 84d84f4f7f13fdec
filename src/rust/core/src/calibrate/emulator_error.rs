//! The emulator's error at the observations: a covariance of low rank, plus a diagonal.
//!
//! Along one path it is S S', with S from the band's own recursion. It varies slowly with the unknowns, so the
//! likelihood uses its mean over a few draws from the posterior.

use faer::{Mat, MatRef};

use super::likelihood::Likelihood;
use super::noise::Misfit;
use crate::context::Context;
use crate::error::Result;
use crate::propagate::margins::{WAVES, wave_at, wave_share};
use crate::propagate::{Method, Start};
use crate::small::{dot, identity, root, sum};
use crate::unknowns::Unknowns;

const MOST_RANK: usize = 32;
/// Directions are added until the rest, summed over the observations, is this share of one's noise variance.
const NEGLIGIBLE: f64 = 0.02;

#[derive(Clone, Default)]
pub struct EmulatorError {
    /// Each has an entry for each observation.
    directions: Vec<Vec<f64>>,
    /// The variances that they leave out, or none.
    rest: Vec<f64>,
}

impl EmulatorError {
    /// The mean over `draws` of the variables, in natural units. `slopes` say what each observation can resolve.
    pub fn around(
        unknowns: Unknowns,
        likelihood: &Likelihood,
        draws: &[Vec<f64>],
        slopes: &[f64],
        context: Context,
    ) -> Result<Self> {
        let parts = context.map(draws.iter().collect(), |draw, context| {
            let factor = path_factor(unknowns, likelihood, draw, context)?;
            Ok(Self::compress(factor.as_ref(), vec![0.0; slopes.len()], slopes))
        })?;
        let share = (parts.len() as f64).recip();
        let all: Vec<&Vec<f64>> = parts.iter().flat_map(|part| &part.directions).collect();
        let factor = Mat::from_fn(slopes.len(), all.len(), |i, k| all[k][i] * share.sqrt());
        let rest = (0..slopes.len()).map(|i| share * sum(parts.len(), |k| parts[k].rest[i])).collect();
        Ok(Self::compress(factor.as_ref(), rest, slopes))
    }

    /// A pivoted Cholesky factorisation of `factor factor'`, which adds what it leaves out to `rest`.
    pub fn compress(factor: MatRef<'_, f64>, mut rest: Vec<f64>, slopes: &[f64]) -> Self {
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

    /// The squares of its sds over the noise's: along its principal directions, and then of the diagonal.
    fn squared_strengths(&self, slopes: &[f64]) -> [Vec<f64>; 2] {
        let scaled =
            Mat::from_fn(slopes.len(), self.directions.len(), |i, k| slopes[i] * self.directions[k][i]);
        let values = if self.directions.is_empty() { None } else { scaled.singular_values().ok() };
        let shared =
            values.unwrap_or_else(|| vec![scaled.norm_l2()]).iter().map(|value| value * value).collect();
        [shared, self.rest.iter().zip(slopes).map(|(rest, slope)| rest * slope * slope).collect()]
    }

    /// The error's sd over the noise's, in the combination of the observations where that is largest.
    pub fn strength(&self, slopes: &[f64]) -> f64 {
        self.squared_strengths(slopes)
            .iter()
            .map(|part| part.iter().copied().fold(0.0, f64::max))
            .sum::<f64>()
            .sqrt()
    }

    /// Its expected sum of squares, in units of itself and the noise together.
    pub fn freedom(&self, slopes: &[f64]) -> f64 {
        self.squared_strengths(slopes).iter().flatten().map(|square| square / (1.0 + square)).sum()
    }

    /// Adds the diagonal to the noise of `misfits`. Returns how each direction then moves their residuals, one after
    /// another, and the factor by which each residual shrank.
    pub fn load(&self, misfits: &mut [Misfit], stretches: &[f64]) -> (Vec<f64>, Vec<f64>) {
        misfits.iter_mut().zip(stretches).for_each(|(misfit, stretch)| misfit.slope *= stretch);
        let mut logs = LogProduct::default();
        let shrink = |(misfit, rest): (&mut Misfit, &f64)| {
            let shrink = (1.0 + misfit.slope * misfit.slope * rest).sqrt().recip();
            (misfit.residual, misfit.slope) = (misfit.residual * shrink, misfit.slope * shrink);
            logs.multiply(shrink);
            shrink
        };
        let shrinks = misfits.iter_mut().zip(&self.rest).map(shrink).collect();
        misfits[0].peak += logs.total();
        let mut loadings = Vec::with_capacity(misfits.len() * self.directions.len());
        for direction in &self.directions {
            loadings.extend(direction.iter().zip(&*misfits).map(|(value, misfit)| value * misfit.slope));
        }
        (loadings, shrinks)
    }
}

/// The log of a product of many factors up to 1, from few logarithms.
#[derive(Default)]
struct LogProduct {
    logs: f64,
    pending: Option<f64>,
}

impl LogProduct {
    fn multiply(&mut self, factor: f64) {
        let product = self.pending.unwrap_or(1.0) * factor;
        (self.logs, self.pending) =
            if product < 1e-100 { (self.logs + product.ln(), None) } else { (self.logs, Some(product)) };
    }

    fn total(&self) -> f64 {
        self.logs + self.pending.map_or(0.0, f64::ln)
    }
}

/// The log density of standard normal `residuals` to which a standard normal multiple of each of the `loadings` has
/// been added, by Woodbury's identity. It takes the likeliest multiples off them.
pub fn absorb(loadings: &[f64], residuals: &mut [f64]) -> f64 {
    let (directions, rank) = (loadings.chunks_exact(residuals.len()), loadings.len() / residuals.len());
    let mut scratch = vec![0.0; rank + 2 * rank * rank];
    let (pulls, others) = scratch.split_at_mut(rank);
    let (precision, lower) = others.split_at_mut(rank * rank);
    for (j, direction) in directions.clone().enumerate() {
        pulls[j] = long_dot(direction, residuals);
        for (k, other) in directions.clone().enumerate().take(j + 1) {
            precision[j * rank + k] = long_dot(direction, other) + identity(j, k);
        }
    }
    root(rank, precision, lower);
    for j in 0..rank {
        pulls[j] = (pulls[j] - dot(&lower[j * rank..][..j], pulls)) / lower[j * rank + j];
    }
    let mut logs = 0.0;
    for (j, direction) in directions.enumerate().rev() {
        let known: f64 = (j + 1..rank).map(|k| lower[k * rank + j] * pulls[k]).sum();
        pulls[j] = (pulls[j] - known) / lower[j * rank + j];
        residuals.iter_mut().zip(direction).for_each(|(residual, value)| *residual -= pulls[j] * value);
        logs += lower[j * rank + j].ln();
    }
    -0.5 * (long_dot(residuals, residuals) + dot(pulls, pulls)) - logs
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
    likelihood: &Likelihood,
    draw: &[f64],
    context: Context,
) -> Result<Mat<f64>> {
    let Unknowns { predictor, schedule, .. } = unknowns;
    let times = schedule.keep.len();
    let history = unknowns.histories(1, |_, unknown| draw[unknown]);
    let start = Start::certain(history.as_ref());
    let path = predictor.predict_one(Method::Path, start, schedule, context)?;
    let cells: Vec<usize> = likelihood.observations().map(|(_, observation)| observation.cell).collect();
    let carried = predictor.error_loadings(start, schedule, &cells, context.part(0.0))?;
    let mut columns: Vec<usize> = cells.iter().map(|cell| cell / times).collect();
    columns.dedup();
    let mut factor = Mat::zeros(cells.len(), carried.ncols() + 2 * WAVES * columns.len());
    for (i, (noise, observation)) in likelihood.observations().enumerate() {
        let (place, column) = (observation.cell % times, observation.cell / times);
        let (mean, sd) = (path.mean[(place, column)], path.sd[(place, column)]);
        if !sd.is_finite() {
            continue;
        }
        let (scale, length) = (observation.error_scale(noise, mean), carried.row(i).norm_l2());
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
