//! Learns the one-step map from recorded series.
//!
//! A model that predicts one step best can run freely very badly, because noise in its arguments biases it. So
//! models compete by free runs on held-out blocks, the best few are averaged, and the same runs scale the band.

mod band;
mod candidate;
mod choice;
mod exact;
mod holdout;
mod outputs;
mod period;
mod polish;
mod recipe;
mod record;
mod scales;
mod search;
mod stability;
mod stops;
mod table;

use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result, require};
use crate::gp::fit::Settings;
use crate::propagate::average::{Average, Stops};
pub use band::HeldOut;
use choice::{Choice, Jury};
use exact::Exact;
use holdout::{FOLDS, Holdout};
pub use recipe::Delays;
use recipe::{Recipe, Space};
pub use record::Record;
pub use scales::Scale;
use search::{Entry, Search};
use table::Table;

/// Leave-one-out errors below this share of a step's change mean that the record holds the whole state...
const NOISE_FREE: f64 = 1e-4;
/// ...and below this, that an exact fit is worth its place in the contest.
const NEARLY_NOISE_FREE: f64 = 3e-2;
/// It must then lower the log of the held-out error by this much, which it cannot do where that error is noise.
const EXACT_MARGIN: f64 = 0.2;
/// An exact fit with lags is tried only if some other misses a step by less than this share of its change.
const PROMISING: f64 = 0.15;

/// A quarter of a short record may hold all that it shows of some inputs, so that leaving it out tests only how a
/// model extrapolates. Up to this many rows, the search takes its folds from more pieces, and both kinds of fold judge
/// the finalists.
const SHORT_RECORD: usize = 2000;
const PIECES: usize = 3 * FOLDS;

pub struct SeriesFit {
    pub average: Average,
    /// Of the heaviest member.
    pub leader: Facts,
    pub held_out: HeldOut,
    /// Whether no model could be found that grows as slowly as the record.
    pub unstable: bool,
}

/// What an emulator does not itself say about how it was fitted.
#[derive(Clone, Copy, Debug)]
pub struct Facts {
    pub kind: Kind,
    /// The steps of the record that had all its values, and those of them that it was fitted to.
    pub complete: usize,
    pub pairs: usize,
    /// The slopes of the trend that have a prior.
    pub shrunk: usize,
    /// What its log scales take from the log-likelihood of the natural values, or NaN if that is not known.
    pub log_slopes: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Exact,
    Inducing,
    Linear,
}

/// A model that has won its place in the average.
struct Member {
    table: usize,
    weight: f64,
    facts: Facts,
    /// By how much the log of its held-out error may flatter it, for having been chosen by that error.
    luck: f64,
    /// The maps that have not seen each fold, and last the one fitted to every row.
    maps: Vec<Map>,
    /// What stands in for that last one.
    as_runs: Option<Emulator>,
}

/// `scales` has one for each of the record's columns.
pub fn fit(
    record: &Record,
    delays: Option<Delays>,
    scales: &[Scale],
    settings: &Settings,
    context: Context,
) -> Result<SeriesFit> {
    require(scales.len() == record.values.ncols(), "the scales do not match the columns")?;
    let warps = scales::choices(record, scales, 0..record.states + record.inputs);
    let space = Space::new(record, warps.len(), delays);
    let tables: Vec<Table> = warps.iter().map(|warps| Table::new(record, warps, &space.memories)).collect();
    let simplest = space.columns(&Recipe::even(1, 1));
    let enough = tables[0].complete_rows(&simplest).len() >= least_pairs(simplest.len());
    require(enough, "the record has too few complete steps for these lags")?;
    let holdout = Holdout::new(record, space.longest_delay, FOLDS);
    let short = record.inputs > 0 && record.values.nrows() <= SHORT_RECORD;
    let mixed = short.then(|| Holdout::new(record, space.longest_delay, PIECES));
    let contest = Search::new(&tables, &space, mixed.as_ref().unwrap_or(&holdout), settings);
    let search = Search::new(&tables, &space, &holdout, settings);

    let mut first = Exact::new(&tables[0], simplest.clone(), settings, context.part(0.03))?;
    // With more delays, errors are small for any smooth record, so only the current states can settle it.
    let lagged = simplest.iter().any(|column| column.variable < record.states && column.delay > 0);
    if first.error < NOISE_FREE && !lagged {
        first.trusted = true;
        let member = exact_member(&first, &holdout, context.part(0.85))?;
        return finish(&search, vec![member], scales, false, context.part(0.1));
    }
    let entries = contest.run(context.part(0.65))?;
    let jury = Jury { search: &contest, second: short.then_some(&search) };
    let Choice { members: chosen, score } = jury.choose(&entries, context.part(0.07))?;
    let exact = best_exact(&contest, first, &entries[0], context.part(0.05))?.filter(|(_, own)| *own < score);
    let unstable = exact.is_none() && entries[0].is_unstable();
    let members = match exact {
        Some((exact, _)) => vec![exact_member(&exact, &holdout, context.part(0.05))?],
        None => context
            .part(0.05)
            .map(chosen, |(entry, weight), context| smooth_member(&search, entry, weight, context))?,
    };
    Ok(SeriesFit { unstable, ..finish(&search, members, scales, true, context.part(0.15))? })
}

