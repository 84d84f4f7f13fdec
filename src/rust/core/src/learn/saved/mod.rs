//! Learns from whole runs that a simulator has saved. Its state cannot be set, so their own steps are all there is.
//!
//! Every run lends points. A candidate is judged by cross-validation: its processes are conditioned anew without
//! the points of some runs, and then follow those runs freely from their first rows. That chooses the scales, the
//! columns that make up for hidden states, and the number of points, and at last sets the width of the band.

mod basis;
mod candidate;
mod design;
mod search;

use rand::seq::SliceRandom;

use super::frame::{Place, pool_places};
use super::pilots::Course;
use super::{Lesson, survey};
use crate::context::Context;
use crate::coordinates::Totals;
use crate::emulator::Emulator;
use crate::error::{Result, require};
use crate::holdout::{self, Followed, Trial, Validation};
use crate::kernel::Family;
use crate::random::stream;
use crate::signals::Signals;
use crate::small::extent;
use crate::step::Driver;
use candidate::Candidate;
use design::{Options, Part};

/// The steps that can become points. With this and the next two, work stops growing with the runs.
const POOL: usize = 12_000;
const MOST_JUDGES: usize = 24;
const MOST_WITNESSES: usize = 40;
const JUDGING_FOLDS: usize = 6;
const VALIDATING_FOLDS: usize = 20;
/// A path may leave the span of the runs by this share of it without an alert.
const GRAZING: f64 = 0.15;
/// Hidden states pass for noise, which can make a process's own band far too wide.
const LEAST_FACTOR: f64 = 1e-3;

pub struct Learned {
    pub emulator: Emulator,
    pub validation: Validation,
    pub sizes: Vec<f64>,
    /// The steps that the change was learned from.
    pub pairs: usize,
    /// The runs of the validation, each with its path from a fit without it.
    pub held_out: Vec<(usize, Followed)>,
}

/// What every candidate shares.
struct Archive<'a> {
    lesson: &'a Lesson<'a>,
    course: Course<'a>,
    /// For each part, the places that can become its points.
    pools: [Vec<Place>; 2],
    totals: Totals,
    options: Options,
    /// The runs that choose among candidates, fold by fold.
    judges: Vec<Vec<usize>>,
    /// Those that mark the ends of the ranges. They judge too, but are not held out: see `split_runs`.
    ends: Vec<usize>,
    most_points: usize,
}

/// Fits to the lesson's solves, with a kernel of one of the `families`, on up to `most_points` of their steps.
pub fn learn(lesson: &Lesson, families: &[Family], most_points: usize, context: Context) -> Result<Learned> {
    require(lesson.solves.len() >= 3 && !families.is_empty(), "there are too few runs")?;
    let (ends, inner) = split_runs(lesson);
    let archive = Archive::new(lesson, (&ends, &inner), families, most_points);
    let mut best = archive.begin_change(context.part(0.1))?;
    best = archive.search(best, Part::Change, context.part(0.35))?;
    if lesson.outputs() > 0 {
        require(!archive.pools[1].is_empty(), "no row has all the outputs")?;
        best = archive.begin(best.design.clone(), Part::Outputs, Some(&best), context.part(0.02))?;
        best = archive.search(best, Part::Outputs, context.part(0.13))?;
    }
    best = archive.finish(best, Part::Change, context.part(0.2))?;
    if lesson.outputs() > 0 {
        best = archive.finish(best, Part::Outputs, context.part(0.1))?;
    }
    // The last runs, which had no say in the choice if there are enough.
    archive.validate(best, &inner[inner.len().saturating_sub(MOST_WITNESSES)..], context.part(0.1))
}

impl<'a> Archive<'a> {
    fn new(
        lesson: &'a Lesson<'a>,
        (ends, inner): (&[usize], &[usize]),
        families: &[Family],
        most_points: usize,
    ) -> Self {
        let (runs, states) = (lesson.solves, lesson.states());
        let all = pool_places(runs, states, (POOL / runs.len()).max(250));
        let mut places: Vec<Place> =
            scattered(all.len()).into_iter().take(POOL).map(|row| all[row]).collect();
        places.sort_unstable();
        let mut course = Course::new(lesson);
        course.places.clone_from(&places);
        let has_outputs =
            |&(run, row): &Place| runs[run].truth.row(row).subcols(states, lesson.outputs()).is_all_finite();
        Self {
            lesson,
            totals: survey::totals(lesson, &course.surveys, &places),
            options: Options::new(lesson, &course.surveys, &places, families),
            pools: [places.clone(), places.into_iter().filter(has_outputs).collect()],
            judges: folds(&inner[..inner.len().min(MOST_JUDGES)], JUDGING_FOLDS),
            ends: ends[..ends.len().min(MOST_JUDGES / 3)].to_vec(),
            course,
            most_points,
        }
    }

