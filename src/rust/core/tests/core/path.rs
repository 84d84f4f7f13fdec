use dynemurs_core::context::Context;
use dynemurs_core::coordinates::Scaling;
use dynemurs_core::emulator::{Column, Emulator, Map, Runs};
use dynemurs_core::faer::{Mat, Side, mat};
use dynemurs_core::gp::fit::{Settings, condition_together};
use dynemurs_core::gp::likelihood::Criterion;
use dynemurs_core::kernel::{Family, Kernel};
use dynemurs_core::propagate::{Closure, Method, Predictor, Start, Stepper};
use dynemurs_core::simd::Isa;

use crate::support::{
    assert_close, at_every_width, contexts, excess, follow, linear_process, schedule, swing_emulator,
    swing_runs,
};

/// A linear map of one state at these delays. Its error is one unknown constant, plus noise.
fn linear_emulator(slopes: &[f64], constant_variance: f64, noise: f64) -> Emulator {
    let columns = slopes.len();
    let process = linear_process(slopes, constant_variance, noise);
    let delays = (0..columns).map(|delay| Column { variable: 0, delay }).collect();
    Emulator::plain(
        Scaling::identity(1),
        Map { columns: delays, points: Mat::zeros(1, columns), processes: vec![process] },
    )
}

fn an_unknown_constant_adds_up_in_line_and_noise_in_quadrature(context: Context) {
    // dx/dt = -2x + B with B of variance 0.1, in steps of 0.01.
    let decay = (-0.02f64).exp();
    let per_step = 0.1 * ((1.0 - decay) / 2.0).powi(2);
    let variance =
        |emulator| follow(&emulator, Method::Path, &[1.0], None, 2000, context).sd[(2000, 0)].powi(2);
    assert_close(variance(linear_emulator(&[decay - 1.0], per_step, 0.0)), 0.025, 1e-9, 0.0, "one function");
    assert_close(
        variance(linear_emulator(&[decay - 1.0], 0.0, per_step)),
        0.00025,
        1e-4,
        0.0,
        "independent steps",
    );
}

fn lags_give_the_forecast_variance_of_an_autoregression(context: Context) {
    let (a, b) = (1.2, -0.5);
    let emulator = linear_emulator(&[a - 1.0, b], 0.003, 0.04);
    let (history, keep) = (mat![[0.3], [1.0]], (0..=80).collect::<Vec<_>>());
    let path = Stepper::new(&emulator)
        .predict_one(Method::Path, Start::certain(history.as_ref()), &schedule(&emulator, &keep), context)
        .unwrap();
    let (mut mean, mut impulse, mut sum, mut squares) = ([0.3, 1.0], [0.0, 1.0], 0.0, 0.0);
    for step in 1..=80 {
        (sum, squares) = (sum + impulse[1], squares + impulse[1] * impulse[1]);
        [mean, impulse] = [mean, impulse].map(|[older, newer]| [newer, a * newer + b * older]);
        assert_close(path.mean[(step, 0)], mean[1], 0.0, 1e-12, "the mean");
        assert_close(
            path.sd[(step, 0)].powi(2),
            0.003 * sum * sum + 0.04 * squares,
            1e-9,
            0.0,
            "the variance",
        );
    }
}

/// The band from the whole covariance between the path's points, and Jacobians by finite differences.
fn the_low_rank_band_matches_the_dense_computation(context: Context) {
    let emulator = swing_emulator(
        14,
        &Settings { theta_bounds: (0.2, 2.0), nugget: Some(1e-8), ..Settings::default() },
        context,
    );
    let (steps, scaling, points) = (70, &emulator.coordinates.scaling, &emulator.change.points);
    let step = |x: [f64; 2]| follow(&emulator, Method::Mean, &x, None, 1, context).mean;
    let path = follow(&emulator, Method::Path, &[0.7, 0.0], None, steps, context);
    let mut responses = vec![Mat::<f64>::identity(2, 2); steps];
    for t in (1..steps).rev() {
        let moved =
            |l: usize, by: f64| step([0, 1].map(|i| path.mean[(t, i)] + if i == l { by } else { 0.0 }));
        responses[t - 1] = &responses[t]
            * Mat::from_fn(2, 2, |m, l| (moved(l, 1e-4)[(1, m)] - moved(l, -1e-4)[(1, m)]) / 2e-4);
    }
    let mut variance = 0.0;
    for (state, process) in emulator.change.processes.iter().enumerate() {
        let at = |i: usize, l: usize| {
            if i < 14 { points[(i, l)] } else { scaling.to_unit(l, path.mean[(i - 14, l)]) }
        };
        // A wide prior on the trend stands for universal kriging.
        let joint = Mat::from_fn(14 + steps, 14 + steps, |i, j| {
            let trend = 1e4 * (1.0 + at(i, 0) * at(j, 0) + at(i, 1) * at(j, 1));
            excess(&process.kernel, |l| at(i, l), |l| at(j, l))
                + trend
                + if i == j { process.nugget } else { 0.0 }
        });
        let posterior_root = joint.llt(Side::Lower).unwrap().L().submatrix(14, 14, steps, steps).to_owned();
        let effect =
            Mat::from_fn(1, steps, |_, t| responses[t][(0, state)] * scaling.range[state]) * posterior_root;
        variance += process.band.variance * effect.squared_norm_l2();
    }
    assert_close(path.sd[(steps, 0)], variance.sqrt(), 0.02, 0.0, "the last sd");
}

