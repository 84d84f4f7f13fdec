//! The density of the observations, given the path's values at them.
//!
//! Three errors lie between the two: the noise, the model's discrepancy and the emulator's error. The last two are
//! Gaussian and move the noise's residuals linearly, so both are integrated out.

use std::ops::Range;

use super::discrepancy::{Discrepancy, log_shrinkage, whiten};
use super::emulator_error::{EmulatorError, absorb};
use super::noise::{Misfit, Noise, Observation, Scale};
use super::prior::Prior;
use crate::error::{Result, require};

/// One column of the data.
#[derive(Clone)]
pub struct Observed {
    pub noise: Noise,
    pub discrepancy: Option<Discrepancy>,
    pub observations: Vec<Observation>,
}

/// Anything with a value for each observation goes column after column.
#[derive(Clone)]
pub struct Likelihood {
    pub columns: Vec<Observed>,
    /// One for each variable: the unknowns of the path, and then those that the columns read.
    pub priors: Vec<Prior>,
}

/// An emulator's error at one point: `error`, with each observation's part multiplied by its `stretch`.
#[derive(Clone, Copy)]
pub struct Doubt<'a> {
    pub error: &'a EmulatorError,
    /// Empty for none.
    pub stretches: &'a [f64],
}

/// The observations, as one path explains them.
pub struct Explained {
    pub log_density: f64,
    /// What is left to the noise. These are independent and standard normal, if the model is right.
    pub residuals: Vec<f64>,
}

impl Observed {
    /// Those of its own noise and discrepancy.
    pub fn variables(&self) -> Vec<usize> {
        let scale = |observation: &Observation| match observation.scale {
            Scale::Variable(variable) => Some(variable),
            Scale::Known(_) => None,
        };
        let mut variables: Vec<usize> = self.observations.iter().filter_map(scale).collect();
        variables.dedup();
        variables.extend(self.discrepancy.iter().flat_map(|own| [own.sd, own.time]));
        variables
    }

    fn misfits<'a>(&'a self, means: &'a [f64], variables: &'a [f64]) -> impl Iterator<Item = Misfit> {
        let mut last = (f64::NAN, 0.0);
        self.observations.iter().zip(means).map(move |(observation, &mean)| {
            let scale = observation.scale.of(variables);
            if scale != last.0 {
                last = (scale, self.noise.base(scale));
            }
            let (residual, slope) = observation.residual(self.noise, mean, scale);
            Misfit { peak: observation.peak(self.noise, scale, last.1), residual, slope }
        })
    }

    /// Its part of the log density, if there is no emulator.
    pub fn log_density(&self, means: &[f64], variables: &[f64]) -> f64 {
        explain(std::slice::from_ref(self), means, variables, None).log_density
    }
}

impl Likelihood {
    pub fn new(columns: Vec<Observed>, priors: Vec<Prior>) -> Result<Self> {
        let sound = |column: &Observed| {
            let ordered = |a: &Observation, b: &Observation| (a.series, a.time) <= (b.series, b.time);
            !column.observations.is_empty()
                && column.observations.is_sorted_by(ordered)
                && column.variables().iter().all(|variable| *variable < priors.len())
        };
        require(!columns.is_empty() && columns.iter().all(sound), "the observations are not valid")?;
        Ok(Self { columns, priors })
    }

    pub fn count(&self) -> usize {
        self.columns.iter().map(|column| column.observations.len()).sum()
    }

    pub fn observations(&self) -> impl Iterator<Item = (Noise, &Observation)> {
        self.columns.iter().flat_map(|column| column.observations.iter().map(|own| (column.noise, own)))
    }

    /// Each column, with the places of its observations.
    pub fn parts(&self) -> impl Iterator<Item = (&Observed, Range<usize>)> {
        parts(&self.columns)
    }

    /// The variables at a point in the sampler's coordinates.
    pub fn natural(&self, point: &[f64]) -> Vec<f64> {
        self.priors.iter().zip(point).map(|(prior, free)| prior.natural(*free)).collect()
    }

    /// Of the noise alone.
    pub fn misfits(&self, means: &[f64], variables: &[f64]) -> Vec<Misfit> {
        self.parts().flat_map(|(column, own)| column.misfits(&means[own], variables)).collect()
    }

    /// `variables` are in natural units. The log density is never NaN.
    pub fn explain(&self, means: &[f64], variables: &[f64], doubt: Option<Doubt>) -> Explained {
        explain(&self.columns, means, variables, doubt)
    }
}

fn parts(columns: &[Observed]) -> impl Iterator<Item = (&Observed, Range<usize>)> {
    columns.iter().scan(0, |end, column| {
        let start = std::mem::replace(end, *end + column.observations.len());
        Some((column, start..*end))
    })
}

