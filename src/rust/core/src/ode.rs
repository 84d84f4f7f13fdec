//! Solves an ODE by extrapolation: a step is taken with more and more midpoint substeps, and the results
//! are extrapolated to a substep of zero, until two orders agree (Gragg, Bulirsch and Stoer). Where the
//! problem is stiff, the substeps are linearly implicit (Bader and Deuflhard).
//!
//! It starts at full order, so one short step reaches rounding error in about two dozen derivatives. A
//! multistep method is cheaper for long or stiff problems, which `solve_if_short` leaves to its caller.

use faer::linalg::solvers::Solve;
use faer::{ColMut, Mat};

use crate::error::{Error, Result, require};

/// The substeps of each row of the extrapolation. The implicit rule is stable only with twice an odd number.
const EXPLICIT_ROWS: [usize; 7] = [2, 4, 6, 8, 10, 12, 14];
const IMPLICIT_ROWS: [usize; 7] = [2, 6, 10, 14, 22, 34, 50];
/// The row at which steps are meant to converge, which leaves one in reserve.
const AIMED_ROW: usize = 5;
/// A short problem spans at most so many of its fastest time scales, and needs at most so many trial steps.
const SHORT_SPAN: f64 = 10.0;
const SHORT_TRIALS: usize = 12;
/// The trial steps allowed between two output times.
const MOST_TRIALS: usize = 5_000;
/// A derivative with few digits, as from an inner solver, cannot meet a tight tolerance. So each time that so
/// many trials between two output times have failed, it is loosened tenfold, up to this relative one.
const PATIENCE: usize = 250;
const LOOSEST: f64 = 1e-9;

const NOT_FINITE: &str = "the derivative is not finite";

pub struct Problem<'a> {
    pub start: &'a [f64],
    pub times: &'a [f64],
    /// Each state's typical size.
    pub scale: &'a [f64],
    pub relative_tolerance: f64,
    /// As a share of `scale`.
    pub absolute_tolerance: f64,
    /// The longest time in which the derivative may go unseen.
    pub longest_gap: f64,
}

/// `derivative(t, state, out)`, which stops the solver by failing.
pub trait Derivative: FnMut(f64, &[f64], &mut [f64]) -> Result<()> {}
impl<F: FnMut(f64, &[f64], &mut [f64]) -> Result<()>> Derivative for F {}

/// The solution at `times`, a row a time.
pub fn solve(derivative: impl Derivative, problem: &Problem) -> Result<Mat<f64>> {
    let mut solver = Solver::new(derivative, problem)?;
    let mut solution = Mat::zeros(problem.times.len(), problem.start.len());
    for (row, &end) in problem.times.iter().enumerate() {
        let (mut trials, mut failures) = (0, 0);
        while solver.time < end {
            trials += 1;
            if trials > MOST_TRIALS {
                return Err(solver.failure("it needs too many steps"));
            }
            solver.try_step(end)?;
            failures += usize::from(solver.rejected);
            if failures == PATIENCE {
                failures = 0;
                solver.slack = (10.0 * solver.slack).min(LOOSEST / problem.relative_tolerance).max(1.0);
            }
        }
        solver.state.iter().enumerate().for_each(|(column, value)| solution[(row, column)] = *value);
    }
    Ok(solution)
}

/// The state at the last of `times`, or `None` as soon as the problem proves stiff or long.
pub fn solve_if_short(derivative: impl Derivative, problem: &Problem) -> Result<Option<Vec<f64>>> {
    let mut solver = Solver::new(derivative, problem)?;
    let end = problem.times[problem.times.len() - 1];
    for _ in 0..SHORT_TRIALS {
        if solver.rate * (end - solver.time) > SHORT_SPAN {
            break;
        }
        solver.try_step(end)?;
        if solver.time == end {
            return Ok(Some(solver.state));
        }
    }
    Ok(None)
}

