//! Fitting to whole runs: a simulator's saved ones, a record, or pilot solves in rounds.

use dynemurs_core::acquire::rounds::{Need, Round, Rounds, Supply, validate};
use dynemurs_core::acquire::steps::next_steps;
use dynemurs_core::context::Context;
use dynemurs_core::emulator::Emulator;
use dynemurs_core::error::{Result, require};
use dynemurs_core::kernel::Family;
use dynemurs_core::propagate::Stepper;
use dynemurs_core::select::candidate::{Estimator, Kernels};
use dynemurs_core::select::direct::shortcut;
use dynemurs_core::select::narx::Delays;
use dynemurs_core::select::pilots::{Pilots, timed_step};
use dynemurs_core::select::{record, saved};
use dynemurs_core::signals::Signals;
use dynemurs_core::training::record::Record;
use dynemurs_core::training::{Goal, TrainingSet};
use dynemurs_core::validate::band::Validated;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{counts, matrix, numbers};
use crate::read::{FromFields, Matrix, from_r};
use crate::stored;
use crate::stored_strategies::write_shortcut;
use crate::training::{SingleSteps, Solve, whole_runs, write_validated};

from_r! {
    struct SavedRuns { solves: Vec<Solve>, families: Vec<Family>, most_points: usize }

    struct Series { values: Matrix, lengths: Vec<usize>, inputs: usize, delays: Option<GivenDelays> }
    struct GivenDelays { states: Vec<usize>, inputs: Vec<usize>, at_once: bool }

    /// All that is known about a simulator.
    struct Known {
        solves: Vec<Solve>,
        single_steps: Option<SingleSteps>,
        signals: Option<Signals>,
        shortest: Option<f64>,
        separate: bool,
    }
    struct NextSteps { emulator: Option<Emulator>, scenarios: Matrix, count: usize, seed: u64 }
    struct NextRound { emulator: Emulator, chosen: Vec<usize>, rescale: bool }
    struct Validate { emulator: Emulator, unseen: Vec<Solve> }
    /// `ranges` has two rows.
    struct Shorten { emulator: Emulator, unseen: Vec<Solve>, error: Vec<f64>, ranges: Matrix }
    struct Advance {
        /// What the call before returned as `rounds`.
        rounds: Option<Robj>,
        unseen: Vec<Solve>,
        spent: usize,
        most_steps: usize,
        solves_left: usize,
        edges: Matrix,
        evenly: Matrix,
        seed: u64,
    }
}

/// A simulator's runs start from rest, so that its filters have no unknown past for an average to allow for.
fn write_single(validated: &Validated) -> Robj {
    write_validated(validated, stored::write(&validated.model.members[0]))
}

#[extendr]
fn rust_fit_saved(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(SavedRuns { solves, families, most_points }, goal), context| {
        require(solves.len() >= 3 && !families.is_empty(), "there are too few runs")?;
        let (validated, pairs) =
            saved::fit(&TrainingSet::of_saved(whole_runs(&solves)?, &goal), &families, most_points, context)?;
        Ok(list!(validated = write_single(&validated), pairs = pairs as f64).into())
    })
}

#[extendr]
fn rust_fit_record(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Series { values, lengths, inputs, delays }, goal): (_, Goal), context| {
        require(goal.logs.len() == values.view().ncols(), "the scales do not match the columns")?;
        let delays = delays.map(|GivenDelays { states, inputs, at_once }| Delays { states, inputs, at_once });
        let (validated, facts) = record::fit(
            &Record::new(values.view(), goal.kinds.len(), inputs, &lengths)?,
            delays,
            &goal,
            context,
        )?;
        let kind = match facts.estimator {
            Estimator::Interpolation(_) => "exact",
            Estimator::Linear => "linear",
            _ => "inducing",
        };
        Ok(list!(
            validated = write_validated(&validated, stored::write_average(&validated.model)),
            kind = kind,
            complete = facts.complete as f64,
            pairs = facts.pairs as f64,
            shrunk = facts.shrunk as f64,
            log_slopes = facts.log_slopes,
            unstable = facts.unstable,
            noise_free = facts.noise_free,
            feeds_back = facts.feeds_back
        )
        .into())
    })
}

