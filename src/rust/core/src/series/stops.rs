//! The levels at which a record's states stop dead, as when a tank overflows or a sensor saturates.
//!
//! No smooth map has such a corner, so its runs overshoot. They are cut off there when they are read. A step
//! that ends at a stop hides how far it would have gone, so most candidates are fitted without such steps.

use super::record::{Record, mean};
use crate::propagate::average::Stops;
use crate::small::extent;

/// The fewest steps for which a state must stay at a stop.
const FEWEST_STEPS: usize = 5;
/// A stop has this many times the rows of any of the nearest other values, which rounding alone would not give it.
const PILE: usize = 4;
const NEAREST: usize = 3;
/// A state runs into a stop at this share of its usual speed or more, whereas one that settles creeps up.
const ABRUPT: f64 = 0.25;
/// The steps over which that speed is taken.
const APPROACH: usize = 4;

/// Without inputs, nothing shows that a state is being pushed against a stop.
pub fn find(record: &Record, state: usize) -> Stops {
    let (lowest, highest) = extent(record.known(state));
    let at = |level: f64| Some(level).filter(|_| record.inputs > 0 && is_stop(record, state, level));
    Stops { lower: at(lowest).unwrap_or(Stops::NONE.lower), upper: at(highest).unwrap_or(Stops::NONE.upper) }
}

fn is_stop(record: &Record, state: usize, level: f64) -> bool {
    let gap = |row: usize| (record.values[(row, state)] - level).abs();
    let rows = || record.series.iter().flat_map(|rows| rows.start + APPROACH..rows.end);
    let stays = rows().filter(|&row| gap(row) == 0.0 && gap(row - 1) == 0.0).count();
    if stays < FEWEST_STEPS {
        return false;
    }
    let mut gaps: Vec<f64> = rows().map(gap).filter(|gap| *gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    let crowd = gaps.chunk_by(|a, b| a == b).take(NEAREST).map(<[f64]>::len).max().unwrap_or(usize::MAX);
    let speed = |row: usize| (gap(row) - gap(row - APPROACH)).abs();
    let arrivals = rows().filter(|&row| gap(row) == 0.0 && (1..=APPROACH).all(|back| gap(row - back) > 0.0));
    let usual = mean(rows().filter(|&row| gap(row) > 0.0).map(speed));
    stays / PILE >= crowd && mean(arrivals.map(speed)) > ABRUPT * usual
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;

    fn stops_of(value: impl Fn(f64) -> f64) -> Stops {
        let values = Mat::from_fn(600, 2, |row, _| value(row as f64));
        find(&Record::new(values.as_ref(), 1, 1, &[600]).unwrap(), 0)
    }

    #[test]
    fn a_clipped_wave_has_a_stop_but_neither_rounding_nor_rest_makes_one() {
        let wave = |time: f64| (0.05 * time).sin();
        assert_eq!(stops_of(|time| wave(time).min(0.7)), Stops { upper: 0.7, ..Stops::NONE });
        assert_eq!(stops_of(|time| wave(time).max(-0.5)), Stops { lower: -0.5, ..Stops::NONE });
        assert_eq!(stops_of(|time| (20.0 * wave(time)).round()), Stops::NONE);
        assert_eq!(stops_of(|time| (1e3 * (-0.1 * (time % 200.0)).exp()).round()), Stops::NONE);
        assert_eq!(stops_of(|time| (time - 100.0).max(0.0)), Stops::NONE);
    }
}
