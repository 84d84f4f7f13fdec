//! A fit from pilot solves. Single steps are run near them in rounds, until free runs over the pilots are well within
//! the tolerance. Solves that the fit has not seen then say how accurate it is.
//!
//! The simulator is not run here: `Rounds::advance` says what it needs, and is called again once that is there.

use faer::{Mat, MatRef};

use super::prune::prune;
use super::steps::{Surroundings, next_steps};
use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::policy::pilots::{
    HOPELESS_PATIENCE, LEAST_BATCH, LEAST_PROGRESS, PATIENCE, RESCALING_STEPS, STEPS_A_COLUMN, UNSEEN,
};
use crate::policy::pruning::MOST_LOSS;
use crate::policy::search::HOPELESS_ERROR;
use crate::policy::training::FEW_STATES;
use crate::policy::validation::WORST_ERROR;
use crate::select::candidate::Kernels;
use crate::select::pilots::{Pilots, own_points};
use crate::select::points::pick;
use crate::select::search::Search;
use crate::training::{Run, TrainingSet};
use crate::validate::ValidationSet;
use crate::validate::band::{Member, Validated};

#[derive(Clone)]
pub struct Round {
    pub emulator: Emulator,
    /// The pilots' steps that it rests on, by their places.
    pub chosen: Vec<usize>,
    /// Over the pilots: the worst column's error, and what a search minimises.
    pub error: f64,
    pub score: f64,
}

impl Round {
    /// Fits to all the single steps, and to some of the pilots' own: those that the round before chose, and those
    /// that its emulator predicts worst.
    pub fn fit(source: Pilots, before: Option<(&Emulator, &[usize])>, context: Context) -> Result<Self> {
        let (set, own) = (source.set, source.set.path_places().len());
        let earlier = before.map(|(emulator, chosen)| {
            let around = Surroundings::of(set, emulator);
            let more = pick(
                around.pairs.points.as_ref(),
                around.misses(context),
                &emulator.change,
                own_points(set).saturating_sub(chosen.len()),
            );
            (emulator, chosen.iter().copied().filter(|place| *place < own).chain(more).collect())
        });
        let (source, validation) = (Pilots { earlier, ..source }, ValidationSet::of_runs(set, set.judges()));
        let winner = Search::new(&source, &validation).select(context)?.swap_remove(0);
        let (emulator, mut chosen) = (winner.emulator(), winner.change.rows.clone());
        chosen.retain(|place| *place < own);
        if set.outputs() == 0 {
            return Ok(Self { emulator, chosen, error: winner.change.error, score: winner.change.score });
        }
        let errors = validation.errors(|_| Ok(emulator.clone()), context.part(0.0))?;
        Ok(Self { emulator, chosen, error: errors.worst(), score: validation.score(&errors) })
    }
}

/// Checks a band against the `unseen` solves, and widens it where it falls short.
pub fn validate(source: &Pilots, emulator: &Emulator, unseen: &[Run], context: Context) -> Result<Validated> {
    let member = Member { weight: 1.0, emulator_of: Box::new(|_| Ok(emulator.clone())) };
    ValidationSet::of_runs(source.set, unseen).validate(&[member], 1.0..=f64::INFINITY, context)
}

/// What is known and allowed at one call.
pub struct Supply<'a> {
    pub source: Pilots<'a>,
    pub unseen: &'a [Run<'a>],
    /// The single steps that have been run, failed ones too, and the most that may be.
    pub spent: usize,
    pub most_steps: usize,
    pub solves_left: usize,
    /// New scenarios, a row each: crowded towards the ends of the ranges, and spread evenly.
    pub scenarios: [MatRef<'a, f64>; 2],
    pub seed: u64,
}

pub enum Need {
    /// As from `next_steps`.
    Steps(Mat<f64>),
    /// So many solves to validate on.
    Unseen(usize),
    /// Those have steered the fit, and are to join the pilots.
    MorePilots,
    Nothing(Box<(Round, Validated)>),
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Acquire,
    Fit,
    Validate,
}

#[derive(Default)]
pub struct Rounds {
    stage: Stage,
    latest: Option<Round>,
    best: Option<Round>,
    /// The error to improve on, and the rounds since it last fell clearly.
    error: f64,
    stalled: usize,
    /// The best round with one kernel for all states, while a kernel for each is tried.
    shared: Option<Round>,
    pub separate: bool,
}

