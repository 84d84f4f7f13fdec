//! How long and how suddenly the runs' forcings changed.
//!
//! A store that the runs do not show follows a running mean of a forcing. It may do nothing until that mean goes where
//! it never went in the runs, and then even a fit without error is wrong.

use crate::policy::support::{BEYOND_OTHERS, MEMORIES};
use crate::policy::training::GRAZING;
use crate::propagate::{Schedule, Start};
use crate::small::{extent, mean};
use crate::training::Run;

#[derive(Clone, Copy, Debug)]
pub struct Spell {
    pub input: usize,
    /// That of an exponential mean, which begins at the `usual` value. Zero stands for the change in one step.
    pub memory: f64,
    pub usual: f64,
    pub limits: (f64, f64),
}

impl Spell {
    fn reach(&self, start: &Start, schedule: &Schedule) -> (f64, f64) {
        let value = |step: usize| schedule.input(start, self.input, step);
        if self.memory == 0.0 {
            return (
                0.0,
                (1..schedule.steps()).map(|step| (value(step) - value(step - 1)).abs()).fold(0.0, f64::max),
            );
        }
        let follow = |level: &mut f64, step: usize| {
            let (from, to) = schedule.span(step);
            *level += (value(step) - *level) * -((from - to) / self.memory).exp_m1();
            Some(*level)
        };
        extent((0..schedule.steps()).scan(self.usual, follow).chain([self.usual]))
    }

    /// How far a path goes beyond the limits.
    pub(super) fn depth(&self, start: &Start, schedule: &Schedule) -> f64 {
        let (lowest, highest) = self.reach(start, schedule);
        (self.limits.0 - lowest).max(highest - self.limits.1)
    }

    /// A run that is held out goes beyond the others too, and validation has seen what that does.
    fn limited_by(self, runs: &[Run]) -> Self {
        let (mut lows, mut highs): (Vec<f64>, Vec<f64>) =
            runs.iter().map(|run| self.reach(&run.start, &run.schedule)).unzip();
        lows.sort_by(f64::total_cmp);
        highs.sort_by(|a, b| b.total_cmp(a));
        let lead = |ends: &[f64]| ends.get(1).map_or(0.0, |second| (ends[0] - second).abs());
        let slack = GRAZING * (highs[0] - lows[0]) + BEYOND_OTHERS * lead(&lows).max(lead(&highs));
        let slack = slack + 1e-6 * self.usual.abs();
        Self { limits: (lows[0] - slack, highs[0] + slack), ..self }
    }
}

pub(super) fn find(runs: &[Run]) -> Vec<Spell> {
    let duration = runs.iter().map(|run| run.schedule.age(run.schedule.steps())).fold(0.0, f64::max);
    let of_input = |input: usize| {
        let values = runs.iter().flat_map(move |run| {
            (0..run.schedule.steps()).map(move |step| run.schedule.input(&run.start, input, step))
        });
        let usual = mean(values);
        let spell = move |share: f64| Spell { input, memory: share * duration, usual, limits: (0.0, 0.0) };
        MEMORIES.into_iter().chain([0.0]).map(move |share| spell(share).limited_by(runs))
    };
    let is_forcing = |input: &usize| runs.iter().any(|run| run.schedule.inputs[*input].values.nrows() > 1);
    (0..runs[0].schedule.inputs.len()).filter(is_forcing).flat_map(of_input).collect()
}
