//! One round of fitting to pilot solves and to the single steps that have been run near them.

use faer::RowRef;

use super::frame::{Place, Recipe, change_table, length, points, pool_places};
use super::grow::{Table, pick};
use super::survey::{self, Rung, Survey};
use super::{FEW_STATES, Lesson, outputs};
use crate::context::Context;
use crate::coordinates::Warp;
use crate::design::spread_rows;
use crate::emulator::{Emulator, Margin};
use crate::error::{Error, Result};
use crate::holdout::{self, Errors, Trial, Validation};
use crate::signals::Signals;
use crate::small::extent;
use crate::step::{Driver, Step};

/// The steps of each pilot that can become points. It is fixed, so that a step keeps its number as pilots are added.
const POOL: usize = 250;
/// A path may leave the span of the pilots and runs by this share of it without an alert.
const GRAZING: f64 = 0.15;

/// An input that spans this factor is first tried on a log scale.
pub const DECADE: f64 = 10.0;
/// A candidate with this share of the tolerance ends a contest.
const AMPLE: f64 = 0.1;

pub struct Round {
    pub emulator: Emulator,
    /// The pilots' steps that it rests on, by their numbers.
    pub chosen: Vec<usize>,
    /// Over the pilots: the worst column's error, and what a contest minimises.
    pub error: f64,
    pub score: f64,
}

/// The step of an ODE, whose length varies and is never far below `shortest`.
pub fn timed_step(signals: Signals, shortest: Option<f64>) -> Step {
    let of_signal =
        |signal: usize| [Driver::Mean { signal }, Driver::Tilt { signal }, Driver::Value { signal }];
    let drivers = shortest
        .map(|offset| Driver::Length { offset })
        .into_iter()
        .chain((0..signals.count()).flat_map(of_signal));
    Step { drivers: drivers.collect(), signals, ..Step::default() }
}

/// What every candidate of a round shares.
pub struct Course<'a> {
    pub lesson: &'a Lesson<'a>,
    pub places: Vec<Place>,
    pub surveys: Vec<Survey>,
    /// Whether each state has a kernel of its own. One for all is nearly as accurate, and several times as fast.
    pub apart: bool,
    sizes: Vec<f64>,
    /// Of the first solve's steps, sorted.
    lengths: Vec<f64>,
}

impl<'a> Course<'a> {
    pub fn new(lesson: &'a Lesson<'a>) -> Self {
        let columns = 0..lesson.states() + lesson.outputs();
        let steps = 0..lesson.solves[0].schedule.steps();
        let mut lengths: Vec<f64> = steps.map(|step| length(lesson.solves, (0, step))).collect();
        lengths.sort_by(f64::total_cmp);
        Self {
            lesson,
            lengths,
            apart: false,
            places: pool_places(lesson.solves, lesson.states(), POOL),
            surveys: columns.map(|column| Survey::of(lesson.solves, column, lesson.precision)).collect(),
            sizes: survey::sizes(lesson.solves, lesson.kinds),
        }
    }

    /// How much an error counts in a step of this length. Errors add up over all the steps of one length, faster
    /// than in quadrature but not quite in line. One in a detour counts once.
    pub fn importance(&self, length: f64) -> f64 {
        let below = |share: f64| self.lengths.partition_point(|known| *known < share * length);
        ((below(1.01) - below(0.99)).max(1) as f64).powf(0.75)
    }

    /// How much more an error counts at a `point` of the change than where the states are large. A state that grows
    /// from small values takes its errors with it, which only a log scale allows for by itself.
    pub fn leverage(&self, emulator: &Emulator, point: RowRef<'_, f64>) -> f64 {
        let coordinates = &emulator.coordinates;
        let of_state = |(state, (survey, warp)): (usize, (&Survey, &Warp))| {
            let natural = warp.undo(coordinates.scaling.to_natural(state, point[state]));
            survey.growth_from(natural) * warp.slope(natural) / warp.slope(survey.highest)
        };
        let states = self.surveys.iter().zip(&coordinates.states).enumerate();
        let dipping = states.filter(|(_, (survey, _))| survey.dips() && survey.non_negative);
        // Small values are also met on the way down, where nothing grows from them.
        dipping.filter(|_| coordinates.reduction.is_none()).map(of_state).fold(1.0, f64::max).powf(0.75)
    }

    /// The errors at the pool's steps, weighted by how much they count.
    pub fn misses(&self, emulator: &Emulator, pool: &Table, context: Context) -> Vec<f64> {
        let misses = pool.misses(&emulator.change, context.isa).into_iter().zip(&self.places);
        let weighted = |((miss, place), point): ((f64, &Place), _)| {
            miss * self.importance(length(self.lesson.solves, *place)) * self.leverage(emulator, point)
        };
        misses.zip(pool.points.row_iter()).map(weighted).collect()
    }

    fn warps(&self, rung: impl Fn(&Survey) -> Rung) -> Vec<Warp> {
        let states = self.surveys[..self.lesson.states()].iter().zip(self.lesson.logs);
        states.map(|(survey, logged)| survey.warp(rung(survey), *logged)).collect()
    }

