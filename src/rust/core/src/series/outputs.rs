//! Learns each output from its own row's states and from the inputs so far. Held-out blocks choose the model.

use faer::Mat;

use super::candidate::{FINAL_POINTS, inducing};
use super::holdout::{FOLDS, Holdout};
use super::recipe::Space;
use super::record::thin;
use super::scales::{Scale, choices};
use super::search::{KERNEL_MARGIN, Search};
use super::table::{Outputs, Table};
use crate::context::Context;
use crate::coordinates::{Scaling, Warp};
use crate::emulator::{Column, Map};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::fit::Settings;
use crate::gp::inducing::{Inducing, Products};
use crate::kernel::Kernel;

const THETAS: [f64; 4] = [0.12, 0.5, 2.0, 8.0];
const NUGGETS: [f64; 8] = [f64::INFINITY, 1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9];
/// The most rows that an output's fits see while they compete.
const SEARCH_ROWS: usize = 1500;

/// One output on one scale, at the rows that have it and all the columns.
#[derive(Clone)]
struct Target<'a> {
    table: &'a Table<'a>,
    columns: &'a [Column],
    column: usize,
    rows: Vec<usize>,
    warp: Warp,
    scaling: Scaling,
}

struct Choice<'a> {
    target: Target<'a>,
    kernel: usize,
    nugget: f64,
    score: f64,
}

/// The outputs that have not seen each fold, and last those fitted to every row.
pub fn fit(
    table: &Table,
    (space, scales): (&Space, &[Scale]),
    holdout: &Holdout,
    settings: &Settings,
    context: Context,
) -> Result<Vec<Outputs>> {
    let record = table.record;
    let contest = |columns: Vec<Column>, context: Context| -> Result<Option<(f64, Vec<Outputs>)>> {
        let rows = table.rows_with(&columns, 0);
        let (sample, shares) = (table.points(&columns, &thin(&rows, SEARCH_ROWS)), vec![1.0; columns.len()]);
        let mut kernels = vec![inducing(&sample, &shares, (THETAS[0], FINAL_POINTS), settings, context)?];
        for theta in &THETAS[1..] {
            let (lowest, highest) = settings.theta_bounds;
            let thetas = vec![(theta * columns.len() as f64).clamp(lowest, highest); columns.len()];
            kernels.push(Inducing::new(
                kernels[0].points.clone(),
                Kernel::new(settings.family, thetas),
                context,
            )?);
        }
        let mut chosen = Vec::new();
        for column in record.states + record.inputs..record.values.ncols() {
            let rows: Vec<usize> =
                rows.iter().copied().filter(|&row| record.values[(row, column)].is_finite()).collect();
            let mut options = Vec::new();
            for warps in choices(record, scales, column..column + 1) {
                let (warp, mut scaling) = (warps[0], Scaling::default());
                scaling.push(record.known(column).map(|value| warp.apply(value)));
                let target = Target { table, columns: &columns, column, rows: rows.clone(), warp, scaling };
                options.extend(target.compete(&kernels, holdout, context)?);
            }
            let Some(best) = options.into_iter().min_by(|a, b| a.score.total_cmp(&b.score)) else {
                return Ok(None);
            };
            chosen.push(best);
        }
        let score = chosen.iter().map(|choice| choice.score).sum::<f64>() / chosen.len() as f64;
        context.advance(1.0)?;
        Ok(Some((
            score + Search::column_margin(columns.len()),
            assemble(&chosen, &kernels, holdout, context)?,
        )))
    };
    let results = context.map(space.output_columns(), contest)?.into_iter().flatten();
    results.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, outputs)| outputs).ok_or(Error::Singular)
}

fn assemble(
    chosen: &[Choice],
    kernels: &[Inducing],
    holdout: &Holdout,
    context: Context,
) -> Result<Vec<Outputs>> {
    let mut processes: Vec<Vec<Process>> = vec![Vec::new(); FOLDS + 1];
    for Choice { target, kernel, nugget, .. } in chosen {
        let training = target.training(&kernels[*kernel], &target.rows, holdout, context)?;
        for (own, products) in processes.iter_mut().zip(&training) {
            own.extend(kernels[*kernel].solve(products, *nugget, true)?);
        }
    }
    let ends = chosen.iter().map(|choice| (choice.target.scaling.centre[0], choice.target.scaling.range[0]));
    let (centre, range) = ends.unzip();
    let scaling = Scaling { centre, range };
    let outputs = |processes| Outputs {
        map: Map { columns: chosen[0].target.columns.to_vec(), points: kernels[0].points.clone(), processes },
        warps: chosen.iter().map(|choice| choice.target.warp).collect(),
        scaling: scaling.clone(),
    };
    Ok(processes.into_iter().map(outputs).collect())
}

impl<'a> Target<'a> {
    fn natural(&self, row: usize) -> f64 {
        self.table.record.values[(row, self.column)]
    }

    fn training(
        &self,
        kernel: &Inducing,
        rows: &[usize],
        holdout: &Holdout,
        context: Context,
    ) -> Result<Vec<Products>> {
        holdout.training(rows, |rows| {
            let values = Mat::from_fn(rows.len(), 1, |i, _| {
                self.scaling.to_unit(0, self.warp.apply(self.natural(rows[i])))
            });
            kernel.products(self.table.points(self.columns, rows).as_ref(), values.as_ref(), context)
        })
    }

    fn compete(&self, kernels: &[Inducing], holdout: &Holdout, context: Context) -> Result<Vec<Choice<'a>>> {
        let (rows, mut options) = (thin(&self.rows, SEARCH_ROWS), Vec::new());
        if rows.len() < super::least_pairs(self.columns.len()) {
            return Ok(options);
        }
        for (index, kernel) in kernels.iter().enumerate() {
            let training = self.training(kernel, &rows, holdout, context)?;
            for nugget in NUGGETS.map(|nugget| nugget / (1.0 + THETAS[index]).powi(2)) {
                let squares = |(fold, products): (usize, &Products)| -> Result<f64> {
                    let unseen: Vec<usize> =
                        rows.iter().copied().filter(|&row| holdout.fold(row) == fold).collect();
                    let at = self.table.points(self.columns, &unseen);
                    let means = kernel.solve(products, nugget, false)?[0].mean(
                        context.isa,
                        kernel.points.as_ref(),
                        at.as_ref(),
                    );
                    let error = |(&row, unit): (&usize, &f64)| {
                        self.warp.undo(self.scaling.to_natural(0, *unit)) - self.natural(row)
                    };
                    Ok(unseen.iter().zip(means.iter()).map(error).map(|error| error * error).sum())
                };
                if let Ok(total) = training[..FOLDS].iter().enumerate().map(squares).sum::<Result<f64>>() {
                    let margin = if nugget.is_finite() { KERNEL_MARGIN } else { 0.0 };
                    let score = 0.5 * (total / rows.len() as f64).max(f64::MIN_POSITIVE).ln() + margin;
                    options.push(Choice { target: self.clone(), kernel: index, nugget, score });
                }
            }
        }
        Ok(options)
    }
}
