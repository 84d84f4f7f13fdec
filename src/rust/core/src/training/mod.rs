//! The training set: whole runs of a simulator or a record, and what they show of each column.
//!
//! Real paths fill a thin, curved part of their box and span decades. So the runs decide the coordinates, and their
//! own steps are the pairs that the processes learn from.

pub mod ensemble;
pub mod frame;
mod habits;
pub mod profile;
pub mod record;
pub mod scales;
mod stops;
mod totals;

use faer::MatRef;
use rand::seq::SliceRandom;

use crate::coordinates::Totals;
use crate::gp::fit::Settings;
use crate::policy::training::{FEWEST_JUDGES, JUDGED_STEPS, MOST_PLACES, PLACES_A_RUN};
use crate::propagate::{Schedule, Start};
use crate::random::stream;
use crate::small::extent;
use profile::Profile;
use record::Record;

/// A run, and one of its steps.
pub type Place = (usize, usize);

/// A start and a schedule whose true path is known. The schedule keeps every step.
#[derive(Clone)]
pub struct Run<'a> {
    pub start: Start<'a>,
    pub schedule: Schedule<'a>,
    /// A row for each step, and a column for each state and output. NaN is unknown.
    pub truth: MatRef<'a, f64>,
    /// The rows that count. If it is empty, they all do.
    pub scored: Vec<usize>,
}

impl Run<'_> {
    pub fn scored_rows(&self) -> impl Iterator<Item = usize> + Clone {
        self.scored.iter().copied().chain(0..if self.scored.is_empty() { self.truth.nrows() } else { 0 })
    }

    pub fn length(&self, step: usize) -> f64 {
        let (from, to) = self.schedule.span(step);
        to - from
    }

    /// Up to `most` of the steps: half evenly spaced, and half by how far the states move, which finds spikes.
    fn telling_steps(&self, states: usize, most: usize) -> Vec<usize> {
        let flows: Vec<usize> = (0..self.schedule.steps()).filter(|&step| self.length(step) > 0.0).collect();
        if flows.len() <= most {
            return flows;
        }
        let mut moves = vec![0.0f64; flows.len()];
        for column in self.truth.col_iter().take(states).step_by(states.div_ceil(50).max(1)) {
            let (lower, upper) = extent(column.iter().copied());
            for (moved, &step) in moves.iter_mut().zip(&flows) {
                *moved = moved.max((column[step + 1] - column[step]).abs() / (upper - lower));
            }
        }
        let total: f64 = moves.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut due = 1.0;
        let chosen = flows.iter().zip(moves).filter(|(_, moved)| {
            due += 0.5 * most as f64 * (moved / total + 1.0 / flows.len() as f64);
            let taken = due >= 1.0;
            due = if taken { due.fract() } else { due };
            taken
        });
        chosen.map(|(step, _)| *step).collect()
    }
}

/// What the user asks of a fit.
pub struct Goal {
    /// For each state, a number that it shares with the states of its kind, such as the cells of one field.
    pub kinds: Vec<usize>,
    /// For each state, input and output: whether its scale must be a log, must not, or is left open.
    pub logs: Vec<Option<bool>>,
    /// The error to reach, in each column's size.
    pub tolerance: f64,
    /// The simulator's own relative error.
    pub precision: f64,
    pub settings: Settings,
}

pub struct TrainingSet<'a> {
    pub goal: &'a Goal,
    /// The whole runs, and after them any single steps.
    runs: Vec<Run<'a>>,
    whole: usize,
    /// What the runs were cut from, if they are measurements.
    pub record: Option<&'a Record<'a>>,
    /// The steps that may be learned from, sorted.
    pub places: Vec<Place>,
    /// Their numbers in an order without a pattern, so that the first so many are a fair sample.
    pub order: Vec<usize>,
    /// For each state and output.
    pub profiles: Vec<Profile>,
    /// Each column's sd, which its errors are measured in.
    pub sizes: Vec<f64>,
    pub totals: Totals,
}

