//! The closed forms against quadrature.

use dynemurs_core::context::Context;
use dynemurs_core::emulator::Emulator;
use dynemurs_core::faer::linalg::solvers::{DenseSolveCore, Solve};
use dynemurs_core::faer::{Col, Mat, Side, mat};
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::kernel::Family;
use dynemurs_core::propagate::{Closure, Method};

use crate::support::{assert_close, at_every_width, excess, follow, swing_emulator};

const START: [f64; 2] = [0.3, -0.2];

/// Nodes and weights for a standard normal variable.
type Rule = Vec<(f64, f64)>;

fn gauss_hermite(order: usize) -> Rule {
    let jacobi = Mat::from_fn(order, order, |i, j| if i == j + 1 { (i as f64).sqrt() } else { 0.0 });
    let eigen = jacobi.self_adjoint_eigen(Side::Lower).unwrap();
    (0..order).map(|node| (eigen.S()[node], eigen.U()[(0, node)].powi(2))).collect()
}

/// For the Matern kernel, whose kinks slow Gauss-Hermite quadrature down.
fn trapezoid() -> Rule {
    let nodes = (-170..=170).map(|i| f64::from(i) * 0.05);
    nodes.map(|x| (x, 0.05 * (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt())).collect()
}

/// What one rounding of each term does to a sum, to first order: epsilon times the sum of their sizes.
#[derive(Clone, Copy, Default)]
struct Rounding {
    /// Of the kernel part, w'k, and of its sd. A smooth fit's weights are large, and cancel.
    mean: f64,
    sd: f64,
    /// Of the variance times 1 - k'K^-1 k. Cholesky's factor is that of a matrix within runs x epsilon of K, entry by
    /// entry, and K^-1 k amplifies that on both sides.
    posterior: f64,
    /// Of w'Cw and the trace of K^-1 C, with C the kernel values' covariance. A series of squares never forms these.
    pairs: f64,
}

/// How the closed form sums a variance, and so how much rounding it is allowed.
#[derive(Clone, Copy, PartialEq)]
enum Sum {
    OfSquares,
    OverPairs,
}

struct Moments {
    mean: [f64; 2],
    covariance: Mat<f64>,
    /// Without the trend's share.
    paper: [f64; 2],
    rounding: [Rounding; 2],
}

/// One step's moments on the unit scale, by summing over a grid of the rule's nodes.
fn quadrature(emulator: &Emulator, mean: [f64; 2], covariance: &Mat<f64>, rule: &Rule) -> Moments {
    let (points, root) = (&emulator.change.points, covariance.llt(Side::Lower).unwrap().L().to_owned());
    let runs = points.nrows();
    let grid: Vec<([f64; 2], f64)> =
        rule.iter().flat_map(|a| rule.iter().map(move |b| ([a.0, b.0], a.1 * b.1))).collect();
    let total: f64 = grid.iter().map(|(_, weight)| weight).sum();
    let average = |value: &dyn Fn(usize) -> f64| {
        grid.iter().enumerate().map(|(node, (_, weight))| weight * value(node)).sum::<f64>() / total
    };
    // For each state and node: the next value, its kernel part, and the posterior variance.
    let mut rounding = [Rounding::default(); 2];
    let values = [0, 1].map(|state| {
        let process = &emulator.change.processes[state];
        let nugget = |i: usize, j: usize| if i == j { process.nugget.max(1e-14) } else { 0.0 };
        let matrix = Mat::from_fn(runs, runs, |i, j| {
            1.0 + excess(&process.kernel, |l| points[(i, l)], |l| points[(j, l)]) + nugget(i, j)
        });
        let factor = matrix.llt(Side::Lower).unwrap();
        let inverse = factor.inverse();
        let (mut sums, mut squares, mut amplification) =
            (Col::<f64>::zeros(runs), Col::<f64>::zeros(runs), 0.0);
        let at_node = |(xi, weight): &([f64; 2], f64)| {
            let x = [0, 1].map(|l| mean[l] + root[(l, 0)] * xi[0] + root[(l, 1)] * xi[1]);
            let mut kernel = Col::from_fn(runs, |i| excess(&process.kernel, |l| x[l], |l| points[(i, l)]));
            let bend: f64 = kernel.iter().zip(&process.weights).map(|(excess, weight)| excess * weight).sum();
            for (i, excess) in kernel.iter().enumerate() {
                sums[i] += weight / total * excess;
                squares[i] += weight / total * excess * excess;
            }
            kernel.iter_mut().for_each(|value| *value += 1.0);
            amplification += weight / total * (1.0 + factor.solve(&kernel).norm_l1()).powi(2);
            factor.L().solve_lower_triangular_in_place(&mut kernel);
            let trend = process.trend[0] + process.trend[1] * x[0] + process.trend[2] * x[1];
            [x[state] + trend + bend, bend, process.variance * (1.0 - kernel.squared_norm_l2())]
        };
        let values = grid.iter().map(at_node).collect::<Vec<_>>();
        let sds = Col::from_fn(runs, |i| (squares[i] - sums[i] * sums[i]).max(0.0).sqrt());
        let weighted =
            |sizes: &Col<f64>| sizes.iter().zip(&process.weights).map(|(a, b)| (a * b).abs()).sum::<f64>();
        let trace: f64 = (0..runs * runs)
            .map(|i| (inverse[(i / runs, i % runs)] * sds[i / runs] * sds[i % runs]).abs())
            .sum();
        rounding[state] = Rounding {
            mean: f64::EPSILON * weighted(&sums),
            sd: f64::EPSILON * weighted(&sds),
            posterior: runs as f64 * f64::EPSILON * process.variance * amplification,
            pairs: f64::EPSILON * (weighted(&sds).powi(2) + process.variance * trace),
        };
        values
    });
    let means = [0, 1].map(|state| [0, 1, 2].map(|part| average(&|node| values[state][node][part])));
    let product = |a: usize, b: usize, part: usize| {
        average(&|node| (values[a][node][part] - means[a][part]) * (values[b][node][part] - means[b][part]))
            + if a == b { means[a][2] } else { 0.0 }
    };
    Moments {
        mean: means.map(|means| means[0]),
        covariance: Mat::from_fn(2, 2, |a, b| product(a, b, 0)),
        paper: [0, 1].map(|a| product(a, a, 1)),
        rounding,
    }
}

/// Compares `steps` steps. Only a second step shows the covariance between the states.
fn compare(
    (emulator, context): (&Emulator, Context),
    closure: Closure,
    variance: f64,
    steps: usize,
    rule: &Rule,
    (relative, sum): (f64, Sum),
) {
    let (scaling, correlated) =
        (&emulator.coordinates.scaling, closure == Closure::Exact { correlated: true });
    let shared = if correlated { -0.5 } else { 0.0 };
    let mut covariance = mat![[1.0, shared], [shared, 0.7]] * variance;
    let natural = Mat::from_fn(2, 2, |a, b| covariance[(a, b)] * scaling.range[a] * scaling.range[b]);
    let path = follow(emulator, Method::Moments(closure), &START, Some(natural.as_ref()), steps, context);
    let mut mean = [0, 1].map(|l| scaling.to_unit(l, START[l]));
    let mut inherited = (0.0, 0.0);
    for step in 1..=steps {
        let exact = quadrature(emulator, mean, &covariance, rule);
        let kept = |a: usize, b: usize| match closure {
            Closure::Paper if a == b => exact.paper[a],
            _ if a == b || correlated => exact.covariance[(a, b)],
            _ => 0.0,
        };
        (mean, covariance) = (exact.mean, Mat::from_fn(2, 2, kept));
        // Of each state's mean and variance. The oracle rounds too.
        let rounding = [0, 1].map(|state| {
            let own = exact.rounding[state];
            let pairs = if sum == Sum::OverPairs { own.pairs } else { 0.0 };
            let variance = 2.0 * covariance[(state, state)].sqrt() * own.sd + own.posterior + pairs;
            (inherited.0 + 2.0 * own.mean, inherited.1 + 2.0 * variance)
        });
        // The next step mixes the states.
        inherited = (rounding[0].0 + rounding[1].0, rounding[0].1 + rounding[1].1);
        for state in 0..2 {
            let what = format!("{closure:?}, variance {variance:e}, step {step}, state {state}");
            let sd = covariance[(state, state)].sqrt();
            assert_close(
                scaling.to_unit(state, path.mean[(step, state)]),
                mean[state],
                0.0,
                1e-15 + relative * sd + rounding[state].0,
                &what,
            );
            assert_close(
                (path.sd[(step, state)] / scaling.range[state]).powi(2),
                sd * sd,
                relative,
                rounding[state].1,
                &what,
            );
        }
    }
}

const CLOSED_FORMS: [Closure; 3] =
    [Closure::Paper, Closure::Exact { correlated: false }, Closure::Exact { correlated: true }];

fn gaussian_closed_forms_match_quadrature_at_every_variance(context: Context) {
    // The default fit is as flat as rounding allows; the bounded one leaves rounding no room to hide in.
    for theta_bounds in [Settings::default().theta_bounds, (1.0, 10.0)] {
        let emulator = swing_emulator(20, &Settings { theta_bounds, ..Settings::default() }, context);
        for (power, closure) in (1..=12).flat_map(|power| CLOSED_FORMS.map(|closure| (power, closure))) {
            let steps = if closure == Closure::Paper { 1 } else { 2 };
            compare(
                (&emulator, context),
                closure,
                10f64.powi(-power),
                steps,
                &gauss_hermite(40),
                (1e-6, Sum::OfSquares),
            );
        }
    }
}

fn the_sum_over_pairs_matches_quadrature_when_the_belief_is_wider_than_the_kernel(context: Context) {
    let emulator =
        swing_emulator(20, &Settings { theta_bounds: (0.05, 0.15), ..Settings::default() }, context);
    for closure in CLOSED_FORMS {
        for variance in [3e-3, 3e-2, 1e-1] {
            compare((&emulator, context), closure, variance, 2, &gauss_hermite(100), (1e-5, Sum::OverPairs));
        }
    }
}

fn matern_closed_forms_match_quadrature_in_the_narrow_and_the_wide_form(context: Context) {
    for theta_bounds in [Settings::default().theta_bounds, (0.05, 0.2)] {
        let emulator = swing_emulator(
            12,
            &Settings { family: Family::Matern52, theta_bounds, ..Settings::default() },
            context,
        );
        for variance in [1e-12, 1e-8, 1e-5, 1e-3, 1e-2, 1e-1] {
            for closure in &CLOSED_FORMS[..2] {
                compare((&emulator, context), *closure, variance, 1, &trapezoid(), (1e-5, Sum::OverPairs));
            }
        }
    }
}

fn matern_cubature_for_correlated_states_matches_a_fine_grid(context: Context) {
    let emulator = swing_emulator(12, &Settings { family: Family::Matern52, ..Settings::default() }, context);
    compare((&emulator, context), CLOSED_FORMS[2], 1e-2, 2, &trapezoid(), (1e-4, Sum::OfSquares));
}

#[test]
fn monte_carlo_converges_to_the_closed_form() {
    let context = Context::default();
    let emulator = swing_emulator(20, &Settings::default(), context);
    let covariance = mat![[0.02, 0.01], [0.01, 0.03]];
    let last_sd = |closure| {
        follow(&emulator, Method::Moments(closure), &START, Some(covariance.as_ref()), 5, context).sd[(5, 1)]
    };
    for correlated in [false, true] {
        let exact = last_sd(Closure::Exact { correlated });
        let error = |draws: usize| {
            let squares = (0..10)
                .map(|seed| (last_sd(Closure::MonteCarlo { correlated, draws, seed }) / exact - 1.0).powi(2));
            (squares.sum::<f64>() / 10.0).sqrt()
        };
        assert!(
            error(40_000) < 0.015 && error(40_000) < error(100) / 6.0,
            "{} and {}",
            error(100),
            error(40_000)
        );
    }
}

at_every_width!(
    gaussian_closed_forms_match_quadrature_at_every_variance,
    the_sum_over_pairs_matches_quadrature_when_the_belief_is_wider_than_the_kernel,
    matern_closed_forms_match_quadrature_in_the_narrow_and_the_wide_form,
    matern_cubature_for_correlated_states_matches_a_fine_grid,
);
