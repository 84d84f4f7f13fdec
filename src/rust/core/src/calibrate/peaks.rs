//! Climbs to peaks of a posterior whose paths are cheap, by Levenberg-Marquardt steps (Marquardt 1963).
//!
//! All climbs advance together, so that their paths are predicted in one batch. They move the unknowns of the path, in
//! shares of their ranges, and hold the scales of the noise.

use faer::linalg::solvers::{Solve, SolveCore};
use faer::{Col, Conj, Mat, Side};

use super::likelihood::Explained;
use super::prior::{Prior, logistic, logit};
use super::sampler::Target;
use crate::context::Context;
use crate::error::Result;
use crate::policy::calibration::{LEAST_GAIN, LONGEST_STRIDE, MOST_STRIDES, SLOPE_DIFFERENCE};
use crate::random::{Stream, normal};
use crate::small::{dot, sum};

/// A target whose likelihood is mostly a sum of squares.
pub trait Terrain: Target {
    /// The first so many variables are those of the path.
    fn unknowns(&self) -> usize;
    fn explained(&self, points: &[&[f64]], context: Context) -> Result<Vec<Explained>>;
}

pub struct Peak {
    /// In the priors' free coordinates.
    pub point: Vec<f64>,
    height: f64,
    /// Of the log density, by the shares. The curvature has its sign reversed.
    slope: Col<f64>,
    curvature: Mat<f64>,
}

/// Towards the middle of the range, so that it stays within it.
fn difference(free: f64) -> f64 {
    -SLOPE_DIFFERENCE.copysign(free)
}

/// The point with its first shares changed, each by no more than most of the way to its end.
fn moved(point: &[f64], changes: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut point = point.to_vec();
    for (free, change) in point.iter_mut().zip(changes) {
        let share = logistic(*free);
        *free = logit((share + change).clamp(0.1 * share, 0.9 + 0.1 * share));
    }
    point
}

impl Peak {
    /// `found` is at the point, and then at its difference in each unknown. `None` if any of those is impossible.
    fn new(point: Vec<f64>, found: &[Explained], priors: &[Prior]) -> Option<Self> {
        let (here, size) = (&found[0].residuals, found.len() - 1);
        let of_unknown = |j: usize| -> Vec<f64> {
            found[j + 1].residuals.iter().zip(here).map(|(a, b)| (a - b) / difference(point[j])).collect()
        };
        let jacobian: Vec<Vec<f64>> = (0..size).map(of_unknown).collect();
        let near: Vec<[f64; 3]> = (0..size).map(|j| priors[j].log_density_near(logistic(point[j]))).collect();
        let height = found[0].log_density + sum(size, |j| near[j][0]);
        let slope = Col::from_fn(size, |j| near[j][1] - dot(&jacobian[j], here));
        let curvature = Mat::from_fn(size, size, |i, j| {
            dot(&jacobian[i], &jacobian[j]) - if i == j { near[j][2] } else { 0.0 }
        });
        (height.is_finite() && slope.is_all_finite()).then_some(Self { point, height, slope, curvature })
    }

    /// The next point to try, unless too little is left to gain.
    fn stride(&self, damping: f64) -> Option<Vec<f64>> {
        let mut damped = self.curvature.clone();
        (0..damped.nrows()).for_each(|j| damped[(j, j)] *= 1.0 + damping);
        let step = damped.llt(Side::Lower).ok()?.solve(&self.slope);
        let shrink = (LONGEST_STRIDE / step.norm_max()).min(1.0);
        (0.5 * (step.transpose() * &self.slope) > LEAST_GAIN)
            .then(|| moved(&self.point, step.iter().map(|change| shrink * change)))
    }

    /// From Laplace's approximation in the unknowns.
    pub fn draw(&self, random: &mut Stream) -> Vec<f64> {
        let Ok(cholesky) = self.curvature.llt(Side::Lower) else { return self.point.clone() };
        let mut changes = cholesky.L() * Mat::from_fn(self.slope.nrows(), 1, |_, _| normal(random));
        cholesky.solve_in_place_with_conj(Conj::No, changes.as_mut());
        moved(&self.point, changes.col(0).iter().copied())
    }
}

/// Where the climbs from `starts` end, but for those that cannot begin.
pub fn climb(terrain: &impl Terrain, starts: Vec<Vec<f64>>, context: Context) -> Result<Vec<Peak>> {
    let size = terrain.unknowns();
    let mut climbs: Vec<(Option<Peak>, f64)> = starts.iter().map(|_| (None, 1e-3)).collect();
    let mut trials: Vec<(usize, Vec<f64>)> = starts.into_iter().enumerate().collect();
    for _ in 0..MOST_STRIDES {
        let mut points = Vec::new();
        for (_, trial) in &trials {
            points.extend(std::iter::repeat_n(trial.clone(), size + 1));
            let first = points.len() - size;
            (0..size).for_each(|j| points[first + j][j] = logit(logistic(trial[j]) + difference(trial[j])));
        }
        let found = terrain.explained(&points.iter().map(Vec::as_slice).collect::<Vec<_>>(), context)?;
        let advance = |((climb, trial), found): ((usize, Vec<f64>), &[Explained])| {
            let (best, damping) = &mut climbs[climb];
            let is_higher = |new: &Peak| best.as_ref().is_none_or(|best| new.height > best.height);
            match Peak::new(trial, found, terrain.priors()).filter(is_higher) {
                Some(new) => (*best, *damping) = (Some(new), 0.1 * *damping),
                None => *damping = (10.0 * *damping).max(1e-2),
            }
            Some((climb, best.as_ref()?.stride(*damping)?))
        };
        trials = trials.into_iter().zip(found.chunks(size + 1)).filter_map(advance).collect();
        if trials.is_empty() {
            break;
        }
    }
    Ok(climbs.into_iter().filter_map(|(best, _)| best).collect())
}
