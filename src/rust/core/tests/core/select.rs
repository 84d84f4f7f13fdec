//! Whole searches on known systems. A fit is judged by its free runs under new inputs, whichever candidate won.

use dynemurs_core::context::{Context, Monitor};
use dynemurs_core::error::Result;
use dynemurs_core::kernel::Family;
use dynemurs_core::select::{record, saved};
use dynemurs_core::simd::Isa;
use dynemurs_core::training::TrainingSet;
use dynemurs_core::training::record::Record;
use dynemurs_core::validate::band::Validated;

use crate::support::{Solve, error_and_coverage, goal, noise, runs, table};

/// The sd of a measurement. Each system's state has one of about 1.
const NOISE: f64 = 0.05;

/// The next value of a state and of a hidden one, from their last values and the input.
type System = fn([f64; 2], f64) -> [f64; 2];

const ARX: System = |[now, before], input| [1.3 * now - 0.6 * before + 0.3 * input, now];
const HAMMERSTEIN: System = |[now, _], input| [0.6 * now + 0.7 * (2.0 * input).tanh(), 0.0];
const SLOW: System = |[now, _], input| [0.89 * now + 0.25 * input, 0.0];
const TWO_STORES: System =
    |[now, store], input| [0.7 * now + 0.7 * store.tanh(), 0.85 * store + 0.15 * input];

/// The state from rest, measured with noise of this sd, and the input.
fn respond(system: System, rows: usize, sd: f64, seed: u64) -> [Vec<f64>; 2] {
    let input = noise(rows, 0.7, 2 * seed);
    let path =
        input.iter().scan([0.0; 2], |now, &input| Some(std::mem::replace(now, system(*now, input))[0]));
    [path.zip(noise(rows, 0.0, 2 * seed + 1)).map(|(state, error)| state + sd * error).collect(), input]
}

fn solves(system: System, rows: usize, sd: f64, seeds: std::ops::Range<u64>) -> Vec<Solve> {
    seeds
        .map(|seed| respond(system, rows, sd, seed))
        .map(|[state, input]| Solve::new(&[&state], &[&input]))
        .collect()
}

/// The state is measured in one row of `every` so many.
fn fit_record(system: System, rows: usize, every: usize, context: Context) -> Validated {
    let [mut state, input] = respond(system, rows, NOISE, 0);
    (0..rows).filter(|row| row % every > 0).for_each(|row| state[row] = f64::NAN);
    let values = table(&[&state, &input]);
    let record = Record::new(values.as_ref(), 1, 1, &[rows]).unwrap();
    record::fit(&record, None, &goal(1, 1, 0.01), context).unwrap().0
}

/// No model can err by less than the noise of the new measurements.
#[track_caller]
fn assert_recovers(system: System, rows: usize, every: usize) {
    let fit = fit_record(system, rows, every, Context::default());
    let claimed = fit.error[0] * fit.sizes[0];
    let (error, coverage) = error_and_coverage(fit.model, &solves(system, 500, NOISE, 1..4));
    assert!(error < 2.0 * NOISE, "an error of {error}");
    assert!((0.5..2.0).contains(&(claimed / error)), "it claims {claimed} and makes {error}");
    assert!(coverage > 0.85, "a coverage of {coverage}");
}

#[test]
fn a_record_gives_back_a_linear_system_of_second_order() {
    assert_recovers(ARX, 400, 1);
}

#[test]
fn a_record_gives_back_a_hammerstein_system() {
    assert_recovers(HAMMERSTEIN, 500, 1);
}

#[test]
fn one_measured_row_in_seven_is_enough() {
    assert_recovers(SLOW, 1400, 7);
}

#[test]
fn a_second_thread_changes_nothing() {
    struct Unwatched;
    impl Monitor for Unwatched {
        fn advance(&self, _: f64) -> Result<()> {
            Ok(())
        }
    }
    let [one, two] = [1, 2].map(|threads| {
        let fit = fit_record(HAMMERSTEIN, 150, 1, Context::new(Isa::best(), threads, &Unwatched));
        (fit.error, fit.coverage, format!("{:?}", fit.model.members), fit.model.weights)
    });
    assert!(one == two);
}

#[test]
fn saved_runs_make_up_for_a_state_that_was_not_saved() {
    let (known, goal) = (solves(TWO_STORES, 40, 0.0, 0..16), goal(1, 1, 0.01));
    let set = TrainingSet::of_saved(runs(&known), &goal);
    let (fit, _) = saved::fit(&set, &[Family::Gaussian], 120, Context::default()).unwrap();
    let (error, coverage) = error_and_coverage(fit.model, &solves(TWO_STORES, 40, 0.0, 16..56));
    assert!(
        error < 0.05 * set.sizes[0] && coverage > 0.85,
        "an error of {error} and a coverage of {coverage}"
    );
}
