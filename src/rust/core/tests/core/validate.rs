//! Folds, scores and the scaling of bands, against what they promise.

use dynemurs_core::context::Context;
use dynemurs_core::coordinates::Scaling;
use dynemurs_core::emulator::{Column, Emulator, Map};
use dynemurs_core::faer::Mat;
use dynemurs_core::policy::validation::{NEGLIGIBLE, WORST_ERROR};
use dynemurs_core::training::TrainingSet;
use dynemurs_core::training::record::Record;
use dynemurs_core::validate::band::Member;
use dynemurs_core::validate::{Errors, Segment, ValidationSet, independent_values, split_runs};

use crate::support::{Solve, assert_close, error_and_coverage, goal, linear_process, noise, runs, table};

/// Lines whose starts and slopes are standard normal.
fn lines(count: usize, seed: u64) -> Vec<Solve> {
    let line = |pair: &[f64]| Solve::new(&[&[0.0, 1.0, 2.0, 3.0].map(|t| pair[0] + t * pair[1])], &[]);
    noise(2 * count, 0.0, seed).chunks(2).map(line).collect()
}

/// Each step that a segment is scored on must be among those that its emulator leaves out.
#[track_caller]
fn assert_unseen(validation: &ValidationSet, segments: &[Segment]) {
    for Segment { run, origin, fold, .. } in segments {
        for row in run.scored_rows().filter(|row| *row > 0) {
            let place = validation.set.places.binary_search(&(origin.0, origin.1 + row - 1)).unwrap();
            assert_eq!(validation.groups[place].1, *fold, "row {row} from {origin:?}");
        }
    }
    assert!((0..validation.folds).all(|fold| segments.iter().any(|segment| segment.fold == fold)));
}

#[test]
fn runs_are_held_out_whole_and_the_outermost_are_kept() {
    let (solves, goal) = (lines(11, 1), goal(1, 0, 0.01));
    let set = TrainingSet::of_saved(runs(&solves), &goal);
    let (kept, held_out) = split_runs(&set);
    let mut by_start: Vec<usize> = (0..11).collect();
    by_start.sort_by(|&a, &b| set.run(a).truth[(0, 0)].total_cmp(&set.run(b).truth[(0, 0)]));
    assert!(kept.len() == 2 && kept.contains(&by_start[0]) && kept.contains(&by_start[10]));
    let validation = ValidationSet::by_run(&set, &held_out, 4, &kept);
    assert_eq!((validation.folds, validation.segments.len()), (4, 11));
    assert_unseen(&validation, &validation.segments);
    assert!(
        validation.segments.iter().all(|segment| (segment.fold < 4) == held_out.contains(&segment.origin.0))
    );
}

#[test]
fn a_records_segments_are_scored_only_in_the_blocks_of_their_fold() {
    let (mut values, goal) = (table(&[&noise(700, 0.8, 1), &noise(700, 0.8, 2)]), goal(1, 1, 0.01));
    (0..700).step_by(13).for_each(|row| values[(row, 0)] = f64::NAN);
    let record = Record::new(values.as_ref(), 1, 1, &[450, 250]).unwrap();
    let set = TrainingSet::of_record(&record, &goal);
    for (blocks, lead_in) in [(4, false), (12, false), (12, true)] {
        let validation = ValidationSet::by_block(&set, &record, 5, blocks, lead_in);
        assert_unseen(&validation, &validation.segments);
        assert_unseen(&validation, &validation.stretches);
        for Segment { origin, .. } in &validation.segments {
            assert!(origin.1 >= 5 && values[(450 * origin.0 + origin.1, 0)].is_finite(), "{origin:?}");
        }
    }
}

#[test]
fn the_repeats_of_a_step_are_held_out_with_it() {
    let (period, goal) = (237, goal(1, 1, 0.01));
    let values = table(&[&noise(period, 0.8, 1).repeat(3), &noise(period, 0.8, 2).repeat(3)]);
    let record = Record::new(values.as_ref(), 1, 1, &[3 * period]).unwrap();
    let set = TrainingSet::of_record(&record, &goal);
    for blocks in [4, 12] {
        let validation = ValidationSet::by_block(&set, &record, 5, blocks, false);
        assert_unseen(&validation, &validation.segments);
        assert!(validation.groups.iter().zip(&validation.groups[period..]).all(|(a, b)| a.1 == b.1));
    }
}

