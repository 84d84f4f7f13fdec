//! Fits one recipe, on inducing points: to all but each fold while it competes, and to every row once it has won.

use faer::Mat;

use super::holdout::Holdout;
use super::recipe::{Bend, Recipe, Scope};
use super::record::thin;
use super::table::Table;
use crate::context::Context;
use crate::design::spread_rows;
use crate::emulator::{Column, Map};
use crate::error::{Error, Result};
use crate::gp::fit::Settings;
use crate::gp::inducing::{Inducing, Products};
use crate::gp::surface::{Sites, Surface};
use crate::kernel::Kernel;
use crate::simd::{TILE, Tile, pack_rows};

/// The most pairs that a candidate sees while it competes.
pub const SEARCH_PAIRS: usize = 3000;
/// The most pairs among which inducing points are chosen, and from which a focus is found.
const PILOT_PAIRS: usize = 768;
/// The inducing points of a candidate while it competes, once it is a finalist, and at most. The origin makes one more.
pub const SEARCH_POINTS: usize = 63;
pub const FINAL_POINTS: usize = 127;
pub const MOST_POINTS: usize = 255;
const PILOT_POINTS: usize = 47;
const FOCUS_ROUNDS: usize = 2;
/// The squared length-scale of a column that the kernel does not read.
const UNREAD: f64 = 1e30;
/// The ridge that holds a slope at zero.
const RIGID: f64 = 1e20;

pub struct Candidate<'a> {
    pub table: &'a Table<'a>,
    recipe: Recipe,
    columns: Vec<Column>,
    /// The rows that start a complete step.
    pub rows: Vec<usize>,
    pub inducing: Inducing,
}

impl<'a> Candidate<'a> {
    pub fn new(
        table: &'a Table<'a>,
        recipe: Recipe,
        (columns, rows): (Vec<Column>, Vec<usize>),
        count: usize,
        settings: &Settings,
        context: Context,
    ) -> Result<Self> {
        let sample = thin(&rows, PILOT_PAIRS);
        let points = table.points(&columns, &sample);
        let is_read = |column: &Column| match (column.variable < table.record.states, recipe.bend) {
            (_, None) => false,
            (true, Some(bend)) => bend.scope != Scope::Inputs && recipe.feeds_back(),
            (false, Some(bend)) => bend.scope != Scope::States,
        };
        let mut shares: Vec<f64> = columns.iter().map(|column| f64::from(is_read(column))).collect();
        let Bend { scope, theta } = recipe.bend.unwrap_or(Bend { scope: Scope::All, theta: 1.0 });
        let linear = inducing(&points, &shares, (theta, 0), settings, context)?;
        let mut candidate = Self { table, recipe, columns, rows, inducing: linear };
        for _ in (0..FOCUS_ROUNDS).filter(|_| scope == Scope::Focused) {
            candidate.inducing = inducing(&points, &shares, (theta, PILOT_POINTS), settings, context)?;
            candidate.focus(&sample, &mut shares, context)?;
        }
        if recipe.bend.is_some() {
            candidate.inducing = inducing(&points, &shares, (theta, count), settings, context)?;
        }
        Ok(candidate)
    }

    /// The nugget at a rung of its ladder. What a long length-scale adds to the trend falls with its square.
    pub fn nugget(&self, rung: i32) -> f64 {
        self.recipe.bend.map_or(f64::INFINITY, |bend| 10f64.powi(rung) / (1.0 + bend.theta).powi(2))
    }

