//! Totals, reduced bases and scales, against systems whose structure is known.

use std::f64::consts::PI;

use dynemurs_core::coordinates::{Coordinates, Reduction, Scaling, Totals, Warp};
use dynemurs_core::faer::linalg::solvers::Solve;
use dynemurs_core::faer::{Mat, mat};

use crate::support::{assert_close, contexts};

/// Numbers between -1 and 1 with no linear relation between their columns.
fn scattered(rows: usize, columns: usize) -> Mat<f64> {
    Mat::from_fn(rows, columns, |i, j| (((i + 1) * (i + 3 * j + 2) * (j + 1)) as f64).sin())
}

#[test]
fn the_totals_of_a_reaction_network_are_the_null_space_of_its_stoichiometry() {
    // Substrate, enzyme, complex, product, and a state that never moves.
    let reactions = mat![[-1.0, -1.0, 1.0, 0.0, 0.0], [0.0, 1.0, -1.0, 1.0, 0.0]];
    let totals = Totals::find((scattered(40, 2) * &reactions).as_ref(), &[10.0, 1.0, 1.0, 10.0, 1.0], 1e-9);
    assert_eq!(totals.count(), 2);
    // Whole weights leave no rounding at all.
    assert_eq!((&reactions * &totals.weights).norm_max(), 0.0);
    assert_eq!(totals.weights.row(4).norm_max(), 0.0);
    assert!(totals.weights.singular_values().unwrap()[1] > 0.5);
}

/// Against the weighted least squares that `keep` solves for one row.
#[test]
fn totals_are_kept_along_a_path_as_in_each_row_alone() {
    let weights = mat![[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]];
    let (totals, rows) = (Totals { weights, sizes: vec![10.0, 1.0, 1.0, 10.0] }, 45);
    let mut drifted =
        Mat::from_fn(rows, 4, |_, state| [6.0, 0.3, 0.5, 2.0][state]) + 0.01 * scattered(rows, 4);
    drifted[(40, 1)] = f64::NAN;
    let (row, warp) =
        (|row: usize| Vec::from_iter(drifted.row(row).iter().copied()), Warp { offset: None, floor: 0.0 });
    for context in contexts() {
        let mut path: Vec<f64> = drifted.col_iter().flat_map(|column| column.iter().copied()).collect();
        totals.keep_along(context.isa, &mut path, None, |_| 0.0);
        for place in (1..rows).filter(|place| *place != 40) {
            let mut alone = row(place);
            totals.keep(
                &[0, 1].map(|total| totals.value(total, &row(0))),
                &[warp; 4],
                &mut alone,
                &mut Vec::new(),
            );
            (0..4).for_each(|state| {
                assert_close(path[state * rows + place], alone[state], 1e-10, 0.0, "a state")
            });
        }
        assert!(path[rows + 40].is_nan() && path[40] == drifted[(40, 0)]);
    }
}

#[test]
fn a_total_is_found_in_any_units_but_not_where_it_leaks() {
    let (flows, sizes) = (scattered(30, 2), [1e6, 2.5e-3]);
    let changes = |leak: f64| {
        Mat::from_fn(30, 2, |row, j| {
            [flows[(row, 0)], leak * flows[(row, 1)] - flows[(row, 0)]][j] * sizes[j]
        })
    };
    let totals = Totals::find(changes(1e-11).as_ref(), &sizes, 1e-9);
    assert_eq!(totals.count(), 1);
    assert_close(totals.weights[(1, 0)] / totals.weights[(0, 0)], 4e8, 1e-9, 0.0, "the ratio of the weights");
    assert_eq!(Totals::find(changes(1e-7).as_ref(), &sizes, 1e-9).count(), 0);
}

#[test]
fn keeping_totals_is_the_least_relative_change() {
    let totals =
        Totals { weights: mat![[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]], sizes: vec![10.0; 4] };
    let (before, values) = ([8.0, 0.7, 0.3, 1e-6], [8.31, 0.99]);
    let mut after = before;
    totals.keep(&values, &[Warp::log(0.0); 4], &mut after, &mut Vec::new());
    // Lagrange's conditions, in the relative changes and then the multipliers.
    let system = Mat::from_fn(6, 6, |i, j| match (i.min(j), i.max(j)) {
        (state, total @ 4..) if state < 4 => totals.weights[(state, total - 4)] * before[state],
        _ => f64::from(u8::from(i == j && i < 4)),
    });
    let drifts =
        Mat::from_fn(6, 1, |i, _| if i < 4 { 0.0 } else { values[i - 4] - totals.value(i - 4, &before) });
    let changes = system.partial_piv_lu().solve(&drifts);
    for state in 0..4 {
        assert_close(
            after[state] / before[state] - 1.0,
            changes[(state, 0)],
            1e-9,
            1e-15,
            "a relative change",
        );
    }
}

#[test]
fn a_state_is_known_as_well_as_the_rest_of_its_total() {
    let totals = Totals { weights: mat![[2.0], [1.0], [-1.0], [0.0]], sizes: vec![1.0; 4] };
    let mut sds = [5.0, 0.5, 0.25, 9.0];
    totals.narrow(&mut sds, 1);
    assert_eq!(sds, [0.375, 0.5, 0.25, 9.0]);
}

