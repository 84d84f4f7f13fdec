//! A design with its processes, and the same without the points of some runs.

use std::sync::Arc;

use faer::Col;

use super::Archive;
use super::basis::{Basis, Fitted, IGNORED, Pool};
use super::design::{Design, Feature, Part};
use crate::context::Context;
use crate::coordinates::Scaling;
use crate::emulator::{Column, Emulator, Map};
use crate::error::Result;
use crate::gp::Process;
use crate::gp::fit::Settings;
use crate::holdout::Errors;
use crate::kernel::Kernel;
use crate::learn::frame::{Recipe, change_table, points};
use crate::learn::grow::Table;
use crate::learn::outputs;
use crate::small::extent;

/// A column hardly counts if its theta is this many times the smallest, and large beside its range too.
const IDLE: f64 = 100.0;
/// Noise beyond this share of a process's prior sd is more than printed digits or a sharp corner account for.
const NOISY: f64 = 1e-2;
/// The shares of a state's sd that other states may leave unexplained, for it to count as redundant.
const REDUNDANT: [f64; 3] = [0.3, 0.1, 0.02];

#[derive(Clone)]
pub struct Candidate {
    pub design: Design,
    pub emulator: Emulator,
    /// Of the change, and then of the outputs if they are fitted.
    pub bases: Vec<Arc<Basis>>,
    /// Of the part that was fitted last, on held-out runs: what a search minimises, and the worst column's error.
    pub score: f64,
    pub error: f64,
    /// That error on each of the judging runs.
    pub run_errors: Vec<f64>,
}

/// A design with all the rows that one of its parts could rest on.
pub struct Draft {
    part: Part,
    candidate: Candidate,
    columns: Vec<Column>,
    muted: Vec<usize>,
    pub pool: Table,
    /// Of the outputs.
    scaling: Scaling,
}

impl Candidate {
    pub fn map(&self, part: Part) -> Option<&Map> {
        self.emulator.maps().nth(part as usize)
    }

    /// Whether a process of the change takes a good part of its steps for noise, as it does with a hidden state.
    pub fn looks_noisy(&self) -> bool {
        let noisy = |Process { band, kernel, .. }: &Process| {
            band.noise > NOISY.powi(2) * band.variance * kernel.magnitude()
        };
        self.emulator.change.processes.iter().any(noisy)
    }

    /// The added columns along which no process of a part bends much.
    pub fn idle_features(&self, part: Part) -> Vec<Feature> {
        let Some(map) = self.map(part) else { return Vec::new() };
        let is_idle = |place: usize| {
            let theta = map.processes.iter().map(|process| process.kernel.theta());
            theta.into_iter().all(|theta| theta[place] > IDLE * extent(theta.iter().copied()).0.max(2.0))
        };
        let idle = (0..map.columns.len()).filter(|&place| is_idle(place));
        let added = &self.design.reading(part).added;
        idle.map(|place| Feature::of(&self.emulator, map.columns[place]))
            .filter(|one| added.contains(one))
            .collect()
    }

    /// The emulator as if it had never seen these runs, but for its length-scales.
    pub fn without(
        &self,
        archive: &Archive,
        runs: &[usize],
        with_band: bool,
        context: Context,
    ) -> Result<Emulator> {
        let mut emulator = self.emulator.clone();
        let maps = std::iter::once(&mut emulator.change).chain(&mut emulator.outputs);
        for (map, basis) in maps.zip(&self.bases) {
            basis.forget(map, runs, with_band, archive.lesson.settings, context)?;
        }
        Ok(emulator)
    }

