//! Known functions of time, found from their traces and compared with quadrature.

use dynemurs_core::faer::Mat;
use dynemurs_core::signals::discover::{Found, discover};

use crate::support::assert_close;

pub type Trace<'a> = &'a dyn Fn(f64) -> f64;

/// Over the times 0 to 10, in first pieces of length 1.
pub fn found_in(traces: &[Trace], hints: &[f64], spare: usize) -> Found {
    let mut probe =
        |times: &[f64]| Ok(Mat::from_fn(traces.len(), times.len(), |trace, time| traces[trace](times[time])));
    let breaks: Vec<f64> = (0..=10).map(f64::from).collect();
    let found = discover(&mut probe, &breaks, hints, spare).unwrap();
    found.signals.validate().unwrap();
    found
}

/// By the midpoint rule, whose cells end at every ten-thousandth of a time unit.
fn mean_and_tilt(function: Trace, from: f64, to: f64) -> (f64, f64) {
    let cells = ((to - from) * 1e4).round();
    let shares = (0..cells as usize).map(|cell| (cell as f64 + 0.5) / cells);
    shares.fold((0.0, 0.0), |(mean, tilt), share| {
        let part = function(from + share * (to - from)) / cells;
        (mean + part, tilt + 12.0 * part * (share - 0.5))
    })
}

/// A signal is its trace up to a shift and a factor, which two times with different values fix.
fn assert_follows(found: &Found, signal: usize, trace: Trace, [a, b]: [f64; 2]) {
    let value = |time| found.signals.value(signal, time);
    let unit = |time| value(a) + (trace(time) - trace(a)) * (value(b) - value(a)) / (trace(b) - trace(a));
    assert!((value(b) - value(a)).abs() > 0.3, "the signal is flat");
    for time in (0..1000).map(|i| 0.0037 + 0.01 * f64::from(i)) {
        assert_close(value(time), unit(time), 0.0, 1e-3, &format!("the value at {time}"));
    }
    for (from, to) in [(0.0, 10.0), (0.25, 0.5), (2.9, 3.7), (3.0, 4.0), (3.301, 3.302), (5.5, 9.125)] {
        let (found, exact) = (found.signals.mean_and_tilt(signal, from, to), mean_and_tilt(&unit, from, to));
        assert_close(found.0, exact.0, 0.0, 1e-4, &format!("the mean from {from} to {to}"));
        assert_close(found.1, exact.1, 0.0, 3e-4, &format!("the tilt from {from} to {to}"));
    }
}

#[test]
fn traces_that_do_not_vary_have_no_signal() {
    let rounded = |t: f64| (t + 0.1) - t;
    assert_eq!(found_in(&[&|_| 3.0, &|_| 0.0, &rounded], &[], 0).signals.count(), 0);
}

#[test]
fn a_season_is_one_signal_however_many_traces_read_it() {
    let season = |t: f64| (2.3 * t).sin();
    let found = found_in(&[&|_| 1.0, &season, &|t| 5.0 - 2.0 * season(t), &|t| season(t).exp()], &[], 1);
    assert_eq!((found.signals.count(), found.jumps.len()), (1, 0));
    assert_follows(&found, 0, &season, [0.7, 2.0]);
}

#[test]
fn unrelated_forcings_are_signals_of_their_own_but_their_product_is_not() {
    let (season, ramp) = (|t: f64| (2.3 * t).sin(), |t: f64| (t - 3.456).max(0.0));
    let found = found_in(&[&season, &ramp, &|t| season(t) * ramp(t)], &[], 0);
    assert_eq!((found.signals.count(), found.jumps.len()), (2, 0));
    assert_follows(&found, 0, &season, [0.7, 2.0]);
    assert_follows(&found, 1, &ramp, [0.0, 9.0]);
}

#[test]
fn switches_are_located_inside_a_piece_and_at_its_end() {
    let switched = |t: f64| 0.1 * t.cos() + f64::from(u8::from((3.217..7.0).contains(&t)));
    let found = found_in(&[&switched], &[], 0);
    assert_eq!(found.jumps.len(), 2);
    assert_close(found.jumps[0], 3.217, 0.0, 1e-10, "the first jump");
    assert_close(found.jumps[1], 7.0, 0.0, 1e-10, "the second jump");
    assert_follows(&found, 0, &switched, [1.0, 5.0]);
}

#[test]
fn a_hint_reveals_a_pulse_between_the_nodes() {
    let pulse = |t: f64| f64::from(u8::from((3.3..3.31).contains(&t)));
    let found = found_in(&[&pulse], &[1.2, 3.304, 8.0], 0);
    assert_eq!(found.jumps.len(), 2);
    assert_follows(&found, 0, &pulse, [1.0, 3.305]);
}

#[test]
fn a_forcing_whose_shape_depends_on_the_parameters_leaves_the_clock() {
    let found = found_in(&[&|t| (2.0 * t).sin(), &|t| (2.7 * t).sin()], &[], 1);
    assert_eq!(found.signals.count(), 1);
    assert_follows(&found, 0, &|t| t, [0.0, 10.0]);
}