fn errors(horizon: usize, unit: usize, columns: &[&[f64]]) -> Errors {
    Errors::of((horizon, unit), columns.iter().map(|column| column.iter().copied()))
}

#[test]
fn pooled_errors_count_each_value_of_the_longest_horizon_once() {
    let parts = [errors(0, 0, &[&[0.3, -0.4, 0.0], &[]]), errors(0, 1, &[&[1.2], &[f64::NAN]])];
    let all: Errors = parts.into_iter().chain([errors(1, 0, &[&[5.0], &[5.0]])]).sum();
    assert_close(all.pooled()[0], 1.3 / 2.0, 1e-12, 0.0, "the first column");
    assert_eq!([all.pooled()[1], all.worst()], [WORST_ERROR; 2]);
}

#[test]
fn a_score_is_the_log_of_a_geometric_mean_of_errors() {
    let check = |parts: &[Errors], enough: f64, exact: f64| {
        assert_close(
            parts.iter().cloned().sum::<Errors>().score(enough).exp(),
            exact,
            1e-9,
            0.0,
            "the score",
        );
    };
    check(&[errors(0, 0, &[&[0.3, -0.3]])], 0.0, 0.3);
    // What is enough raises the typical error to 0.5, but not the worst.
    check(&[errors(0, 0, &[&[0.3]])], 0.4, (0.5f64 * 0.3).sqrt());
    // The columns pool to 0.5 and 0.2, and the units' worst are 0.2 and 0.7.
    let (typical, worst) = ((0.5f64 * 0.2).sqrt(), (0.5 * (0.2f64 * 0.7).sqrt()).sqrt());
    check(&[errors(0, 0, &[&[0.1], &[0.2]]), errors(0, 1, &[&[0.7], &[0.2]])], 0.0, (typical * worst).sqrt());
    // A perfect short horizon counts as a negligible share of the long one, however many values it has.
    check(&[errors(0, 0, &[&[0.3]]), errors(1, 0, &[&[0.0; 9]])], 0.0, 0.3 * NEGLIGIBLE.powf(0.25));
}

#[test]
fn an_autoregression_is_worth_the_independent_values_of_theory() {
    for (correlation, power) in [(0.0, 1), (0.6, 1), (0.6, 2), (0.95, 1), (0.95, 2)] {
        let (series, r) = (noise(200_000, correlation, 1), f64::powi(correlation, power));
        // Correlations below 0.1 are left out, and they are a tenth of the sum.
        assert_close(
            independent_values(&series, power),
            2e5 * (1.0 - r) / (1.0 + r),
            0.2,
            0.0,
            "their number",
        );
    }
}

#[test]
fn a_band_that_is_too_narrow_or_too_wide_comes_to_hold_its_share_of_fresh_errors() {
    let (known, fresh, goal) = (lines(400, 1), lines(2000, 2), goal(1, 0, 0.01));
    let set = TrainingSet::of_saved(runs(&known), &goal);
    let validation = ValidationSet::of_runs(&set, set.whole_runs());
    // Each member expects no change, give or take a slope of this sd. A band is capped by the range, so that is wide.
    let member = |sd: f64, weight: f64| {
        let processes = vec![linear_process(&[0.0], (sd / 1e3).powi(2), 0.0)];
        let map = Map { columns: Column::current(1), points: Mat::zeros(1, 1), processes };
        let emulator = Emulator::plain(Scaling { centre: vec![0.0], range: vec![1e3] }, map);
        Member { weight, emulator_of: Box::new(move |_| Ok(emulator.clone())) }
    };
    let coverages = |members: &[Member], least: f64| {
        let validated = validation.validate(members, least..=f64::INFINITY, Context::default()).unwrap();
        [validated.coverage[0], error_and_coverage(validated.model, &fresh).1]
    };
    for members in
        [vec![member(0.1, 1.0)], vec![member(10.0, 1.0)], vec![member(0.1, 0.7), member(10.0, 0.3)]]
    {
        // The confidence limit of 400 runs makes it 0.963, and their quantile leaves an sd of 0.01.
        let found = coverages(&members, 1e-3);
        assert!(found.iter().all(|share| (0.93..0.99).contains(share)), "{found:?}");
    }
    assert_eq!(coverages(&[member(10.0, 1.0)], 1.0), [1.0; 2], "it was not allowed to narrow");
}
