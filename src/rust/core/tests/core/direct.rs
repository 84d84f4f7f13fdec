//! The direct strategy and its blend, against closed forms.

use dynemurs_core::context::Context;
use dynemurs_core::direct::times::Spot;
use dynemurs_core::faer::Mat;
use dynemurs_core::kernel::Family;
use dynemurs_core::propagate::Method;
use dynemurs_core::select::strategy::{Request, Strategies, weigh};
use dynemurs_core::strategy::blend::Share;
use dynemurs_core::strategy::{Prepared, Strategy};
use dynemurs_core::training::{Run, TrainingSet};
use dynemurs_core::validate::band::{HeldOut, Validated};

use crate::support::{Solve, assert_close, at_every_width, goal, noise, runs};

const ROWS: usize = 20;

/// Runs of a pulse whose height and rate differ, with noise of this sd after the start.
fn pulses(seeds: std::ops::Range<u64>, sd: f64) -> Vec<Solve> {
    let pulse = |seed: u64| {
        let [height, rate] = [0.755, 0.57].map(|step| 1.0 + (step * seed as f64 + 0.5).fract());
        let errors = noise(ROWS, 0.0, seed);
        let value =
            |row: usize| height * (0.1 * rate * row as f64).sin() + sd * errors[row] * f64::from(row > 0);
        Solve::new(&[&(0..ROWS).map(value).collect::<Vec<_>>()], &[&[height], &[rate]])
    };
    seeds.map(pulse).collect()
}

fn weighed(solves: &[Solve], stepwise: Option<&Validated<()>>, context: Context) -> Strategies {
    let goal = goal(1, 2, 0.001);
    let set = &TrainingSet::of_saved(runs(solves), &goal);
    weigh(
        &Request {
            set,
            kinds: &[0],
            families: &[Family::Matern52],
            wants_direct: true,
            hasty: false,
            most_runs: 800,
            stepwise,
        },
        context,
    )
    .unwrap()
}

fn its_validation_foretells_its_error_and_its_loadings_make_up_its_band(context: Context) {
    let direct = weighed(&pulses(0..40, 0.02), None, context).direct.unwrap();
    let claimed = direct.error[0] * direct.sizes[0];
    let prepared = Prepared::new(None, Some(direct.model), None, None, None).unwrap();
    let (predictor, new) = (prepared.predictor(Strategy::Direct, false).unwrap(), pulses(100..130, 0.02));
    let (mut squares, mut held, count) = (0.0, 0.0, (new.len() * (ROWS - 1)) as f64);
    for Run { start, schedule, truth, .. } in runs(&new) {
        let path = predictor.predict_one(Method::Path, start, &schedule, context).unwrap();
        let loadings = predictor.error_loadings(start, &schedule, &Vec::from_iter(0..ROWS), context).unwrap();
        for row in 1..ROWS {
            let error = path.mean[(row, 0)] - truth[(row, 0)];
            (squares, held) =
                (squares + error * error, held + f64::from(error.abs() <= 1.96 * path.sd[(row, 0)]));
            assert_close(loadings.row(row).norm_l2(), path.sd[(row, 0)], 1e-10, 0.0, "a row of loadings");
        }
    }
    assert_close((squares / count).sqrt(), 0.022, 0.2, 0.0, "the error, which is mostly the noise");
    assert_close(claimed, (squares / count).sqrt(), 0.2, 0.0, "the validation");
    assert!(held / count > 0.9, "a coverage of {}", held / count);
}

at_every_width!(its_validation_foretells_its_error_and_its_loadings_make_up_its_band);

/// Held-out paths of steps with this sd, which miss each run by its `errors`.
fn stepped(solves: &[Solve], sd: f64, errors: impl Fn(u64) -> Vec<f64>) -> Vec<HeldOut> {
    let path = |(index, run): (usize, Run)| {
        let (truth, errors) = (run.truth.subrows(1, ROWS - 1).to_owned(), errors(index as u64));
        let mean = Mat::from_fn(ROWS - 1, 1, |row, _| truth[(row, 0)] + errors[row]);
        HeldOut { origin: (index, 0), rows: (1..ROWS).collect(), truth, mean, sd: Mat::full(ROWS - 1, 1, sd) }
    };
    runs(solves).into_iter().enumerate().map(path).collect()
}