fn explain(columns: &[Observed], means: &[f64], variables: &[f64], doubt: Option<Doubt>) -> Explained {
    let count = means.len();
    if !means.iter().all(|mean| mean.is_finite()) {
        return Explained { log_density: f64::NEG_INFINITY, residuals: vec![f64::NAN; count] };
    }
    let (mut misfits, mut filters) = (Vec::with_capacity(count), Vec::new());
    for (column, own) in parts(columns) {
        misfits.extend(column.misfits(&means[own.clone()], variables));
        if let Some(filter) = column.discrepancy.map(|discrepancy| discrepancy.filter(variables)) {
            let (data, path) = ((column.noise, &column.observations[..]), (&means[own.clone()], variables));
            let reaches = filter.linearise(data, path, &mut misfits[own.clone()]);
            filters.push((filter, column, own, reaches));
        }
    }
    let (mut loadings, shrinks) =
        doubt.map(|doubt| doubt.error.load(&mut misfits, doubt.stretches)).unwrap_or_default();
    let mut log_density: f64 = misfits.iter().map(|misfit| misfit.peak).sum();
    let mut residuals: Vec<f64> = misfits.iter().map(|misfit| misfit.residual).collect();
    for (filter, column, own, mut reaches) in filters {
        reaches.iter_mut().zip(shrinks.iter().skip(own.start)).for_each(|(reach, shrink)| *reach *= shrink);
        let updates = filter.updates(&column.observations, &reaches);
        log_density += log_shrinkage(&updates);
        for values in loadings.chunks_exact_mut(count).chain([&mut residuals[..]]) {
            whiten(&updates, values[own.clone()].iter_mut());
        }
    }
    log_density += absorb(&loadings, &mut residuals);
    Explained {
        log_density: if log_density.is_finite() { log_density } else { f64::NEG_INFINITY },
        residuals,
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;
    use faer::linalg::solvers::Solve;

    use super::*;

    fn series(values: impl Iterator<Item = (f64, Scale)>) -> Vec<Observation> {
        let observation = |(cell, (value, scale)): (usize, (f64, Scale))| {
            // Two series, in which every third time comes twice.
            let time = (cell % 6 * 2 / 3) as f64 * 1.5;
            Observation { cell, value, scale, below: false, time, series: cell / 6 }
        };
        values.enumerate().map(observation).collect()
    }

    #[test]
    fn all_three_errors_give_the_density_of_their_dense_covariance() {
        let (count, sd, time) = (11, 0.4, 2.0);
        let factor = Mat::from_fn(count, 4, |i, k| ((i * (k + 2)) as f64).sin());
        let slopes: Vec<f64> = (0..count).map(|i| 5.0 + i as f64).collect();
        let gaps = Mat::from_fn(count, 1, |i, _| (i as f64).cos());
        let observations = series((0..count).map(|i| (gaps[(i, 0)], Scale::Known(slopes[i].recip()))));
        let shared = |i: usize, j: usize| {
            let (a, b) = (observations[i], observations[j]);
            if a.series == b.series { sd * sd * (-(a.time - b.time).abs() / time).exp() } else { 0.0 }
        };
        let mut covariance = &factor * factor.transpose() * 4.0 + Mat::from_fn(count, count, shared);
        (0..count).for_each(|i| covariance[(i, i)] += 0.12 + slopes[i].powi(-2));
        let distance = (gaps.transpose() * covariance.partial_piv_lu().solve(&gaps))[(0, 0)];

        let error = EmulatorError::compress(factor.as_ref(), vec![0.03; count], &slopes);
        let column = Observed {
            noise: Noise::Normal,
            discrepancy: Some(Discrepancy { sd: 0, time: 1 }),
            observations,
        };
        let doubt = Doubt { error: &error, stretches: &vec![2.0; count] };
        let found = explain(&[column], &vec![0.0; count], &[sd, time], Some(doubt)).log_density;
        assert!((found + 0.5 * (distance + covariance.determinant().ln())).abs() < 1e-8);
    }

    #[test]
    fn a_count_with_a_discrepancy_has_nearly_the_density_of_quadrature() {
        for (noise, value, scale, means) in [
            (Noise::Poisson, 0.0, 0.0, [0.3, 9.0]),
            (Noise::Poisson, 400.0, 0.0, [300.0, 1500.0]),
            (Noise::NegativeBinomial, 30.0, 5.0, [10.0, 60.0]),
            (Noise::Binomial, 7.0, 40.0, [0.05, 0.5]),
        ] {
            let observations = series([(value, Scale::Known(scale))].into_iter());
            let plain = Observed { noise, discrepancy: None, observations };
            let drifting = Observed { discrepancy: Some(Discrepancy { sd: 0, time: 1 }), ..plain.clone() };
            let [a, b] = means.map(|mean| {
                let term =
                    |z: f64| (plain.log_density(&[noise.shifted(mean, 0.5 * z)], &[]) - 0.5 * z * z).exp();
                let exact = (-800..800).map(|k| term(k as f64 / 100.0)).sum::<f64>().ln();
                drifting.log_density(&[mean], &[0.5, 1.0]) - exact
            });
            assert!((a - b).abs() < 0.15, "{noise:?} {value}: {a} {b}");
        }
    }
}