/// Three quarters of the pairs must still determine the trend and the noise.
pub fn least_pairs(columns: usize) -> usize {
    2 * columns + 6
}

/// The best exact fit with up to three lags, and its score, if the record is nearly free of noise.
fn best_exact<'a>(
    search: &Search<'a>,
    first: Exact<'a>,
    leader: &Entry,
    context: Context,
) -> Result<Option<(Exact<'a>, f64)>> {
    let (table, space, holdout) = (&search.tables[0], search.space, search.holdout);
    let mut pilots = vec![first];
    if space.given.is_none() && holdout.step_error(table.record, &search.runs(leader, context)?.0) < PROMISING
    {
        for columns in [2, 3].map(|count| space.columns(&Recipe::even(count, 1))) {
            if table::reach(&columns) <= space.longest_delay
                && search.supports(columns.len(), table.complete_rows(&columns).len())
            {
                pilots.push(Exact::new(table, columns, search.settings, context.part(0.5))?);
            }
        }
    }
    let mut scored = Vec::new();
    for pilot in pilots.into_iter().filter(|pilot| pilot.error < NEARLY_NOISE_FREE) {
        match pilot.folds(holdout, context) {
            Ok(folds) => {
                let loss = holdout.loss(&holdout.runs(table, &folds, context.isa));
                scored.push((pilot, loss + EXACT_MARGIN + Search::column_margin(folds[0].columns.len())));
            }
            Err(Error::Singular | Error::Unsolved(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(scored.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)))
}

fn exact_member(exact: &Exact, holdout: &Holdout, context: Context) -> Result<Member> {
    let (mut maps, as_runs) = (exact.folds(holdout, context)?, exact.fit_as_runs(context).transpose()?);
    maps.push(as_runs.as_ref().map_or_else(|| exact.fit(context), |emulator| Ok(emulator.change.clone()))?);
    let pairs = exact.rows.len();
    let facts = Facts { kind: Kind::Exact, complete: pairs, pairs, shrunk: 0, log_slopes: f64::NAN };
    Ok(Member { table: 0, weight: 1.0, facts, luck: 0.0, maps, as_runs })
}

fn smooth_member(search: &Search, entry: Entry, weight: f64, context: Context) -> Result<Member> {
    let (recipe, candidate) = (entry.recipe, search.candidate(entry.recipe, entry.points, context)?);
    let (fitted, training) = ((&candidate, &entry), candidate.training(search.holdout, context)?);
    let mut maps = search.folds(fitted, &training, true, context)?;
    maps.push(search.map(fitted, (FOLDS, &candidate.all_products(context)?), true, context)?);
    let kind = if recipe.bend.is_some() { Kind::Inducing } else { Kind::Linear };
    let shrunk = candidate.ridges().iter().filter(|ridge| **ridge > 0.0).count();
    let facts = Facts {
        kind,
        complete: candidate.table.complete_rows(&search.space.columns(&recipe)).len(),
        pairs: candidate.rows.len(),
        shrunk,
        log_slopes: candidate.table.log_slopes(&candidate.rows),
    };
    Ok(Member { table: recipe.table, weight, facts, luck: entry.luck, maps, as_runs: None })
}

/// Gives the members their outputs, and scales their bands if `scaled`.
fn finish(
    search: &Search,
    members: Vec<Member>,
    scales: &[Scale],
    scaled: bool,
    context: Context,
) -> Result<SeriesFit> {
    let Search { tables, space, holdout, settings, .. } = *search;
    let record = tables[0].record;
    let outputs_of = |(index, table): (usize, &Table)| {
        if record.outputs() == 0 || members.iter().all(|member| member.table != index) {
            return Ok(Vec::new());
        }
        outputs::fit(table, (space, scales), holdout, settings, context.part(0.0))
    };
    let outputs: Vec<_> = tables.iter().enumerate().map(outputs_of).collect::<Result<_>>()?;
    let leader = members[0].facts;
    let luck = members.iter().map(|member| member.weight * member.luck).sum::<f64>();
    let luck = (scaled || record.outputs() > 0).then_some(luck);
    let has_stops = leader.kind != Kind::Exact && record.stops.iter().any(|stops| *stops != Stops::NONE);
    let stops = if has_stops { record.stops.clone() } else { Vec::new() };
    let (mut average, mut folds) = (Average { members: Vec::new(), weights: Vec::new(), stops }, Vec::new());
    for Member { table, weight, maps, as_runs, .. } in members {
        let emulator = |(fold, map)| tables[table].emulator(map, outputs[table].get(fold));
        let mut emulators: Vec<Emulator> = maps.into_iter().enumerate().map(emulator).collect();
        let whole = emulators.remove(FOLDS);
        average.members.push(as_runs.unwrap_or(whole));
        average.weights.push(weight);
        folds.push(emulators);
    }
    let held_out = band::calibrate(&mut average, &folds, (record, holdout), luck, context)?;
    Ok(SeriesFit { average, leader, held_out, unstable: false })
}
