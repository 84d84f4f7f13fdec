//! A candidate in its frame: the pairs that it can learn from, and the fit that comes of them.

use std::sync::Arc;

use faer::Mat;

use super::candidate::{Candidate, Estimator, Regressor};
use super::interpolation::{Interpolation, tune};
use super::sparse::Sparse;
use super::{Source, points};
use crate::context::Context;
use crate::coordinates::Scaling;
use crate::emulator::{Column, Emulator, Map};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::policy::search::UNSTABLE;
use crate::propagate::Surfaces;
use crate::training::frame::{Frame, Pairs};
use crate::validate::{Errors, ValidationSet};

/// The squared length-scale of a column that a process ignores.
pub const IGNORED: f64 = 1e60;

/// A candidate whose length-scales and nuggets are settled.
pub trait Learner {
    /// The map that has not seen a fold. Its band is costly, and so optional.
    fn map(&self, draft: &Draft, fold: usize, with_band: bool, context: Context) -> Result<Map>;
}

/// A candidate that has been fitted and judged.
#[derive(Clone)]
pub struct Fit {
    pub candidate: Candidate,
    pub frame: Arc<Frame>,
    /// In the frame's variables: those that have not seen each fold, and last that of them all.
    pub maps: Vec<Map>,
    /// Of the outputs.
    scaling: Scaling,
    /// The places that are its points.
    pub rows: Vec<usize>,
    /// For each kernel of a regression, the nugget that single steps suggested.
    pub tuned: Vec<f64>,
    /// The worst column's error; what a search minimises; and the part of that which is for its complexity.
    pub error: f64,
    pub score: f64,
    pub penalty: f64,
}

impl Fit {
    pub fn map(&self) -> &Map {
        &self.maps[self.maps.len() - 1]
    }

    pub fn is_stable(&self) -> bool {
        self.score < UNSTABLE / 2.0
    }

    /// The emulator of a `change` in this frame, and of the map of some `outputs` with their fit.
    pub fn emulator(&self, change: Map, outputs: Option<(Map, &Fit)>) -> Emulator {
        let mut emulator = Emulator { change, ..self.frame.emulator.clone() };
        if let Some((map, Fit { candidate, scaling, .. })) = outputs {
            emulator.add_outputs(map, &candidate.outputs, scaling);
        }
        emulator.without_idle_drivers()
    }
}

pub struct Draft<'a> {
    pub source: &'a dyn Source,
    pub validation: &'a ValidationSet<'a>,
    pub candidate: Candidate,
    pub frame: Arc<Frame>,
    pub columns: Vec<Column>,
    /// For each column, whether the processes ignore it.
    pub muted: Vec<bool>,
    scaling: Scaling,
    /// How many places have all the values that it needs, and those of them to learn from, in no order.
    pub complete: usize,
    pub usable: Vec<usize>,
}

impl<'a> Draft<'a> {
    /// It looks at up to `most` of the places.
    pub fn new(
        source: &'a dyn Source,
        validation: &'a ValidationSet,
        candidate: Candidate,
        frame: Arc<Frame>,
        most: usize,
    ) -> Self {
        let (set, columns) = (validation.set, candidate.columns(&frame.emulator));
        let muted =
            columns.iter().map(|column| candidate.ignores(Regressor::of(&frame.emulator, *column))).collect();
        let (scaling, usable) = (Scaling::default(), Vec::new());
        let mut draft =
            Self { source, validation, candidate, frame, columns, muted, scaling, complete: 0, usable };
        let mut usable: Vec<usize> =
            set.order.iter().take(most).copied().filter(|&place| draft.is_complete(place)).collect();
        draft.complete = usable.len();
        if let Some(record) =
            set.record.filter(|_| draft.candidate.is_change() && !draft.candidate.interpolates())
        {
            usable = record.uncensored(&set.places, usable);
        }
        let warped = |output: usize| {
            usable.iter().map(|&place| draft.warped_output(place, output)).collect::<Vec<_>>()
        };
        let mut scaling = Scaling::default();
        (0..draft.candidate.outputs.len()).for_each(|output| scaling.push(warped(output).into_iter()));
        Self { scaling, usable, ..draft }
    }