    /// The scales that are tried first, the plainest first.
    pub fn first_scales(&self) -> Vec<Vec<Warp>> {
        let mut options = vec![self.warps(|_| Rung::Linear), self.warps(|_| Rung::Shallow)];
        if self.lesson.states() <= FEW_STATES {
            options.push(self.warps(|survey| if survey.dips() { Rung::Deep } else { Rung::Linear }));
            options.push(self.warps(|_| Rung::Deep));
        }
        let fresh = |index: &usize| !options[..*index].contains(&options[*index]);
        (0..options.len()).filter(fresh).map(|index| options[index].clone()).collect()
    }

    /// The inputs' scales, with a log for each that is open and spans more than this `factor`.
    pub fn input_scales(&self, factor: f64) -> Vec<Warp> {
        let lesson = self.lesson;
        let input = |input: usize| {
            let (lowest, highest) =
                extent(lesson.solves.iter().map(|solve| solve.schedule.input(&solve.start, input, 0)));
            if lesson.logs[lesson.states() + input].unwrap_or(lowest > 0.0 && highest > factor * lowest) {
                Warp::log(if lowest > 0.0 { 1e-3 * lowest } else { 0.01 * highest })
            } else {
                Warp::LINEAR
            }
        };
        (0..lesson.inputs()).map(input).collect()
    }

    pub fn frame(&self, states: Vec<Warp>, inputs: Vec<Warp>, step: &Step) -> Result<Emulator> {
        let totals = survey::totals(self.lesson, &self.surveys, &self.places);
        Recipe { states, inputs, divisors: Vec::new(), totals, step: step.clone() }
            .frame(self.lesson, &self.places)
    }

    /// Fits to all the runs, and to half as many of the pilots' own steps: those that an earlier round chose, and
    /// those that it predicts worst. With `contest`, each choice of scales is tried, and otherwise the earlier one.
    pub fn round(
        &self,
        step: &Step,
        earlier: Option<(&Emulator, &[usize])>,
        contest: bool,
        context: Context,
    ) -> Result<Round> {
        let wanted = (self.lesson.runs.len() / 2).max(10);
        let chosen = earlier.map(|(emulator, chosen)| {
            let table = change_table(emulator, self.lesson.solves, &self.places);
            let misses = self.misses(emulator, &table, context);
            let more =
                pick(table.points.as_ref(), misses, &emulator.change, wanted.saturating_sub(chosen.len()));
            chosen.iter().copied().filter(|row| *row < self.places.len()).chain(more).collect::<Vec<usize>>()
        });
        let fit = |frame: Emulator| match self.fit(frame, chosen.as_deref(), wanted, context.part(0.15)) {
            Err(Error::Singular | Error::Unsolved(_)) => Ok(None),
            fitted => fitted.map(Some),
        };
        let mut rounds: Vec<Round> = Vec::new();
        if let Some((emulator, _)) = earlier {
            rounds.extend(fit(emulator.clone())?);
        }
        let tried = |rounds: &[Round], states: &[Warp]| {
            rounds.iter().any(|round| round.emulator.coordinates.states == states)
        };
        let good_enough =
            |rounds: &[Round]| rounds.iter().any(|round| round.error < AMPLE * self.lesson.tolerance);
        if contest || rounds.is_empty() {
            let inputs = earlier.map_or_else(
                || self.input_scales(DECADE),
                |(emulator, _)| emulator.coordinates.inputs.clone(),
            );
            for states in self.first_scales() {
                if !tried(&rounds, &states) && !good_enough(&rounds) {
                    rounds.extend(fit(self.frame(states, inputs.clone(), step)?)?);
                }
            }
            // Then one state at a time is logged, from the best candidate that leaves any to log.
            for _ in 0..2 {
                rounds.sort_by(|a, b| a.score.total_cmp(&b.score));
                let next = rounds.iter().find_map(|round| self.with_sharpest_logged(&round.emulator));
                if let Some(states) = next.filter(|states| !tried(&rounds, states) && !good_enough(&rounds)) {
                    rounds.extend(fit(self.frame(states, inputs.clone(), step)?)?);
                }
            }
            // A rate acts in line over a short step, however widely it varies. A time or a half-saturation does not.
            rounds.sort_by(|a, b| a.score.total_cmp(&b.score));
            let mut others =
                vec![self.input_scales(f64::INFINITY), self.input_scales(DECADE), self.input_scales(3.0)];
            others.dedup();
            for other in others.into_iter().filter(|other| *other != inputs) {
                if let Some(best) = rounds.first().filter(|_| !good_enough(&rounds)) {
                    rounds.extend(fit(self.frame(best.emulator.coordinates.states.clone(), other, step)?)?);
                }
            }
        }
        rounds.into_iter().min_by(|a, b| a.score.total_cmp(&b.score)).ok_or(Error::Singular)
    }

