//! Fits from pilot solves, driven to their end on logistic growth, whose solution is known.

use dynemurs_core::acquire::rounds::{Need, Rounds, Supply};
use dynemurs_core::context::Context;
use dynemurs_core::design::maximin_hypercube;
use dynemurs_core::faer::{Mat, RowRef};
use dynemurs_core::select::candidate::Kernels;
use dynemurs_core::select::pilots::Pilots;
use dynemurs_core::step::Step;
use dynemurs_core::training::TrainingSet;
use dynemurs_core::validate::band::Validated;

use crate::support::{Solve, error_and_coverage, goal, runs};

/// A row each: a start from 0.02 to 0.2, and a rate from 0.1 to 0.5.
fn scenarios(count: usize, seed: u64) -> Mat<f64> {
    let unit = maximin_hypercube(count, 2, seed, Context::default()).unwrap();
    Mat::from_fn(count, 2, |row, j| [0.02, 0.1][j] + [0.18, 0.4][j] * unit[(row, j)])
}

fn solve(scenario: RowRef<'_, f64>, steps: u32) -> Solve {
    let (start, rate) = (scenario[0], scenario[1]);
    let at = |step: u32| start / (start + (1.0 - start) * (-rate * f64::from(step)).exp());
    Solve::new(&[&(0..=steps).map(at).collect::<Vec<_>>()], &[&[rate]])
}

fn solves(count: usize, seed: u64) -> Vec<Solve> {
    scenarios(count, seed).row_iter().map(|scenario| solve(scenario, 30)).collect()
}

/// Gives the rounds all that they ask for. Returns the fit, and the single steps and the solves that it took.
fn drive(tolerance: f64, most_steps: usize, most_solves: usize) -> (Validated, usize, usize) {
    let (goal, step, mut rounds) = (goal(1, 1, tolerance), Step::default(), Rounds::default());
    let (mut pilots, mut steps, mut unseen) = (solves(6, 0), Vec::new(), Vec::new());
    for seed in 1..50 {
        let (set, new) =
            (TrainingSet::of_pilots(runs(&pilots), runs(&steps), &goal), scenarios(32, 100 + seed));
        let solved = pilots.len() + unseen.len();
        let supply = Supply {
            source: Pilots { set: &set, step: &step, kernels: Kernels::Shared, earlier: None, rescale: true },
            unseen: &runs(&unseen),
            spent: steps.len(),
            most_steps,
            solves_left: most_solves.saturating_sub(solved),
            scenarios: [new.as_ref(); 2],
            seed,
        };
        match rounds.advance(&supply, Context::default()).unwrap() {
            Need::Steps(design) => steps.extend(design.row_iter().map(|row| solve(row, 1))),
            Need::Unseen(count) => unseen = solves(count, seed),
            Need::MorePilots => pilots.append(&mut unseen),
            Need::Nothing(done) => return (done.1, steps.len(), solved),
        }
    }
    panic!("the rounds do not end");
}

#[test]
fn the_rounds_stop_early_with_a_fit_near_its_tolerance_on_new_scenarios() {
    // One round is not enough for this tolerance.
    let (fit, steps, _) = drive(1e-6, 1000, 40);
    let (error, coverage) = error_and_coverage(fit.model, &solves(100, 99));
    // The eight solves that end the rounds may miss the worst corner.
    assert!(error <= 5e-6 * fit.sizes[0], "an error of {error}");
    assert!(coverage > 0.85, "a coverage of {coverage}");
    assert!(steps <= 300, "{steps} steps");
}

#[test]
fn a_tolerance_out_of_reach_uses_up_the_budget_and_is_not_claimed() {
    let (fit, steps, solves) = drive(1e-13, 47, 11);
    assert_eq!((steps, solves), (47, 11));
    assert!(fit.worst() > 1e-13 && fit.worst() < 1e-2, "an error of {}", fit.worst());
}
