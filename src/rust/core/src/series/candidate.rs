//! The models that compete to describe a record, and how each is fitted.

use faer::Mat;

use super::holdout::{FOLDS, Holdout};
use super::record::{Delays, Pairs, Record, thin};
use crate::context::Context;
use crate::design::{select_rows, spread_rows};
use crate::emulator::{Column, Emulator, Map, Runs};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::fit::{Settings, condition};
use crate::gp::inducing::{Inducing, Products, inducing_points};
use crate::kernel::{Family, Kernel};

/// The most pairs that a candidate sees while it competes.
const SEARCH_PAIRS: usize = 3000;
const INDUCING_POINTS: usize = 127;
/// The most pairs that an exact candidate sees while it competes.
const EXACT_SEARCH_PAIRS: usize = 250;
/// An exact fit uses all pairs up to this many, and beyond it half as many, spread over them all.
pub const EXACT_PAIRS: usize = 2000;

/// A record read at one set of delays.
pub struct Embedding<'a> {
    record: &'a Record<'a>,
    pub columns: Vec<Column>,
    pub rows: Vec<usize>,
}

impl<'a> Embedding<'a> {
    pub fn new(record: &'a Record, delays: &Delays) -> Self {
        let columns = record.columns(delays);
        Self { record, rows: record.complete_rows(&columns), columns }
    }

    fn emulator(&self, points: &Mat<f64>, processes: Vec<Process>) -> Emulator {
        Emulator::plain(
            self.record.scaling.clone(),
            Map { columns: self.columns.clone(), points: points.clone(), processes },
        )
    }

    fn fit_exactly(&self, runs: &Runs, settings: &Settings, context: Context) -> Result<Emulator> {
        let mut emulator = Emulator::fit(runs, settings, context)?;
        emulator.change.columns = self.columns.clone();
        Ok(emulator)
    }

    /// Up to `count` of the pairs at these rows, spread over the space that they fill.
    fn spread(&self, rows: &[usize], count: usize) -> Runs {
        let Pairs { points, increments } = self.record.pairs(&self.columns, &thin(rows, 20 * count));
        let chosen = spread_rows(points.as_ref(), count);
        let (points, increments) =
            (select_rows(points.as_ref(), &chosen), select_rows(increments.as_ref(), &chosen));
        Runs { scaling: self.record.scaling.clone(), points, increments, places: (0..chosen.len()).collect() }
    }

    /// An exact fit to a subset, and its typical leave-one-out error as a share of a step's change.
    pub fn pilot(&self, settings: &Settings, context: Context) -> Result<(Emulator, f64)> {
        let runs = self.spread(&self.rows, EXACT_SEARCH_PAIRS);
        let pilot = self.fit_exactly(&runs, settings, context)?;
        let (errors, _) = pilot.leave_one_out(context.isa, &runs)?;
        // Rows that repeat a point were left out of the subset, but may well disagree with it.
        let others = self.record.pairs(&self.columns, &thin(&self.rows, 2 * EXACT_SEARCH_PAIRS + 1));
        let share = |state: usize| {
            let left_out =
                upper_quartile(errors.col(state).iter().map(|error| error / runs.scaling.range[state]));
            let predicted = pilot.change.processes[state].mean(
                context.isa,
                pilot.change.points.as_ref(),
                others.points.as_ref(),
            );
            let elsewhere = upper_quartile((others.increments.col(state) - predicted).iter().copied());
            let change = others.increments.col(state).norm_l2() / (others.points.nrows() as f64).sqrt();
            left_out.max(elsewhere) / change.max(1e-9)
        };
        let worst = (0..self.record.states).map(share).fold(0.0, f64::max);
        Ok((pilot, worst))
    }

    /// The pilot's kernels, conditioned on all but each fold.
    pub fn exact_folds(
        &self,
        pilot: &Emulator,
        holdout: &Holdout,
        settings: &Settings,
        context: Context,
    ) -> Result<Vec<Emulator>> {
        let without = |fold: usize| {
            let rows: Vec<usize> =
                self.rows.iter().copied().filter(|&row| holdout.fold(row) != fold).collect();
            if rows.is_empty() {
                return Err(Error::Singular);
            }
            let runs = self.spread(&rows, EXACT_SEARCH_PAIRS);
            let refit = |(process, values): (&Process, _)| {
                condition(
                    context.isa,
                    runs.points.as_ref(),
                    values,
                    settings.criterion,
                    process.kernel.clone(),
                    process.nugget,
                )
            };
            let processes = pilot
                .change
                .processes
                .iter()
                .zip(runs.increments.col_iter())
                .map(refit)
                .collect::<Result<_>>()?;
            Ok(self.emulator(&runs.points, processes))
        };
        (0..FOLDS).map(without).collect()
    }

