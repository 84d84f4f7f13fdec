//! Whether a map's linear trend grows faster than the record does.
//!
//! Far from the record the kernel part fades and the trend alone is left. If that is unstable, a run that
//! strays never returns, however well the held-out runs happened to go.

use super::record::mean;
use super::table::{Table, reach};
use crate::emulator::Map;
use crate::small::extent;

/// The log of the growth that is allowed over a series' length, since an estimated unit root may lie just above 1.
const TOLERATED: f64 = 0.25;
/// The fewest and the most steps over which growth is measured.
const STEPS: (usize, usize) = (1000, 20_000);

pub struct Stability {
    /// The highest log growth a step.
    allowed: f64,
    steps: usize,
}

impl Stability {
    pub fn of(table: &Table) -> Self {
        let (record, length) = (table.record, table.record.typical_length());
        // A state grows if its span widens in every quarter of a series.
        let growth = |values: &[f64]| {
            let spans = [1, 2, 3, 4].map(|quarters| {
                let (lowest, highest) =
                    extent(values[..(values.len() * quarters).div_ceil(4)].iter().copied());
                highest - lowest
            });
            let slowest = spans.windows(2).map(|pair| (pair[1] / pair[0]).ln()).fold(f64::MAX, f64::min);
            if spans[0] > 0.0 { 4.0 * slowest / values.len() as f64 } else { 0.0 }
        };
        let of_state = |state: usize| {
            mean(record.series.iter().map(|rows| growth(&table.unit.col_as_slice(state)[rows.clone()])))
        };
        let own = (0..record.states).map(of_state).fold(0.0, f64::max);
        Self { allowed: TOLERATED / length as f64 + 2.0 * own, steps: length.clamp(STEPS.0, STEPS.1) }
    }

    pub fn admits(&self, map: &Map) -> bool {
        growth_rate(map, self.steps) <= self.allowed
    }
}

/// The log of the trend's spectral radius, from its response to a disturbance. Eigenvalues would cost the cube of
/// the longest lag.
fn growth_rate(map: &Map, steps: usize) -> f64 {
    let states = map.processes.len();
    let columns = &map.columns[..map.columns.partition_point(|column| column.variable < states)];
    let depth = reach(columns) + 1;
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
