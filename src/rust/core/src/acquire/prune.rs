//! Drops the points that a finished fit can do without. A mean takes time in line with them, and a band in their square.
//!
//! Early rounds put points where later ones found little need. They go a fifth at a time, for as long as the pilots
//! are followed as well as before, and new paths stay within the whole fit's own error of where they were.

use faer::{Mat, MatRef};
use rand::seq::SliceRandom;

use super::steps::Surroundings;
use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result};
use crate::gp::thin::{Places, Thinning, means};
use crate::policy::pruning::{FEW_POINTS, KNOWN, PROBES, SLACK};
use crate::propagate::{Method, Predictor, Start, Stepper};
use crate::random::stream;
use crate::small::quantile;
use crate::training::{Run, TrainingSet};
use crate::validate::ValidationSet;

/// `probed` and `kept` are new scenarios, a row each: those whose steps are probed, and those whose paths must stay.
/// `unseen` solves say how far off the whole fit is. They do not judge the lighter ones, and so can still validate them.
pub fn prune(
    set: &TrainingSet,
    whole: &Emulator,
    [probed, kept]: [MatRef<'_, f64>; 2],
    (unseen, seed): (&[Run], u64),
    context: Context,
) -> Result<Option<Emulator>> {
    let Map { processes, points, columns } = &whole.change;
    if whole.change.families().count() > 1 || points.nrows() <= FEW_POINTS {
        return Ok(None);
    }
    let (stepper, pilot, context) = (Stepper::new(whole), set.run(0), context.part(0.0));
    let starts: Vec<Start> = kept.row_iter().map(|row| Start::certain(row.as_mat())).collect();
    let follow =
        |start: &Start| Ok(stepper.predict_one(Method::Mean, *start, &pilot.schedule, context)?.mean);
    let paths: Vec<Mat<f64>> = starts.iter().map(follow).collect::<Result<_>>()?;
    let as_before: Vec<Run> = starts
        .iter()
        .zip(&paths)
        .map(|(&start, path)| Run { start, truth: path.as_ref(), ..pilot.clone() })
        .collect();
    let score = |emulator: &Emulator, runs: &[Run]| -> Result<f64> {
        Ok(ValidationSet::of_runs(set, runs).errors(|_| Ok(emulator.clone()), context)?.score(0.0))
    };
    let limits = [
        (set.whole_runs(), score(whole, set.whole_runs())? + SLACK.ln()),
        (&as_before[..], score(whole, unseen)?),
    ];

    let (at, targets, weights) = places(set, whole, probed, seed, context)?;
    let places = Places { points: at.as_ref(), targets: targets.as_ref(), weights: &weights };
    let (mut lightest, mut thinning) =
        (None, Thinning::new(context.isa, processes, points.as_ref(), &places)?);
    while thinning.points().nrows() > FEW_POINTS {
        let thinned = thinning
            .drop_points(thinning.points().nrows() / 5)
            .and_then(|()| thinning.processes(set.goal.settings.criterion));
        let Some(processes) = Error::unless_numerical(thinned)? else { break };
        let lighter = Emulator {
            change: Map { columns: columns.clone(), points: thinning.points().to_owned(), processes },
            ..whole.clone()
        };
        for (runs, limit) in limits {
            if score(&lighter, runs)? > limit {
                return Ok(lightest);
            }
        }
        lightest = Some(lighter);
    }
    Ok(lightest)
}

/// Steps near the pilots and along new paths, and the pilots' own: their points, their targets, and how much a miss
/// counts at each.
fn places(
    set: &TrainingSet,
    whole: &Emulator,
    scenarios: MatRef<'_, f64>,
    seed: u64,
    context: Context,
) -> Result<(Mat<f64>, Mat<f64>, Vec<f64>)> {
    let (Map { processes, points, .. }, around, mut random) =
        (&whole.change, Surroundings::of(set, whole), stream(seed, 0));
    let mut probes = around.proposals(scenarios, &mut random, context)?;
    probes.shuffle(&mut random);
    probes.truncate(PROBES * points.nrows());
    // An odd stride does not keep to a few of the times.
    let (places, probed) = (set.path_places(), around.points(&probes));
    let known: Vec<usize> = (0..places.len())
        .step_by(places.len().div_ceil((PROBES * points.nrows() / 2).min(1500)) | 1)
        .collect();
    let at = faer::concat![[probed], [select_rows(around.pairs.points.as_ref(), &known)]];
    let targets = faer::concat![
        [means(context.isa, processes, points.as_ref(), probed.as_ref())],
        [select_rows(around.pairs.targets.as_ref(), &known)]
    ];

    let lengths = probes
        .iter()
        .map(|probe| (probe.length(), 1.0))
        .chain(known.iter().map(|&row| (set.length(places[row]), KNOWN)));
    let counts = |((length, factor), point): ((f64, f64), _)| {
        let gains = (0..whole.states()).map(|state| whole.step.gain(state, length).powi(2));
        factor * gains.sum::<f64>().sqrt() * around.weight(length, point)
    };
    let counts: Vec<f64> = lengths.zip(at.row_iter()).map(counts).collect();
    // Without this, the few probes that the fit knows least about would draw all the points.
    let variances = Stepper::new(whole).variances(at.as_ref(), context)?;
    let sds: Vec<f64> = counts
        .iter()
        .enumerate()
        .map(|(row, counts)| counts * (variances[(row, 0)] + processes[0].band.nugget).sqrt())
        .collect();
    let floor = (0.1 * quantile(sds[..probes.len()].iter().copied(), 0.5)).max(f64::MIN_POSITIVE);
    Ok((at, targets, counts.iter().zip(sds).map(|(counts, sd)| counts / sd.hypot(floor).sqrt()).collect()))
}
