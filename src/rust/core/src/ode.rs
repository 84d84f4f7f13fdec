//! Solves an ODE with DOP853, and hands over to Radau where the problem proves stiff.

use std::cell::{Cell, RefCell};

use faer::Mat;
use ivp::dense::StepInterpolant;
use ivp::ivp::FirstOrderSystem;
use ivp::matrix::MatrixStorage;
use ivp::methods::{DOP853, RADAU};
use ivp::solout::{ControlFlag, SolOut};
use ivp::status::Status;

use crate::error::{Error, Result, require};

/// A trial step may overshoot into states without a finite derivative, but not this often in a row.
const MOST_NON_FINITE: usize = 500;
/// The jumps in the derivative that one solution may cross.
const MOST_JUMPS: usize = 200;
/// The steps allowed between two output times.
const EXPLICIT_STEPS: usize = 2_000;
const IMPLICIT_STEPS: usize = 50_000;

pub struct Tolerance<'a> {
    pub relative: f64,
    /// As a share of `scale`.
    pub absolute: f64,
    /// Each state's typical size.
    pub scale: &'a [f64],
}

/// The solution at `times`, a row a time. `derivative(t, state, out)` stops the solver by failing.
pub fn solve(
    derivative: impl FnMut(f64, &[f64], &mut [f64]) -> Result<()>,
    start: &[f64],
    times: &[f64],
    tolerance: &Tolerance,
) -> Result<Mat<f64>> {
    require(times.len() > 1 && times.is_sorted_by(|a, b| a < b), "the times must increase")?;
    require(tolerance.scale.len() == start.len(), "each state needs a scale")?;
    let system = Scaled {
        derivative: RefCell::new((derivative, start.to_vec())),
        scale: tolerance.scale,
        origin: times[0],
        span: times[times.len() - 1] - times[0],
        non_finite: Cell::new(0),
        failure: RefCell::new(None),
    };
    let mut output = Output {
        system: &system,
        times,
        solution: Mat::from_fn(times.len(), start.len(), |_, state| start[state]),
        filled: 1,
        reached: (0.0, start.iter().zip(tolerance.scale).map(|(value, scale)| value / scale).collect()),
        steps_left: EXPLICIT_STEPS,
        allowance: EXPLICIT_STEPS,
    };
    let mut status = output.explicit(tolerance);
    for _ in 0..MOST_JUMPS {
        if status != Some(Status::StepSizeTooSmall) || !output.step_over_jump() {
            break;
        }
        status = output.explicit(tolerance);
    }
    if output.filled < times.len() && system.failure.borrow().is_none() {
        status = output.implicit(tolerance);
    }
    if let Some(failure) = system.failure.take() {
        return Err(failure);
    }
    if output.filled == times.len() {
        return Ok(output.solution);
    }
    let cause = match status {
        _ if system.non_finite.get() > 0 => NOT_FINITE,
        Some(Status::UserInterrupt) => "it needs too many steps",
        Some(Status::StepSizeTooSmall) => "its step became too small, as when the solution blows up",
        _ => "its implicit equations have no solution",
    };
    Err(Error::Solver { time: system.time(output.reached.0), cause })
}

const NOT_FINITE: &str = "the derivative is not finite";

/// The problem with time in [0, 1] and states of size 1, so that the solvers' constants suit any units.
struct Scaled<'a, F> {
    derivative: RefCell<(F, Vec<f64>)>,
    scale: &'a [f64],
    origin: f64,
    span: f64,
    non_finite: Cell<usize>,
    failure: RefCell<Option<Error>>,
}

impl<F> Scaled<'_, F> {
    fn time(&self, scaled: f64) -> f64 {
        self.origin + scaled * self.span
    }
}

impl<F: FnMut(f64, &[f64], &mut [f64]) -> Result<()>> FirstOrderSystem for Scaled<'_, F> {
    fn derivative(&self, time: f64, scaled: &[f64], slope: &mut [f64]) {
        let mut failure = self.failure.borrow_mut();
        if failure.is_some() {
            // The solvers cannot be stopped from here. A flat field gets a step accepted, and `solout` stops.
            return slope.fill(0.0);
        }
        let (derivative, state) = &mut *self.derivative.borrow_mut();
        state
            .iter_mut()
            .zip(scaled)
            .zip(self.scale)
            .for_each(|((state, value), scale)| *state = value * scale);
        slope.fill(f64::NAN);
        if state.iter().all(|value| value.is_finite()) {
            *failure = derivative(self.time(time), state, slope).err();
        }
        slope.iter_mut().zip(self.scale).for_each(|(slope, scale)| *slope *= self.span / scale);
        if failure.is_none() && !slope.iter().all(|value| value.is_finite()) {
            self.non_finite.set(self.non_finite.get() + 1);
            if time == 0.0 || self.non_finite.get() > MOST_NON_FINITE {
                *failure = Some(Error::Solver { time: self.time(time), cause: NOT_FINITE });
            }
        }
        if failure.is_some() {
            slope.fill(0.0);
        }
    }
}

