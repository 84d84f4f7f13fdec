use dynemurs_core::error::{Error, Result};
use dynemurs_core::faer::Mat;
use dynemurs_core::ode::{Problem, solve, solve_if_short};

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
    solve(derivative, &problem(start, times))
}

fn problem<'a>(start: &'a [f64], times: &'a [f64]) -> Problem<'a> {
    Problem {
        start,
        times,
        scale: &[1.0; 2][..start.len()],
        relative_tolerance: 1e-13,
        absolute_tolerance: 1e-13,
        longest_gap: f64::INFINITY,
    }
}

/// The end of a step of x' = -rate x from 1 if it is short, and the derivatives that it took to tell.
fn short_decay(rate: f64) -> (Option<Vec<f64>>, usize) {
    let mut calls = 0;
    let derivative = |_: f64, state: &[f64], out: &mut [f64]| {
        calls += 1;
        out[0] = -rate * state[0];
        Ok(())
    };
    (solve_if_short(derivative, &problem(&[1.0], &[0.0, 1.0])).unwrap(), calls)
}

#[test]
fn a_tiny_step_reaches_rounding_error_in_two_dozen_derivatives() {
    let (end, calls) = short_decay(0.05);
    assert_close(end.unwrap()[0], (-0.05f64).exp(), 1e-15, 0.0, "the end");
    assert!(calls <= 24, "{calls} derivatives");
}

#[test]
fn a_stiff_step_is_declined_at_once() {
    assert_eq!(short_decay(1e4), (None, 2));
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
    for jump in (0..=200).map(|i| 80.0 + f64::from(i) / 200.0) {
        let solution =
            solve_plain(|t, _| vec![if t < jump { 0.0 } else { 1e3 }], &[1.0], &[80.0, 81.0]).unwrap();
        assert_close(solution[(1, 0)], 1.0 + 1e3 * (81.0 - jump), 0.0, 1e-8, "the end");
    }
}

#[test]
fn a_derivative_in_single_precision_is_followed() {
    let solution = solve_plain(|_, x| vec![f64::from(-x[0] as f32)], &[1.0], &[0.0, 5.0]).unwrap();
    assert_close(solution[(1, 0)], (-5f64).exp(), 0.0, 1e-7, "the end");
}