struct Solver<'a, F> {
    derivative: F,
    problem: &'a Problem<'a>,
    time: f64,
    state: Vec<f64>,
    /// The derivative at `time`, once it has been needed.
    slope: Option<Vec<f64>>,
    /// The length of the next trial step.
    step: f64,
    /// An estimate of the Jacobian's largest eigenvalue in size: one over the fastest time scale.
    rate: f64,
    stiff: bool,
    /// The factor by which the tolerance has been loosened.
    slack: f64,
    /// Whether the last trial failed, and whether a derivative since the last good step was not finite.
    rejected: bool,
    met_non_finite: bool,
}

/// How the derivative changes with the states and with time.
struct Jacobian {
    states: Mat<f64>,
    time: Vec<f64>,
}

/// One row's pass over a step. Changes are kept apart from the state, so that small ones keep their digits.
struct Pass {
    change: Vec<f64>,
    /// The last point at which the derivative was taken, and the derivative there.
    last_point: Vec<f64>,
    last_slope: Vec<f64>,
}

/// A trial's change in the state if it met the tolerance, and the factor for the next step's length.
struct Trial {
    change: Option<Vec<f64>>,
    factor: f64,
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn plus_multiple(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

/// Unlike `f64::max`, this does not pass over NaN.
fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| if value.is_nan() { f64::INFINITY } else { most.max(value.abs()) })
}

impl<'a, F: Derivative> Solver<'a, F> {
    fn new(derivative: F, problem: &'a Problem<'a>) -> Result<Self> {
        let times = problem.times;
        require(times.len() > 1 && times.is_sorted_by(|a, b| a < b), "the times must increase")?;
        require(problem.scale.len() == problem.start.len(), "each state needs a scale")?;
        let mut solver = Self {
            derivative,
            problem,
            time: times[0],
            state: problem.start.to_vec(),
            slope: None,
            step: times[1] - times[0],
            rate: 0.0,
            stiff: false,
            slack: 1.0,
            rejected: false,
            met_non_finite: false,
        };
        // A tiny Euler step shows the time scale, and keeps the first trial among states that the model expects.
        let slope = solver.current_slope()?;
        let nudge = (1e-7 / solver.size(&slope)).min(1e-3 * solver.step);
        let point = plus_multiple(problem.start, nudge, &slope);
        if let Some(nudged) = solver.slope_at(solver.time, &point)? {
            solver.learn_rate(&difference(&point, problem.start), &difference(&nudged, &slope));
        }
        solver.step = solver.step.min(0.5 / solver.rate);
        Ok(solver)
    }

    fn failure(&self, cause: &'static str) -> Error {
        Error::Solver { time: self.time, cause: if self.met_non_finite { NOT_FINITE } else { cause } }
    }

    fn slope_at(&mut self, time: f64, point: &[f64]) -> Result<Option<Vec<f64>>> {
        let mut slope = vec![0.0; point.len()];
        (self.derivative)(time, point, &mut slope)?;
        let finite = slope.iter().all(|value| value.is_finite());
        self.met_non_finite |= !finite;
        Ok(finite.then_some(slope))
    }

    fn current_slope(&mut self) -> Result<Vec<f64>> {
        if self.slope.is_none() {
            self.slope = self.slope_at(self.time, &self.state.clone())?;
        }
        self.slope.clone().ok_or_else(|| self.failure(NOT_FINITE))
    }

    fn unit(&self, index: usize) -> f64 {
        self.problem.scale[index] + self.state[index].abs()
    }

    /// The size of a change, beside that of the states.
    fn size(&self, change: &[f64]) -> f64 {
        largest(change.iter().enumerate().map(|(index, value)| value / self.unit(index)))
    }

    /// From two points at one time, unless they differ by little more than rounding.
    fn learn_rate(&mut self, point_gap: &[f64], slope_gap: &[f64]) {
        if self.size(point_gap) > 100.0 * f64::EPSILON {
            self.rate = self.size(slope_gap) / self.size(point_gap);
        }
    }

