//! The contract between whatever predicts paths and whatever uses them.
//!
//! Paths are arrays time x column x path, the first index fastest. What is unknown, after a divergence or as the sd
//! of a method that has none, is `schedule.missing`. A predictor's margins are in all that it gives: its sds, its
//! draws and its loadings.

use faer::{Mat, MatRef};

use super::{Method, Report, Schedule, Start};
use crate::context::Context;
use crate::error::{Result, require};

/// What a predictor can answer, beyond the mean and the band of a path from a certain start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Abilities {
    pub moments: bool,
    pub events: bool,
    pub uncertain_starts: bool,
}

impl Abilities {
    /// Fails with the first thing that is asked for and cannot be given.
    pub fn require(self, method: Method, starts: &[Start], schedule: &Schedule) -> Result<()> {
        let (moments, events) = (matches!(method, Method::Moments(_)), !schedule.jumps.is_empty());
        let uncertain = starts.iter().any(|start| start.covariance.is_some());
        require(self.moments || !moments, "moment matching needs an exact fit without lags")?;
        require(!(moments && events), "moment matching cannot follow events")?;
        require(self.events || !events, "it cannot follow events")?;
        require(self.uncertain_starts || !uncertain, "it cannot take an uncertain start")
    }
}

/// The means and the sds of so many cells at a time. `sd` may be empty.
pub fn each_path<'a>(
    (mean, sd): (&'a mut [f64], &'a mut [f64]),
    size: usize,
) -> impl Iterator<Item = (&'a mut [f64], &'a mut [f64])> {
    mean.chunks_mut(size).zip(sd.chunks_mut(size).chain(std::iter::repeat_with(Default::default)))
}

/// One path, a row a kept step.
pub struct Prediction {
    pub mean: Mat<f64>,
    pub sd: Mat<f64>,
    pub report: Report,
}

pub trait Predictor: Sync {
    /// Those of a path: the states, and then the outputs.
    fn columns(&self) -> usize;

    fn abilities(&self) -> Abilities;

    /// Fills `(mean, sd)` with a path for each start. `sd` may be empty if the method has no band.
    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        out: (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>>;

    /// Fills `paths` with draws that spread as the band does. A draw does not depend on how many others there are.
    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        draws_and_seed: (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>>;

    /// Fills `(lower, upper)` with the ends of one path's band, `quantile` sds from its mean.
    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64]));

    /// The part of a path's error whose correlation is known, as L of the covariance L L' in natural units. It has a
    /// row for each of `cells`, which are places in the path, and may have no columns.
    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>>;

    /// The sd has no columns if the method has no band.
    fn predict_one(
        &self,
        method: Method,
        start: Start,
        schedule: &Schedule,
        context: Context,
    ) -> Result<Prediction> {
        let rows = schedule.keep.len();
        let mut mean = vec![0.0; rows * self.columns()];
        let mut sd = vec![0.0; if method.has_band() { mean.len() } else { 0 }];
        let report = self.predict(method, &[start], schedule, (&mut mean, &mut sd), context)?[0];
        let matrix =
            |values: &[f64]| MatRef::from_column_major_slice(values, rows, values.len() / rows).to_owned();
        Ok(Prediction { mean: matrix(&mean), sd: matrix(&sd), report })
    }
}
