use dynemurs_core::context::Context;
use dynemurs_core::diagnostics::{Assessment, Finding, Paths};
use dynemurs_core::faer::mat;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::propagate::{Schedule, Start, Stepper};

use crate::support::swing_emulator;

/// What is found in a first state that takes these values, and that no run took below zero.
fn finding(mean: [f64; 5], sd: f64) -> Option<Finding> {
    let (emulator, start) = (swing_emulator(20, &Settings::default(), Context::default()), mat![[0.5, 0.5]]);
    let paths = Paths {
        predictor: &Stepper::new(&emulator),
        starts: &[Start::certain(start.as_ref())],
        schedule: &Schedule::even(&[0, 1, 2, 3, 4]),
        mean: &[mean, [0.5; 5]].concat(),
        sd: &[sd; 10],
    };
    let runs = Assessment { width: 1.0, widest_sd: 1e-9, miss: 0.0, nonnegative: true };
    paths.diagnose(&[runs], Context::default()).unwrap()
}

#[test]
fn a_trough_counts_only_if_it_is_lost_in_the_error_and_growth_follows() {
    let trough = [0.5, 0.001, 0.01, 0.03, 0.4];
    assert_eq!(finding(trough, 0.01), Some(Finding::GrowsFromRest { state: 0, from: 0.001 }));
    assert_eq!(finding(trough, 0.001), None);
    assert_eq!(finding([0.5, 0.001, 0.01, 0.03, 0.05], 0.01), None);
}

#[test]
fn a_fall_below_zero_counts_only_beyond_the_band() {
    let fall = [0.5, 0.2, 0.0, -0.03, -0.02];
    assert_eq!(finding(fall, 0.01), Some(Finding::FallsBelowZero { state: 0, to: -0.03 }));
    assert_eq!(finding(fall, 0.02), None);
}