/// Collects the solution at the output times, and remembers the last good step.
struct Output<'a, F> {
    system: &'a Scaled<'a, F>,
    times: &'a [f64],
    solution: Mat<f64>,
    filled: usize,
    reached: (f64, Vec<f64>),
    steps_left: usize,
    allowance: usize,
}

impl<F: FnMut(f64, &[f64], &mut [f64]) -> Result<()>> Output<'_, F> {
    /// Goes on from the last good step with DOP853.
    fn explicit(&mut self, tolerance: &Tolerance) -> Option<Status> {
        let (time, state) = self.reached.clone();
        self.steps_left = self.allowance;
        // Interpolation costs three more derivatives a step, and one step of a model needs none.
        let solver =
            DOP853::builder().stiff_test(10).dense_output(self.times.len() > 2).max_steps(usize::MAX).build();
        let (relative, absolute) = (tolerance.relative.into(), tolerance.absolute.into());
        Some(solver.solve(self.system, time, &state, 1.0, relative, absolute, Some(self)).ok()?.status)
    }

    /// Likewise with Radau.
    fn implicit(&mut self, tolerance: &Tolerance) -> Option<Status> {
        let (time, state) = self.reached.clone();
        (self.steps_left, self.allowance) = (IMPLICIT_STEPS, IMPLICIT_STEPS);
        // Radau loosens its tolerance to 0.1 tol^(2/3); asking for less makes up for most of that.
        let tighter = (tolerance.relative * 1e-2).max(3e-15) / tolerance.relative;
        let [relative, absolute] =
            [tolerance.relative, tolerance.absolute].map(|tolerance| vec![tolerance * tighter; state.len()]);
        let solver = RADAU::builder()
            .mass_storage(MatrixStorage::Identity)
            .max_steps(usize::MAX)
            .first_step(1e-9 * (1.0 - time))
            .build();
        Some(
            solver
                .solve(self.system, time, &state, 1.0, relative.into(), absolute.into(), Some(self))
                .ok()?
                .status,
        )
    }

    /// No step across a jump in the derivative meets a tight tolerance, so one tiny Euler step crosses it.
    /// Refuses where even that would move the state, as in a blow-up.
    fn step_over_jump(&mut self) -> bool {
        let (mut time, mut state) = self.reached.clone();
        let length =
            (1e-12 + 8.0 * f64::EPSILON * (self.system.origin / self.system.span).abs()).min(1.0 - time);
        let mut slope = vec![0.0; state.len()];
        self.system.derivative(time, &state, &mut slope);
        if !slope.iter().zip(&state).all(|(slope, value)| (slope * length).abs() < 1e-7 * (1.0 + value.abs()))
        {
            return false;
        }
        state.iter_mut().zip(&slope).for_each(|(value, slope)| *value += slope * length);
        time += length;
        self.solout(0.0, &mut time, &mut state, None) == ControlFlag::Continue
            && self.filled < self.times.len()
    }
}

impl<F> SolOut for Output<'_, F> {
    fn solout(
        &mut self,
        _: f64,
        time: &mut f64,
        state: &mut [f64],
        step: Option<&StepInterpolant<'_>>,
    ) -> ControlFlag {
        let system = self.system;
        if system.failure.borrow().is_some()
            || self.steps_left == 0
            || !state.iter().all(|value| value.is_finite())
        {
            return ControlFlag::Interrupt;
        }
        self.steps_left -= 1;
        let values = &mut self.reached.1;
        while let Some(wanted) =
            self.times.get(self.filled).map(|wanted| (wanted - system.origin) / system.span)
        {
            match step {
                _ if (wanted - *time).abs() <= 2.0 * f64::EPSILON * wanted => values.copy_from_slice(state),
                Some(step) if wanted < *time => step.interpolate(wanted, values),
                None if wanted < *time => values.copy_from_slice(state),
                _ => break,
            }
            for (column, (value, scale)) in values.iter().zip(system.scale).enumerate() {
                self.solution[(self.filled, column)] = value * scale;
            }
            self.filled += 1;
            self.steps_left = self.allowance;
            system.non_finite.set(0);
        }
        values.copy_from_slice(state);
        self.reached.0 = *time;
        ControlFlag::Continue
    }
}
