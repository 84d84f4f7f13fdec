//! Remembers the factors behind the latest bands, which cost the cube of the runs and depend on the fit alone.
//!
//! An entry is found by comparing every number that went into it, so an altered fit can never get another's.

use std::iter::repeat_n;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use faer::{Mat, MatRef};

use super::Process;
use super::posterior::Posterior;
use crate::error::Result;
use crate::simd::Isa;

const MOST_ENTRIES: usize = 32;
const MOST_NUMBERS: usize = (256 << 20) / size_of::<f64>();

pub static SHARED: Memo = Memo::new(MOST_ENTRIES, MOST_NUMBERS);

/// One for each process.
pub type Posteriors = Arc<[Arc<Posterior>]>;

pub struct Memo {
    /// The latest last.
    entries: Mutex<Vec<Entry>>,
    most_entries: usize,
    most_numbers: usize,
}

struct Entry {
    isa: &'static str,
    points: Mat<f64>,
    processes: Vec<Process>,
    posteriors: Posteriors,
}

impl Entry {
    fn serves(&self, isa: Isa, points: MatRef<'_, f64>, processes: &[Process]) -> bool {
        self.isa == isa.name()
            && self.processes.len() == processes.len()
            && self.processes.iter().zip(processes).all(|(a, b)| a.shares_covariance(b))
            && self.points == points
    }

    fn numbers(&self) -> usize {
        let spread = |process: &Process| process.band.spread.as_ref().map_or(0, |g| g.nrows() * g.ncols());
        self.points.nrows() * (self.points.ncols() + self.processes.len())
            + self.processes.iter().map(spread).sum::<usize>()
            + self.posteriors.chunk_by(Arc::ptr_eq).map(|family| family[0].numbers()).sum::<usize>()
    }
}

pub fn posteriors(isa: Isa, points: MatRef<'_, f64>, processes: &[Process]) -> Result<Posteriors> {
    let mut all = Vec::new();
    for family in processes.chunk_by(Process::shares_covariance) {
        all.extend(repeat_n(Arc::new(Posterior::of_band(isa, &family[0], points)?), family.len()));
    }
    Ok(all.into())
}

impl Memo {
    const fn new(most_entries: usize, most_numbers: usize) -> Self {
        Self { entries: Mutex::new(Vec::new()), most_entries, most_numbers }
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn posteriors(&self, isa: Isa, points: MatRef<'_, f64>, processes: &[Process]) -> Result<Posteriors> {
        let known = {
            let mut entries = self.entries();
            entries
                .iter()
                .rposition(|entry| entry.serves(isa, points, processes))
                .map(|at| entries.remove(at))
        };
        let entry = match known {
            Some(entry) => entry,
            None => Entry {
                isa: isa.name(),
                points: points.to_owned(),
                processes: processes.to_vec(),
                posteriors: posteriors(isa, points, processes)?,
            },
        };
        let found = entry.posteriors.clone();
        if entry.numbers() <= self.most_numbers {
            let mut entries = self.entries();
            entries.push(entry);
            while entries.len() > self.most_entries
                || entries.iter().map(Entry::numbers).sum::<usize>() > self.most_numbers
            {
                entries.remove(0);
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use faer::Col;

    use super::*;
    use crate::gp::fit::condition;
    use crate::gp::likelihood::Criterion;
    use crate::kernel::{Family, Kernel};

    fn fitted(runs: usize, theta: f64) -> Result<(Mat<f64>, Vec<Process>)> {
        let points = Mat::from_fn(runs, 1, |i, _| i as f64 / runs as f64 - 0.5);
        let values = Col::from_fn(runs, |i| (i as f64).sin());
        let kernel = Kernel::new(Family::Gaussian, vec![theta]);
        let process =
            condition(Isa::best(), points.as_ref(), values.as_ref(), Criterion::Restricted, kernel, 1e-6)?;
        Ok((points, vec![process]))
    }

    #[test]
    fn only_the_same_numbers_are_served_again() -> Result<()> {
        let (memo, (mut points, mut processes)) = (Memo::new(9, 1 << 20), fitted(10, 0.1)?);
        let ask = |points: &Mat<f64>, processes: &[Process]| {
            memo.posteriors(Isa::best(), points.as_ref(), processes)
        };
        let first = ask(&points, &processes)?;
        assert!(Arc::ptr_eq(&first, &ask(&points.clone(), &processes.clone())?));
        assert!(!Arc::ptr_eq(&first, &ask(&points, &fitted(10, 0.11)?.1)?));
        points[(9, 0)] += 1e-15;
        let moved = ask(&points, &processes)?;
        processes[0].band.nugget *= 2.0;
        assert!(!Arc::ptr_eq(&first, &moved) && !Arc::ptr_eq(&moved, &ask(&points, &processes)?));
        Ok(())
    }

    #[test]
    fn it_keeps_within_both_bounds() -> Result<()> {
        let memo = Memo::new(3, 1000);
        for (runs, kept) in [(5, 1), (6, 2), (7, 3), (8, 3), (100, 3), (37, 2)] {
            let (points, processes) = fitted(runs, 0.1)?;
            memo.posteriors(Isa::best(), points.as_ref(), &processes)?;
            assert_eq!(memo.entries().len(), kept, "{runs}");
        }
        Ok(())
    }
}
