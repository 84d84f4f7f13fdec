//! Moment matching: each step takes a normal belief about the states to the next one's mean and covariance.
//!
//! See Girard, Rasmussen, Quinonero-Candela and Murray-Smith (2003), Gaussian process priors with uncertain inputs.

mod hermite;
mod matern;
mod matern_integrals;
mod nodes;
mod pairwise;
mod smoothing;
mod terms;
mod whitener;

use super::record::{Alert, Recorder, note, record_means};
use super::spread::Spreads;
use super::walk::{Walk, is_alive};
use super::{CHUNK, Stepper};
use crate::context::Context;
use crate::error::Result;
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
    posteriors: Vec<Posterior>,
}

impl<'a> Plan<'a> {
    pub fn new(stepper: &'a Stepper, closure: Closure, isa: Isa) -> Result<Self> {
        let emulator = stepper.emulator;
        let mut plan = Self {
            stepper,
            closure,
            isa,
            states: emulator.states(),
            whiteners: Vec::new(),
            posteriors: Vec::new(),
        };
        for process in &emulator.change.processes {
            if plan.uses_nodes() {
                plan.posteriors.push(Posterior::stationary(isa, process, emulator.change.points.as_ref())?);
            } else {
                plan.whiteners.push(Whitener::new(isa, process, emulator.change.points.as_ref())?);
            }
        }
        Ok(plan)
    }

    fn family(&self) -> Family {
        self.stepper.emulator.change.processes[0].kernel.family()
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
            self.stepper.change.each[state].process.trend[l + 1] + small::identity(state, l)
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
        let (emulator, states, schedule) = (self.stepper.emulator, self.states, recorder.schedule);
        let (variables, start) = (emulator.variables(), recorder.start.unit_covariance(emulator));
        let (mut covariance, mut next_covariance) = (vec![0.0; states * states], vec![0.0; states * states]);
        small::fill(states, &mut covariance, |a, b| {
            if a == b || self.closure.correlated() { start[(a, b)] } else { 0.0 }
        });
        let (mut walk, mut spreads) =
            (Walk::new(emulator, schedule, vec![recorder.start]), Spreads::new(emulator));
        spreads.push(|a, b| covariance[a * states + b]);
        let mut kept = 1;
        while walk.open_block() {
            while walk.taken < walk.planned && !walk.stopped {
                walk.carry_totals();
                let (now, next) = walk.now_and_next();
                let belief = Belief { point: &now[..variables], covariance: &covariance };
                method.step(&belief, &mut next[..states], &mut next_covariance)?;
                std::mem::swap(&mut covariance, &mut next_covariance);
                let sound = |state: usize| {
                    is_alive(next[state]) && is_alive(1e-12 * covariance[state * (states + 1)])
                };
                let diverged = (0..states).find(|&state| !sound(state));
                walk.taken += 1;
                let step = walk.first + walk.taken;
                if schedule.keep.get(kept) == Some(&step) {
                    kept += 1;
                    spreads.push(|a, b| covariance[a * states + b]);
                }
                if let Some(state) = diverged.map(|state| emulator.coordinates.leading_state(state)) {
                    note(&mut recorder.report.diverged, Some(Alert { step, state }));
                    walk.stopped = true;
                }
                if step % CHUNK == 0 {
                    context.advance(CHUNK as f64 / schedule.steps() as f64)?;
                }
            }
            record_means(self.stepper, &walk, std::slice::from_mut(recorder), self.isa)?;
            spreads.write(self.stepper, &walk, recorder, self.isa)?;
        }
        recorder.finish(true);
        Ok(())
    }
}