    /// Gives each column a share of the kernel in proportion to how much the map's slope along it varies.
    fn focus(&self, rows: &[usize], shares: &mut [f64], context: Context) -> Result<()> {
        let products = self.products(rows, context)?;
        let likelihood = |map: &Map| map.processes.iter().map(|process| process.log_likelihood).sum::<f64>();
        let fits = [-7, -5, -3, -1]
            .into_iter()
            .filter_map(|rung| self.map(&products, self.nugget(rung), false).ok());
        let map = fits.max_by(|a, b| likelihood(a).total_cmp(&likelihood(b))).ok_or(Error::Singular)?;
        let sample = thin(rows, (rows.len() / TILE).clamp(1, 8) * TILE);
        let tiles: Vec<Tile> = pack_rows(self.table.points(&self.columns, &sample).as_ref());
        let (sites, mut bends) = (Sites::new(map.points.as_ref()), vec![0.0; shares.len()]);
        for process in &map.processes {
            let (surface, mut slopes) = (Surface::new(process), tiles.clone());
            for (points, slopes) in tiles.chunks(shares.len()).zip(slopes.chunks_mut(shares.len())) {
                surface.slopes_at_tile(context.isa, &sites, points, slopes);
            }
            for (column, bend) in bends.iter_mut().enumerate() {
                let along = || {
                    slopes[column..].iter().step_by(shares.len()).flat_map(|tile| tile.0).take(sample.len())
                };
                let mean = along().sum::<f64>() / sample.len() as f64;
                *bend += along().map(|slope| (slope - mean).powi(2)).sum::<f64>() / process.band.noise;
            }
        }
        if bends.iter().sum::<f64>().is_normal() {
            shares
                .iter_mut()
                .zip(bends)
                .filter(|(share, _)| **share > 0.0)
                .for_each(|(share, bend)| *share = bend.sqrt());
        }
        Ok(())
    }

    fn products(&self, rows: &[usize], context: Context) -> Result<Products> {
        let pairs = self.table.pairs(&self.columns, rows, f64::from(self.recipe.feeds_back()));
        self.inducing.products(pairs.points.as_ref(), pairs.targets.as_ref(), context)
    }

    /// For each column, how hard its slope is drawn to zero.
    pub fn ridges(&self) -> Vec<f64> {
        let ridge = |column: &Column| match column.variable < self.table.record.states {
            true if self.recipe.feeds_back() => 0.0,
            true => RIGID,
            false => self.recipe.ridge,
        };
        self.columns.iter().map(ridge).collect()
    }

    pub fn map(&self, products: &Products, nugget: f64, with_band: bool) -> Result<Map> {
        let mut processes = self.inducing.solve_with_ridges(products, nugget, &self.ridges(), with_band)?;
        for (state, process) in processes.iter_mut().enumerate().filter(|_| !self.recipe.feeds_back()) {
            // It was fitted to the next state, and must give the change.
            process.trend[1 + state] = -1.0;
        }
        Ok(Map { columns: self.columns.clone(), points: self.inducing.points.clone(), processes })
    }

    /// For each fold the products of all the others, and last those of them all.
    pub fn training(&self, holdout: &Holdout, context: Context) -> Result<Vec<Products>> {
        holdout.training(&thin(&self.rows, SEARCH_PAIRS), |rows| self.products(rows, context))
    }

    /// The products of every pair of the record, a batch at a time.
    pub fn all_products(&self, context: Context) -> Result<Products> {
        let parts = context.map(self.rows.chunks(8192).collect(), |rows: &[usize], context| {
            context.advance(1.0)?;
            self.products(rows, context)
        })?;
        Products::total(parts.iter()).ok_or(Error::Singular)
    }
}

/// A kernel that reads each column by its share, on the origin and `count` of the points, spread in its own metric.
pub fn inducing(
    points: &Mat<f64>,
    shares: &[f64],
    (theta, count): (f64, usize),
    settings: &Settings,
    context: Context,
) -> Result<Inducing> {
    let (total, (lowest, highest)) = (shares.iter().sum::<f64>(), settings.theta_bounds);
    let own =
        |share: &f64| if *share > 0.0 { (theta * total / share).clamp(lowest, highest) } else { UNREAD };
    let thetas: Vec<f64> = shares.iter().map(own).collect();
    let read: Vec<usize> = (0..shares.len()).filter(|&column| count > 0 && shares[column] > 0.0).collect();
    let scales: Vec<f64> = read.iter().map(|&column| thetas[column].sqrt().recip()).collect();
    let stretched = Mat::from_fn(points.nrows(), read.len(), |row, c| points[(row, read[c])] * scales[c]);
    let chosen = spread_rows(stretched.as_ref(), count);
    let site = |i: usize, column: usize| if i == 0 { 0.0 } else { points[(chosen[i - 1], column)] };
    Inducing::new(
        Mat::from_fn(chosen.len() + 1, shares.len(), site),
        Kernel::new(settings.family, thetas),
        context,
    )
}
