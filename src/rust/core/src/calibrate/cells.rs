//! Tells modes apart: a set of points is cut wherever one coordinate has a gap that is wide beside their spread.

use crate::policy::calibration::{CLEAR_GAP, CLUSTER_POINTS, GAP};

/// A box. The cells of one set of points fill all space, and do not overlap.
#[derive(Clone, Debug)]
pub struct Cell(Vec<(f64, f64)>);

impl Cell {
    /// Looks at so many first `coordinates`, and leaves at least `fewest` points in each cell.
    pub fn split(points: &[&[f64]], coordinates: usize, fewest: usize) -> Vec<Self> {
        Self(vec![(f64::NEG_INFINITY, f64::INFINITY); coordinates]).cut(points, fewest.max(2))
    }

    pub fn holds(&self, point: &[f64]) -> bool {
        self.0.iter().zip(point).all(|((lower, upper), value)| lower <= value && value < upper)
    }

    fn cut(self, points: &[&[f64]], fewest: usize) -> Vec<Self> {
        let gaps =
            (0..self.0.len()).filter_map(|j| Some((j, widest_gap(points.iter().map(|at| at[j]), fewest)?)));
        let Some((j, (_, at))) = gaps.max_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { return vec![self] };
        let (mut below, mut above) = (self.clone(), self);
        (below.0[j].1, above.0[j].0) = (at, at);
        let (lower, upper): (Vec<&[f64]>, Vec<&[f64]>) = points.iter().partition(|point| point[j] < at);
        [below.cut(&lower, fewest), above.cut(&upper, fewest)].concat()
    }
}

/// Its width over the sum of the sds on its two sides, and its middle.
fn widest_gap(values: impl Iterator<Item = f64>, fewest: usize) -> Option<(f64, f64)> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let (below, above) = (running_sds(values.iter()), running_sds(values.iter().rev()));
    let gap = |count: usize| {
        let (lower, upper) = (values[count - 1], values[count]);
        ((upper - lower) / (below[count - 1] + above[values.len() - count - 1]), 0.5 * (lower + upper))
    };
    let gaps = (fewest..=values.len().checked_sub(fewest)?).map(gap);
    gaps.filter(|gap| gap.0 > GAP)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .or_else(|| gap_in_a_row(&values, fewest))
}

/// In a row of four or more modes, each side of any gap is wide. So the widest gap of the sorted `values` is also judged
/// by the two clusters beside it, which end at the next gaps of its kind.
fn gap_in_a_row(values: &[f64], fewest: usize) -> Option<(f64, f64)> {
    let (fewest, width) = (fewest.max(CLUSTER_POINTS), |at: usize| values[at] - values[at - 1]);
    let at = (fewest..=values.len().checked_sub(fewest)?).max_by(|a, b| width(*a).total_cmp(&width(*b)))?;
    let joined = |a: &f64, b: &f64| b - a < width(at) / CLEAR_GAP;
    let sides = [values[..at].chunk_by(joined).next_back()?, values[at..].chunk_by(joined).next()?];
    let ratio = width(at) / sides.iter().map(|side| running_sds(side.iter())[side.len() - 1]).sum::<f64>();
    let is_clear = ratio > CLEAR_GAP && sides.iter().all(|side| side.len() >= fewest);
    is_clear.then_some((GAP, values[at] - 0.5 * width(at)))
}

/// Welford's recursion.
fn running_sds<'a>(values: impl Iterator<Item = &'a f64>) -> Vec<f64> {
    let (mut mean, mut squares) = (0.0, 0.0);
    let sd = |(before, value): (usize, &f64)| {
        let (count, gap) = (before as f64 + 1.0, value - mean);
        mean += gap / count;
        squares += gap * (value - mean);
        (squares / count).sqrt()
    };
    values.enumerate().map(sd).collect()
}
