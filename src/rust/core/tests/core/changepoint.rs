use dynemurs_core::changepoint::{amoc, pelt};
use dynemurs_core::context::Context;

/// The penalised cost of a segmentation, from its definition.
fn cost(series: &[f64], changes: &[usize]) -> f64 {
    let ends: Vec<usize> = [&[0], changes, &[series.len()]].concat();
    let segment = |ends: &[usize]| {
        let values = &series[ends[0]..ends[1]];
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() + (values.len() as f64).ln()
    };
    ends.windows(2).map(segment).sum::<f64>() + 3.0 * (series.len() as f64).ln() * changes.len() as f64
}

#[test]
fn pelt_finds_the_best_of_all_segmentations() {
    let series: [f64; 12] = [0.1, -0.4, 0.3, 5.2, 4.4, 5.9, 5.0, -3.0, -2.2, 9.0, 0.5, 0.2];
    let all = (0..1 << 11)
        .map(|cuts: u32| (1..12).filter(|place| cuts >> (place - 1) & 1 == 1).collect::<Vec<usize>>());
    let best = all.min_by(|a, b| cost(&series, a).total_cmp(&cost(&series, b))).unwrap();
    assert!(best.len() > 2);
    assert_eq!(pelt(&series, Context::default()).unwrap(), best);
}

#[test]
fn amoc_finds_a_step_and_ignores_a_small_one() {
    let step = |height: f64| (0..50).map(|i| if i < 20 { 0.0 } else { height }).collect::<Vec<_>>();
    assert_eq!((amoc(&step(3.0)), amoc(&step(0.3)), amoc(&[])), (Some(20), None, None));
}