fn with_pilots<R: FromFields>(
    request: &Robj,
    job: &Robj,
    work: impl FnOnce(R, Pilots, Context) -> Result<Robj>,
) -> List {
    answer(request, job, |(own, (known, goal)): (R, (Known, Goal)), context| {
        let pilots = whole_runs(&known.solves)?;
        require(!pilots.is_empty(), "it has no whole runs")?;
        let steps = known
            .single_steps
            .as_ref()
            .map(|steps| steps.runs(pilots[0].schedule.inputs.len()))
            .transpose()?;
        let set = &TrainingSet::of_pilots(pilots, steps.unwrap_or_default(), &goal);
        let step = &timed_step(known.signals.clone().unwrap_or_default(), known.shortest);
        let kernels = if known.separate { Kernels::Separate } else { Kernels::Shared };
        work(own, Pilots { set, step, kernels, earlier: None, rescale: false }, context)
    })
}

#[extendr]
fn rust_next_steps(request: Robj, job: Robj) -> List {
    with_pilots(&request, &job, |NextSteps { emulator, scenarios, count, seed }, source, context| {
        Ok(matrix(next_steps(&source, emulator.as_ref(), scenarios.view(), (count, seed), context)?.as_ref()))
    })
}

#[extendr]
fn rust_fit_round(request: Robj, job: Robj) -> List {
    with_pilots(&request, &job, |NextRound { emulator, chosen, rescale }, source, context| {
        let round =
            Round::fit(Pilots { rescale, earlier: None, ..source }, Some((&emulator, &chosen)), context)?;
        Ok(list!(
            emulator = stored::write(&round.emulator),
            chosen = counts(round.chosen),
            error = round.error
        )
        .into())
    })
}

#[extendr]
fn rust_validate_solves(request: Robj, job: Robj) -> List {
    with_pilots(&request, &job, |Validate { emulator, unseen }, source, context| {
        Ok(write_single(&validate(&source, &emulator, &whole_runs(&unseen)?, context)?))
    })
}

#[extendr]
fn rust_learn_shortcut(request: Robj, job: Robj) -> List {
    with_pilots(&request, &job, |Shorten { emulator, unseen, error, ranges }, Pilots { set, .. }, context| {
        let ends = ranges.view().col_iter().filter(|ends| ends.nrows() == 2);
        let (ranges, unseen) =
            (&ends.map(|ends| (ends[0], ends[1])).collect::<Vec<_>>(), &whole_runs(&unseen)?);
        let request =
            shortcut::Request { set, steps: &Stepper::new(&emulator), ranges, unseen, error: &error };
        let write =
            |(atlas, error): (_, Vec<f64>)| list!(emulator = write_shortcut(&atlas), error = numbers(&error));
        Ok(request.learn(context.part(0.0))?.map_or(r!(NULL), |found| write(found).into()))
    })
}

#[extendr]
fn rust_advance_rounds(request: Robj, job: Robj) -> List {
    with_pilots(&request, &job, |own: Advance, source, context| {
        let Advance { spent, most_steps, solves_left, seed, .. } = own;
        let known = own.rounds.and_then(|rounds| ExternalPtr::<Rounds>::try_from(rounds).ok());
        let (mut rounds, unseen) =
            (known.unwrap_or_else(|| ExternalPtr::new(Rounds::default())), &whole_runs(&own.unseen)?);
        let supply = Supply {
            source,
            unseen,
            spent,
            most_steps,
            solves_left,
            scenarios: [own.edges.view(), own.evenly.view()],
            seed,
        };
        Ok(match rounds.advance(&supply, context)? {
            Need::Steps(design) => {
                let lost = rounds.is_lost(supply.source.set);
                list!(need = "steps", rounds = rounds, design = matrix(design.as_ref()), lost = lost)
            }
            Need::Unseen(count) => list!(need = "unseen", rounds = rounds, count = count as f64),
            Need::MorePilots => list!(need = "pilots", rounds = rounds),
            Need::Nothing(done) => {
                list!(
                    need = "nothing",
                    validated = write_single(&done.1),
                    chosen = counts(done.0.chosen),
                    separate = rounds.separate
                )
            }
        }
        .into())
    })
}

extendr_module! {
    mod selecting;
    fn rust_fit_saved;
    fn rust_fit_record;
    fn rust_next_steps;
    fn rust_fit_round;
    fn rust_validate_solves;
    fn rust_learn_shortcut;
    fn rust_advance_rounds;
}
