//! What whole runs show of each column: its size, and how small it gets.

use super::Run;
use crate::policy::training::{FEW_STATES, NOTABLE};
use crate::small::{deviation, extent};

pub struct Profile {
    pub lowest: f64,
    pub highest: f64,
    /// The lowest positive value from which a run later grows, other than on its way up from zero.
    dip: f64,
    /// The typical first value on a way up from zero.
    rise: f64,
    /// Whether it is never negative, but for the simulator's own error.
    pub non_negative: bool,
}

impl Profile {
    pub fn of(runs: &[Run], column: usize, precision: f64) -> Self {
        let (lowest, highest) = extent(runs.iter().flat_map(|run| run.truth.col(column).iter().copied()));
        let (mut dip, mut rises) = (f64::INFINITY, Vec::new());
        for run in runs {
            let (mut least, mut previous, mut rising) = (f64::INFINITY, f64::NAN, false);
            for row in (0..run.truth.nrows()).filter(|&row| !run.schedule.undoes(row)) {
                let value = run.truth[(row, column)];
                rises.extend((previous == 0.0 && value > 0.0).then_some(value));
                rising = value <= 0.0 || (rising && value >= previous);
                let jumped = row > 0 && !run.schedule.jumps_at(row - 1).is_empty() && value != previous;
                if rising || jumped {
                    least = f64::INFINITY;
                }
                if value > 3.0 * least && value > NOTABLE * highest {
                    dip = dip.min(least);
                }
                least = if rising { least } else { least.min(value) };
                previous = value;
            }
        }
        rises.sort_by(f64::total_cmp);
        let rise = rises.get(rises.len() / 2).copied().unwrap_or(f64::INFINITY);
        Self { lowest, highest, dip, rise, non_negative: lowest >= -precision * highest }
    }

    pub fn magnitude(&self) -> f64 {
        self.highest.max(-self.lowest)
    }

    pub fn dips(&self) -> bool {
        self.dip.is_finite()
    }

    /// The factor by which a column that dips may grow from this value.
    pub fn growth_from(&self, value: f64) -> f64 {
        self.highest / value.max(self.dip)
    }

    /// The smallest value at which relative errors still matter.
    pub fn depth(&self) -> f64 {
        let size = self.magnitude();
        let plain = 1e-3 * if self.lowest > 1e-3 * size { self.lowest } else { size };
        if !self.non_negative {
            return plain;
        }
        plain.min(1e-3 * self.dip).min((0.3 * self.rise).max(1e-9 * size)).max(1e-30 * size)
    }
}

/// Each column's sd over the runs.
pub fn sizes(runs: &[Run], kinds: &[usize]) -> Vec<f64> {
    let size = |column: usize| {
        deviation(runs.iter().flat_map(|run| run.scored_rows().map(move |row| run.truth[(row, column)])))
    };
    with_floors((0..runs[0].truth.ncols()).map(size).collect(), kinds)
}

/// Among many states, a cell that barely moves is measured by a tenth of what is typical of its kind.
pub fn with_floors(mut sizes: Vec<f64>, kinds: &[usize]) -> Vec<f64> {
    if kinds.len() > FEW_STATES {
        let mut totals = vec![(0.0, 0.0); kinds.iter().max().map_or(0, |last| last + 1)];
        for (&kind, size) in kinds.iter().zip(&sizes) {
            totals[kind] = (totals[kind].0 + size * size, totals[kind].1 + 1.0);
        }
        for (&kind, size) in kinds.iter().zip(&mut sizes) {
            *size = size.max(0.1 * (totals[kind].0 / totals[kind].1).sqrt());
        }
    }
    sizes.into_iter().map(|size| if size > 0.0 { size } else { 1.0 }).collect()
}
