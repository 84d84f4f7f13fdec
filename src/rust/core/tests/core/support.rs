//! Emulators of known maps, and slow but plain ways to evaluate them.

use dynemurs_core::context::Context;
use dynemurs_core::design::maximin_hypercube;
use dynemurs_core::emulator::{Emulator, Runs};
use dynemurs_core::faer::{Mat, MatRef};
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::kernel::{Family, Kernel};
use dynemurs_core::propagate::{Method, Prediction, Predictor, Schedule, Start, Stepper};

/// One step of a damped pendulum, on the square [-1, 1]^2.
pub fn swing(x: f64, v: f64) -> [f64; 2] {
    [x + 0.1 * v + 0.02 * x * v, v - 0.1 * (2.0 * x).sin() - 0.02 * v * v * v]
}

pub fn swing_runs(count: usize, seed: u64) -> (Mat<f64>, Mat<f64>) {
    let unit = maximin_hypercube(count, 2, seed, Context::default()).unwrap();
    let before = Mat::from_fn(count, 2, |run, l| 2.0 * unit[(run, l)] - 1.0);
    let after = Mat::from_fn(count, 2, |run, l| swing(before[(run, 0)], before[(run, 1)])[l]);
    (before, after)
}

pub fn swing_emulator(count: usize, settings: &Settings) -> Emulator {
    let (before, after) = swing_runs(count, 1);
    Emulator::fit(&Runs::new(before.as_ref(), after.as_ref()).unwrap(), settings, Context::default()).unwrap()
}

pub fn schedule<'a>(emulator: &Emulator, keep: &'a [usize]) -> Schedule<'a> {
    Schedule { region: vec![(-1e3, 1e3); emulator.states()], ..Schedule::even(keep) }
}

pub fn follow(
    emulator: &Emulator,
    method: Method,
    start: &[f64],
    covariance: Option<MatRef<'_, f64>>,
    steps: usize,
    context: Context,
) -> Prediction {
    let keep: Vec<usize> = (0..=steps).collect();
    let start = Start { covariance, ..Start::certain(MatRef::from_row_major_slice(start, 1, start.len())) };
    Stepper::new(emulator).predict_one(method, start, &schedule(emulator, &keep), context).unwrap()
}

/// k - 1 from the textbook formulas.
pub fn excess(kernel: &Kernel, a: impl Fn(usize) -> f64, b: impl Fn(usize) -> f64) -> f64 {
    let log_factor = |(l, theta): (usize, &f64)| {
        let squared = (a(l) - b(l)).powi(2) / theta;
        let r = (5.0 * squared).sqrt();
        if kernel.family() == Family::Gaussian { -squared } else { (r + r * r / 3.0).ln_1p() - r }
    };
    kernel.theta().iter().enumerate().map(log_factor).sum::<f64>().exp_m1()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, relative: f64, absolute: f64, what: &str) {
    assert!(
        (found - expected).abs() <= relative * expected.abs() + absolute,
        "{what}: {found:e} is not {expected:e}"
    );
}
