//! What is read from runs and records, against direct formulas.

use dynemurs_core::context::Context;
use dynemurs_core::coordinates::{Scaling, Totals, Warp};
use dynemurs_core::emulator::{Column, Emulator, Map};
use dynemurs_core::faer::Mat;
use dynemurs_core::propagate::average::Stops;
use dynemurs_core::propagate::{Method, Predictor, Stepper};
use dynemurs_core::step::{Driver, Jump};
use dynemurs_core::training::TrainingSet;
use dynemurs_core::training::frame::{Frame, Layout};
use dynemurs_core::training::profile::Profile;
use dynemurs_core::training::record::Record;

use crate::support::{Solve, assert_close, goal, linear_process, noise, table};

/// The sum over an input's `past`, which was preceded by an endless `rest`.
fn filtered(past: &[f64], rest: f64, memory: f64) -> f64 {
    let faded = |age: usize| (-(age as f64) / memory).exp();
    let terms = past.iter().rev().enumerate().map(|(age, input)| input * (faded(age) - faded(age + 1)));
    terms.sum::<f64>() + rest * faded(past.len())
}

fn mean(values: &[f64]) -> f64 {
    let known = values.iter().filter(|value| !value.is_nan());
    known.clone().sum::<f64>() / known.count() as f64
}

#[test]
fn a_dip_is_a_low_from_which_a_run_grows_by_itself() {
    let profile = |values: &[f64], jumps: &[Jump]| {
        let solve = Solve::new(&[values], &[]);
        let mut run = solve.run();
        run.schedule.jumps = jumps;
        Profile::of(&[run], 0, 1e-12)
    };
    let outbreak = profile(&[1.0, 0.01, 0.5, 2.0, 1e-5], &[]);
    assert!(outbreak.dips());
    assert_eq!([1e-5, 0.5].map(|value| outbreak.growth_from(value)), [2.0 / 0.01, 4.0]);
    assert!(!profile(&[1.0, 0.1, 0.01], &[]).dips(), "a decay");
    assert!(!profile(&[0.0, 1e-6, 1e-3, 1.0], &[]).dips(), "a rise from zero");
    assert!(!profile(&[1.0, 1e-9, 1e-7], &[]).dips(), "a solver's noise");
    let dose = Jump { step: 1, state: 0, factor: 1.0, addend: 0.99 };
    assert!(!profile(&[1.0, 0.01, 1.0, 0.5], &[dose]).dips(), "a dose");
}

#[test]
fn a_frame_has_the_lags_filters_and_next_inputs_of_each_series_and_marks_its_gaps() {
    let (mut state, mut input) = (noise(100, 0.5, 1), noise(100, 0.5, 2));
    let mut bridged = input.clone();
    (state[10], input[20], bridged[20]) = (f64::NAN, f64::NAN, 0.5 * (input[19] + input[21]));
    let (values, goal) = (table(&[&state, &input]), goal(1, 1, 0.01));
    let record = Record::new(values.as_ref(), 1, 1, &[60, 40]).unwrap();
    let set = TrainingSet::of_record(&record, &goal);
    let layout = Layout::new(vec![Warp::LINEAR], vec![Warp::LINEAR]);
    let frame = Frame::new(&set, &layout, record.step.clone(), 2).unwrap();
    assert!(frame.places() == 59 + 39 && !record.memories.is_empty());
    for (place, &(series, step)) in set.places.iter().enumerate() {
        let (first, row) = (60 * series, 60 * series + step);
        let check = |variable: usize, unit: f64, exact: f64| {
            let found = frame.emulator.coordinates.scaling.to_natural(variable, unit);
            let agree = (found - exact).abs() < 1e-12 || (found.is_nan() && exact.is_nan());
            assert!(agree, "variable {variable} at row {row}: {found} is not {exact}");
        };
        check(0, frame.next(place, 0), state[row + 1]);
        for (variable, delay) in (0..2).flat_map(|variable| (0..=2).map(move |delay| (variable, delay))) {
            let exact = if delay > step { f64::NAN } else { values[(row - delay, variable)] };
            check(variable, frame.value(place, Column { variable, delay }), exact);
        }
        for (variable, driver) in (2..).zip(&record.step.drivers) {
            let exact = match *driver {
                Driver::Filter { memory, .. } => filtered(&bridged[first..row], mean(&input), memory),
                _ => input[row + 1],
            };
            check(variable, frame.value(place, Column { variable, delay: 0 }), exact);
        }
    }
}

