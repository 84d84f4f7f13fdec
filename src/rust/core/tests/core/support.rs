//! Emulators of known maps, and slow but plain ways to evaluate them.

use dynemurs_core::context::Context;
use dynemurs_core::coordinates::Scaling;
use dynemurs_core::design::maximin_hypercube;
use dynemurs_core::emulator::{Column, Emulator, Map, Runs};
use dynemurs_core::faer::{Mat, MatRef};
use dynemurs_core::gp::Process;
use dynemurs_core::gp::band::Band;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::kernel::{Family, Kernel};
use dynemurs_core::propagate::average::Average;
use dynemurs_core::propagate::{Input, Method, Prediction, Predictor, Schedule, Start, Stepper};
use dynemurs_core::simd::Isa;
use dynemurs_core::strategy::Stepwise;
use dynemurs_core::training::{Goal, Run};
use dynemurs_core::unknowns::Unknowns;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Makes a test of each function of a `Context`, which calls it with every instruction set that is available.
macro_rules! at_every_width {
    ($($test:ident),+ $(,)?) => {
        mod at_every_width {
            $(#[test]
            fn $test() {
                $crate::support::contexts().for_each(super::$test);
            })+
        }
    };
}
pub(crate) use at_every_width;

/// The last line that a failed test printed names the instruction set.
pub fn contexts() -> impl Iterator<Item = Context<'static>> {
    Isa::available().into_iter().map(|isa| {
        println!("On {}.", isa.name());
        let mut context = Context::default();
        context.isa = isa;
        context
    })
}

/// A process that is linear in its columns. Its error is one unknown constant, plus noise.
pub fn linear_process(slopes: &[f64], constant_variance: f64, noise: f64) -> Process {
    let spread = Mat::from_fn(1, slopes.len() + 2, |_, column| if column == 0 { 1e10 } else { 0.0 });
    Process {
        kernel: Kernel::new(Family::Gaussian, vec![1.0; slopes.len()]),
        trend: [&[0.0], slopes].concat(),
        weights: vec![0.0],
        nugget: 1.0,
        variance: 0.0,
        log_likelihood: 0.0,
        band: Band { nugget: 1.0, variance: constant_variance * 1e-20, noise, spread: Some(spread) },
    }
}

/// Hands over the paths of one state, at the steps to `keep`. Its change is linear in itself and in some inputs, with
/// these `slopes`. Its start and the inputs are 1, unless they are among the `unknown` columns.
pub fn with_linear_paths<R>(
    (slopes, constant_variance): (&[f64], f64),
    keep: &[usize],
    unknown: &[usize],
    work: impl FnOnce(Unknowns) -> R,
) -> R {
    let count = slopes.len();
    let emulator = Emulator::plain(
        Scaling::identity(count),
        Map {
            columns: (0..count).map(|variable| Column { variable, delay: 0 }).collect(),
            points: Mat::zeros(1, count),
            processes: vec![linear_process(slopes, constant_variance, 0.0)],
        },
    );
    let schedule = Schedule { inputs: vec![Input::shared(&[]); count - 1], ..schedule(&emulator, keep) };
    let (stepper, base) = (Stepper::new(&emulator), Mat::ones(1, count));
    work(Unknowns::new(&stepper, &schedule, base.as_ref(), unknown).unwrap())
}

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

pub fn swing_emulator(count: usize, settings: &Settings, context: Context) -> Emulator {
    let (before, after) = swing_runs(count, 1);
    Emulator::fit(&Runs::new(before.as_ref(), after.as_ref()).unwrap(), settings, context).unwrap()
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

/// A stationary AR(1) series of variance 1. Without `correlation`, it is white noise.
pub fn noise(count: usize, correlation: f64, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let (first, fresh) = (normal(), (1.0 - correlation * correlation).sqrt());
    std::iter::successors(Some(first), |last| Some(correlation * last + fresh * normal()))
        .take(count)
        .collect()
}

pub fn table(columns: &[&[f64]]) -> Mat<f64> {
    Mat::from_fn(columns[0].len(), columns.len(), |row, column| columns[column][row])
}

/// Every scale is left open.
pub fn goal(states: usize, inputs: usize, tolerance: f64) -> Goal {
    let (kinds, logs) = ((0..states).collect(), vec![None; states + inputs]);
    Goal { kinds, logs, tolerance, precision: 1e-12, settings: Settings::default() }
}

/// A known path in steps of length 1, which owns what a `Run` borrows.
pub struct Solve {
    values: Mat<f64>,
    states: usize,
    inputs: Vec<Vec<f64>>,
    keep: Vec<usize>,
}

impl Solve {
    /// An input has a value for each row, or one for all.
    pub fn new(states: &[&[f64]], inputs: &[&[f64]]) -> Self {
        let (columns, rows) = ([states, inputs].concat(), states[0].len());
        let values = Mat::from_fn(rows, columns.len(), |row, j| columns[j][row.min(columns[j].len() - 1)]);
        let varying = |input: &&[f64]| if input.len() > 1 { input.to_vec() } else { Vec::new() };
        Self {
            values,
            states: states.len(),
            inputs: inputs.iter().map(varying).collect(),
            keep: (0..rows).collect(),
        }
    }

    pub fn run(&self) -> Run<'_> {
        let inputs = self.inputs.iter().map(|input| Input::shared(input)).collect();
        Run {
            start: Start::certain(self.values.subrows(0, 1)),
            schedule: Schedule { inputs, ..Schedule::even(&self.keep) },
            truth: self.values.subcols(0, self.states),
            scored: Vec::new(),
        }
    }
}

pub fn runs(solves: &[Solve]) -> Vec<Run<'_>> {
    solves.iter().map(Solve::run).collect()
}

/// For the first state after the start: the root mean squared error, and the share of the truth in the 95% band.
pub fn error_and_coverage(average: Average, solves: &[Solve]) -> (f64, f64) {
    let (fit, mut squares, mut held, mut count) = (Stepwise::average(average), 0.0, 0.0, 0.0);
    for Run { start, schedule, truth, .. } in runs(solves) {
        let path = fit.predictor().predict_one(Method::Path, start, &schedule, Context::default()).unwrap();
        for row in 1..truth.nrows() {
            let error = path.mean[(row, 0)] - truth[(row, 0)];
            squares += error * error;
            held += f64::from(error.abs() <= 1.96 * path.sd[(row, 0)]);
            count += 1.0;
        }
    }
    ((squares / count).sqrt(), held / count)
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
