use dynemurs_core::error::{Error, Result};
use dynemurs_core::faer::Mat;
use dynemurs_core::ode::{Tolerance, solve};

use crate::support::assert_close;

fn solve_plain(
    mut slopes: impl FnMut(f64, &[f64]) -> Vec<f64>,
    start: &[f64],
    times: &[f64],
) -> Result<Mat<f64>> {
    let derivative = |t: f64, state: &[f64], out: &mut [f64]| {
        out.copy_from_slice(&slopes(t, state));
        Ok(())
    };
    solve(
        derivative,
        start,
        times,
        &Tolerance { relative: 1e-13, absolute: 1e-13, scale: &vec![1.0; start.len()] },
    )
}

#[test]
fn an_oscillator_follows_its_cosine() {
    let times: Vec<f64> = (0..=100).map(|i| 5.0 + 0.1 * f64::from(i)).collect();
    let solution = solve_plain(|_, x| vec![x[1], -x[0]], &[1.0, 0.0], &times).unwrap();
    for (row, time) in times.iter().enumerate() {
        assert_close(solution[(row, 0)], (time - 5.0).cos(), 0.0, 1e-11, "the position");
    }
}

#[test]
fn a_stiff_problem_is_solved_in_few_evaluations() {
    let mut calls = 0;
    let slopes = |t: f64, x: &[f64]| {
        calls += 1;
        vec![-1e8 * (x[0] - t.cos()) - t.sin()]
    };
    assert_close(
        solve_plain(slopes, &[2.0], &[0.0, 1.0]).unwrap()[(1, 0)],
        1f64.cos(),
        0.0,
        1e-10,
        "the end",
    );
    assert!(calls < 20_000, "{calls} evaluations");
}

#[test]
fn a_blow_up_reports_its_time() {
    let Err(Error::Solver { time, .. }) = solve_plain(|_, x| vec![x[0] * x[0]], &[1.0], &[0.0, 2.0]) else {
        panic!("x' = x^2 has no solution beyond t = 1");
    };
    assert_close(time, 1.0, 1e-6, 0.0, "the time of failure");
}

#[test]
fn a_derivative_that_is_not_finite_stops_the_solver() {
    for start in [-1.0, 0.1] {
        let result = solve_plain(|_, x| vec![-1.0 - x[0].sqrt()], &[start], &[0.0, 1.0]);
        assert!(
            matches!(result, Err(Error::Solver { cause, .. }) if cause.contains("not finite")),
            "{result:?}"
        );
    }
}

#[test]
fn a_jump_in_the_derivative_is_crossed() {
    let solution = solve_plain(|t, _| vec![if t < 80.3 { 0.0 } else { 1e3 }], &[1.0], &[80.0, 81.0]).unwrap();
    assert_close(solution[(1, 0)], 701.0, 1e-9, 0.0, "the end");
}