impl<'a> TrainingSet<'a> {
    /// Pilot solves, and single steps that were run near them. A place keeps its number as pilots are added.
    pub fn of_pilots(pilots: Vec<Run<'a>>, steps: Vec<Run<'a>>, goal: &'a Goal) -> Self {
        let (whole, mut places) = (pilots.len(), telling_places(&pilots, goal, PLACES_A_RUN));
        places.extend((0..steps.len()).map(|step| (whole + step, 0)));
        Self::new([pilots, steps].concat(), whole, None, places, goal)
    }

    /// Runs that a simulator has saved. Work stops growing with them once their places reach a limit.
    pub fn of_saved(runs: Vec<Run<'a>>, goal: &'a Goal) -> Self {
        let all = telling_places(&runs, goal, (MOST_PLACES / runs.len()).max(PLACES_A_RUN));
        let mut places: Vec<Place> =
            scattered(all.len()).iter().take(MOST_PLACES).map(|&row| all[row]).collect();
        places.sort_unstable();
        let whole = runs.len();
        Self::new(runs, whole, None, places, goal)
    }

    /// Each series of a record is a run.
    pub fn of_record(record: &'a Record<'a>, goal: &'a Goal) -> Self {
        let runs = record.runs();
        let of_run = |(index, run): (usize, &Run)| (0..run.schedule.steps()).map(move |step| (index, step));
        let (places, whole) = (runs.iter().enumerate().flat_map(of_run).collect(), runs.len());
        Self::new(runs, whole, Some(record), places, goal)
    }

    fn new(
        runs: Vec<Run<'a>>,
        whole: usize,
        record: Option<&'a Record<'a>>,
        places: Vec<Place>,
        goal: &'a Goal,
    ) -> Self {
        let profile = |column: usize| Profile::of(&runs[..whole], column, goal.precision);
        let (profiles, order) = ((0..runs[0].truth.ncols()).map(profile).collect(), scattered(places.len()));
        let sizes = profile::sizes(&runs[..whole], &goal.kinds);
        let mut set =
            Self { goal, runs, whole, record, places, order, profiles, sizes, totals: Totals::none() };
        if record.is_none() && set.states() > 0 {
            set.totals = totals::conserved(&set);
        }
        set
    }

    pub fn states(&self) -> usize {
        self.goal.kinds.len()
    }

    pub fn inputs(&self) -> usize {
        self.runs[0].schedule.inputs.len()
    }

    pub fn outputs(&self) -> usize {
        self.sizes.len() - self.states()
    }

    pub fn run(&self, run: usize) -> &Run<'a> {
        &self.runs[run]
    }

    pub fn whole_runs(&self) -> &[Run<'a>] {
        &self.runs[..self.whole]
    }

    /// The pilots whose free runs judge a candidate: all, or the latest if they are very long.
    pub fn judges(&self) -> &[Run<'a>] {
        let count = (JUDGED_STEPS / self.runs[0].schedule.steps().max(1)).max(FEWEST_JUDGES);
        &self.whole_runs()[self.whole.saturating_sub(count)..]
    }

    /// The places in whole runs, which come first.
    pub fn path_places(&self) -> &[Place] {
        &self.places[..self.places.partition_point(|(run, _)| *run < self.whole)]
    }

    pub fn length(&self, (run, step): Place) -> f64 {
        self.runs[run].length(step)
    }
}

fn telling_places(runs: &[Run], goal: &Goal, most: usize) -> Vec<Place> {
    let of_run = |(index, run): (usize, &Run)| {
        run.telling_steps(goal.kinds.len(), most).into_iter().map(move |step| (index, step))
    };
    runs.iter().enumerate().flat_map(of_run).collect()
}

/// The numbers below `count`, in an order that has no pattern and is always the same.
pub fn scattered(count: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    order.shuffle(&mut stream(0, 0));
    order
}
