//! Judges emulators by free runs whose truth is known: cross-validation of the simulation error (Ljung 1999).
//!
//! A model that predicts one step best can run freely very badly, because its errors feed back. So each segment of a
//! validation set is followed from its first row by an emulator that has not learned from the segment's fold.

pub mod band;
mod folds;
mod period;
mod score;

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::policy::search::AMPLE;
use crate::propagate::average::Stops;
use crate::propagate::{Method, Prediction, Predictor, Stepper};
use crate::training::{Place, Run, TrainingSet};
pub use folds::split_runs;
pub use score::{Errors, independent_values};

/// One free run.
#[derive(Clone)]
pub struct Segment<'a> {
    pub run: Run<'a>,
    /// Where in the training set it starts.
    pub origin: Place,
    /// The fold that its emulator must not have seen. One beyond the last asks for the emulator of them all.
    pub fold: usize,
    /// Segments of about one length share a horizon, the longest first. Errors within one `unit` go together.
    pub horizon: usize,
    pub unit: usize,
}

pub struct ValidationSet<'a> {
    pub set: &'a TrainingSet<'a>,
    pub folds: usize,
    pub segments: Vec<Segment<'a>>,
    /// For each place: the run, or the block of a record, that it is held out with; and its fold.
    pub groups: Vec<(usize, usize)>,
    /// Short free runs of a record, each within one fold, that a map may be fitted to.
    pub stretches: Vec<Segment<'a>>,
    /// For each state, or for none.
    pub stops: Vec<Stops>,
}

impl ValidationSet<'_> {
    /// Follows some segments, and returns what `read` makes of each path. `emulator_of` gives a fold's emulator.
    pub fn follow<T: Send>(
        &self,
        segments: &[Segment],
        emulator_of: impl Fn(usize) -> Result<Emulator>,
        method: Method,
        read: impl Fn(&Segment, Prediction) -> T + Sync,
        context: Context,
    ) -> Result<Vec<T>> {
        let mut results = Vec::new();
        for of_fold in segments.chunk_by(|a, b| a.fold == b.fold) {
            let emulator = emulator_of(of_fold[0].fold)?;
            let (stepper, share) = (Stepper::new(&emulator), of_fold.len() as f64 / segments.len() as f64);
            results.extend(context.part(share).map(
                of_fold.iter().collect(),
                |segment: &Segment, context| {
                    let mut path =
                        stepper.predict_one(method, segment.run.start, &segment.run.schedule, context)?;
                    for (means, stops) in path.mean.col_iter_mut().zip(&self.stops) {
                        means.iter_mut().for_each(|mean| stops.hold(mean));
                    }
                    Ok(read(segment, path))
                },
            )?);
        }
        Ok(results)
    }

    /// The mean path of each segment.
    pub fn paths(
        &self,
        emulator_of: impl Fn(usize) -> Result<Emulator>,
        context: Context,
    ) -> Result<Vec<Mat<f64>>> {
        self.follow(&self.segments, emulator_of, Method::Mean, |_, path| path.mean, context)
    }

    /// Their errors, without holding all the paths at once.
    pub fn errors(
        &self,
        emulator_of: impl Fn(usize) -> Result<Emulator>,
        context: Context,
    ) -> Result<Errors> {
        let errors = |segment: &Segment, path: Prediction| self.errors_of(segment, path.mean.as_ref());
        Ok(self.follow(&self.segments, emulator_of, Method::Mean, errors, context)?.into_iter().sum())
    }

    /// What a search minimises. Errors well within the tolerance earn little more credit.
    pub fn score(&self, errors: &Errors) -> f64 {
        errors.score(AMPLE * self.set.goal.tolerance)
    }

    pub fn errors_of(&self, segment: &Segment, path: MatRef<'_, f64>) -> Errors {
        let Segment { run, horizon, unit, .. } = segment;
        let misses = |column: usize| {
            let known = run.scored_rows().filter(move |&row| run.truth[(row, column)].is_finite());
            known.map(move |row| (path[(row, column)] - run.truth[(row, column)]) / self.set.sizes[column])
        };
        Errors::of((*horizon, *unit), (0..path.ncols()).map(misses))
    }
}