fn drawn_functions_spread_like_the_band(context: Context) {
    for family in [Family::Gaussian, Family::Matern52] {
        let emulator = swing_emulator(30, &Settings { family, ..Settings::default() }, context);
        let (history, keep, draws) = (mat![[0.6, 0.0]], [0, 1, 20, 100], 2000);
        let (start, schedule) = (Start::certain(history.as_ref()), schedule(&emulator, &keep));
        let path = Stepper::new(&emulator).predict_one(Method::Path, start, &schedule, context).unwrap();
        let mut paths = vec![0.0; 8 * draws];
        Stepper::new(&emulator).simulate(start, &schedule, (draws, 7), &mut paths, context).unwrap();
        for (row, state) in [(1, 0), (2, 1), (3, 0), (3, 1)] {
            let squares: f64 =
                paths.chunks(8).map(|draw| (draw[4 * state + row] - path.mean[(row, state)]).powi(2)).sum();
            assert_close(
                (squares / draws as f64).sqrt(),
                path.sd[(row, state)],
                0.07,
                0.0,
                &format!("{family:?}, row {row}"),
            );
        }
    }
}

#[test]
fn every_instruction_set_agrees_with_the_portable_one() {
    let closures = [
        Closure::Paper,
        Closure::Exact { correlated: true },
        Closure::MonteCarlo { correlated: true, draws: 50, seed: 1 },
    ];
    let covariance = mat![[1e-4, 0.0], [0.0, 1e-4]];
    for family in [Family::Gaussian, Family::Matern52] {
        let emulator = swing_emulator(
            19,
            &Settings { family, nugget: Some(1e-9), ..Settings::default() },
            Context::default(),
        );
        for method in [Method::Mean, Method::Path].into_iter().chain(closures.map(Method::Moments)) {
            let on = |isa| {
                let mut context = Context::default();
                context.isa = isa;
                follow(&emulator, method, &[0.6, 0.0], Some(covariance.as_ref()), 100, context)
            };
            let portable = on(Isa::portable());
            for isa in Isa::available() {
                let (path, what) = (on(isa), format!("{family:?} {method:?} on {}", isa.name()));
                assert_close(path.mean[(100, 0)], portable.mean[(100, 0)], 0.0, 1e-8, &what);
                if method != Method::Mean {
                    assert_close(path.sd[(100, 0)], portable.sd[(100, 0)], 1e-4, 0.0, &what);
                }
            }
        }
    }
}

/// Against the process's own mean, which takes the kernel's differences and shares nothing.
#[test]
fn processes_that_share_a_kernel_keep_their_own_means_and_bands() {
    let (before, after) = swing_runs(45, 1);
    let mut emulator = swing_emulator(45, &Settings::default(), Context::default());
    let runs = Runs::new(before.as_ref(), after.as_ref()).unwrap();
    let kernel = Kernel::new(Family::Gaussian, vec![0.3, 0.5]);
    let (points, values) = (runs.points.as_ref(), runs.increments.as_ref());
    emulator.change.processes =
        condition_together(Isa::best(), points, values, Criterion::Restricted, &kernel, 1e-6).unwrap();
    let mut apart = emulator.clone();
    apart.change.processes[1].band.nugget *= 1.0 + 1e-12;
    assert_eq!([&emulator, &apart].map(|emulator| Stepper::new(emulator).change.family), [2, 1]);
    let (history, keep) = (mat![[0.3, -0.2]], [0, 1, 70]);
    let unit = emulator.coordinates.scaling.unit_matrix(history.as_ref());
    for context in contexts() {
        let follow = |emulator: &Emulator, method| {
            let start = Start::certain(history.as_ref());
            Stepper::new(emulator).predict_one(method, start, &schedule(emulator, &keep), context).unwrap()
        };
        let (shared, own) = (follow(&emulator, Method::Path), follow(&apart, Method::Path));
        for (state, process) in emulator.change.processes.iter().enumerate() {
            let change = process.mean(context.isa, points, unit.as_ref())[0]
                * emulator.coordinates.scaling.range[state];
            for path in [&shared, &follow(&emulator, Method::Ensemble)] {
                assert_close(path.mean[(1, state)], history[(0, state)] + change, 0.0, 1e-11, "a step");
            }
            assert_close(shared.sd[(2, state)], own.sd[(2, state)], 1e-5, 0.0, "the band");
        }
    }
}

fn runs_stepped_side_by_side_match_single_ones(context: Context) {
    let emulator = swing_emulator(20, &Settings::default(), context);
    let (history, keep) =
        (Mat::from_fn(37, 2, |run, l| 0.015 * run as f64 - 0.3 * l as f64), [0, 63, 64, 65, 200]);
    let starts: Vec<Start> = (0..37).map(|run| Start::certain(history.subrows(run, 1))).collect();
    let schedule = schedule(&emulator, &keep);
    let (mut mean, mut sd) = (vec![0.0; 370], vec![0.0; 370]);
    Stepper::new(&emulator)
        .predict(Method::Ensemble, &starts, &schedule, (&mut mean, &mut sd), context)
        .unwrap();
    for (start, together) in starts.iter().zip(mean.chunks(10)) {
        let single =
            Stepper::new(&emulator).predict_one(Method::Mean, *start, &schedule, context).unwrap().mean;
        (0..10).for_each(|i| assert_close(together[i], single[(i % 5, i / 5)], 0.0, 1e-7, "a run"));
    }
    assert!(sd.iter().all(|sd| sd.is_nan()));
}

at_every_width!(
    an_unknown_constant_adds_up_in_line_and_noise_in_quadrature,
    lags_give_the_forecast_variance_of_an_autoregression,
    the_low_rank_band_matches_the_dense_computation,
    drawn_functions_spread_like_the_band,
    runs_stepped_side_by_side_match_single_ones,
);