    /// Sets the score of a part, from free runs over each fold of the judges.
    pub fn judge(&mut self, archive: &Archive, part: Part, context: Context) -> Result<()> {
        let states = archive.lesson.states();
        let columns = if part == Part::Change { 0..states } else { states..archive.course.sizes().len() };
        let mut squares = Vec::new();
        let held_out = archive.judges.iter().map(|fold| (fold, &fold[..]));
        for (fold, forgotten) in held_out.chain([(&archive.ends, &[][..])]) {
            let emulator = self.without(archive, forgotten, false, context)?;
            let errors = Errors::of(&emulator, &archive.trials(fold), archive.course.sizes(), context)?;
            squares.extend(errors.0.into_iter().map(|run| run[columns.clone()].to_vec()));
        }
        let errors = Errors(squares);
        // The worst column alone would hide what a move does for the others.
        let floor = 0.1 * archive.lesson.tolerance;
        let typical =
            errors.pooled().iter().map(|error| error.hypot(floor).ln()).sum::<f64>() / columns.len() as f64;
        (self.score, self.error) = (0.5 * (errors.score() + typical), errors.worst());
        self.run_errors = errors.0.iter().map(|run| run.iter().copied().fold(0.0, f64::max).sqrt()).collect();
        Ok(())
    }
}

impl Draft {
    /// The outputs are added to the change of an `earlier` candidate. The change takes its frame, if that fits.
    pub fn new(archive: &Archive, design: Design, part: Part, earlier: Option<&Candidate>) -> Result<Self> {
        let (lesson, places) = (archive.lesson, &archive.pools[part as usize]);
        let candidate = match earlier.filter(|earlier| earlier.design.has_frame_of(&design)) {
            Some(earlier) => Candidate { design, ..earlier.clone() },
            None => {
                let recipe = Recipe {
                    states: design.states.clone(),
                    inputs: design.inputs.clone(),
                    divisors: design.divisors.clone(),
                    totals: archive.totals.clone(),
                    step: archive.options.step(&design),
                };
                let (emulator, score) = (recipe.frame(lesson, &archive.pools[0])?, f64::INFINITY);
                Candidate { design, emulator, bases: Vec::new(), score, error: score, run_errors: Vec::new() }
            }
        };
        let (reading, mut frame) = (candidate.design.reading(part), candidate.emulator.clone());
        let columns = reading.columns(&frame, part);
        // A walk keeps as many past rows as the frame's columns reach back to.
        frame.change.columns.clone_from(&columns);
        let (mut pool, scaling) = if part == Part::Change {
            (change_table(&frame, lesson.solves, places), Scaling::default())
        } else {
            let states = lesson.states();
            let truth = |row: usize, output: usize| {
                lesson.solves[places[row].0].truth[(places[row].1, states + output)]
            };
            let warps: Vec<_> = candidate.design.outputs.iter().copied().enumerate().collect();
            let points = points(&frame, &columns, lesson.solves, places);
            outputs::table(points, truth, &warps, &archive.course.sizes()[states..])
        };
        // A constant column has no slope in the trend, and no say in the kernel.
        let is_muted = |place: &usize| reading.muted.contains(&Feature::of(&frame, columns[*place]));
        let muted: Vec<usize> = (0..columns.len()).filter(is_muted).collect();
        muted.iter().for_each(|&place| pool.points.col_mut(place).fill(0.0));
        Ok(Self { part, candidate, columns, muted, pool, scaling })
    }

    /// Ever larger sets of columns to mute: the states that nearly follow from the other columns by a linear rule.
    /// Runs that fill a thin sheet say nothing of the directions across it, where a free run would diverge.
    pub fn redundancies(&self) -> Vec<Vec<Feature>> {
        let (frame, points) = (&self.candidate.emulator, &self.pool.points);
        let standardised = |state: usize| {
            let centred = points.col(state)
                - Col::full(points.nrows(), points.col(state).sum() / points.nrows() as f64);
            let length = centred.norm_l2();
            (state, if length > 1e-9 { centred / length } else { centred * 0.0 })
        };
        let mut left: Vec<(usize, Col<f64>)> = (0..frame.coordinates.carried()).map(standardised).collect();
        left.retain(|(_, rest)| rest.norm_l2() > 0.0);
        let mut sets = Vec::new();
        for share in REDUNDANT {
            loop {
                // Of equals, the first state is kept.
                let length = |place: &usize| left[*place].1.norm_l2() * (1.0 - 1e-9 * *place as f64);
                let most = (0..left.len()).max_by(|a, b| length(a).total_cmp(&length(b)));
                let Some(place) = most.filter(|place| length(place) > share) else { break };
                let kept = left.remove(place).1;
                let direction = &kept / kept.norm_l2();
                for (_, rest) in &mut left {
                    *rest -= &direction * (direction.transpose() * &*rest);
                }
            }
            let unlogged = frame.unlogged().map(|(_, state)| Feature::unlogged(state));
            let states = left.iter().map(|&(state, _)| Feature::State { state, delay: 0 });
            sets.extend((!left.is_empty()).then(|| states.chain(unlogged).collect()));
        }
        sets.reverse();
        sets
    }

