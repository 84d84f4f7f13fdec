//! The two ways in which a part's processes rest on its pool, and how each forgets some runs.
//!
//! Where the table has every state, a step follows from its columns, and interpolating a few steps is exact. Hidden
//! states act like noise. Then a regression over thousands of steps does better, with the few as inducing points.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::scattered;
use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::Map;
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::fit::{Settings, condition, refit};
use crate::gp::inducing::{Inducing, Products};
use crate::gp::regression::{LEAST_NUGGET, Regression, TREND_RIDGE};
use crate::kernel::Kernel;
use crate::learn::frame::Place;
use crate::learn::grow::Table;

/// The squared length-scale of a column that a process ignores.
pub const IGNORED: f64 = 1e60;
/// A regression reads so many steps for each of its points.
const STEPS_PER_POINT: usize = 30;
/// Its length-scales come from a smaller one, with this share of the points, up to a limit.
const TUNING_SHARE: f64 = 0.4;
const MOST_TUNING_POINTS: usize = 160;
const TUNING_FOLDS: usize = 8;

pub struct Basis {
    /// The rows of the pool that are the processes' points.
    pub rows: Vec<usize>,
    /// The steps that were learned from, and the run of each.
    steps: Table,
    runs: Vec<usize>,
    /// For each process, if they are regressions.
    sums: Vec<Sums>,
    /// What keeps a muted column out of a regression's trend.
    ridges: Vec<f64>,
}

struct Sums {
    inducing: Inducing,
    products: Products,
    /// The nugget with which the length-scales were found.
    tuned: f64,
}

/// What a basis is chosen from.
pub struct Pool<'a> {
    pub table: &'a Table,
    pub places: &'a [Place],
    /// Columns that are constant in the table, and that no process may read.
    pub muted: &'a [usize],
}

/// The points and the processes of a map, and what they rest on.
pub type Fitted = (Mat<f64>, Vec<Process>, Arc<Basis>);

impl Pool<'_> {
    fn basis(&self, rows: Vec<usize>, steps: &[usize]) -> Basis {
        let ridge = |column: usize| if self.muted.contains(&column) { IGNORED } else { TREND_RIDGE };
        Basis {
            rows,
            steps: self.table.select(steps),
            runs: steps.iter().map(|&step| self.places[step].0).collect(),
            sums: Vec::new(),
            ridges: (0..self.table.points.ncols()).map(ridge).collect(),
        }
    }

    fn muting(&self, kernel: &Kernel) -> Kernel {
        let mut theta = kernel.theta().to_vec();
        self.muted.iter().for_each(|&place| theta[place] = IGNORED);
        Kernel::new(kernel.family(), theta)
    }

    /// Processes through the steps in `rows`. Each has a kernel to start from.
    pub fn interpolate(
        &self,
        rows: Vec<usize>,
        starts: Vec<Kernel>,
        settings: &Settings,
        context: Context,
    ) -> Result<Fitted> {
        let basis = self.basis(rows.clone(), &rows);
        let Table { points, targets, .. } = &basis.steps;
        let fit = |(index, start): (usize, Kernel), context: Context| {
            let process = refit(points.as_ref(), targets.col(index), &start, settings, context)?;
            Ok(Process { kernel: self.muting(&process.kernel), ..process })
        };
        let processes = context.map(starts.into_iter().enumerate().collect(), fit)?;
        Ok((points.clone(), processes, Arc::new(basis)))
    }

    /// The `known` processes, with their length-scales and nuggets as they are, through the steps in `rows`.
    pub fn recondition(
        &self,
        rows: Vec<usize>,
        known: &[Process],
        settings: &Settings,
        context: Context,
    ) -> Result<Fitted> {
        let basis = self.basis(rows.clone(), &rows);
        let processes = through(&basis.steps, known, settings, context)?;
        Ok((basis.steps.points.clone(), processes, Arc::new(basis)))
    }

    /// Regressions with `rows` as their inducing points. Each has a kernel to start from, and perhaps a nugget.
    pub fn regress(
        &self,
        rows: Vec<usize>,
        starts: Vec<(Kernel, Option<f64>)>,
        settings: &Settings,
        context: Context,
    ) -> Result<Fitted> {
        let mut steps = scattered(self.table.rows());
        steps.truncate(STEPS_PER_POINT * rows.len());
        // The steps that were picked as points are rare and hard ones, which a sample would miss.
        let mut taken = vec![false; self.table.rows()];
        steps.iter().for_each(|&step| taken[step] = true);
        steps.splice(..0, rows.iter().copied().filter(|&row| !taken[row]));

        let few = ((TUNING_SHARE * rows.len() as f64) as usize).min(MOST_TUNING_POINTS);
        let few: Vec<usize> = (0..few).map(|point| rows[point * rows.len() / few]).collect();
        let mut some = steps[..(STEPS_PER_POINT * few.len()).min(steps.len())].to_vec();
        let (groups, folds) = (self.sort_into_folds(&mut some), self.sort_into_folds(&mut steps));
        let (points, few, some) = (self.with_origin(&rows), self.with_origin(&few), self.table.select(&some));
        let mut basis = self.basis(rows, &steps);
        let fit = |(index, (kernel, nugget)): (usize, (Kernel, Option<f64>)), context: Context| {
            let (rows, values) = (some.points.as_ref(), some.targets.col(index));
            let regression = Regression { points: few.as_ref(), rows, values, groups: &groups };
            let start = (&kernel, nugget.unwrap_or(1e-4 * kernel.magnitude()));
            let (kernel, tuned) =
                regression.tune(start, if nugget.is_some() { 20 } else { 40 }, settings, context)?;
            let inducing = Inducing::new(points.clone(), self.muting(&kernel), context)?;
            let of_fold = |fold: &Range<usize>| {
                let Table { points, targets, .. } = &basis.steps;
                let values = targets.submatrix(fold.start, index, fold.len(), 1);
                inducing.products(points.subrows(fold.start, fold.len()), values, context)
            };
            let folds: Vec<Products> = folds.iter().map(of_fold).collect::<Result<_>>()?;
            let error =
                |nugget: f64| inducing.unseen_error(&folds, nugget, &basis.ridges).unwrap_or(f64::INFINITY);
            let least = LEAST_NUGGET * kernel.magnitude();
            let nugget =
                settings.nugget.map_or_else(|| best_nugget(tuned, least, error), |given| given.max(least));
            let products = Products::total(folds.iter()).ok_or(Error::Singular)?;
            let process = inducing.solve_with_ridges(&products, nugget, &basis.ridges, false)?.remove(0);
            context.advance(1.0)?;
            Ok((process, Sums { inducing, products, tuned }))
        };
        let (processes, sums) =
            context.map(starts.into_iter().enumerate().collect(), fit)?.into_iter().unzip();
        basis.sums = sums;
        Ok((points, processes, Arc::new(basis)))
    }

    /// Deals the runs of these steps out to folds, and returns where each fold then lies.
    fn sort_into_folds(&self, steps: &mut [usize]) -> Vec<Range<usize>> {
        let mut runs: Vec<usize> = steps.iter().map(|&step| self.places[step].0).collect();
        runs.sort_unstable();
        runs.dedup();
        let fold = |step: &usize| runs.partition_point(|run| *run < self.places[*step].0) % TUNING_FOLDS;
        steps.sort_by_key(fold);
        let start = |index: usize| steps.partition_point(|step| fold(step) < index);
        (0..TUNING_FOLDS.min(runs.len())).map(|index| start(index)..start(index + 1)).collect()
    }

    fn with_origin(&self, rows: &[usize]) -> Mat<f64> {
        let points = select_rows(self.table.points.as_ref(), rows);
        faer::concat![[Mat::<f64>::zeros(1, points.ncols())], [points]]
    }
}