    /// Moves towards `end` if a step meets the tolerance, and chooses the next one's length.
    fn try_step(&mut self, end: f64) -> Result<()> {
        let shortest = 16.0 * f64::EPSILON * self.time.abs().max(1e-9 * (end - self.time));
        // No two points of the first three rows are more than a sixth of the step apart.
        let wanted = self.step.min(6.0 * self.problem.longest_gap).max(shortest);
        let next = if 1.05 * wanted >= end - self.time { end } else { self.time + wanted };
        let length = next - self.time;
        let slope = self.current_slope()?;
        let jacobian = if self.stiff { self.jacobian(&slope, length)? } else { None };
        let Trial { mut change, factor } = self.extrapolate(&slope, jacobian.as_ref(), next)?;
        if change.is_none() && wanted <= shortest {
            // No step across a jump in the derivative meets a tight tolerance, so a tiny Euler step crosses it.
            let euler: Vec<f64> = slope.iter().map(|slope| slope * length).collect();
            if self.met_non_finite || self.size(&euler) > 1e-7 {
                return Err(self.failure("its step became too small, as when the solution blows up"));
            }
            change = Some(euler);
        }
        let after_rejection = std::mem::replace(&mut self.rejected, change.is_none());
        self.step = length * if after_rejection { factor.min(1.0) } else { factor };
        if let Some(change) = change {
            self.state = plus_multiple(&self.state, 1.0, &change);
            (self.time, self.slope, self.met_non_finite) = (next, None, false);
            // A step that was cut short at an output time says little about the next.
            self.step = self.step.max(if next == end { wanted } else { 0.0 });
            // A step longer than the fastest time scale shows that this scale has died out.
            self.stiff = self.rate * self.step > 1.5;
        }
        Ok(())
    }

    /// By forward differences; `None` if one is not finite.
    fn jacobian(&mut self, slope: &[f64], length: f64) -> Result<Option<Jacobian>> {
        let (count, share) = (slope.len(), f64::EPSILON.sqrt());
        let mut states = Mat::zeros(count, count);
        for column in 0..count {
            let mut point = self.state.clone();
            point[column] += share * point[column].abs().max(share * self.problem.scale[column]);
            let nudge = point[column] - self.state[column];
            let Some(nudged) = self.slope_at(self.time, &point)? else { return Ok(None) };
            (0..count).for_each(|row| states[(row, column)] = (nudged[row] - slope[row]) / nudge);
        }
        let later = (self.time + share * length).max(self.time + 2.0 * f64::EPSILON * self.time.abs());
        let Some(nudged) = self.slope_at(later, &self.state.clone())? else { return Ok(None) };
        let time = difference(&nudged, slope).iter().map(|gap| gap / (later - self.time)).collect();
        let row_sum = |row| (0..count).map(|j| states[(row, j)].abs() * self.unit(j)).sum::<f64>();
        self.rate = largest((0..count).map(|row| row_sum(row) / self.unit(row)));
        Ok(Some(Jacobian { states, time }))
    }