    /// A regression of several outputs takes each from the rows that have it.
    pub fn is_complete(&self, place: usize) -> bool {
        let mut read = self.columns.iter().zip(&self.muted).filter(|(_, muted)| !**muted);
        let mut outputs =
            (0..self.candidate.outputs.len()).map(|output| self.output(place, output).is_finite());
        let has_targets = if self.candidate.is_change() {
            (0..self.frame.emulator.coordinates.carried())
                .all(|state| self.frame.next(place, state).is_finite())
        } else if self.candidate.interpolates() {
            outputs.all(|known| known)
        } else {
            outputs.any(|known| known)
        };
        has_targets && read.all(|(column, _)| self.frame.value(place, *column).is_finite())
    }

    fn output(&self, place: usize, output: usize) -> f64 {
        let (set, (run, row)) = (self.validation.set, self.validation.set.places[place]);
        set.run(run).truth[(row, set.states() + output)]
    }

    fn warped_output(&self, place: usize, output: usize) -> f64 {
        let warp = self.candidate.outputs[output];
        warp.apply(warp.hold(self.output(place, output)))
    }

    /// Those of these places at which a process's target is known.
    pub fn with_target(&self, places: &[usize], process: usize) -> Vec<usize> {
        places
            .iter()
            .copied()
            .filter(|&place| self.candidate.is_change() || self.output(place, process).is_finite())
            .collect()
    }

    /// A muted column is constant, and so has no slope in the trend and no say in the kernel.
    pub fn points(&self, places: &[usize]) -> Mat<f64> {
        Mat::from_fn(places.len(), self.columns.len(), |row, column| {
            if self.muted[column] { 0.0 } else { self.frame.value(places[row], self.columns[column]) }
        })
    }

    pub fn pairs(&self, places: &[usize]) -> Pairs {
        let (Candidate { outputs, feeds_back, .. }, set, rows) =
            (&self.candidate, self.validation.set, places.len());
        if outputs.is_empty() {
            let mut pairs = Pairs { points: self.points(places), ..self.frame.steps(set, places, &[]) };
            if !feeds_back {
                pairs.targets = Mat::from_fn(rows, pairs.targets.ncols(), |row, state| {
                    self.frame.next(places[row], state)
                });
            }
            return pairs;
        }
        let target =
            |row: usize, output: usize| self.scaling.to_unit(output, self.warped_output(places[row], output));
        let weight = |row: usize, output: usize| {
            let slope = outputs[output].slope(outputs[output].hold(self.output(places[row], output)));
            slope * self.scaling.range[output] / set.sizes[set.states() + output]
        };
        let (targets, weights) =
            (Mat::from_fn(rows, outputs.len(), target), Mat::from_fn(rows, outputs.len(), weight));
        Pairs { points: self.points(places), targets, weights }
    }

    pub fn fold(&self, place: usize) -> usize {
        self.validation.groups[place].1
    }

    /// Where the search for a process's length-scales starts: at those of an `earlier` map, where it has them.
    pub fn first_kernel(&self, process: usize, earlier: Option<(&Emulator, &Map)>) -> Kernel {
        // A new column enters a regression gently, lest it spoil the processes that have no use for it.
        let fresh = self.columns.len() as f64
            * if !self.candidate.interpolates() && earlier.is_some() { 10.0 } else { 1.0 };
        let known = |column: &Column| {
            let ((frame, map), regressor) = (earlier?, Regressor::of(&self.frame.emulator, *column));
            let place = map.columns.iter().position(|known| Regressor::of(frame, *known) == regressor)?;
            Some(map.processes.get(process)?.kernel.theta()[place]).filter(|theta| *theta < IGNORED)
        };
        Kernel::new(
            self.candidate.family,
            self.columns.iter().map(|column| known(column).unwrap_or(fresh)).collect(),
        )
    }

