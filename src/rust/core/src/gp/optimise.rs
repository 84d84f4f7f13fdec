//! Maximises a function within a box, with argmin's L-BFGS.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use crate::error::{Error, Result};

/// Returns a value of order 1, and its gradient.
pub type Objective<'a> = dyn Fn(&[f64]) -> Result<(f64, Vec<f64>)> + 'a;

#[derive(Clone)]
pub struct Optimum {
    pub at: Vec<f64>,
    pub value: f64,
}

pub struct Effort {
    pub evaluations: usize,
    /// The search ends after `patience` evaluations in a row that each gain less than this.
    pub least_gain: f64,
    pub patience: usize,
}

/// The result is the best point seen, since a likelihood near its rounding floor can defeat the line
/// search close to the optimum.
pub fn maximise(
    objective: &Objective,
    start: &[f64],
    bounds: &[(f64, f64)],
    effort: &Effort,
) -> Result<Optimum> {
    let search = Search { objective, bounds, effort, log: RefCell::default() };
    let free: Vec<f64> = start.iter().zip(bounds).map(|(&value, &bounds)| unbounded(value, bounds)).collect();
    if let Ok(solver) = LBFGS::new(MoreThuenteLineSearch::new(), 10).with_tolerance_grad(1e-8) {
        // argmin's own errors only mean that the search is over; ours are kept in the log.
        let _ = Executor::new(&search, solver).configure(|state| state.param(free)).ctrlc(false).run();
    }
    let log = search.log.into_inner();
    log.failure
        .map_or(log.best.ok_or(Error::Unsolved("the optimiser found no point with a finite value")), Err)
}

/// A sine, unlike a logistic curve, reaches its bounds, where many optima lie, at a finite argument.
/// Returns the bounded value and its derivative.
fn bounded(free: f64, (lower, upper): (f64, f64)) -> (f64, f64) {
    let half = (0.5 * (upper - lower)).max(f64::MIN_POSITIVE.sqrt());
    (lower + half * (1.0 + (free / half).sin()), (free / half).cos())
}

fn unbounded(value: f64, (lower, upper): (f64, f64)) -> f64 {
    let half = 0.5 * (upper - lower);
    // A start exactly on a bound could never leave it.
    if half > 0.0 { half * ((value - lower) / half - 1.0).clamp(-0.995, 0.995).asin() } else { 0.0 }
}

struct Search<'a> {
    objective: &'a Objective<'a>,
    bounds: &'a [(f64, f64)],
    effort: &'a Effort,
    log: RefCell<Log>,
}

#[derive(Default)]
struct Log {
    /// The last free point with its cost and gradient, which argmin asks for separately.
    last: (Vec<f64>, f64, Vec<f64>),
    best: Option<Optimum>,
    evaluations: usize,
    idle: usize,
    failure: Option<Error>,
}

impl Search<'_> {
    fn visit(&self, free: &[f64]) -> std::result::Result<(f64, Vec<f64>), argmin::core::Error> {
        let mut log = self.log.borrow_mut();
        if log.last.0 != free {
            let spent = log.evaluations >= self.effort.evaluations || log.idle >= self.effort.patience;
            // A flat minimum ends argmin's search. So does an error, but that is slow where backtraces are on.
            if spent && log.last.1 != f64::MIN {
                log.last = (free.to_vec(), f64::MIN, vec![0.0; free.len()]);
                return Ok((log.last.1, log.last.2.clone()));
            }
            if spent || log.failure.is_some() || !free.iter().all(|value| value.is_finite()) {
                return Err(Error::Interrupted.into());
            }
            let (at, slopes): (Vec<f64>, Vec<f64>) =
                free.iter().zip(self.bounds).map(|(&value, &bounds)| bounded(value, bounds)).unzip();
            let (value, gradient) =
                (self.objective)(&at).inspect_err(|error| log.failure = Some(error.clone()))?;
            let gain = value - log.best.as_ref().map_or(f64::NEG_INFINITY, |best| best.value);
            if gain > 0.0 {
                log.best = Some(Optimum { at, value });
            }
            log.idle = if gain > self.effort.least_gain { 0 } else { log.idle + 1 };
            log.evaluations += 1;
            log.last =
                (free.to_vec(), -value, gradient.iter().zip(slopes).map(|(g, slope)| -g * slope).collect());
        }
        Ok((log.last.1, log.last.2.clone()))
    }
}

impl CostFunction for &Search<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, free: &Vec<f64>) -> std::result::Result<f64, argmin::core::Error> {
        Ok(self.visit(free)?.0)
    }
}

impl Gradient for &Search<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, free: &Vec<f64>) -> std::result::Result<Vec<f64>, argmin::core::Error> {
        Ok(self.visit(free)?.1)
    }
}