    fn extrapolate(&mut self, slope: &[f64], jacobian: Option<&Jacobian>, next: f64) -> Result<Trial> {
        let rows = if jacobian.is_some() { IMPLICIT_ROWS } else { EXPLICIT_ROWS };
        let squared_ratio = |row: usize, other: usize| (rows[row] as f64 / rows[other] as f64).powi(2);
        let work = |row: usize| rows[..=row].iter().sum::<usize>() as f64;
        let mut table: Vec<Vec<f64>> = Vec::new();
        let (mut coarsest, mut error) = (None, f64::INFINITY);
        for row in 0..rows.len() {
            let Some(pass) = self.pass(slope, jacobian, next, rows[row])? else { break };
            let mut best = pass.change.clone();
            for (order, entry) in table.iter_mut().enumerate() {
                let weight = 1.0 / (squared_ratio(row, row - order - 1) - 1.0);
                let better = plus_multiple(&best, weight, &difference(&best, entry));
                *entry = std::mem::replace(&mut best, better);
            }
            table.push(best);
            if row == 0 {
                coarsest = Some(pass);
                continue;
            }
            if let Some(coarse) = coarsest.take().filter(|_| jacobian.is_none()) {
                let point_gap = difference(&pass.last_point, &coarse.last_point);
                self.learn_rate(&point_gap, &difference(&pass.last_slope, &coarse.last_slope));
            }
            let earlier = std::mem::replace(&mut error, self.error(&table[row], &table[row - 1]));
            if row < 2 {
                continue;
            }
            let factor = 0.9 * error.powf(-1.0 / (2 * row + 1) as f64);
            if error <= 1.0 {
                let gain = if row < AIMED_ROW { work(row + 1) / work(row) } else { 1.0 };
                return Ok(Trial { change: table.pop(), factor: (factor * gain).min(5.0) });
            }
            // Where the solution is smooth, each row gains more than the last, by the square of its substeps.
            let gains = (row + 1..rows.len()).map(|later| error / earlier * squared_ratio(row, later));
            if error * gains.product::<f64>() > 1.0 {
                return Ok(Trial { change: None, factor: factor.clamp(0.3, 0.7) });
            }
        }
        Ok(Trial { change: None, factor: 0.2 })
    }

    /// The largest gap between two estimates of a step's change, as a share of the tolerance.
    fn error(&self, change: &[f64], rougher: &[f64]) -> f64 {
        let Problem { relative_tolerance, absolute_tolerance, scale, .. } = self.problem;
        largest(self.state.iter().enumerate().map(|(index, value)| {
            let size = value.abs().max((value + change[index]).abs());
            (change[index] - rougher[index]) / (absolute_tolerance * scale[index] + relative_tolerance * size)
        })) / self.slack
    }

    /// The midpoint rule up to the time `next`; `None` if it runs wild.
    fn pass(
        &mut self,
        slope: &[f64],
        jacobian: Option<&Jacobian>,
        next: f64,
        substeps: usize,
    ) -> Result<Option<Pass>> {
        let (count, h) = (slope.len(), (next - self.time) / substeps as f64);
        let factors = jacobian.map(|jacobian| {
            Mat::from_fn(count, count, |i, j| f64::from(i == j) - h * jacobian.states[(i, j)])
                .partial_piv_lu()
        });
        // (h slope - stride), divided by (1 - h J) in an implicit step.
        let correction = |slope: &[f64], stride: &[f64]| {
            let mut values: Vec<f64> =
                slope.iter().zip(stride).map(|(slope, stride)| h * slope - stride).collect();
            if let Some(factors) = &factors {
                factors.solve_in_place(ColMut::from_slice_mut(&mut values).as_mat_mut());
            }
            values
        };
        let mut change = vec![0.0; count];
        let first = jacobian.map(|jacobian| plus_multiple(slope, h, &jacobian.time));
        let mut stride = correction(first.as_deref().unwrap_or(slope), &change);
        for substep in 1..=substeps {
            change = plus_multiple(&change, 1.0, &stride);
            if self.size(&change) > 1.0 {
                break;
            }
            let point = plus_multiple(&self.state, 1.0, &change);
            let time = if substep == substeps { next } else { self.time + substep as f64 * h };
            let Some(slope) = self.slope_at(time, &point)? else { break };
            let turn = correction(&slope, &stride);
            if substep == substeps {
                // Averaging over the last points damps the rule's ripple, and lets a jump at the very end count.
                let change = plus_multiple(&change, if factors.is_some() { 1.0 } else { 0.5 }, &turn);
                return Ok(Some(Pass { change, last_point: point, last_slope: slope }));
            }
            stride = plus_multiple(&stride, 2.0, &turn);
        }
        Ok(None)
    }
}
