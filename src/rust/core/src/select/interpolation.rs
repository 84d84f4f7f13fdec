//! Processes that pass through a few of the steps, with length-scales of highest likelihood.

use super::candidate::{Estimator, Kernels};
use super::draft::{Draft, Learner};
use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::fit::{Settings, condition_together, fit, refit, refit_together};
use crate::training::frame::Pairs;

/// The places that it passes through, and its map through all of them.
pub struct Interpolation {
    pub rows: Vec<usize>,
    pub whole: Map,
}

impl Learner for Interpolation {
    fn map(&self, draft: &Draft, fold: usize, _: bool, context: Context) -> Result<Map> {
        let kept: Vec<usize> = self.rows.iter().copied().filter(|&place| draft.fold(place) != fold).collect();
        if fold == draft.validation.folds || kept.len() == self.rows.len() {
            return Ok(self.whole.clone());
        }
        through(draft, &kept, &self.whole, context)
    }
}

/// The map through these places. The search for its length-scales starts from an `earlier` map's, or the source's.
pub fn tune(
    draft: &Draft,
    rows: &[usize],
    earlier: Option<(&Emulator, &Map)>,
    context: Context,
) -> Result<Map> {
    let (Pairs { points, targets, weights }, candidate) = (draft.pairs(rows), &draft.candidate);
    let settings = &Settings { family: candidate.family, ..draft.validation.set.goal.settings.clone() };
    let earlier = earlier.or_else(|| draft.source.earlier(candidate));
    let mut processes = if candidate.estimator == Estimator::Interpolation(Kernels::Shared) {
        let sizes: Vec<f64> = weights.col_iter().map(|weights| weights.norm_l2()).collect();
        refit_together(
            points.as_ref(),
            targets.as_ref(),
            &sizes,
            &draft.first_kernel(0, earlier),
            settings,
            context,
        )?
    } else {
        context.map(targets.col_iter().enumerate().collect(), |(index, values), context| {
            if candidate.estimator == Estimator::Interpolation(Kernels::Thorough) {
                return fit(points.as_ref(), values, settings, context);
            }
            refit(points.as_ref(), values, &draft.first_kernel(index, earlier), settings, context)
        })?
    };
    processes.iter_mut().for_each(|process| process.kernel = draft.muting(&process.kernel));
    Ok(Map { columns: draft.columns.clone(), points, processes })
}

/// The processes of a `known` map, with their length-scales and nuggets as they are, through other places.
fn through(draft: &Draft, rows: &[usize], known: &Map, context: Context) -> Result<Map> {
    let (Pairs { points, targets, .. }, criterion) =
        (draft.pairs(rows), draft.validation.set.goal.settings.criterion);
    if rows.is_empty() {
        return Err(Error::Unsolved("a fold holds all the points"));
    }
    let processes = context.map(known.families().collect(), |family, context| {
        context.advance(0.0)?;
        let (Process { kernel, nugget, .. }, values) =
            (&known.processes[family.start], targets.subcols(family.start, family.len()));
        condition_together(context.isa, points.as_ref(), values, criterion, kernel, *nugget)
    })?;
    Ok(Map { columns: known.columns.clone(), points, processes: processes.concat() })
}