/// Snapshots of a rod: sine modes, whose amplitudes of 1, 1e-2 and 1e-4 are uncorrelated over the snapshots.
fn rod(snapshots: usize, cells: usize) -> Mat<f64> {
    Mat::from_fn(snapshots, cells, |row, cell| {
        let amplitude = |k: f64| 1e2 * 1e-2f64.powf(k) * (2.0 * PI * k * row as f64 / snapshots as f64).cos();
        5.0 + [1, 2, 3].map(|k| amplitude(k as f64) * mode(k, cell, cells)).iter().sum::<f64>()
    })
}

fn mode(k: usize, cell: usize, cells: usize) -> f64 {
    (PI * (k * (cell + 1)) as f64 / (cells + 1) as f64).sin()
}

#[test]
fn a_reduction_has_the_fewest_modes_that_reach_its_accuracy() {
    for (snapshots, cells) in [(60, 25), (12, 200)] {
        let values = rod(snapshots, cells);
        // A mode that is left out misses by at most its amplitude over the root of 2, here in sizes of 2.
        for (accuracy, most, rank) in [(4e-3, 9, 1), (3e-3, 9, 2), (4e-5, 9, 2), (3e-5, 9, 3), (3e-5, 2, 2)] {
            let reduction = Reduction::of(values.as_ref(), vec![2.0; cells], accuracy, most).unwrap();
            assert_eq!(reduction.rank(), rank, "{cells} cells to {accuracy}");
            for k in 0..rank {
                let overlap: f64 =
                    (0..cells).map(|j| reduction.vectors[(j, k)] * mode(k + 1, j, cells)).sum();
                assert_close(overlap * overlap, 0.5 * (cells + 1) as f64, 1e-9, 0.0, "a mode");
            }
            let first: Vec<f64> = values.row(0).iter().copied().collect();
            let left_out = [0.5e-2, 0.5e-4, 0.0][rank - 1];
            assert_close(reduction.worst_miss(&first).1, left_out, 0.02, 1e-9, "the worst miss");
        }
    }
}

#[test]
fn values_and_covariances_go_through_logs_a_reduction_and_a_scaling() {
    let logs = rod(20, 6);
    let coordinates = Coordinates {
        states: vec![Warp::log(0.5); 6],
        reduction: Some(Reduction::of(logs.as_ref(), vec![1.0, 2.0, 3.0, 1.0, 2.0, 3.0], 1e-6, 6).unwrap()),
        ..Coordinates::affine(Scaling { centre: vec![0.1, -0.2, 0.0], range: vec![3.0, 0.2, 0.01] }, 6)
    };
    coordinates.validate().unwrap();
    let natural = |j: usize| logs[(3, j)].exp() - 0.5;
    let mut back = [0.0; 6];
    coordinates.decode_states(&coordinates.encode_states(natural), &mut back);
    (0..6).for_each(|j| assert_close(back[j], natural(j), 1e-9, 0.0, "a state"));

    let direction = scattered(6, 1);
    let moved = |by: f64| coordinates.encode_states(|j| natural(j) + by * direction[(j, 0)]);
    let slope = |k: usize| (moved(1e-2)[k] - moved(-1e-2)[k]) / 2e-2;
    let covariance = coordinates.encode_covariance(natural, (&direction * direction.transpose()).as_ref());
    for (a, b) in [(0, 0), (0, 1), (1, 2), (2, 2)] {
        assert_close(covariance[(a, b)], slope(a) * slope(b), 1e-6, 0.0, "a covariance");
    }
}

#[test]
fn a_band_on_a_log_scale_has_the_lognormal_quantiles() {
    let mut coordinates = Coordinates::affine(Scaling { centre: vec![0.0; 2], range: vec![6.0; 2] }, 2);
    coordinates.states[1] = Warp::log(0.0);
    let (mut lower, mut upper) = ([0.0; 2], [0.0; 2]);
    coordinates.band(2.0, &[3.0, 3.0], &[2.4, 2.4], (&mut lower, &mut upper));
    let exact = [-1.8, 3.0 * (-1.6f64).exp(), 7.8, 3.0 * 1.6f64.exp()];
    for (found, exact) in lower.into_iter().chain(upper).zip(exact) {
        assert_close(found, exact, 1e-14, 0.0, "an end");
    }
}

#[test]
fn a_band_on_a_log_scale_goes_no_further_than_twice_the_fitted_span() {
    // The state was fitted from 1 to 100.
    let scaling = Scaling { centre: vec![10f64.ln()], range: vec![100f64.ln()] };
    let coordinates = Coordinates { states: vec![Warp::log(0.0)], ..Coordinates::affine(scaling, 1) };
    let (mut lower, mut upper) = ([0.0; 3], [0.0; 3]);
    coordinates.band(2.0, &[10.0; 3], &[5.0, 25.0, 500.0], (&mut lower, &mut upper));
    for (found, expected) in upper.into_iter().zip([10.0 * 1f64.exp(), 199.0, 1010.0]) {
        assert_close(found, expected, 1e-12, 0.0, "the upper end");
    }
    assert_close(lower[1], 10.0 / 5f64.exp(), 1e-12, 0.0, "the lower end");
}
