//! The one search among candidates: variable neighbourhood descent (Mladenović and Hansen 1997) from the best of some
//! seeds, and then more points for the finalists. Effort is a count of candidates, and never a time.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::candidate::{Candidate, Estimator};
use super::draft::{Draft, Fit};
use super::{Effort, Source};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::policy::search::{AMPLE, AMPLE_FOR_OUTPUTS, HOPELESS_ERROR, POINTS_GAIN};
use crate::policy::training::MOST_PLACES;
use crate::training::frame::{Frame, Layout};
use crate::validate::ValidationSet;

pub struct Search<'a> {
    pub source: &'a dyn Source,
    pub validation: &'a ValidationSet<'a>,
    /// Each lasts for as long as some fit rests on it.
    frames: Mutex<Vec<(Layout, Weak<Frame>)>>,
}

/// What a search has found so far.
#[derive(Default)]
struct Pool {
    /// The best first.
    fits: Vec<Fit>,
    tried: Vec<Candidate>,
    spent: usize,
}

impl<'a> Search<'a> {
    pub fn new(source: &'a dyn Source, validation: &'a ValidationSet) -> Self {
        Self { source, validation, frames: Mutex::default() }
    }

    pub fn draft(&self, candidate: Candidate) -> Result<Draft<'a>> {
        let (source, layout) = (self.source, &candidate.layout);
        let mut frames = self.frames.lock().unwrap_or_else(PoisonError::into_inner);
        let known = frames.iter().filter(|(known, _)| known == layout).find_map(|(_, frame)| frame.upgrade());
        let new = || Frame::new(self.validation.set, layout, source.step(layout), source.reach());
        let frame = known.map_or_else(|| new().map(Arc::new), Ok)?;
        frames.retain(|(known, _)| known != layout);
        frames.push((layout.clone(), Arc::downgrade(&frame)));
        drop(frames);
        Ok(Draft::new(self.source, self.validation, candidate, frame, MOST_PLACES))
    }

    /// A candidate that cannot be computed only loses.
    pub fn fit(&self, candidate: Candidate, parent: Option<&Fit>, context: Context) -> Result<Option<Fit>> {
        let draft = Some(self.draft(candidate)?).filter(|draft| self.source.admits(draft));
        let fit =
            draft.map_or(Ok(None), |draft| Error::unless_numerical(draft.fit(parent, context.part(0.0))))?;
        context.advance(1.0).map(|()| fit)
    }

    /// Whether more work would be wasted.
    fn is_ample(&self, fit: &Fit) -> bool {
        let share = if fit.candidate.is_change() { AMPLE } else { AMPLE_FOR_OUTPUTS };
        fit.error <= share * self.validation.set.goal.tolerance
    }

    /// Tries the `seeds` batch by batch, and descends from the best of them that differ. Returns the best fits first.
    pub fn explore(
        &self,
        seeds: Vec<Vec<Candidate>>,
        earlier: Option<&Fit>,
        effort: &Effort,
        context: Context,
    ) -> Result<Vec<Fit>> {
        let (mut pool, mut visited) = (Pool::default(), Vec::new());
        let context =
            context.part(1.0 / (seeds.iter().map(Vec::len).sum::<usize>() + effort.trials).max(1) as f64);
        for batch in seeds {
            if !pool.fits.iter().any(|fit| self.is_ample(fit)) {
                self.attempt(&mut pool, batch, None, effort, context)?;
            }
        }
        pool.spent = 0;
        for _ in 0..effort.starts {
            let fresh = |fit: &&Fit| !visited.contains(&self.source.niche(&fit.candidate));
            let is_near =
                |fit: &&Fit| earlier.is_none_or(|earlier| fit.score - earlier.score <= effort.behind);
            let Some(start) = pool.fits.iter().find(fresh).filter(is_near).cloned() else { break };
            visited.push(self.source.niche(&start.candidate));
            let end = self.descend(start, &mut pool, effort, context)?;
            // Those of its niche that look better did not gain enough to be believed.
            let niche = self.source.niche(&end.candidate);
            pool.fits.retain(|fit| fit.score > end.score || self.source.niche(&fit.candidate) != niche);
            pool.fits = self.shortlist([pool.fits, vec![end]].concat(), effort);
            visited.push(niche);
        }
        Ok(pool.fits)
    }

    /// Takes the best of each neighbourhood in turn if it gains, and goes round until none does.
    fn descend(&self, mut best: Fit, pool: &mut Pool, effort: &Effort, context: Context) -> Result<Fit> {
        let (mut turn, mut idle) = (0, 0);
        while pool.spent
            < if best.error > HOPELESS_ERROR { effort.patience.min(effort.trials) } else { effort.trials }
        {
            let mut neighbourhoods = self.source.neighbourhoods(&best);
            if idle >= neighbourhoods.len() {
                break;
            }
            let mut neighbours = neighbourhoods.swap_remove(turn % neighbourhoods.len());
            let is_simpler = |next: &Candidate| next.regressors.len() < best.candidate.regressors.len();
            neighbours.retain(|next| is_simpler(next) || !self.is_ample(&best));
            // Better length-scales may be all that a regressor brought, so what came before it gets another trial.
            pool.tried.retain(|known| {
                effort.least_gain == 0.0 || !is_simpler(known) || !neighbours.contains(known)
            });
            let gains = |next: &Fit| match is_simpler(&next.candidate) {
                true => next.score < best.score + effort.least_gain || self.is_ample(next),
                false => next.score < best.score - effort.least_gain,
            };
            (turn, idle) = (turn + 1, idle + 1);
            if let Some(next) = self.attempt(pool, neighbours, Some(&best), effort, context)?.filter(gains) {
                (best, idle) = (next, 0);
            }
        }
        Ok(best)
    }

    /// Fits those of the candidates that are new, and returns the best of them.
    fn attempt(
        &self,
        pool: &mut Pool,
        candidates: Vec<Candidate>,
        parent: Option<&Fit>,
        effort: &Effort,
        context: Context,
    ) -> Result<Option<Fit>> {
        let known = pool.tried.len();
        for candidate in candidates {
            if !pool.tried.contains(&candidate) {
                pool.spent += 1 + usize::from(candidate.estimator == Estimator::Automatic);
                pool.tried.push(candidate);
            }
        }
        let new = pool.tried[known..].to_vec();
        let fits = context
            .part(new.len() as f64)
            .map(new, |candidate, context| self.fit(candidate, parent, context))?;
        let fits: Vec<Fit> = fits.into_iter().flatten().collect();
        let best = fits.iter().min_by(|a, b| a.score.total_cmp(&b.score)).cloned();
        pool.fits.extend(fits);
        pool.fits = self.shortlist(std::mem::take(&mut pool.fits), effort);
        Ok(best)
    }

    /// The best fits first, but only a few of each niche, since neighbours make the same errors.
    pub fn shortlist(&self, mut fits: Vec<Fit>, effort: &Effort) -> Vec<Fit> {
        fits.sort_by(|a, b| a.score.total_cmp(&b.score));
        let mut niches = Vec::new();
        fits.retain(|fit| {
            niches.push(self.source.niche(&fit.candidate));
            niches.iter().filter(|niche| Some(*niche) == niches.last()).count() <= effort.alike
        });
        fits.truncate(effort.finalists);
        fits
    }

    /// Doubles the points for as long as that is allowed and needed, and returns the best fit.
    pub fn grow(&self, mut best: Fit, context: Context) -> Result<Fit> {
        let (mut latest, most) = (best.clone(), self.source.most_points(&best.candidate));
        while latest.rows.len() == latest.candidate.points
            && latest.rows.len() < most
            && !self.is_ample(&best)
        {
            let points = most.min(2 * latest.rows.len() + 1);
            let context = context.part((points - latest.rows.len()) as f64 / most as f64);
            let Some(next) =
                self.fit(Candidate { points, ..latest.candidate.clone() }, Some(&latest), context)?
            else {
                break;
            };
            // Points cost time in every prediction, and a regression has already seen the steps between them.
            let regresses = !next.candidate.interpolates();
            if next.score < best.score - if regresses { POINTS_GAIN } else { 0.0 } {
                best = next.clone();
            } else if regresses {
                break;
            }
            latest = next;
        }
        Ok(best)
    }
}
