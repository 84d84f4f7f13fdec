//! Exact fits, for records that have little or no noise.
//!
//! A kernel can pass through a little noise, and then claims to know each of the record's own rows exactly. So
//! wherever noise cannot be ruled out, a step's band is at least as wide as a typical leave-one-out error.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::holdout::{FOLDS, Holdout};
use super::record::thin;
use super::table::{Pairs, Table};
use crate::context::Context;
use crate::design::{select_rows, spread_rows};
use crate::emulator::{Column, Emulator, Map, Runs};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, condition, fit};
use crate::simd::Isa;

/// The most pairs that an exact candidate sees while it competes.
const SEARCH_PAIRS: usize = 250;
/// An exact fit uses all pairs up to this many, and beyond it half as many, spread over them all.
const EXACT_PAIRS: usize = 2000;
/// A kernel that leaves more than this share of what the trend misses may be passing through noise.
const UNEXPLAINED: f64 = 0.1;
/// Errors below this share of a state's range are rounding.
const ROUNDING: f64 = 1e-12;
/// The median size of a standard normal value.
const MEDIAN_SIZE: f64 = 0.6745;

pub struct Exact<'a> {
    table: &'a Table<'a>,
    settings: &'a Settings,
    /// The rows that start a complete step.
    pub rows: Vec<usize>,
    /// A fit to a subset.
    pilot: Map,
    /// The pilot's typical leave-one-out error, as a share of a step's change.
    pub error: f64,
    /// Whether it is taken to have no noise at all.
    pub trusted: bool,
}

impl<'a> Exact<'a> {
    pub fn new(
        table: &'a Table,
        columns: Vec<Column>,
        settings: &'a Settings,
        context: Context,
    ) -> Result<Self> {
        let rows = table.complete_rows(&columns);
        let Pairs { points, targets } = spread(table, &columns, &rows, SEARCH_PAIRS);
        let pilot =
            fit_map(columns, Pairs { points: points.clone(), targets: targets.clone() }, settings, context)?;
        let scaling = crate::coordinates::Scaling::identity(points.ncols());
        let runs = Runs { scaling, places: (0..points.nrows()).collect(), points, increments: targets };
        let (errors, _) = table.emulator(pilot.clone(), None).leave_one_out(context.isa, &runs)?;
        // Rows that repeat a point were left out of the subset, but may well disagree with it.
        let others = table.pairs(&pilot.columns, &thin(&rows, 2 * SEARCH_PAIRS + 1), 1.0);
        let share = |(state, process): (usize, &Process)| {
            let predicted = process.mean(context.isa, pilot.points.as_ref(), others.points.as_ref());
            let elsewhere = quantile((others.targets.col(state) - predicted).iter().copied(), 0.75);
            let change = others.targets.col(state).norm_l2() / (others.points.nrows() as f64).sqrt();
            quantile(errors.col(state).iter().copied(), 0.75).max(elsewhere) / change.max(1e-9)
        };
        let error = pilot.processes.iter().enumerate().map(share).fold(0.0, f64::max);
        Ok(Self { table, settings, rows, pilot, error, trusted: false })
    }

    /// The pilot's kernels, conditioned on all but each fold.
    pub fn folds(&self, holdout: &Holdout, context: Context) -> Result<Vec<Map>> {
        let without = |fold: usize| {
            let rows: Vec<usize> =
                self.rows.iter().copied().filter(|&row| holdout.fold(row) != fold).collect();
            if rows.is_empty() {
                return Err(Error::Singular);
            }
            let Pairs { points, targets } = spread(self.table, &self.pilot.columns, &rows, SEARCH_PAIRS);
            let refit = |(Process { kernel, nugget, .. }, values): (&Process, _)| {
                let criterion = self.settings.criterion;
                condition(context.isa, points.as_ref(), values, criterion, kernel.clone(), *nugget)
            };
            let processes =
                self.pilot.processes.iter().zip(targets.col_iter()).map(refit).collect::<Result<_>>()?;
            let mut map = Map { columns: self.pilot.columns.clone(), points, processes };
            self.allow_for_noise(&mut map, &targets, context.isa)?;
            Ok(map)
        };
        (0..FOLDS).map(without).collect()
    }

    pub fn fit(&self, context: Context) -> Result<Map> {
        let count = if self.rows.len() <= EXACT_PAIRS { EXACT_PAIRS } else { EXACT_PAIRS / 2 };
        let pairs = spread(self.table, &self.pilot.columns, &self.rows, count);
        let targets = pairs.targets.clone();
        let mut map = fit_map(self.pilot.columns.clone(), pairs, self.settings, context)?;
        self.allow_for_noise(&mut map, &targets, context.isa)?;
        Ok(map)
    }

    fn allow_for_noise(&self, map: &mut Map, targets: &Mat<f64>, isa: Isa) -> Result<()> {
        for (process, values) in map.processes.iter_mut().zip(targets.col_iter()) {
            let kriging = Kriging::anchored(isa, &process.kernel, map.points.as_ref(), process.nugget)?;
            let left_out = quantile(kriging.leave_one_out(values).into_iter().map(|(error, _)| error), 0.5);
            let basis = &kriging.trend.basis;
            let off_trend = quantile((values - basis * basis.qr().solve_lstsq(values)).iter().copied(), 0.5);
            if left_out.is_finite()
                && left_out > ROUNDING
                && (!self.trusted || left_out > UNEXPLAINED * off_trend)
            {
                process.band.noise = process.band.noise.max((left_out / MEDIAN_SIZE).powi(2));
            }
        }
        Ok(())
    }

    /// Without lags, scales or outputs, the pairs are plain runs, and get the very fit that runs would.
    pub fn fit_as_runs(&self, context: Context) -> Option<Result<Emulator>> {
        let (record, coordinates) = (self.table.record, &self.table.coordinates);
        let plain = self.rows.len() <= EXACT_PAIRS
            && self.pilot.columns == Column::current(record.values.ncols())
            && coordinates.states.iter().chain(&coordinates.inputs).all(|warp| warp.offset.is_none());
        plain.then(|| {
            let next: Vec<usize> = self.rows.iter().map(|row| row + 1).collect();
            let after = select_rows(record.values.subcols(0, record.states), &next);
            let runs = Runs::new(select_rows(record.values, &self.rows).as_ref(), after.as_ref())?;
            let mut emulator = Emulator::fit(&runs, self.settings, context)?;
            self.allow_for_noise(&mut emulator.change, &runs.increments, context.isa)?;
            Ok(emulator)
        })
    }
}

fn fit_map(
    columns: Vec<Column>,
    Pairs { points, targets }: Pairs,
    settings: &Settings,
    context: Context,
) -> Result<Map> {
    let processes = context.map(targets.col_iter().collect(), |values, context| {
        fit(points.as_ref(), values, settings, context)
    })?;
    Ok(Map { columns, points, processes })
}

/// Up to `count` of the pairs at these rows, spread over the space that they fill.
fn spread(table: &Table, columns: &[Column], rows: &[usize], count: usize) -> Pairs {
    let Pairs { points, targets } = table.pairs(columns, &thin(rows, 20 * count), 1.0);
    let chosen = spread_rows(points.as_ref(), count);
    let select = |all: Mat<f64>| select_rows(all.as_ref(), &chosen);
    Pairs { points: select(points), targets: select(targets) }
}

/// Of the errors' sizes.
fn quantile(errors: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut sizes: Vec<f64> = errors.map(f64::abs).collect();
    sizes.sort_by(f64::total_cmp);
    sizes[(sizes.len() as f64 * share) as usize]
}