#[test]
fn a_free_run_from_any_row_goes_on_as_its_whole_series_does() {
    let (input, mut state) = (noise(200, 0.5, 1), noise(200, 0.0, 2));
    let (slopes, memory) = ([-0.3, 0.1, 0.5, -0.2, 0.7], 9.0);
    for (first, row) in
        [0, 100].into_iter().flat_map(|first| (first + 2..first + 99).map(move |row| (first, row)))
    {
        let filter = filtered(&input[first..row], mean(&input), memory);
        let columns = [state[row], state[row - 1], input[row], input[row - 2], filter];
        state[row + 1] = state[row] + slopes.iter().zip(columns).map(|(a, b)| a * b).sum::<f64>();
    }
    let values = table(&[&state, &input]);
    let record = Record::new(values.as_ref(), 1, 1, &[100, 100]).unwrap();
    let columns =
        [(0, 0), (0, 1), (1, 0), (1, 2), (2, 0)].map(|(variable, delay)| Column { variable, delay });
    let processes = vec![linear_process(&slopes, 0.0, 0.0)];
    let map = Map { columns: columns.to_vec(), points: Mat::zeros(1, 5), processes };
    let mut emulator = Emulator::plain(Scaling::identity(3), map);
    emulator.coordinates.inputs.truncate(1);
    (emulator.step.drivers, emulator.step.rest) =
        (vec![Driver::Filter { input: 0, memory }], vec![mean(&input)]);
    for steps in [2..99, 57..80, 104..199] {
        let run = record.free_run(steps.clone());
        let path =
            Stepper::new(&emulator).predict_one(Method::Mean, run.start, &run.schedule, Context::default());
        let exact = table(&[&state[steps.start..=steps.end]]);
        assert_eq!(run.truth, exact.as_ref());
        assert_close((path.unwrap().mean - exact).norm_l2(), 0.0, 0.0, 1e-10, "the path's error");
    }
}

#[test]
fn a_clipped_wave_has_a_stop_but_a_rounded_or_settling_one_has_none() {
    let stops = |state: &dyn Fn(f64) -> f64| {
        let values = Mat::from_fn(600, 2, |row, column| [state(row as f64), row as f64][column]);
        Record::new(values.as_ref(), 1, 1, &[600]).unwrap().stops
    };
    assert_eq!(stops(&|t| (0.1 * t).sin().min(0.7)), [Stops { upper: 0.7, ..Stops::NONE }]);
    assert_eq!(stops(&|t| (0.1 * t).sin().clamp(-0.5, 0.7)), [Stops { lower: -0.5, upper: 0.7 }]);
    assert_eq!(stops(&|t| (3.0 * (0.1 * t).sin()).round()), [], "rounded");
    assert_eq!(stops(&|t| (1e3 * (-(t % 100.0) / 3.0).exp()).round()), [], "settling");
}

#[test]
fn a_total_holds_between_doses_unless_it_leaks() {
    // Two monomers make a dimer, and step 10 adds monomers.
    let totals = |leak: f64| {
        let (mut monomer, mut dimer) = (vec![1.0], vec![0.0]);
        for step in 0..30 {
            let (dose, bound) =
                if step == 10 { (0.5, 0.0) } else { (0.0, 0.05 * monomer[step] * monomer[step]) };
            monomer.push(monomer[step] + dose - 2.0 * bound);
            dimer.push((dimer[step] + bound) * (1.0 - leak));
        }
        let (solve, goal) = (Solve::new(&[&monomer, &dimer], &[]), goal(2, 0, 0.01));
        let knots: Vec<f64> = (0..=10).chain(10..30).map(f64::from).collect();
        let (mut run, jumps) = (solve.run(), [Jump { step: 10, state: 0, factor: 1.0, addend: 0.5 }]);
        (run.schedule.knots, run.schedule.jumps) = (&knots, &jumps);
        TrainingSet::of_saved(vec![run], &goal).totals
    };
    let Totals { weights, .. } = totals(0.0);
    assert_eq!(weights.ncols(), 1);
    assert_close(weights[(1, 0)] / weights[(0, 0)], 2.0, 1e-9, 0.0, "a dimer's weight");
    assert_eq!(totals(1e-6).count(), 0);
}