    pub fn muting(&self, kernel: &Kernel) -> Kernel {
        let theta = kernel
            .theta()
            .iter()
            .zip(&self.muted)
            .map(|(theta, muted)| if *muted { IGNORED } else { *theta });
        Kernel::new(kernel.family(), theta.collect())
    }

    /// Fits and judges the candidate. It starts from the points and the length-scales of a `parent`, where they suit.
    pub fn fit(&self, parent: Option<&Fit>, context: Context) -> Result<Fit> {
        let Candidate { layout, estimator, .. } = &self.candidate;
        let alike = |parent: &&Fit| {
            *estimator == Estimator::Automatic || parent.candidate.layout.states == layout.states
        };
        let parent = parent.filter(alike);
        let (rows, first) = points::choose(self, parent, context)?;
        let parent = parent.filter(|parent| parent.candidate.layout.divisors == layout.divisors);
        let fit = if self.candidate.interpolates() {
            let earlier = parent.map(|parent| (&parent.frame.emulator, parent.map()));
            let earlier = earlier.or(first.as_ref().map(|map| (&self.frame.emulator, map)));
            let whole = tune(self, &rows, earlier, context)?;
            self.judge(&Interpolation { rows: rows.clone(), whole }, context)?
        } else {
            let parent = parent.filter(|parent| parent.candidate.estimator == *estimator);
            Sparse::fit(self, &rows, parent, context)?
        };
        Ok(Fit { rows, ..fit })
    }

    /// The maps of a finished `fit`, with their bands, for this draft's folds and places.
    pub fn maps(self, fit: &Fit, context: Context<'a>) -> Result<impl Fn(usize) -> Result<Map> + use<'a>> {
        let learner: Box<dyn Learner> = if self.candidate.interpolates() {
            Box::new(Interpolation { rows: fit.rows.clone(), whole: fit.map().clone() })
        } else {
            Box::new(Sparse::of(&self, fit, context)?)
        };
        Ok(move |fold| learner.map(&self, fold, true, context))
    }

    pub fn judge(&self, learner: &dyn Learner, context: Context) -> Result<Fit> {
        let (folds, context) = (self.validation.folds, context.part(0.0));
        let mut fit = Fit {
            candidate: self.candidate.clone(),
            frame: self.frame.clone(),
            maps: (0..=folds).map(|fold| learner.map(self, fold, false, context)).collect::<Result<_>>()?,
            scaling: self.scaling.clone(),
            rows: Vec::new(),
            tuned: Vec::new(),
            error: f64::INFINITY,
            score: 0.0,
            penalty: self.source.penalty(self),
        };
        let errors = if self.candidate.is_change() {
            fit.score = if self.source.is_stable(&self.frame, fit.map()) { 0.0 } else { UNSTABLE };
            self.validation.errors(|fold| Ok(fit.emulator(fit.maps[fold].clone(), None)), context)?
        } else {
            self.output_errors(&fit.maps, context)
        };
        fit.error = errors.worst();
        fit.score += fit.penalty + self.validation.score(&errors);
        Ok(fit)
    }

    /// Outputs never feed back, so they are judged at the true states.
    fn output_errors(&self, maps: &[Map], context: Context) -> Errors {
        let (set, outputs) = (self.validation.set, &self.candidate.outputs);
        let judged = maps.len() - usize::from(self.validation.folds > 0);
        let of_fold = |fold: usize| {
            let places: Vec<usize> =
                self.usable.iter().copied().filter(|&place| self.fold(place) == fold).collect();
            let means = Surfaces::new(&maps[fold]).at_rows(context.isa, self.points(&places).as_ref());
            let of_output = |output: usize| {
                let known = places
                    .iter()
                    .zip(means.col(output).iter())
                    .filter(move |(place, _)| self.output(**place, output).is_finite());
                known.map(move |(&place, mean)| {
                    let natural = outputs[output].undo(self.scaling.to_natural(output, *mean));
                    (natural - self.output(place, output)) / set.sizes[set.states() + output]
                })
            };
            Errors::of((0, fold), (0..outputs.len()).map(of_output))
        };
        (0..judged).map(of_fold).sum()
    }
}