impl Rounds {
    pub fn advance(&mut self, supply: &Supply, context: Context) -> Result<Need> {
        let (set, tolerance) = (supply.source.set, supply.source.set.goal.tolerance);
        loop {
            // A fit that follows the paths but misses the tolerance may still gain from the steps that are left.
            let last = supply.spent >= supply.most_steps;
            let exhausted =
                |r: &Self| last || r.stalled >= PATIENCE && r.error < tolerance || r.is_hopeless();
            match (self.stage, &self.best) {
                (Stage::Acquire, _) => {
                    let columns = set.states().min(FEW_STATES)
                        + set.inputs()
                        + 1
                        + 2 * supply.source.step.signals.count();
                    let count = supply.spent.div_ceil(2).max(STEPS_A_COLUMN * columns).max(LEAST_BATCH);
                    let batch = (count.min(supply.most_steps.saturating_sub(supply.spent)), supply.seed);
                    self.stage = Stage::Fit;
                    if batch.0 > 0 {
                        let fit = self.latest.as_ref().map(|latest| &latest.emulator);
                        return next_steps(&supply.source, fit, supply.scenarios[0], batch, context)
                            .map(Need::Steps);
                    }
                }
                (Stage::Validate, _) if supply.unseen.is_empty() => {
                    return Ok(Need::Unseen(supply.solves_left.clamp(2, UNSEEN)));
                }
                (Stage::Validate, Some(best)) => {
                    let (best, validated) =
                        (best.clone(), validate(&supply.source, &best.emulator, supply.unseen, context)?);
                    (self.stage, self.best, self.error) = (Stage::Acquire, None, validated.worst());
                    if self.error > tolerance / 2.0 && !exhausted(self) {
                        // They are no longer unseen, so they join the pilots only if others can replace them.
                        if supply.solves_left >= supply.unseen.len() {
                            return Ok(Need::MorePilots);
                        }
                    } else if self.error > tolerance
                        && set.states() > 1
                        && !self.separate
                        && self.error <= HOPELESS_ERROR
                    {
                        // A kernel for each state slows every prediction, so it is the last resort.
                        (self.latest, self.shared, self.separate) = (Some(best.clone()), Some(best), true);
                    } else {
                        return self
                            .finish(supply, (best, validated), context)
                            .map(|done| Need::Nothing(Box::new(done)));
                    }
                }
                _ => {
                    let open = supply.spent < RESCALING_STEPS || last && !self.separate;
                    let rescale = self.latest.is_none() || self.error > tolerance && open;
                    let kernels = if self.separate { Kernels::Separate } else { Kernels::Shared };
                    let before = self.latest.as_ref().map(|latest| (&latest.emulator, &latest.chosen[..]));
                    let source = Pilots { kernels, rescale, earlier: None, ..supply.source };
                    let latest = Round::fit(source, before, context)?;
                    let gain = self.best.as_ref().map_or(f64::INFINITY, |best| best.score - latest.score);
                    self.stalled = if gain > LEAST_PROGRESS { 0 } else { self.stalled + 1 };
                    if gain > 0.0 {
                        (self.best, self.error) = (Some(latest.clone()), latest.error);
                    }
                    self.stage = if latest.error > tolerance / 4.0 && !exhausted(self) {
                        Stage::Acquire
                    } else {
                        Stage::Validate
                    };
                    self.latest = Some(latest);
                }
            }
        }
    }

    /// Whether most paths of a large system diverge. Its steps are dear, and more of them seldom mend that.
    pub fn is_lost(&self, set: &TrainingSet) -> bool {
        self.error > WORST_ERROR / 2.0 && set.states() > FEW_STATES
    }

    fn is_hopeless(&self) -> bool {
        self.error > HOPELESS_ERROR && self.stalled >= HOPELESS_PATIENCE
    }

    /// Separate kernels must score clearly better. An accurate fit is then pruned, unless its validation suffers.
    fn finish(
        &mut self,
        supply: &Supply,
        mut done: (Round, Validated),
        context: Context,
    ) -> Result<(Round, Validated)> {
        let (set, judge) = (supply.source.set, |emulator: &Emulator| {
            validate(&supply.source, emulator, supply.unseen, context.part(0.0))
        });
        let unseen = ValidationSet::of_runs(set, supply.unseen);
        let score = |round: &Round| {
            unseen.errors(|_| Ok(round.emulator.clone()), context.part(0.0)).map(|all| unseen.score(&all))
        };
        if let Some(shared) = self.shared.take() {
            if score(&done.0)? > score(&shared)? - LEAST_PROGRESS {
                (done.1, done.0, self.separate) = (judge(&shared.emulator)?, shared, false);
            }
        }
        if done.1.worst() <= set.goal.tolerance {
            let lighter =
                prune(set, &done.0.emulator, supply.scenarios, (supply.unseen, supply.seed), context)?;
            let limit = set.goal.tolerance.min(MOST_LOSS * done.1.worst());
            done.1 = lighter
                .as_ref()
                .map(judge)
                .transpose()?
                .filter(|lighter| lighter.worst() <= limit)
                .unwrap_or(done.1);
        }
        Ok(done)
    }
}