    /// Where the search for a process's length-scales starts: at those of an earlier one, where it has them.
    fn first_kernel(&self, process: usize, earlier: Option<&Candidate>) -> Kernel {
        let reading = self.candidate.design.reading(self.part);
        // A new column enters gently, lest it spoil the processes that have no use for it.
        let fresh =
            self.columns.len() as f64 * if reading.regresses && earlier.is_some() { 10.0 } else { 1.0 };
        let known = |column: &Column| {
            let (earlier, feature) = (earlier?, Feature::of(&self.candidate.emulator, *column));
            let map = earlier.map(self.part)?;
            let place =
                map.columns.iter().position(|known| Feature::of(&earlier.emulator, *known) == feature)?;
            Some(map.processes.get(process)?.kernel.theta()[place]).filter(|theta| *theta < IGNORED)
        };
        let theta = self.columns.iter().map(|column| known(column).unwrap_or(fresh));
        Kernel::new(reading.family, theta.collect())
    }

    /// The candidate on these rows of the pool. It is not yet judged.
    pub fn fit(
        &self,
        archive: &Archive,
        rows: Vec<usize>,
        earlier: Option<&Candidate>,
        context: Context,
    ) -> Result<Candidate> {
        let (reading, index) = (self.candidate.design.reading(self.part), self.part as usize);
        let settings = &Settings { family: reading.family, ..archive.lesson.settings.clone() };
        let pool = Pool { table: &self.pool, places: &archive.pools[index], muted: &self.muted };
        // The length-scales of an interpolation are a poor start for a regression.
        let earlier =
            earlier.filter(|earlier| earlier.design.reading(self.part).regresses || !reading.regresses);
        let kernels = (0..self.pool.targets.ncols()).map(|process| self.first_kernel(process, earlier));
        let fitted = if reading.regresses {
            let nugget = |process: usize| earlier?.bases.get(index)?.tuned_nugget(process);
            let starts = kernels.enumerate().map(|(process, kernel)| (kernel, nugget(process)));
            pool.regress(rows, starts.collect(), settings, context)?
        } else {
            pool.interpolate(rows, kernels.collect(), settings, context)?
        };
        Ok(self.with(fitted))
    }

    /// The interpolation `known`, which has this design, on other rows but with the same length-scales.
    pub fn refill(
        &self,
        archive: &Archive,
        rows: Vec<usize>,
        known: &Map,
        context: Context,
    ) -> Result<Candidate> {
        let pool = Pool { table: &self.pool, places: &archive.pools[self.part as usize], muted: &self.muted };
        Ok(self.with(pool.recondition(rows, &known.processes, archive.lesson.settings, context)?))
    }

    fn with(&self, (points, processes, basis): Fitted) -> Candidate {
        let index = self.part as usize;
        let (map, mut candidate) =
            (Map { columns: self.columns.clone(), points, processes }, self.candidate.clone());
        match self.part {
            Part::Change => candidate.emulator.change = map,
            Part::Outputs => outputs::attach(
                &mut candidate.emulator,
                map,
                candidate.design.outputs.clone(),
                self.scaling.clone(),
            ),
        }
        candidate.bases.splice(index..candidate.bases.len().min(index + 1), [basis]);
        candidate
    }
}
