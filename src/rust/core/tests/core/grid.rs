//! The steps that are planned for known solutions.

use dynemurs_core::faer::Mat;
use dynemurs_core::grid::{dense_times, plan};
use dynemurs_core::signals::Signals;

use crate::signals::{Trace, found_in};

const KNOTS: [f64; 5] = [0.0, 1.0, 2.0, 6.0, 10.0];

fn steps_for(path: Trace, restarts: &[f64], least_size: f64, signals: &Signals, most: usize) -> Vec<f64> {
    let times = dense_times(&KNOTS, restarts, 10_000);
    assert!(times.is_sorted_by(|a, b| a < b));
    let values = Mat::from_fn(times.len(), 1, |row, _| path(times[row]));
    let knots = plan(&KNOTS, restarts, (&times, &[values.as_ref()]), &[least_size], signals, most).knots;
    assert!(knots.is_sorted_by(|a, b| a < b) && KNOTS.iter().all(|knot| knots.contains(knot)), "{knots:?}");
    knots
}

/// The furthest that a path leaves its chord within any step.
fn largest_bend(path: Trace, knots: &[f64]) -> f64 {
    let bend = |ends: &[f64], share: f64| {
        let chord = (1.0 - share) * path(ends[0]) + share * path(ends[1]);
        (path(ends[0] + share * (ends[1] - ends[0])) - chord).abs()
    };
    let bends = knots.windows(2).flat_map(|ends| (1..200).map(move |i| bend(ends, f64::from(i) / 200.0)));
    bends.fold(0.0, f64::max)
}

#[test]
fn a_gentle_path_or_a_negligible_one_keeps_the_users_times() {
    assert_eq!(steps_for(&|t| (0.1 * t).exp(), &[0.0], 0.0, &Signals::default(), 1000), KNOTS);
    assert_eq!(steps_for(&|t| 1e-3 * (5.0 * t).sin(), &[0.0], 1.0, &Signals::default(), 1000), KNOTS);
}

#[test]
fn an_oscillation_gets_the_longest_steps_that_follow_it() {
    // A sine leaves a chord of length h by at most 1 - cos(wh / 2). That is a tenth of its range at h = 0.43.
    let wave = |t: f64| (3.0 * t).sin();
    let knots = steps_for(&wave, &[0.0], 0.0, &Signals::default(), 1000);
    assert!(largest_bend(&wave, &knots) <= 0.2);
    assert!(knots.windows(2).all(|ends| ends[1] - ends[0] == 0.25), "{knots:?}");
}

#[test]
fn a_stiff_transient_gets_short_steps_only_after_each_restart() {
    let since = |t: f64| if t > 6.0 { t - 6.0 } else { t };
    let path = |t: f64| f64::from(u8::from(t > 6.0)) - (-1e5 * since(t)).exp();
    let knots = steps_for(&path, &[0.0, 6.0], 0.0, &Signals::default(), 1000);
    assert!(largest_bend(&path, &knots) <= 0.2);
    // From 1e-5, the user's steps are 17 and 19 doublings away, and each may take two steps.
    assert!(knots.len() < 80, "{knots:?}");
}

#[test]
fn a_signal_that_bends_shortens_the_steps_of_a_straight_path() {
    let wave = |t: f64| (3.0 * t).sin();
    let knots = steps_for(&|t| t, &[0.0], 0.0, &found_in(&[&wave], &[], 0).signals, 1000);
    // The best line misses a parabola by two thirds of what the chord does.
    assert!(largest_bend(&wave, &knots) <= 0.3 && knots.len() <= 41, "{knots:?}");
}

#[test]
fn the_budget_of_steps_is_kept_and_used() {
    let count = steps_for(&|t| (40.0 * t).sin(), &[0.0], 0.0, &Signals::default(), 50).len();
    assert!((25..=50).contains(&count), "{count} knots");
}