fn through(steps: &Table, known: &[Process], settings: &Settings, context: Context) -> Result<Vec<Process>> {
    context.map(known.iter().enumerate().collect(), |(index, process), context| {
        context.advance(0.0)?;
        let (points, values, kernel) =
            (steps.points.as_ref(), steps.targets.col(index), process.kernel.clone());
        condition(context.isa, points, values, settings.criterion, kernel, process.nugget)
    })
}

/// Goes down by tens from well above the `tuned` nugget, for as long as that clearly lowers the error. A larger one
/// is safer where a path leaves the steps.
fn best_nugget(tuned: f64, least: f64, error: impl Fn(f64) -> f64) -> f64 {
    let (mut nugget, mut lowest) = (30.0 * tuned, error(30.0 * tuned));
    while nugget > 10.0 * least {
        let next = error(0.1 * nugget);
        if next >= 0.9 * lowest {
            break;
        }
        (nugget, lowest) = (0.1 * nugget, next);
    }
    nugget
}

impl Basis {
    pub fn steps(&self) -> usize {
        self.runs.len()
    }

    pub fn tuned_nugget(&self, process: usize) -> Option<f64> {
        self.sums.get(process).map(|sums| sums.tuned)
    }

    /// Makes `map` as it would be without the steps of some runs, but for its length-scales. A regression has no
    /// band until it is asked for one here.
    pub fn forget(
        &self,
        map: &mut Map,
        runs: &[usize],
        with_band: bool,
        settings: &Settings,
        context: Context,
    ) -> Result<()> {
        let (gone, kept): (Vec<usize>, Vec<usize>) =
            (0..self.runs.len()).partition(|&step| runs.contains(&self.runs[step]));
        if self.sums.is_empty() {
            if !gone.is_empty() {
                let steps = self.steps.select(&kept);
                (map.processes, map.points) =
                    (through(&steps, &map.processes, settings, context)?, steps.points);
            }
            return Ok(());
        }
        let Table { points, targets, .. } = self.steps.select(&gone);
        let again = |(index, process): (usize, &Process), context: Context| {
            let Sums { inducing, products, .. } = &self.sums[index];
            let rest =
                products.less(&inducing.products(points.as_ref(), targets.subcols(index, 1), context)?);
            Ok(inducing.solve_with_ridges(&rest, process.nugget, &self.ridges, with_band)?.remove(0))
        };
        map.processes = context.map(map.processes.iter().enumerate().collect(), again)?;
        Ok(())
    }
}