    pub fn exact_fit(&self, settings: &Settings, context: Context) -> Result<Emulator> {
        let (record, rows) = (self.record, &self.rows);
        let runs = if rows.len() <= EXACT_PAIRS && self.columns.len() == record.values.ncols() {
            // Without lags these are plain runs, and get the very fit that runs would.
            let next: Vec<usize> = rows.iter().map(|row| row + 1).collect();
            let after = select_rows(record.values.subcols(0, record.states), &next);
            Runs::new(select_rows(record.values, rows).as_ref(), after.as_ref())?
        } else {
            self.spread(rows, if rows.len() <= EXACT_PAIRS { EXACT_PAIRS } else { EXACT_PAIRS / 2 })
        };
        self.fit_exactly(&runs, settings, context)
    }

    /// The pairs that the search sees, fold by fold, and the inducing points among them.
    pub fn smooth_search(&self, holdout: &Holdout) -> SmoothSearch<'_> {
        let rows = thin(&self.rows, SEARCH_PAIRS);
        let of_fold =
            |fold: usize| rows.iter().copied().filter(|&row| holdout.fold(row) == fold).collect::<Vec<_>>();
        let folds = (0..FOLDS).map(|fold| self.record.pairs(&self.columns, &of_fold(fold))).collect();
        let points =
            inducing_points(self.record.pairs(&self.columns, &rows).points.as_ref(), INDUCING_POINTS);
        SmoothSearch { embedding: self, folds, points }
    }
}

pub struct SmoothSearch<'a> {
    embedding: &'a Embedding<'a>,
    folds: Vec<Pairs>,
    points: Mat<f64>,
}

/// What the fits with one length-scale share, whatever their nugget.
pub struct SmoothFolds<'a> {
    search: &'a SmoothSearch<'a>,
    inducing: Inducing,
    /// For each fold, the products of all the others.
    training: Vec<Products>,
}

impl SmoothSearch<'_> {
    /// The linear trend alone needs no points but the origin.
    fn inducing(&self, family: Family, theta: f64, context: Context) -> Result<Inducing> {
        let points = self.points.subrows(0, if theta.is_finite() { self.points.nrows() } else { 1 });
        Inducing::new(points.to_owned(), Kernel::new(family, vec![theta.min(1e8); points.ncols()]), context)
    }

    pub fn folds(&self, family: Family, theta: f64, context: Context) -> Result<SmoothFolds<'_>> {
        let inducing = self.inducing(family, theta, context)?;
        let products =
            |pairs: &Pairs| inducing.products(pairs.points.as_ref(), pairs.increments.as_ref(), context);
        let parts: Vec<Products> = self.folds.iter().map(products).collect::<Result<_>>()?;
        let others = |fold: usize| Products::total(parts[..fold].iter().chain(&parts[fold + 1..]));
        Ok(SmoothFolds { search: self, training: (0..FOLDS).filter_map(others).collect(), inducing })
    }

    /// The fit to every pair of the record, a batch at a time.
    pub fn fit(&self, family: Family, theta: f64, nugget: f64, context: Context) -> Result<Emulator> {
        let (embedding, inducing) = (self.embedding, self.inducing(family, theta, context)?);
        let parts = context.map(embedding.rows.chunks(8192).collect(), |rows: &[usize], context| {
            let pairs = embedding.record.pairs(&embedding.columns, rows);
            context.advance(1.0)?;
            inducing.products(pairs.points.as_ref(), pairs.increments.as_ref(), context)
        })?;
        let products = Products::total(parts.iter()).ok_or(Error::Singular)?;
        Ok(embedding.emulator(&inducing.points, inducing.solve(&products, nugget, true)?))
    }
}

impl SmoothFolds<'_> {
    pub fn emulators(&self, nugget: f64, with_band: bool) -> Result<Vec<Emulator>> {
        let fit = |products| {
            Ok(self
                .search
                .embedding
                .emulator(&self.inducing.points, self.inducing.solve(products, nugget, with_band)?))
        };
        self.training.iter().map(fit).collect()
    }
}

fn upper_quartile(errors: impl Iterator<Item = f64>) -> f64 {
    let mut sizes: Vec<f64> = errors.map(f64::abs).collect();
    sizes.sort_by(f64::total_cmp);
    sizes[sizes.len() * 3 / 4]
}
