//! Chooses a model by its free runs on what it has not seen. There is one search, and a source of runs only says which
//! candidates make sense for it: see `Source`.

pub mod candidate;
pub mod direct;
pub mod draft;
mod exact;
mod interpolation;
pub mod moves;
pub mod narx;
pub mod pilots;
pub mod points;
mod polish;
pub mod record;
pub mod saved;
pub mod search;
mod sparse;
mod stability;
pub mod strategy;

use faer::Mat;

use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result};
use crate::policy::search::BEHIND;
use crate::step::Step;
use crate::training::frame::{Frame, Layout};
use crate::validate::ValidationSet;
use crate::validate::band::Member;
use candidate::Candidate;
use draft::{Draft, Fit};
use search::Search;

/// How far a search goes.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The descents, and the candidates that they may try in all. One that tunes its length-scales counts twice.
    pub starts: usize,
    pub trials: usize,
    /// A step must lower the score by this much. Less is likely to be chance.
    pub least_gain: f64,
    /// A descent is given up if it is still hopeless after so many trials, and is not begun from a seed that is this
    /// far behind the best of the earlier stages.
    pub patience: usize,
    pub behind: f64,
    /// The finalists: at most so many, and so many of one niche.
    pub finalists: usize,
    pub alike: usize,
    pub most_points: usize,
    /// The equal shares of the average, of which a finalist may take several.
    pub shares: usize,
}

impl Effort {
    /// One descent that is never given up, and one model in the end.
    pub const SINGLE: Self = Self {
        starts: 1,
        trials: 0,
        least_gain: 0.0,
        patience: usize::MAX,
        behind: f64::INFINITY,
        finalists: 1,
        alike: 1,
        most_points: 0,
        shares: 1,
    };
}

/// What a kind of training set tells the search. Each method serves models of the change and of the outputs alike.
pub trait Source: Sync {
    fn effort(&self) -> Effort;

    /// A step with every driver that a candidate may read, and the longest delay that one may have.
    fn step(&self, layout: &Layout) -> Step;
    fn reach(&self) -> usize;

    /// The first candidates for the change, in batches, given the `best` fits of the earlier stages. Each stage has
    /// its own descents. `None` follows the last.
    fn seeds(&self, search: &Search, stage: usize, best: &[Fit]) -> Result<Option<Vec<Vec<Candidate>>>>;

    /// The first candidates for the outputs that go with this change.
    fn output_seeds(&self, change: &Fit) -> Vec<Vec<Candidate>>;

    /// The candidates that differ from a fit in one respect, a list for each respect, the likeliest first.
    fn neighbourhoods(&self, fit: &Fit) -> Vec<Vec<Candidate>>;

    /// What candidates share that make much the same errors.
    fn niche(&self, _: &Candidate) -> Vec<usize> {
        Vec::new()
    }

    fn most_points(&self, _: &Candidate) -> usize {
        self.effort().most_points
    }

    /// Whether there is enough to learn it from.
    fn admits(&self, _: &Draft) -> bool {
        true
    }

    /// What it must gain to be worth its complexity.
    fn penalty(&self, _: &Draft) -> f64 {
        0.0
    }

    fn is_stable(&self, _: &Frame, _: &Map) -> bool {
        true
    }

    /// The places that must be a candidate's points, unless the search is to choose them.
    fn points(&self, _: &Draft) -> Option<Vec<usize>> {
        None
    }

    /// A map of an earlier emulator whose length-scales would be a good start.
    fn earlier(&self, _: &Candidate) -> Option<(&Emulator, &Map)> {
        None
    }
}

/// A model that has won a place in the average.
pub struct Winner {
    pub weight: f64,
    pub change: Fit,
    pub outputs: Option<Fit>,
}

