//! Sobol indices against analytic ones.

use dynemurs_core::context::Context;
use dynemurs_core::sobol::{Effort, Indices, REPLICATES, indices};

use crate::support::{assert_close, at_every_width, with_linear_paths};

fn effort(points: usize, seed: u64) -> Effort {
    Effort { least: points, most: points, goal: 0.0, seed }
}

fn a_sum_shares_its_variance_by_the_squares_of_its_ranges(context: Context) {
    // x + t u. The far-off start would cancel the digits of plain sums of squares.
    let (keep, ranges) = ([0, 1, 4], [(1e8, 1e8 + 6.0), (1.0, 3.0), (0.0, 1.0)]);
    let found = with_linear_paths((&[0.0, 1.0, 0.0], 0.0), &keep, &[0, 1, 2], |unknowns| {
        indices(unknowns, &ranges, None, &effort(256, 1), context).unwrap()
    });
    for (cell, step) in keep.into_iter().enumerate() {
        let parts = [36.0, (2.0 * step as f64).powi(2), 0.0];
        let whole: f64 = parts.iter().sum();
        assert_close(found.sd[cell], (whole / 12.0).sqrt(), 2e-3, 0.0, "the sd");
        for (unknown, part) in parts.into_iter().enumerate() {
            assert_close(found.first[3 * unknown + cell][0], part / whole, 0.0, 5e-3, "a main effect");
            assert_close(found.total[3 * unknown + cell][0], part / whole, 0.0, 5e-3, "a total effect");
        }
    }
}

/// The indices of a exp(b), with a on [-1, 3] and b on [0, 2], read from the path a + t b.
fn of_product(effort: &Effort) -> Indices {
    let product =
        |paths: &[f64]| Ok(paths.chunks(2).map(|path| path[0] * (path[1] - path[0]).exp()).collect());
    with_linear_paths((&[0.0, 1.0], 0.0), &[0, 1], &[0, 1], |unknowns| {
        indices(unknowns, &[(-1.0, 3.0), (0.0, 2.0)], Some(&product), effort, Context::default()).unwrap()
    })
}

/// Each estimate's error and its standard error.
fn errors_of_product(found: &Indices) -> Vec<(f64, f64)> {
    let means = [1.0, 2f64.exp_m1() / 2.0];
    let variances = [16.0 / 12.0, 4f64.exp_m1() / 4.0 - means[1] * means[1]];
    let (alone, both) = ([0, 1].map(|j| variances[j] * means[1 - j].powi(2)), variances[0] * variances[1]);
    let exact = [alone[0], alone[1], alone[0] + both, alone[1] + both]
        .map(|part| part / (alone[0] + alone[1] + both));
    found
        .first
        .iter()
        .chain(&found.total)
        .zip(exact)
        .map(|([index, se], exact)| (index - exact, *se))
        .collect()
}

#[test]
fn the_points_double_until_an_interaction_is_known_to_the_goal() {
    let found = of_product(&Effort { least: 4, most: 4096, goal: 2e-3, seed: 1 });
    for (error, se) in errors_of_product(&found) {
        assert!(se <= 2e-3 && error.abs() < 8e-3, "{error} with a standard error of {se}");
    }
    let fewer = of_product(&effort(found.points / REPLICATES / 2, 1));
    assert!(errors_of_product(&fewer).iter().any(|(_, se)| *se > 2e-3));
}

#[test]
fn the_standard_errors_are_the_scatter_between_seeds() {
    let errors: Vec<_> =
        (0..100).flat_map(|seed| errors_of_product(&of_product(&effort(16, seed)))).collect();
    let squares = |part: fn(&(f64, f64)) -> f64| errors.iter().map(|pair| part(pair).powi(2)).sum::<f64>();
    // A hundred seeds give an sd to 7%.
    assert_close((squares(|pair| pair.0) / squares(|pair| pair.1)).sqrt(), 1.0, 0.25, 0.0, "their ratio");
}

#[test]
fn what_does_not_vary_has_no_index_and_a_path_that_diverges_is_named() {
    let of = |growth: f64| {
        with_linear_paths((&[growth, 1.0], 0.0), &[0, 400], &[1], |unknowns| {
            indices(unknowns, &[(2.0, 3.0)], None, &effort(4, 1), Context::default()).unwrap()
        })
    };
    assert!(of(0.0).first[0][0].is_nan() && of(0.0).sd[0] == 0.0 && of(0.0).diverged.is_none());
    assert!(of(9.0).diverged.is_some_and(|point| (2.0..3.0).contains(&point[0])));
}

at_every_width!(a_sum_shares_its_variance_by_the_squares_of_its_ranges);
