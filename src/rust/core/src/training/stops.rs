//! The levels at which a driven record's states stop dead, as when a tank overflows or a sensor saturates.
//!
//! No smooth map has such a corner, so its runs overshoot, and are cut off there when they are read. A step that ends
//! at a stop is censored: it hides how far it would have gone.

use std::ops::Range;

use faer::{ColRef, MatRef};

use crate::policy::record::{ABRUPT, APPROACH, FEWEST_AT_STOP, PILE};
use crate::propagate::average::Stops;
use crate::small::{extent, mean};

/// One for each column, or none if no column has any.
pub fn find(states: MatRef<'_, f64>, series: &[Range<usize>]) -> Vec<Stops> {
    let of_state = |values: ColRef<'_, f64>| {
        let (lowest, highest) = extent(values.iter().copied());
        let at = |level: f64| Some(level).filter(|_| is_stop(values, series, level));
        Stops {
            lower: at(lowest).unwrap_or(Stops::NONE.lower),
            upper: at(highest).unwrap_or(Stops::NONE.upper),
        }
    };
    let stops: Vec<Stops> = states.col_iter().map(of_state).collect();
    if stops.iter().all(|stops| *stops == Stops::NONE) { Vec::new() } else { stops }
}

fn is_stop(values: ColRef<'_, f64>, series: &[Range<usize>], level: f64) -> bool {
    let gap = |row: usize| (values[row] - level).abs();
    let rows = || series.iter().flat_map(|rows| rows.start + APPROACH..rows.end);
    let stays = rows().filter(|&row| gap(row) == 0.0 && gap(row - 1) == 0.0).count();
    if stays < FEWEST_AT_STOP {
        return false;
    }
    let mut gaps: Vec<f64> = rows().map(gap).filter(|gap| *gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    let crowd = gaps.chunk_by(|a, b| a == b).take(3).map(<[f64]>::len).max().unwrap_or(usize::MAX);
    let speed = |row: usize| (gap(row) - gap(row - APPROACH)).abs();
    let arrivals = rows().filter(|&row| gap(row) == 0.0 && (1..=APPROACH).all(|back| gap(row - back) > 0.0));
    let usual = mean(rows().filter(|&row| gap(row) > 0.0).map(speed));
    stays / PILE >= crowd && mean(arrivals.map(speed)) > ABRUPT * usual
}
