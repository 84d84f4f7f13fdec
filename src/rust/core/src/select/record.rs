//! Fits a measured record: the best few NARX models are averaged, and held-out blocks scale their bands.

use super::candidate::{Estimator, Kernels, Regressor};
use super::narx::{Delays, Narx};
use super::search::Search;
use super::{Source, Winner, exact, sparse};
use crate::boxed;
use crate::context::Context;
use crate::coordinates::Warp;
use crate::design::select_rows;
use crate::emulator::Emulator;
use crate::error::{Result, require};
use crate::policy::record::{
    BLOCKS_OF_SHORT, EXACT_POINTS, FOLDS, NEARLY_NOISE_FREE, NOISE_FREE, SHORT_RECORD,
};
use crate::policy::validation::LEAST_FACTOR;
use crate::training::record::Record;
use crate::training::{Goal, TrainingSet};
use crate::validate::ValidationSet;
use crate::validate::band::{Member, Validated};

/// What the emulator of the heaviest member does not itself say about how it was fitted.
pub struct Facts {
    pub estimator: Estimator,
    /// The steps of the record that had all its values, and those of them that it was fitted to.
    pub complete: usize,
    pub pairs: usize,
    /// The slopes of the trend that have a prior.
    pub shrunk: usize,
    /// What its log scales take from the log-likelihood of the natural values.
    pub log_slopes: f64,
    /// Whether no model could be found that grows as slowly as the record.
    pub unstable: bool,
    pub noise_free: bool,
    /// Whether any member reads the states.
    pub feeds_back: bool,
}

/// `delays` are the user's own, if any.
pub fn fit(
    record: &Record,
    delays: Option<Delays>,
    goal: &Goal,
    context: Context,
) -> Result<(Validated, Facts)> {
    let set = TrainingSet::of_record(record, goal);
    let source = Narx::new(&set, record, delays);
    // A quarter of a short record may hold all that it shows of some inputs, and would only test extrapolation.
    let blocks =
        if record.inputs > 0 && record.values.nrows() <= SHORT_RECORD { BLOCKS_OF_SHORT } else { FOLDS };
    let validation = ValidationSet::by_block(&set, record, source.reach(), blocks, true);
    require(!validation.segments.is_empty(), "no series has measurements far enough in to check a free run")?;
    let search = Search::new(&source, &validation);
    let noise_free = noise_free_fit(&search, &source, context.part(0.03))?;
    let trusted = noise_free.is_some();
    let winners = match noise_free {
        Some(winners) => winners,
        None => search.select(context.part(0.65))?,
    };
    let last = ValidationSet::by_block(&set, record, source.reach(), FOLDS, false);
    let mut members = Vec::new();
    for winner in &winners {
        let Member { weight, emulator_of } = winner.member(&source, &last, context.part(0.0))?;
        let with_noise = move |fold: usize| {
            let mut emulator = emulator_of(fold)?;
            if winner.change.candidate.interpolates() {
                exact::allow_for_noise(&mut emulator.change, trusted, context.isa)?;
            }
            Ok(emulator)
        };
        members.push(Member { weight, emulator_of: Box::new(with_noise) });
    }
    let as_runs = trusted && set.outputs() == 0;
    let mut validated = last.validate(
        &members,
        if as_runs { 1.0..=1.0 } else { LEAST_FACTOR..=f64::INFINITY },
        context.part(0.15),
    )?;

    let (leader, draft) = (&winners[0].change, Winner::draft(&winners[0].change, &source, &last));
    let rows: Vec<usize> = draft.usable.iter().map(|&place| record.row(set.places[place])).collect();
    if as_runs {
        validated.model.members[0] = fit_as_runs(record, &rows, &validated.model.members[0], goal, context)?;
    }
    let warps = leader.candidate.layout.states.iter().enumerate();
    let log_slopes = warps.flat_map(|(state, warp)| {
        rows.iter().map(move |row| warp.slope(record.values[(row + 1, state)]).ln())
    });
    let interpolates = leader.candidate.interpolates();
    let facts = Facts {
        estimator: leader.candidate.estimator,
        complete: draft.complete,
        pairs: rows.len(),
        shrunk: if interpolates {
            0
        } else {
            sparse::ridges(&draft).iter().filter(|ridge| **ridge > 0.0).count()
        },
        log_slopes: if interpolates { f64::NAN } else { log_slopes.sum() },
        unstable: !leader.is_stable(),
        noise_free: trusted
            || interpolates && exact::left_out_error(&draft, leader, context.isa)? < NEARLY_NOISE_FREE,
        feeds_back: winners.iter().any(|winner| winner.change.candidate.feeds_back),
    };
    Ok((validated, facts))
}

/// The interpolation of a record that holds the whole state without noise. With lags, errors are small for any smooth
/// record, so only the current states can settle that.
fn noise_free_fit(search: &Search, source: &Narx, context: Context) -> Result<Option<Vec<Winner>>> {
    let candidate = source.simplest(Estimator::Interpolation(Kernels::Thorough));
    let lagged = candidate.regressors.iter().any(|regressor| matches!(regressor, Regressor::State { .. }));
    let Some(mut fit) =
        (!lagged).then(|| search.fit(candidate.clone(), None, context)).transpose()?.flatten()
    else {
        return Ok(None);
    };
    if exact::left_out_error(&search.draft(candidate)?, &fit, context.isa)? >= NOISE_FREE {
        return Ok(None);
    }
    // Any other is replaced by `fit_as_runs`.
    let set = search.validation.set;
    if set.outputs() > 0 || !fit.candidate.regressors.is_empty() || set.places.len() > EXACT_POINTS[1] {
        fit = search.grow(fit, context)?;
    }
    // What holds the whole state grows only as the system does.
    fit.score = 0.0;
    search.with_outputs(vec![(fit, 1.0)], context).map(Some)
}

/// Without lags or outputs, and if they are not too many, the steps are plain runs, and get the very fit that runs would.
fn fit_as_runs(
    record: &Record,
    rows: &[usize],
    known: &Emulator,
    goal: &Goal,
    context: Context,
) -> Result<Emulator> {
    if !known.has_plain_step() || rows.len() > EXACT_POINTS[1] {
        return Ok(known.clone());
    }
    let next: Vec<usize> = rows.iter().map(|row| row + 1).collect();
    let (before, after) =
        (select_rows(record.values, rows), select_rows(record.values.subcols(0, record.states), &next));
    let linear = |warp: &Warp| if warp.offset.is_some() { *warp } else { Warp::LINEAR };
    let warps: Vec<_> =
        known.coordinates.states.iter().chain(&known.coordinates.inputs).map(linear).collect();
    let mut emulator =
        boxed::fit_runs(before.as_ref(), after.as_ref(), &warps, None, &goal.settings, context)?;
    exact::allow_for_noise(&mut emulator.change, true, context.isa)?;
    Ok(emulator)
}