    /// The scales with a log for the state that some process needs the shortest length-scale in. A saturating term
    /// bends sharply near zero, and a log stretches that bend.
    fn with_sharpest_logged(&self, emulator: &Emulator) -> Option<Vec<Warp>> {
        let mut states = emulator.coordinates.states.clone();
        let logged = |state: usize| self.surveys[state].warp(Rung::Shallow, self.lesson.logs[state]);
        let theta = |state: &usize| {
            extent(emulator.change.processes.iter().map(|process| process.kernel.theta()[*state])).0
        };
        let open = |state: &usize| {
            states.len() <= FEW_STATES && states[*state].offset.is_none() && logged(*state).offset.is_some()
        };
        let sharpest = (0..states.len()).filter(open).min_by(|a, b| theta(a).total_cmp(&theta(b)))?;
        states[sharpest] = logged(sharpest);
        Some(states)
    }

    /// The first choice among the pool's steps. It leaves out detours, which would be the farthest points.
    fn spread(&self, pool: &Table, count: usize) -> Vec<usize> {
        let regular =
            |row: &usize| !self.lesson.solves[self.places[*row].0].schedule.undoes(self.places[*row].1 + 1);
        let rows: Vec<usize> = (0..self.places.len()).filter(regular).collect();
        spread_rows(pool.select(&rows).points.as_ref(), count).into_iter().map(|index| rows[index]).collect()
    }

    fn fit(
        &self,
        mut emulator: Emulator,
        chosen: Option<&[usize]>,
        wanted: usize,
        context: Context,
    ) -> Result<Round> {
        let lesson = self.lesson;
        let pool = change_table(&emulator, lesson.solves, &self.places);
        let chosen = chosen.map_or_else(|| self.spread(&pool, wanted), <[usize]>::to_vec);
        let runs: Vec<Place> = (0..lesson.runs.len()).map(|run| (run, 0)).collect();
        let table = pool.select(&chosen).followed_by(&change_table(&emulator, lesson.runs, &runs));
        emulator.change = (if self.apart { Table::fit } else { Table::fit_together })(
            &table,
            &emulator.change.columns,
            Some(&emulator.change),
            lesson.settings,
            context.part(0.8),
        )?;
        let starts: Vec<Place> = (0..lesson.solves.len()).map(|solve| (solve, 0)).collect();
        let starts = points(&emulator, &emulator.change.columns, lesson.solves, &starts);
        let span = |state: usize| {
            let before = table.points.col(state);
            let after =
                (0..table.rows()).map(|i| before[i] + table.targets[(i, state)] * table.weights[(i, state)]);
            let known = before.iter().chain(starts.col(state).iter()).copied();
            let (lower, upper) = extent(known.chain(after).chain([-0.5, 0.5]));
            (lower - GRAZING, upper + GRAZING)
        };
        emulator.region = (0..emulator.states()).map(span).collect();
        emulator.margins.clear();
        let of_outputs = (&self.surveys[lesson.states()..], &self.sizes[lesson.states()..]);
        outputs::learn(&mut emulator, lesson, of_outputs, &self.places, table.rows(), context)?;
        let errors = Errors::of(&emulator, lesson.solves, &self.sizes, context.part(0.2))?;
        Ok(Round { emulator, chosen, error: errors.worst(), score: errors.score() })
    }

    /// Checks the band against the `unseen` solves, and widens it where it falls short.
    pub fn validate(
        &self,
        emulator: &mut Emulator,
        unseen: &[Trial],
        context: Context,
    ) -> Result<Validation> {
        self.set_margins(emulator);
        holdout::validate(emulator, unseen, &self.sizes, 1.0, context)
    }

    /// Gives the band what no process knows of: the simulator's own error, and what a reduced basis leaves out.
    pub fn set_margins(&self, emulator: &mut Emulator) {
        let (coordinates, lesson) = (&emulator.coordinates, self.lesson);
        let mut left_out = vec![0.0; coordinates.columns()];
        if coordinates.reduction.is_some() {
            let (mut back, places) = (vec![0.0; lesson.states()], self.places.iter().step_by(7));
            for &(solve, row) in places.clone() {
                let truth = |state: usize| {
                    lesson.solves[solve].truth[(row, state)].max(coordinates.states[state].floor)
                };
                coordinates.decode_states(&coordinates.encode_states(truth), &mut back);
                for (state, warp) in coordinates.states.iter().enumerate() {
                    left_out[state] +=
                        (warp.apply(back[state]) - warp.apply(truth(state))).powi(2) / places.len() as f64;
                }
            }
        }
        let margin = |(column, survey): (usize, &Survey)| {
            let size = if coordinates.warp(column).offset.is_some() {
                1.0
            } else {
                survey.highest.max(-survey.lowest)
            };
            Margin { factor: 1.0, floor: (lesson.precision * size).hypot(left_out[column].sqrt()) }
        };
        emulator.margins = self.surveys.iter().enumerate().map(margin).collect();
    }

    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }
}
