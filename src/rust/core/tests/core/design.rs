use dynemurs_core::context::Context;
use dynemurs_core::design::{farthest_rows, maximin_hypercube};
use dynemurs_core::faer::mat;

#[test]
fn a_hypercube_has_one_run_a_cell_and_no_close_pair() {
    let design = maximin_hypercube(20, 2, 3, Context::default()).unwrap();
    for column in design.col_iter() {
        let mut cells: Vec<usize> = column.iter().map(|value| (value * 20.0) as usize).collect();
        cells.sort_unstable();
        assert_eq!(cells, (0..20).collect::<Vec<_>>());
    }
    // A random hypercube's nearest pair is about 0.06 apart.
    let design = design.as_ref();
    let distances = (0..20).flat_map(|a| (0..a).map(move |b| (design.row(a) - design.row(b)).norm_l2()));
    assert!(distances.fold(f64::INFINITY, f64::min) > 0.15);
}

#[test]
fn farthest_rows_fill_the_gaps_by_weight_and_repeat_no_point() {
    let (points, known) = (mat![[0.0], [0.3], [0.55], [0.9], [1.0]], mat![[0.0]]);
    let chosen = |weights: [f64; 5], apart| {
        farthest_rows(points.as_ref(), known.as_ref(), |row| weights[row], apart, 9)
    };
    assert_eq!(chosen([1.0; 5], 0.0), [4, 2, 1, 3]);
    assert_eq!(chosen([1.0; 5], 0.2), [4, 2, 1]);
    assert_eq!(chosen([9.0, 4.0, 1.0, 1.0, 1.0], 0.0), [1, 4, 2, 3]);
}