impl Search<'_> {
    /// The models to average, the heaviest first.
    pub fn select(&self, context: Context) -> Result<Vec<Winner>> {
        let (effort, mut fits) = (self.source.effort(), Vec::new());
        for stage in 0.. {
            let Some(seeds) = self.source.seeds(self, stage, &fits)? else { break };
            fits.extend(self.explore(seeds, fits.first(), &effort, context.part(0.25))?);
            fits = self.shortlist(fits, &effort);
        }
        let finalists = self.finalists(fits, context.part(0.2))?;
        self.with_outputs(self.best_average(finalists, effort.shares, context.part(0.0))?, context.part(0.1))
    }

    fn finalists(&self, mut fits: Vec<Fit>, context: Context) -> Result<Vec<Fit>> {
        let limit = fits.first().ok_or(Error::Unsolved("no model could be fitted"))?.score + BEHIND;
        fits.retain(|fit| fit.score <= limit);
        let mut grown = context.map(fits, |fit, context| self.grow(fit, context))?;
        grown.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ok(grown)
    }

    /// Gives one share after another to the finalist that most improves the average, which may have some already
    /// (Caruana et al. 2004). The first half go to the leaders in turn, lest the choice overfit the held-out runs.
    fn best_average(
        &self,
        mut finalists: Vec<Fit>,
        shares: usize,
        context: Context,
    ) -> Result<Vec<(Fit, f64)>> {
        if shares == 1 || !finalists[0].is_stable() {
            return Ok(vec![(finalists.swap_remove(0), 1.0)]);
        }
        let validation = self.validation;
        let paths = context.map(finalists.iter().collect(), |fit: &Fit, context| {
            validation.paths(|fold| Ok(fit.emulator(fit.maps[fold].clone(), None)), context)
        })?;
        let (mut total, mut counts): (Vec<Mat<f64>>, _) = (paths[0].clone(), vec![0usize; finalists.len()]);
        counts[0] = 1;
        for share in (2..=shares).map(|share| share as f64) {
            let leads = |turn: &usize| *turn < shares / 2 && finalists.get(*turn).is_some_and(Fit::is_stable);
            let leader = Some(counts.iter().sum()).filter(leads);
            let scores = context.map(
                finalists.iter().zip(&paths).filter(|_| leader.is_none()).collect(),
                |(fit, own): (&Fit, &Vec<Mat<f64>>), _| {
                    let parts = validation.segments.iter().zip(&total).zip(own);
                    let errors = parts.map(|((segment, total), own)| {
                        validation.errors_of(segment, ((total + own) / share).as_ref())
                    });
                    Ok(validation.score(&errors.sum()) + fit.penalty / share)
                },
            )?;
            let greedy = (0..scores.len()).min_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
            let best = leader.unwrap_or(greedy);
            total.iter_mut().zip(&paths[best]).for_each(|(total, own)| *total += own);
            counts[best] += 1;
        }
        let weighted = finalists.into_iter().zip(counts).filter(|(_, count)| *count > 0);
        let mut members: Vec<(Fit, f64)> =
            weighted.map(|(fit, count)| (fit, count as f64 / shares as f64)).collect();
        members.sort_by(|a, b| b.1.total_cmp(&a.1));
        Ok(members)
    }

    /// Members on the same scales share their outputs.
    fn with_outputs(&self, members: Vec<(Fit, f64)>, context: Context) -> Result<Vec<Winner>> {
        let mut winners: Vec<Winner> = Vec::new();
        for (change, weight) in members {
            let mut outputs = winners
                .iter()
                .find(|known| known.change.candidate.layout == change.candidate.layout)
                .and_then(|known| known.outputs.clone());
            if outputs.is_none() && self.validation.set.outputs() > 0 {
                let effort = Effort { starts: 1, finalists: 1, alike: 1, ..self.source.effort() };
                let fits =
                    self.explore(self.source.output_seeds(&change), None, &effort, context.part(0.5))?;
                let spread_too_little = || {
                    Error::Invalid(
                        "its outputs are known in too few rows, or only in one short stretch".into(),
                    )
                };
                outputs = Some(
                    self.grow(fits.into_iter().next().ok_or_else(spread_too_little)?, context.part(0.5))?,
                );
            }
            winners.push(Winner { weight, change, outputs });
        }
        Ok(winners)
    }
}

impl Winner {
    pub fn emulator(&self) -> Emulator {
        self.change
            .emulator(self.change.map().clone(), self.outputs.as_ref().map(|fit| (fit.map().clone(), fit)))
    }

    /// One of its fits, with all the places of a validation set.
    pub fn draft<'a>(fit: &Fit, source: &'a dyn Source, validation: &'a ValidationSet) -> Draft<'a> {
        Draft::new(source, validation, fit.candidate.clone(), fit.frame.clone(), usize::MAX)
    }

    /// It learns again from every place, and for the folds of another validation set.
    pub fn member<'a>(
        &'a self,
        source: &'a dyn Source,
        validation: &'a ValidationSet,
        context: Context<'a>,
    ) -> Result<Member<'a>> {
        let maps = |fit: &Fit| Self::draft(fit, source, validation).maps(fit, context);
        let (change, outputs) = (maps(&self.change)?, self.outputs.as_ref().map(maps).transpose()?);
        let emulator_of = move |fold: usize| {
            let outputs = outputs.as_ref().map(|outputs| outputs(fold)).transpose()?;
            Ok(self.change.emulator(change(fold)?, outputs.zip(self.outputs.as_ref())))
        };
        Ok(Member { weight: self.weight, emulator_of: Box::new(emulator_of) })
    }
}
