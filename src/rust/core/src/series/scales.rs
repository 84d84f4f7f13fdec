//! The scales on which a record's columns may be fitted.

use std::ops::Range;

use super::record::{Record, mean};
use crate::coordinates::Warp;
use crate::small::extent;

/// A positive column whose largest value is this many times its smallest may do better on a log scale.
const WIDE_RATIO: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Auto,
    Linear,
    Log,
}

/// A warp for each of these columns of the record: the plain choice, and then the logged one if that differs.
pub fn choices(record: &Record, scales: &[Scale], columns: Range<usize>) -> Vec<Vec<Warp>> {
    let inputs = record.states..record.states + record.inputs;
    let warps = |logged: bool| -> Vec<Warp> {
        let warp = |(column, scale): (usize, &Scale)| {
            let (lowest, highest) = extent(record.known(column));
            let free =
                *scale == Scale::Auto && !inputs.contains(&column) && lowest >= 0.0 && highest > lowest;
            if *scale == Scale::Log || (free && logged && highest > WIDE_RATIO * lowest) {
                log_warp(record, column)
            } else if logged && *scale == Scale::Auto && inputs.contains(&column) && piles_up(record, column)
            {
                // A logged state would grow exponentially with a linear input, and overshoot after a new extreme.
                Warp::log(mean(record.known(column)))
            } else if free && is_amount(record, column) {
                Warp { floor: 0.0, ..Warp::LINEAR }
            } else {
                Warp::LINEAR
            }
        };
        columns.clone().zip(&scales[columns.clone()]).map(warp).collect()
    };
    let mut choices = vec![warps(false), warps(true)];
    let differs =
        |place: usize| !inputs.contains(&(columns.start + place)) && choices[0][place] != choices[1][place];
    if !(0..columns.len()).any(differs) {
        choices.pop();
    }
    choices
}

/// Zeros need an offset. It is one unit of a count, but not so small that zeros would lie far from all else.
fn log_warp(record: &Record, column: usize) -> Warp {
    let mut positive: Vec<f64> = record.known(column).filter(|value| *value > 0.0).collect();
    positive.sort_by(f64::total_cmp);
    let has_zero = record.known(column).any(|value| value <= 0.0);
    Warp::log(if has_zero { positive.get(positive.len() / 50).copied().unwrap_or(1.0) } else { 0.0 })
}

/// Whether a column that is never negative shows that it cannot be: it is a count, or it piles up near zero.
fn is_amount(record: &Record, column: usize) -> bool {
    piles_up(record, column) || record.known(column).all(|value| value.fract() == 0.0)
}

fn piles_up(record: &Record, column: usize) -> bool {
    let (lowest, highest) = extent(record.known(column));
    let low = record.known(column).filter(|value| *value < highest / 3.0).count();
    (0.0..0.1 * highest).contains(&lowest) && 2 * low > record.known(column).count()
}
