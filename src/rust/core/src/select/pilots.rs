//! The candidates for pilot solves and the single steps near them. Every state is known, so they differ only in their
//! scales. Few of the pilots' steps are points, so the pilots themselves can judge them.

use super::candidate::{Candidate, Estimator, Kernels, Regressor};
use super::draft::{Draft, Fit};
use super::search::Search;
use super::{Effort, Source, moves};
use crate::design::spread_rows;
use crate::emulator::{Emulator, Map};
use crate::error::Result;
use crate::policy::pilots::{EFFORT, OUTPUT_POINTS};
use crate::signals::Signals;
use crate::small::extent;
use crate::step::{Driver, Step};
use crate::training::TrainingSet;
use crate::training::frame::Layout;
use crate::training::scales::Depth;

pub struct Pilots<'a> {
    pub set: &'a TrainingSet<'a>,
    pub step: &'a Step,
    pub kernels: Kernels,
    /// The emulator of the round before, and the pilots' steps to rest on now.
    pub earlier: Option<(&'a Emulator, Vec<usize>)>,
    /// Whether other scales than the earlier ones are tried.
    pub rescale: bool,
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

/// How many of the pilots' own steps are points, beside all the single steps.
pub fn own_points(set: &TrainingSet) -> usize {
    ((set.places.len() - set.path_places().len()) / 2).max(10)
}

impl Pilots<'_> {
    pub fn candidate(&self, layout: Layout) -> Candidate {
        let varies = |driver: &&Driver| {
            let value = |&(run, step): &(usize, usize)| {
                let (from, to) = self.set.run(run).schedule.span(step);
                self.step.timed(**driver, from, to)
            };
            let (lower, upper) = extent(self.set.path_places().iter().filter_map(value));
            upper - lower > 1e-6
        };
        let within = self
            .step
            .drivers
            .iter()
            .filter(|driver| matches!(driver, Driver::Mean { .. } | Driver::Tilt { .. }));
        let regressors = within.filter(varies).copied().map(Regressor::Driver).collect();
        let (estimator, family) = (Estimator::Interpolation(self.kernels), self.set.goal.settings.family);
        Candidate { regressors, ..Candidate::plain(layout, estimator, family, self.effort().most_points) }
            .with(|_| ())
    }
}

impl Source for Pilots<'_> {
    fn effort(&self) -> Effort {
        Effort {
            most_points: self.set.places.len() - self.set.path_places().len() + own_points(self.set),
            ..EFFORT
        }
    }

    fn step(&self, _: &Layout) -> Step {
        self.step.clone()
    }

    fn reach(&self) -> usize {
        0
    }

    fn seeds(&self, _: &Search, stage: usize, best: &[Fit]) -> Result<Option<Vec<Vec<Candidate>>>> {
        let earlier = self.earlier.as_ref().map(|(emulator, _)| &emulator.coordinates);
        let mut layouts = Vec::from_iter(
            earlier
                .filter(|_| stage == 0)
                .map(|known| Layout::new(known.states.clone(), known.inputs.clone())),
        );
        for mut layout in moves::first_layouts(self.set).into_iter().filter(|_| self.rescale || stage > 0) {
            earlier.inspect(|known| layout.inputs.clone_from(&known.inputs));
            layouts.push(layout);
        }
        // Should the earlier scales fail, all are tried.
        let wanted = stage == 0 || stage == 1 && best.is_empty();
        Ok(wanted.then(|| layouts.into_iter().map(|layout| vec![self.candidate(layout)]).collect()))
    }

    fn output_seeds(&self, change: &Fit) -> Vec<Vec<Candidate>> {
        let values = self.step.drivers.iter().filter(|driver| matches!(driver, Driver::Value { .. }));
        vec![vec![change.candidate.with(|next| {
            next.outputs = self.set.scales(self.set.states()..self.set.sizes.len(), Depth::Linear);
            next.regressors = values.copied().map(Regressor::Driver).collect();
            next.estimator = Estimator::Interpolation(Kernels::Separate);
            next.points = (OUTPUT_POINTS * change.map().columns.len()).max(30).min(next.points);
        })]]
    }

    fn neighbourhoods(&self, fit: &Fit) -> Vec<Vec<Candidate>> {
        if !fit.candidate.is_change() {
            return moves::rescalings(self.set, &fit.candidate, &[Depth::Deep]);
        }
        let states = moves::rescalings(self.set, &fit.candidate, &[Depth::Shallow]);
        states
            .into_iter()
            .chain(moves::input_rescalings(self.set, &fit.candidate))
            .filter(|_| self.rescale)
            .collect()
    }

    /// The first choice leaves out detours, which would be the farthest points.
    fn points(&self, draft: &Draft) -> Option<Vec<usize>> {
        let places = self.set.path_places();
        let spread = || {
            let is_regular = |row: &usize| !self.set.run(places[*row].0).schedule.undoes(places[*row].1 + 1);
            let rows: Vec<usize> = (0..places.len()).filter(is_regular).collect();
            spread_rows(draft.points(&rows).as_ref(), own_points(self.set))
                .into_iter()
                .map(|index| rows[index])
                .collect()
        };
        let own = draft
            .candidate
            .is_change()
            .then(|| self.earlier.as_ref().map_or_else(spread, |(_, own)| own.clone()))?;
        Some(own.into_iter().chain(places.len()..self.set.places.len()).collect())
    }

    fn earlier(&self, Candidate { layout, outputs, .. }: &Candidate) -> Option<(&Emulator, &Map)> {
        let (emulator, _) = self.earlier.as_ref()?;
        let same =
            emulator.coordinates.states == layout.states && emulator.coordinates.inputs == layout.inputs;
        let of_outputs = emulator.outputs.as_ref().filter(|_| emulator.coordinates.outputs == *outputs);
        same.then_some((emulator, if outputs.is_empty() { &emulator.change } else { of_outputs? }))
    }
}
