//! Sheds the points that a finished fit can do without. A mean takes time in line with them, and a band in their square.
//!
//! Early rounds put points where later ones found little need. They go a fifth at a time, for as long as the pilots
//! are followed as well as before, and new paths stay within the whole fit's own error of where they were.

use faer::{Mat, MatRef};

use super::frame::{change_table, length};
use super::grow::Table;
use super::pilots::Course;
use super::tube::probes;
use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result};
use crate::gp::posterior::Whitened;
use crate::gp::thin::{Places, Thinning, means};
use crate::holdout::{Errors, Trial};
use crate::propagate::{Method, Predictor, Start, Stepper};
use crate::simd::{TILE, pack_rows};

/// Below this many points, a prediction's time is spent elsewhere.
const FEW_POINTS: usize = 64;
/// The weight of a pilot's step, whose end is known, beside a probe's, where the whole fit stands in for the truth.
const KNOWN: f64 = 3.0;
/// For each point.
const PROBES: usize = 10;
/// The factor by which the pilots' error may grow.
const SLACK: f64 = 1.1;

/// `guides` and `judges` are new scenarios, a row each: those whose paths are probed, and those that must stay.
/// `unseen` solves say how far off the whole fit is. They do not judge the lighter ones, and so can still validate them.
pub fn shed(
    course: &Course,
    whole: &Emulator,
    [guides, judges]: [MatRef<'_, f64>; 2],
    unseen: &[Trial],
    seed: u64,
    context: Context,
) -> Result<Emulator> {
    let Map { processes, points, .. } = &whole.change;
    let shared = processes.iter().all(|process| process.shares_covariance(&processes[0]));
    if !shared || points.nrows() <= FEW_POINTS {
        return Ok(whole.clone());
    }
    let (stepper, pilot, quietly) = (Stepper::new(whole), &course.lesson.solves[0], context.part(0.0));
    let starts: Vec<Start> = judges.row_iter().map(|row| Start::certain(row.as_mat())).collect();
    let follow =
        |start: &Start| Ok(stepper.predict_one(Method::Mean, *start, &pilot.schedule, quietly)?.mean);
    let paths: Vec<Mat<f64>> = starts.iter().map(follow).collect::<Result<_>>()?;
    let as_before: Vec<Trial> = starts
        .iter()
        .zip(&paths)
        .map(|(&start, path)| Trial { start, truth: path.as_ref(), ..pilot.clone() })
        .collect();
    let score = |emulator: &Emulator, trials: &[Trial]| {
        Ok(Errors::of(emulator, trials, course.sizes(), quietly)?.score())
    };
    let limits = [
        (course.lesson.solves, score(whole, course.lesson.solves)? + SLACK.ln()),
        (&as_before[..], score(whole, unseen)?),
    ];

    let (table, weights) = places(course, whole, guides, seed, quietly)?;
    let places = Places { points: table.points.as_ref(), targets: table.targets.as_ref(), weights: &weights };
    let (mut lightest, mut thinning) =
        (whole.clone(), Thinning::new(context.isa, processes, points.as_ref(), &places)?);
    while thinning.points().nrows() > FEW_POINTS {
        let thinned = thinning
            .drop_points(thinning.points().nrows() / 5)
            .and_then(|()| thinning.processes(course.lesson.settings.criterion));
        let processes = match thinned {
            Err(Error::Singular | Error::Unsolved(_)) => break,
            thinned => thinned?,
        };
        let change =
            Map { columns: whole.change.columns.clone(), points: thinning.points().to_owned(), processes };
        let lighter = Emulator { change, ..whole.clone() };
        for (trials, limit) in limits {
            if score(&lighter, trials)? > limit {
                return Ok(lightest);
            }
        }
        lightest = lighter;
        context.advance(0.1)?;
    }
    Ok(lightest)
}

/// Steps near the pilots and along new paths, and the pilots' own, with how much a miss counts at each.
fn places(
    course: &Course,
    whole: &Emulator,
    scenarios: MatRef<'_, f64>,
    seed: u64,
    context: Context,
) -> Result<(Table, Vec<f64>)> {
    let (Map { processes, points, .. }, solves) = (&whole.change, course.lesson.solves);
    let most = PROBES * points.nrows();
    let (at, weights) = probes(course, whole, scenarios, most, seed, context)?;
    let probed =
        Table { targets: means(context.isa, processes, points.as_ref(), at.as_ref()), points: at, weights };
    // An odd stride does not keep to a few of the times.
    let stride = course.places.len().div_ceil((most / 2).min(1500)) | 1;
    let steps: Vec<_> = course.places.iter().copied().step_by(stride).collect();
    let mut known = change_table(whole, solves, &steps);
    for (row, &step) in steps.iter().enumerate() {
        let counts =
            KNOWN * course.importance(length(solves, step)) * course.leverage(whole, known.points.row(row));
        known.weights.row_mut(row).iter_mut().for_each(|weight| *weight *= counts);
    }
    let table = probed.followed_by(&known);
    // Without this, the few probes that the fit knows least about would draw all the points.
    let counts: Vec<f64> = table.weights.row_iter().map(|row| row.norm_l2()).collect();
    let doubts: Vec<f64> =
        spreads(whole, table.points.as_ref(), context)?.iter().zip(&counts).map(|(a, b)| a * b).collect();
    let mut sorted = doubts[..probed.rows()].to_vec();
    sorted.sort_by(f64::total_cmp);
    let floor = (0.1 * sorted[sorted.len() / 2]).max(f64::MIN_POSITIVE);
    let weights =
        counts.iter().zip(doubts).map(|(counts, doubt)| counts / doubt.hypot(floor).sqrt()).collect();
    Ok((table, weights))
}

/// The band's sd at each row of `at`, in units of its scale.
fn spreads(emulator: &Emulator, at: MatRef<'_, f64>, context: Context) -> Result<Vec<f64>> {
    let (stepper, mut whitened) = (Stepper::new(emulator), Whitened::default());
    let band = &stepper.bands(context.isa)?.change[0];
    let of_tile = |tile| {
        band.evaluate(context.isa, &stepper.change.sites, tile, &mut whitened);
        whitened.variance.0.map(|variance| (variance + band.nugget).sqrt())
    };
    Ok(pack_rows::<TILE>(at).chunks_exact(at.ncols()).flat_map(of_tile).take(at.nrows()).collect())
}