/// With independent errors, the best weight of one path is the other's share of their variances.
#[test]
fn a_blend_weighs_by_the_inverse_variances() {
    let (solves, context) = (pulses(0..40, 0.1), Context::default());
    let direct = weighed(&solves, None, context).direct.unwrap();
    let sd = 2.0 * direct.error[0] * direct.sizes[0];
    let held_out =
        stepped(&solves, sd, |run| noise(ROWS, 0.0, 500 + run).iter().map(|own| sd * own).collect());
    let stepwise = Validated { error: vec![2.0 * direct.error[0]], held_out, ..direct.with(()) };
    let Strategies { ranking, blend, .. } = weighed(&solves, Some(&stepwise), context);
    assert_eq!(ranking, [Strategy::Blend, Strategy::Direct, Strategy::Stepwise]);
    let blend = blend.unwrap();
    assert_close(blend.model[0].weight, 0.2, 0.0, 0.08, "the stepwise weight");
    assert_close(blend.error[0], 0.5 * stepwise.error[0] * 0.8f64.sqrt(), 0.08, 0.0, "the blend's error");
}

/// Steps that are exact but for one run make a blend that is a little worse than they are.
#[test]
fn a_blend_may_make_up_for_its_error_with_a_better_band() {
    let (solves, context) = (pulses(0..12, 0.1), Context::default());
    let direct = weighed(&solves, None, context).direct.unwrap();
    let mut stepwise = Validated { error: vec![0.2 / 12f64.sqrt() / direct.sizes[0]], ..direct.with(()) };
    let best_beside = |sd: f64| {
        stepwise.held_out = stepped(&solves, sd, |run| vec![if run == 0 { 0.2 } else { 0.0 }; ROWS]);
        weighed(&solves, Some(&stepwise), context).ranking[0]
    };
    assert_eq!([1e-3, 10.0].map(best_beside), [Strategy::Stepwise, Strategy::Blend]);
}

#[test]
fn a_blend_holds_back_steps_that_run_away() {
    let share = Share { weight: 0.5, reach: 2.0, factor: 1.0 };
    assert_eq!(share.blend((1e9, 1e9), (1.0, 1.0)), (2.0, 1.5));
    assert_eq!(share.blend((f64::NAN, f64::NAN), (1.0, 0.3)), (1.0, 0.3));
}

#[test]
fn series_are_read_by_cubics_that_stop_at_events_and_own_up_to_jumps() {
    let ages = [0.0, 1.0, 2.5, 3.0, 5.0, 5.0, 6.0, 7.0];
    let read = |age: f64, value: &dyn Fn(usize) -> f64| Spot::of(&ages, age).read(&ages, value);
    let cubic = |age: f64| age * (age - 2.0) * (age - 4.0);
    assert_close(read(1.7, &|row| cubic(ages[row])).0, cubic(1.7), 1e-12, 0.0, "a cubic");
    assert_close(read(1.7, &|row| (-3.0 * ages[row]).exp()).0, (-5.1f64).exp(), 1e-12, 0.0, "a decay");
    let dosed = |row: usize| ages[row] - if row > 4 { 100.0 } else { 0.0 };
    assert_eq!([4.0, 5.0, 5.5].map(|age| read(age, &dosed)), [(4.0, 0.0), (5.0, 0.0), (-94.5, 0.0)]);
    assert!(read(7.1, &dosed).0.is_nan());
    let even = [0.0, 1.0, 2.0, 3.0];
    assert_eq!(Spot::of(&even, 1.5).read(&even, |row| f64::from(row > 1)), (0.5, 0.25));
}
