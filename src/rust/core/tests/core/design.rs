use dynemurs_core::context::Context;
use dynemurs_core::design::maximin_hypercube;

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
