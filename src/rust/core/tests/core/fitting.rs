use dynemurs_core::context::{Context, Monitor};
use dynemurs_core::design::select_rows;
use dynemurs_core::emulator::{Emulator, Runs};
use dynemurs_core::error::{Error, Result};
use dynemurs_core::faer::Col;
use dynemurs_core::gp::Process;
use dynemurs_core::gp::fit::{Settings, condition};
use dynemurs_core::gp::inducing::Inducing;
use dynemurs_core::gp::likelihood::{Criterion, Likelihood};
use dynemurs_core::kernel::{Family, Kernel};

use crate::support::{assert_close, at_every_width, excess, swing_runs};

fn runs(count: usize) -> Runs {
    let (before, after) = swing_runs(count, 2);
    Runs::new(before.as_ref(), after.as_ref()).unwrap()
}

fn mean(process: &Process, points: &dynemurs_core::faer::Mat<f64>, x: [f64; 2]) -> f64 {
    let term = |(i, weight): (usize, &f64)| weight * excess(&process.kernel, |l| x[l], |l| points[(i, l)]);
    process.trend[0]
        + process.trend[1] * x[0]
        + process.trend[2] * x[1]
        + process.weights.iter().enumerate().map(term).sum::<f64>()
}

fn likelihood_gradients_match_finite_differences(context: Context) {
    let runs = runs(21);
    for family in [Family::Gaussian, Family::Matern52] {
        for criterion in [Criterion::Profile, Criterion::Restricted] {
            let likelihood =
                Likelihood::new(context.isa, criterion, runs.points.as_ref(), runs.increments.as_ref());
            let evaluate = |at: [f64; 3]| {
                let kernel = Kernel::new(family, vec![at[0].exp(), at[1].exp()]);
                (likelihood.evaluate(&kernel, at[2].exp()).unwrap(), kernel)
            };
            let at = [-0.7, 1.1, -11.0];
            let (evaluation, kernel) = evaluate(at);
            for (parameter, slope) in likelihood.gradient(&kernel, &evaluation).into_iter().enumerate() {
                let moved = |by: f64| {
                    evaluate(std::array::from_fn(|i| at[i] + if i == parameter { by } else { 0.0 }))
                        .0
                        .log_likelihood
                };
                assert_close(
                    slope,
                    (moved(1e-4) - moved(-1e-4)) / 2e-4,
                    1e-5,
                    1e-5,
                    &format!("{family:?} {criterion:?} {parameter}"),
                );
            }
        }
    }
}

fn leave_one_out_matches_refitting(context: Context) {
    let runs = runs(15);
    let emulator = Emulator::fit(&runs, &Settings::default(), context).unwrap();
    let (errors, _) = emulator.leave_one_out(context.isa, &runs).unwrap();
    let process = &emulator.change.processes[1];
    for (run, &place) in runs.places.iter().enumerate() {
        let others: Vec<usize> = (0..15).filter(|&other| other != place).collect();
        let (points, values) = (
            select_rows(runs.points.as_ref(), &others),
            Col::from_fn(14, |i| runs.increments[(others[i], 1)]),
        );
        let refit = condition(
            context.isa,
            points.as_ref(),
            values.as_ref(),
            Criterion::Restricted,
            process.kernel.clone(),
            process.nugget,
        )
        .unwrap();
        let error =
            runs.increments[(place, 1)] - mean(&refit, &points, [0, 1].map(|l| runs.points[(place, l)]));
        assert_close(errors[(run, 1)], error * runs.scaling.range[1], 1e-4, 1e-10, "a left-out run");
    }
}

fn inducing_points_at_every_run_give_the_exact_fit(context: Context) {
    let runs = runs(25);
    let kernel = Kernel::new(Family::Gaussian, vec![0.3, 0.5]);
    let inducing =
        Inducing::new(faer::concat![[faer::Mat::<f64>::zeros(1, 2)], [runs.points]], kernel.clone(), context)
            .unwrap();
    let products = inducing.products(runs.points.as_ref(), runs.increments.as_ref(), context).unwrap();
    let sparse = &inducing.solve(&products, 1e-3, &[], true).unwrap()[1];
    let exact = condition(
        context.isa,
        runs.points.as_ref(),
        runs.increments.col(1),
        Criterion::Restricted,
        kernel,
        1e-3,
    )
    .unwrap();
    assert_close(sparse.variance, exact.variance, 1e-5, 0.0, "the variance");
    for x in [[0.1, 0.2], [-0.45, 0.3], [0.7, -0.6]] {
        assert_close(mean(sparse, &inducing.points, x), mean(&exact, &runs.points, x), 0.0, 1e-7, "the mean");
    }
}

struct Stop(bool);

impl Monitor for Stop {
    fn advance(&self, _: f64) -> Result<()> {
        if self.0 { Err(Error::Interrupted) } else { Ok(()) }
    }
}

fn threads_change_nothing_and_the_monitor_can_stop_them(context: Context) {
    let runs = runs(100);
    let fit = |threads, monitor| {
        Emulator::fit(&runs, &Settings::default(), Context::new(context.isa, threads, monitor))
    };
    assert_eq!(
        fit(1, &Stop(false)).unwrap().change.processes[1].weights,
        fit(2, &Stop(false)).unwrap().change.processes[1].weights
    );
    assert_eq!(fit(2, &Stop(true)).err(), Some(Error::Interrupted));
}

at_every_width!(
    likelihood_gradients_match_finite_differences,
    leave_one_out_matches_refitting,
    inducing_points_at_every_run_give_the_exact_fit,
    threads_change_nothing_and_the_monitor_can_stop_them,
);
