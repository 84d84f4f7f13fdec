//! Whether a map's linear trend grows faster than the record does.
//!
//! Far from the record the kernel part fades and the trend alone is left. If that is unstable, a run that
//! strays never returns, however well the held-out runs happened to go.

use crate::coordinates::Warp;
use crate::emulator::Map;
use crate::policy::record::{GROWTH_STEPS, TOLERATED_GROWTH};
use crate::small::{extent, mean};
use crate::training::record::Record;

/// A state's extent up to the end of each quarter of a series.
type Extents = [(f64, f64); 4];

pub struct Stability {
    /// For each series: its rows, and each state's extents.
    extents: Vec<(usize, Vec<Extents>)>,
    length: usize,
}

impl Stability {
    pub fn of(record: &Record) -> Self {
        let of_series = |rows: &std::ops::Range<usize>| {
            let values = |state: usize| &record.bridged.col_as_slice(state)[rows.clone()];
            let up_to = |state: usize, quarters: usize| {
                extent(values(state)[..(rows.len() * quarters).div_ceil(4)].iter().copied())
            };
            (
                rows.len(),
                (0..record.states).map(|state| [1, 2, 3, 4].map(|quarters| up_to(state, quarters))).collect(),
            )
        };
        Self { extents: record.series.iter().map(of_series).collect(), length: record.typical_length() }
    }

    pub fn admits(&self, warps: &[Warp], map: &Map) -> bool {
        // A state grows if its span widens in every quarter of a series.
        let growth = |(state, warp): (usize, &Warp)| {
            mean(self.extents.iter().map(|(rows, extents)| {
                let spans = extents[state].map(|(lowest, highest)| warp.apply(highest) - warp.apply(lowest));
                let slowest = spans.windows(2).map(|pair| (pair[1] / pair[0]).ln()).fold(f64::MAX, f64::min);
                if spans[0] > 0.0 { 4.0 * slowest / *rows as f64 } else { 0.0 }
            }))
        };
        let allowed = TOLERATED_GROWTH / self.length as f64
            + 2.0 * warps.iter().enumerate().map(growth).fold(0.0, f64::max);
        growth_rate(map, self.length.clamp(GROWTH_STEPS.0, GROWTH_STEPS.1)) <= allowed
    }
}

/// The log of the trend's spectral radius, from its response to a disturbance. Eigenvalues would cost the cube of
/// the longest lag.
fn growth_rate(map: &Map, steps: usize) -> f64 {
    let states = map.processes.len();
    let columns = &map.columns[..map.columns.partition_point(|column| column.variable < states)];
    let depth = columns.iter().map(|column| column.delay + 1).max().unwrap_or(1);
    let mut values: Vec<f64> = (0..depth * states).map(|place| 1.0 + (place as f64).sin()).collect();
    let mut peaks = [0.0f64; 4];
    for step in 0..steps {
        let now = values.len() - states;
        for (state, process) in map.processes.iter().enumerate() {
            let terms = columns.iter().zip(&process.trend[1..]);
            let next = terms.fold(values[now + state], |total, (column, slope)| {
                total + slope * values[now + column.variable - column.delay * states]
            });
            values.push(next);
            peaks[4 * step / steps] = peaks[4 * step / steps].max(next.abs());
        }
        if step % 16 == 15 {
            let size = values[values.len() - depth * states..].iter().map(|value| value.abs()).sum::<f64>();
            if size < 1e-12 {
                return f64::NEG_INFINITY;
            } else if size > 1e100 || size.is_nan() {
                return size.min(f64::MAX).ln() / step as f64;
            }
        }
    }
    (peaks[3] / peaks[2]).ln() / (steps / 4) as f64
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::emulator::Column;
    use crate::gp::{Process, band::Band};
    use crate::kernel::{Family, Kernel};

    /// y' = a y + b y[-1].
    fn second_order(a: f64, b: f64) -> Map {
        let process = Process {
            kernel: Kernel::new(Family::Gaussian, vec![1.0; 2]),
            trend: vec![0.3, a - 1.0, b],
            weights: vec![0.0],
            nugget: 1.0,
            variance: 0.0,
            log_likelihood: 0.0,
            band: Band { nugget: 1.0, variance: 0.0, noise: 0.0, spread: None },
        };
        let columns = [0, 1].map(|delay| Column { variable: 0, delay }).to_vec();
        Map { columns, points: Mat::zeros(1, 2), processes: vec![process] }
    }

    #[test]
    fn growth_is_the_log_of_the_largest_root() {
        for radius in [0.995, 1.0, 1.002, 1.05, 3.0_f64] {
            let cycle = second_order(2.0 * radius * 0.3_f64.cos(), -radius * radius);
            let real = second_order(radius + 0.5, -0.5 * radius);
            for map in [cycle, real] {
                let miss = (growth_rate(&map, 1000) - radius.ln()).abs();
                assert!(miss < 1e-4 + 0.03 * radius.ln().abs(), "{radius}: {miss}");
            }
        }
    }
}
