//! The scales that are worth trying for each column: linear, or log(x + offset).

use super::TrainingSet;
use crate::coordinates::Warp;
use crate::policy::scales::{SPAN_FOR_LOG, SPAN_TO_TRY_LOG};
use crate::small::{extent, mean};

/// How far down a column's scale is logarithmic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Depth {
    Linear,
    /// To a tenth of the highest value, which is much like a square root.
    Mild,
    /// To a hundredth of it.
    Shallow,
    /// To the smallest value that matters.
    Deep,
}

impl TrainingSet<'_> {
    /// The scale of a state or an output. One that can be negative, or varies little, is linear at every depth.
    pub fn scale(&self, column: usize, depth: Depth) -> Warp {
        let (profile, measured) = (&self.profiles[column], self.record.is_some());
        let logged = self.goal.logs[if column < self.states() { column } else { column + self.inputs() }];
        let values = || {
            self.whole_runs()
                .iter()
                .flat_map(move |run| (0..run.truth.nrows()).map(move |row| run.truth[(row, column)]))
        };
        let span = if measured { SPAN_FOR_LOG } else { SPAN_TO_TRY_LOG };
        let wanted = logged.unwrap_or(depth != Depth::Linear && profile.highest > span * profile.lowest);
        if !(wanted && profile.non_negative && profile.highest > 0.0) {
            // A measurement that has not been negative yet may well become so.
            let bounded = profile.non_negative && (!measured || logged.is_none() && is_amount(values()));
            return Warp { floor: if bounded { 0.0 } else { f64::NEG_INFINITY }, ..Warp::LINEAR };
        }
        Warp::log(match depth {
            _ if measured => offset_for_zeros(values()),
            Depth::Mild => 0.1 * profile.highest,
            Depth::Shallow => 0.01 * profile.highest,
            Depth::Linear | Depth::Deep => profile.depth(),
        })
    }

    pub fn scales(&self, columns: std::ops::Range<usize>, depth: Depth) -> Vec<Warp> {
        columns.map(|column| self.scale(column, depth)).collect()
    }

    /// An input's values in all the whole runs.
    pub fn input_values(&self, input: usize) -> impl Iterator<Item = f64> + Clone {
        self.whole_runs().iter().flat_map(move |run| {
            let rows = run.schedule.inputs[input].values.nrows() > 1;
            (0..=if rows { run.schedule.steps() } else { 0 })
                .map(move |step| run.schedule.input(&run.start, input, step))
        })
    }

    /// The scales of an input, the likelier first.
    pub fn input_scales(&self, input: usize) -> Vec<Warp> {
        let (values, measured) = (self.input_values(input), self.record.is_some());
        let (lowest, highest) = extent(values.clone());
        let log = Warp::log(if lowest > 0.0 { 1e-3 * lowest } else { 0.1 * highest });
        match self.goal.logs[self.states() + input] {
            Some(true) if measured => vec![Warp::log(offset_for_zeros(values))],
            Some(true) if highest > 0.0 => vec![log],
            // A logged state would grow exponentially with a linear input, and overshoot after a new extreme.
            None if measured && piles_up(values.clone()) => vec![Warp::LINEAR, Warp::log(mean(values))],
            None if !measured && lowest > 0.0 && highest > SPAN_FOR_LOG * lowest => vec![log, Warp::LINEAR],
            None if !measured && lowest >= 0.0 && highest > SPAN_TO_TRY_LOG * lowest => {
                vec![Warp::LINEAR, log]
            }
            _ => vec![Warp::LINEAR],
        }
    }
}

/// Measured zeros need an offset. It is one unit of a count, but not so small that zeros would lie far from all else.
fn offset_for_zeros(values: impl Iterator<Item = f64>) -> f64 {
    let (mut positive, others): (Vec<f64>, Vec<f64>) = values.filter(|x| !x.is_nan()).partition(|x| *x > 0.0);
    positive.sort_by(f64::total_cmp);
    if others.is_empty() { 0.0 } else { positive.get(positive.len() / 50).copied().unwrap_or(1.0) }
}

/// Whether values that are never negative show that they cannot be: they are counts, or pile up near zero.
fn is_amount(mut values: impl Iterator<Item = f64> + Clone) -> bool {
    piles_up(values.clone()) || values.all(|value| value.is_nan() || value.fract() == 0.0)
}

fn piles_up(values: impl Iterator<Item = f64> + Clone) -> bool {
    let (lowest, highest) = extent(values.clone());
    let low = values.clone().filter(|value| *value < highest / 3.0).count();
    (0.0..0.1 * highest).contains(&lowest) && 2 * low > values.filter(|value| !value.is_nan()).count()
}