    fn trials(&self, runs: &[usize]) -> Vec<Trial<'a>> {
        runs.iter().map(|&run| self.lesson.solves[run].clone()).collect()
    }

    fn validate(&self, mut best: Candidate, witnesses: &[usize], context: Context) -> Result<Learned> {
        let sizes = self.course.sizes().to_vec();
        best.emulator.region = vec![(-0.5 - GRAZING, 0.5 + GRAZING); best.emulator.states()];
        self.course.set_margins(&mut best.emulator);
        let (folds, mut followed) = (folds(witnesses, VALIDATING_FOLDS), Vec::new());
        for fold in &folds {
            let emulator = best.without(self, fold, true, context.part(0.0))?;
            let context = context.part(1.0 / folds.len() as f64);
            followed.extend(holdout::follow(
                &emulator,
                &self.trials(fold),
                &sizes,
                witnesses.len(),
                context,
            )?);
        }
        let mut emulator = best.without(self, &[], true, context.part(0.0))?;
        let validation = holdout::calibrate(&mut emulator, &followed, LEAST_FACTOR);
        for path in &mut followed {
            path.sd.col_iter_mut().zip(&validation.factors).for_each(|(mut sd, factor)| sd *= *factor);
        }
        drop_idle_drivers(&mut emulator);
        emulator.validate()?;
        Ok(Learned {
            emulator,
            validation,
            sizes,
            pairs: best.bases[0].steps(),
            held_out: folds.into_iter().flatten().zip(followed).collect(),
        })
    }
}

/// The numbers below `count`, in an order that has no pattern and is always the same.
fn scattered(count: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    order.shuffle(&mut stream(0, 0));
    order
}

fn folds(runs: &[usize], most: usize) -> Vec<Vec<usize>> {
    let count = most.min(runs.len());
    (0..count).map(|fold| runs.iter().copied().skip(fold).step_by(count).collect()).collect()
}

/// The runs to spare and those to hold out, scattered. A run that alone marks an end of a range would then be an
/// extrapolation, which a prediction within the ranges is not. So those are spared, if they are fewer than a third.
fn split_runs(lesson: &Lesson) -> (Vec<usize>, Vec<usize>) {
    let runs = lesson.solves;
    let mut outer = vec![false; runs.len()];
    for column in 0..lesson.states() + lesson.inputs() {
        let first = |run: &usize| runs[*run].start.latest(column);
        let (lower, upper) = extent((0..runs.len()).map(|run| first(&run)));
        for end in [lower, upper] {
            if let [run] = (0..runs.len()).filter(|run| first(run) == end).collect::<Vec<_>>()[..] {
                outer[run] = true;
            }
        }
    }
    let spared = 3 * outer.iter().filter(|outer| **outer).count() < runs.len();
    scattered(runs.len()).into_iter().partition(|&run| spared && outer[run])
}

/// Takes the drivers that no process reads out of the step, which would compute them for nothing.
fn drop_idle_drivers(emulator: &mut Emulator) {
    let first = emulator.variables() - emulator.step.drivers.len();
    for variable in (first..emulator.variables()).rev() {
        if emulator.maps().flat_map(|map| &map.columns).any(|column| column.variable == variable) {
            continue;
        }
        if let Driver::Value { .. } = emulator.step.drivers.remove(variable - first) {
            emulator.step.signals = Signals::default();
        }
        emulator.coordinates.scaling.centre.remove(variable);
        emulator.coordinates.scaling.range.remove(variable);
        let maps = std::iter::once(&mut emulator.change).chain(&mut emulator.outputs);
        for column in maps.flat_map(|map| &mut map.columns).filter(|column| column.variable > variable) {
            column.variable -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::propagate::{Schedule, Start};

    #[test]
    fn the_runs_at_the_ends_of_a_range_judge_without_being_held_out() -> Result<()> {
        let decay =
            |run: usize| Mat::from_fn(12, 1, |step, _| (1.0 + 0.1 * run as f64) / (1.0 + step as f64));
        let (truths, steps): (Vec<_>, Vec<_>) = ((0..10).map(decay).collect(), (0..12).collect());
        let trial = |run: usize| {
            let (truth, schedule) = (truths[run].as_ref(), Schedule::even(&steps));
            Trial { start: Start::certain(truth.subrows(0, 1)), schedule, truth, scored: &[] }
        };
        let (solves, settings) = (&(0..10).map(trial).collect::<Vec<_>>(), &Default::default());
        let lesson = Lesson {
            solves,
            runs: &[],
            kinds: &[0],
            logs: &[None],
            tolerance: 0.01,
            precision: 1e-12,
            settings,
        };
        let (mut ends, inner) = split_runs(&lesson);
        ends.sort_unstable();
        assert_eq!((&ends[..], inner.len()), (&[0, 9][..], 8));
        let archive = Archive::new(&lesson, (&ends, &inner), &[Family::Gaussian], 40);
        assert_eq!(archive.begin_change(Context::default())?.run_errors.len(), 10);
        Ok(())
    }
}
