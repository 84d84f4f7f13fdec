//! Moment matching: each step takes a normal belief about the states to the next one's mean and covariance.

mod hermite;
mod matern;
mod matern_integrals;
mod nodes;
mod pairwise;
mod smoothing;
mod terms;
mod whitener;

use super::mean::Trajectory;
use super::record::{Event, Recorder, is_alive, note};
use super::{CHUNK, Stepper};
use crate::context::Context;
use crate::emulator::Column;
use crate::error::{Result, require};
use crate::gp::posterior::Posterior;
use crate::kernel::Family;
use crate::random::stream;
use crate::simd::Isa;
use crate::small;
use whitener::Whitener;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closure {
    /// The published recursion: independent states, and no share for the trend.
    Paper,
    /// Every term, in closed form.
    Exact { correlated: bool },
    /// Every term, from samples.
    MonteCarlo { correlated: bool, draws: usize, seed: u64 },
}

impl Closure {
    fn correlated(self) -> bool {
        matches!(self, Self::Exact { correlated: true } | Self::MonteCarlo { correlated: true, .. })
    }
}

/// What a step starts from.
struct Belief<'a> {
    /// The states' means, and then the inputs, which have no variance.
    point: &'a [f64],
    /// Row-major, and diagonal unless the closure is correlated.
    covariance: &'a [f64],
}

/// One way to compute a step.
trait Step {
    /// Writes the next means and covariance. Without correlation, only the diagonal is written.
    fn step(&mut self, belief: &Belief, mean: &mut [f64], covariance: &mut [f64]) -> Result<()>;
}

/// What all runs of one call share.
pub struct Plan<'a> {
    stepper: &'a Stepper<'a>,
    closure: Closure,
    isa: Isa,
    states: usize,
    /// For the closed forms.
    whiteners: Vec<Whitener>,
    /// For the rules that evaluate the processes at nodes.
    posteriors: Vec<Posterior<'a>>,
}

impl<'a> Plan<'a> {
    pub fn new(stepper: &'a Stepper, closure: Closure, isa: Isa) -> Result<Self> {
        let emulator = stepper.emulator;
        let plain = emulator.columns == Column::current(emulator.variables());
        require(
            plain && emulator.processes.iter().all(|process| process.band.spread.is_none()),
            "moment matching needs an exact fit without lags",
        )?;
        let mut plan = Self {
            stepper,
            closure,
            isa,
            states: emulator.states(),
            whiteners: Vec::new(),
            posteriors: Vec::new(),
        };
        for process in &emulator.processes {
            if plan.uses_nodes() {
                plan.posteriors.push(Posterior::stationary(isa, process, emulator.points.as_ref())?);
            } else {
                plan.whiteners.push(Whitener::new(isa, process, emulator.points.as_ref())?);
            }
        }
        Ok(plan)
    }

    fn family(&self) -> Family {
        self.stepper.emulator.processes[0].kernel.family()
    }

    /// The Matern kernel has no closed form for correlated states.
    fn uses_nodes(&self) -> bool {
        matches!(self.closure, Closure::MonteCarlo { .. })
            || (self.family() == Family::Matern52 && self.closure.correlated())
    }

    /// The slope by state `l` of the trend of the next state, as far as the closure counts it.
    #[inline(always)]
    fn slope(&self, state: usize, l: usize) -> f64 {
        if self.closure == Closure::Paper {
            0.0
        } else {
            self.stepper.surfaces[state].process.trend[l + 1] + small::identity(state, l)
        }
    }

    pub fn follow(&self, recorder: &mut Recorder, context: Context) -> Result<()> {
        match (self.closure, self.family()) {
            (Closure::MonteCarlo { draws, seed, .. }, _) => {
                let random = stream(seed, recorder.start.stream);
                self.recur(nodes::Nodes::sampled(self, draws, random, context), recorder, context)
            }
            _ if self.uses_nodes() => self.recur(nodes::Nodes::cubature(self, context), recorder, context),
            (_, Family::Gaussian) => self.recur(hermite::Hermite::new(self, context), recorder, context),
            (_, Family::Matern52) => self.recur(matern::Matern::new(self, context), recorder, context),
        }
    }

    fn recur(&self, mut method: impl Step, recorder: &mut Recorder, context: Context) -> Result<()> {
        let (emulator, states, steps) = (self.stepper.emulator, self.states, recorder.schedule.steps());
        let mut means = Trajectory::new(emulator, recorder.start, recorder.schedule);
        let (mut covariance, mut next_covariance) = (vec![0.0; states * states], vec![0.0; states * states]);
        let kept = |a: usize, b: usize| a == b || self.closure.correlated();
        small::fill(states, &mut covariance, |a, b| {
            if kept(a, b) { recorder.start.unit_covariance(emulator, a, b) } else { 0.0 }
        });
        let mut variances = Vec::with_capacity(CHUNK * states);

        while means.steps < steps && recorder.report.diverged.is_none() {
            let first = means.steps + 1;
            variances.clear();
            for step in first..=steps.min(means.steps + CHUNK) {
                let (point, next) = means.now_and_next();
                method.step(
                    &Belief { point, covariance: &covariance },
                    &mut next[..states],
                    &mut next_covariance,
                )?;
                std::mem::swap(&mut covariance, &mut next_covariance);
                variances.extend(covariance.iter().step_by(states + 1));
                let sound = |state: usize| {
                    is_alive(next[state]) && is_alive(1e-12 * covariance[state * (states + 1)])
                };
                let diverged = (0..states).find(|&state| !sound(state));
                means.steps = step;
                if let Some(state) = diverged {
                    note(&mut recorder.report.diverged, Some(Event { step, state }));
                    break;
                }
            }
            for state in 0..states {
                recorder.variances(state, first, variances.chunks_exact(states).map(|row| row[state]));
            }
            context.advance((means.steps + 1 - first) as f64 / steps as f64)?;
        }
        means.record(states, recorder);
        recorder.finish(true);
        Ok(())
    }
}
