//! The search among recipes.
//!
//! It tries a grid of linear trends, then kernels on the best of those and on others of every sort, and then the
//! neighbours of the leaders. Its effort is a count of candidates, so the result is the same on any machine.

use super::candidate::{Candidate, SEARCH_PAIRS, SEARCH_POINTS};
use super::holdout::{FOLDS, Holdout};
use super::least_pairs;
use super::polish::polish;
use super::recipe::{Recipe, Space};
use super::stability::Stability;
use super::table::Table;
use crate::context::Context;
use crate::emulator::Map;
use crate::error::{Error, Result};
use crate::gp::fit::Settings;
use crate::gp::inducing::Products;

/// The kernel must lower the log of the held-out error by this much to displace the linear trend.
pub const KERNEL_MARGIN: f64 = 0.05;
/// Each doubling of the columns must lower it by this much.
const COLUMN_MARGIN: f64 = 0.02;
/// A log scale must lower it by this much.
const LOG_MARGIN: f64 = 0.01;
/// Added to the score of an unstable trend, which then wins only where all are unstable.
const UNSTABLE: f64 = 100.0;
/// The lowest, the first and the highest rung of the nugget's ladder.
const RUNGS: [i32; 3] = [-9, -3, 1];
/// How many rungs a nugget may lie below the likeliest.
const LEEWAY: i32 = 1;
/// What share of the rise to each neighbouring nugget's loss is added to a score, and the largest rise that counts.
const NEIGHBOURS_SAY: f64 = 0.2;
const STEEPEST: f64 = 0.3;
/// A leader's neighbour that does this much worse with the same kernel and nugget is not tried with others.
const HOPELESS: f64 = 0.15;
/// How many leaders have their neighbours tried, among the linear trends and among the kernels.
const LINEAR_CLIMBS: usize = 6;
const BENT_CLIMBS: usize = 8;
/// The best linear trends that are also tried with a kernel.
const PROMOTED: usize = 3;

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub recipe: Recipe,
    pub rung: i32,
    /// The most inducing points that its kernel rests on.
    pub points: usize,
    /// The log of the held-out error, plus the margin.
    pub score: f64,
    pub margin: f64,
    /// The part of a finalist's margin that is for the shortness of the record.
    pub luck: f64,
    /// Whether its maps are fitted to free runs as well as to single steps.
    pub polished: bool,
}

impl Entry {
    fn failed(recipe: Recipe) -> Self {
        Self {
            recipe,
            rung: RUNGS[1],
            points: SEARCH_POINTS,
            score: f64::INFINITY,
            margin: 0.0,
            luck: 0.0,
            polished: false,
        }
    }

    pub fn is_unstable(&self) -> bool {
        self.score > UNSTABLE / 2.0
    }
}

pub struct Search<'a> {
    pub tables: &'a [Table<'a>],
    pub space: &'a Space,
    pub holdout: &'a Holdout,
    pub settings: &'a Settings,
    stability: Vec<Stability>,
    /// The complete steps of the simplest recipe.
    pub all_pairs: usize,
}

impl<'a> Search<'a> {
    pub fn new(tables: &'a [Table], space: &'a Space, holdout: &'a Holdout, settings: &'a Settings) -> Self {
        let all_pairs = tables[0].complete_rows(&space.columns(&Recipe::even(1, 1))).len();
        Self {
            tables,
            space,
            holdout,
            settings,
            stability: tables.iter().map(Stability::of).collect(),
            all_pairs,
        }
    }

    /// Whether so many complete steps suffice for a model that is not the simplest.
    pub fn supports(&self, columns: usize, pairs: usize) -> bool {
        pairs >= 5 * columns + 10 && 2 * pairs >= self.all_pairs
    }

    pub fn candidate(&self, recipe: Recipe, points: usize, context: Context) -> Result<Candidate<'a>> {
        let (table, columns) = (&self.tables[recipe.table], self.space.columns(&recipe));
        let mut rows = table.complete_rows(&columns);
        let simplest = columns == self.space.columns(&Recipe::even(1, 1));
        if !simplest && !self.supports(columns.len(), rows.len()) {
            return Err(Error::Singular);
        }
        let is_free = |row: &usize| !table.record.is_stopped(row + 1);
        if recipe.skips_stops && rows.iter().copied().filter(is_free).count() >= least_pairs(columns.len()) {
            rows.retain(is_free);
        }
        Candidate::new(table, recipe, (columns, rows), points, self.settings, context)
    }

    pub fn nugget(&self, candidate: &Candidate, rung: i32) -> f64 {
        let own = candidate.nugget(rung);
        self.settings.nugget.filter(|_| own.is_finite()).unwrap_or(own)
    }

    /// The map of these products, which lack one fold or, for `FOLDS`, none.
    pub fn map(
        &self,
        (candidate, entry): (&Candidate, &Entry),
        (without, products): (usize, &Products),
        with_band: bool,
        context: Context,
    ) -> Result<Map> {
        let nugget = self.nugget(candidate, entry.rung);
        let map = candidate.map(products, nugget, with_band)?;
        if !entry.polished {
            return Ok(map);
        }
        let stretches = self.holdout.stretches(without, products.rows().max(SEARCH_PAIRS));
        let stability = &self.stability[entry.recipe.table];
        // A polish that unsettles a fold's trend is dropped, which tells against the entry. One that has won all
        // the same must stay polished, or its band would be that of a better model.
        let guard = (without == FOLDS).then_some(stability);
        let polished = polish(candidate, map.clone(), (products, nugget), &stretches, guard, context)?;
        Ok(if stability.admits(&polished) { polished } else { map })
    }

    /// The maps that have not seen each fold.
    pub fn folds(
        &self,
        fitted: (&Candidate, &Entry),
        training: &[Products],
        with_band: bool,
        context: Context,
    ) -> Result<Vec<Map>> {
        training[..FOLDS]
            .iter()
            .enumerate()
            .map(|products| self.map(fitted, products, with_band, context))
            .collect()
    }

    pub fn column_margin(columns: usize) -> f64 {
        COLUMN_MARGIN * (columns as f64).log2()
    }

    /// What an entry must gain to be worth its complexity.
    pub fn margin(&self, recipe: &Recipe) -> f64 {
        let (columns, bent) = (self.space.columns(recipe).len(), f64::from(recipe.bend.is_some()));
        Self::column_margin(columns) + KERNEL_MARGIN * bent + LOG_MARGIN * recipe.table as f64
    }

    /// Free runs may ask for more smoothing than single steps do. If they ask for much less, it is by luck, and the
    /// kernel then swings wildly wherever the record has not been.
    fn lowest_rung(&self, candidate: &Candidate, products: &Products, first: i32) -> i32 {
        if self.settings.nugget.is_some() || !candidate.nugget(first).is_finite() {
            return RUNGS[0];
        }
        let at = |rung: i32| {
            let map = candidate.map(products, candidate.nugget(rung), false);
            map.map_or(f64::MIN, |map| map.processes.iter().map(|process| process.log_likelihood).sum())
        };
        let (mut rung, mut best) = (first, at(first));
        for step in [1, -1] {
            while (RUNGS[0]..=RUNGS[2]).contains(&(rung + step)) {
                let next = at(rung + step);
                if next < best || next.is_nan() {
                    break;
                }
                (rung, best) = (rung + step, next);
            }
            if rung != first {
                break;
            }
        }
        (rung - LEEWAY).max(RUNGS[0])
    }

    /// Scores a recipe, with the best nugget that is downhill from that of the leader beside it.
    fn enter(&self, recipe: Recipe, leader: Option<&Entry>, context: Context) -> Result<Entry> {
        let candidate = self.candidate(recipe, SEARCH_POINTS, context)?;
        let training = candidate.training(self.holdout, context)?;
        let first = leader.map_or(RUNGS[1], |leader| leader.rung);
        let lowest = self.lowest_rung(&candidate, &training[FOLDS], first);
        let mut rung = first.max(lowest);
        let entry = Entry { margin: self.margin(&recipe), ..Entry::failed(recipe) };
        let loss_at = |rung: i32| -> Result<f64> {
            let fitted = (&candidate, &Entry { rung, ..entry });
            let whole = self.map(fitted, (FOLDS, &training[FOLDS]), false, context)?;
            let stable = self.stability[recipe.table].admits(&whole);
            if !stable && recipe.bend.is_some() {
                // This leads towards more smoothing.
                return Ok(2.0 * UNSTABLE - f64::from(rung));
            }
            let runs = self.holdout.runs(
                candidate.table,
                &self.folds(fitted, &training, false, context)?,
                context.isa,
            );
            Ok(self.holdout.loss(&runs) + if stable { 0.0 } else { UNSTABLE })
        };
        let mut loss = loss_at(rung).unwrap_or(f64::INFINITY);
        let far_behind = |leader: &Entry| leader.recipe.bend == recipe.bend && loss > leader.score + HOPELESS;
        let hopeless = loss < UNSTABLE && leader.is_some_and(far_behind);
        if recipe.bend.is_some() && self.settings.nugget.is_none() && !hopeless {
            let at = |rung: i32| {
                (lowest..=RUNGS[2]).contains(&rung).then(|| loss_at(rung).unwrap_or(f64::INFINITY))
            };
            let (mut below, mut above) = (at(rung - 1), at(rung + 1));
            while above.is_some_and(|above| above < loss && below.is_none_or(|below| above <= below)) {
                (below, loss, above, rung) = (Some(loss), above.unwrap_or(loss), at(rung + 2), rung + 1);
            }
            while below.is_some_and(|below| below < loss) {
                (above, loss, below, rung) = (Some(loss), below.unwrap_or(loss), at(rung - 2), rung - 1);
            }
            // Among so many candidates one gets lucky, but its neighbours do not.
            let rise = |side: Option<f64>| side.map_or(0.0, |side| (side - loss).min(STEEPEST));
            loss += NEIGHBOURS_SAY * (rise(below) + rise(above));
        }
        Ok(Entry { rung, score: loss + entry.margin, ..entry })
    }

    /// Adds those of the recipes that are new, and keeps the entries in order of merit.
    fn extend(
        &self,
        entries: &mut Vec<Entry>,
        recipes: Vec<Recipe>,
        leader: Option<&Entry>,
        context: Context,
    ) -> Result<()> {
        let mut new: Vec<Recipe> = Vec::new();
        for recipe in recipes {
            if !new.contains(&recipe) && entries.iter().all(|entry| entry.recipe != recipe) {
                new.push(recipe);
            }
        }
        entries.extend(context.map(new, |recipe, context| {
            context.advance(1.0)?;
            match self.enter(recipe, leader, context) {
                Err(Error::Singular | Error::Unsolved(_)) => Ok(Entry::failed(recipe)),
                entry => entry,
            }
        })?);
        entries.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ok(())
    }

    fn climb(&self, seeds: Vec<Recipe>, climbs: usize, context: Context) -> Result<Vec<Entry>> {
        let (mut entries, mut climbed) = (Vec::new(), Vec::<Entry>::new());
        self.extend(&mut entries, seeds, None, context.part(0.3))?;
        for _ in 0..climbs {
            // After a leader that nothing beat, its near relatives have little to add.
            let is_spent = |entry: &Entry| {
                climbed
                    .iter()
                    .filter(|done| done.score <= entry.score)
                    .any(|done| done.recipe.sort() == entry.recipe.sort())
            };
            let Some(&leader) = entries.iter().find(|entry| entry.score.is_finite() && !is_spent(entry))
            else {
                break;
            };
            climbed.push(leader);
            self.extend(
                &mut entries,
                self.space.neighbours(leader.recipe),
                Some(&leader),
                context.part(0.7 / climbs as f64),
            )?;
        }
        Ok(entries)
    }

    /// Every entry that could be fitted, the best first.
    pub fn run(&self, context: Context) -> Result<Vec<Entry>> {
        let mut entries = self.climb(self.space.linear_seeds(), LINEAR_CLIMBS, context.part(0.15))?;
        let best: Vec<Recipe> = entries.iter().take(PROMOTED).map(|entry| entry.recipe).collect();
        entries.extend(self.climb(self.space.bent_seeds(&best), BENT_CLIMBS, context.part(0.85))?);
        entries.retain(|entry| entry.score.is_finite());
        entries.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ok(entries)
    }

    /// The entry's held-out runs, and whether its trend is stable.
    pub fn runs(&self, entry: &Entry, context: Context) -> Result<(Vec<f64>, bool)> {
        let candidate = self.candidate(entry.recipe, entry.points, context)?;
        let training = candidate.training(self.holdout, context)?;
        let whole = candidate.map(&training[FOLDS], self.nugget(&candidate, entry.rung), false)?;
        let folds = self.folds((&candidate, entry), &training, false, context)?;
        let runs = self.holdout.runs(candidate.table, &folds, context.isa);
        Ok((runs, self.stability[entry.recipe.table].admits(&whole)))
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::super::recipe::{Bend, Scope};
    use super::super::record::Record;
    use super::*;
    use crate::coordinates::Warp;
    use crate::random::{normal, stream};

    /// A lightly damped spring that stiffens, read with noise, and the force on it.
    fn spring(rows: usize) -> Mat<f64> {
        let (mut random, mut values) = (stream(1, 0), Mat::zeros(rows, 2));
        let (mut now, mut before) = (0.0f64, 0.0);
        for row in 0..rows {
            let force = 0.1 * normal(&mut random);
            (values[(row, 0)], values[(row, 1)]) = (now + 0.02 * normal(&mut random), force);
            (now, before) = (1.5 * now - 0.95 * before - 0.2 * now.powi(3) + force, now);
        }
        values
    }

    #[test]
    fn the_last_map_stays_polished_where_a_folds_polish_would_be_dropped() {
        let (values, context, settings) = (spring(1000), Context::default(), Settings::default());
        let record = Record::new(values.as_ref(), 1, 1, &[1000]).unwrap();
        let space = Space::new(&record, 1, None);
        let tables = [Table::new(&record, &[Warp::LINEAR; 2], &space.memories)];
        let holdout = Holdout::new(&record, space.longest_delay, FOLDS);
        let search = Search::new(&tables, &space, &holdout, &settings);
        let recipe = Recipe { bend: Some(Bend { scope: Scope::States, theta: 2.0 }), ..Recipe::even(2, 1) };
        let candidate = search.candidate(recipe, SEARCH_POINTS, context).unwrap();
        let products = candidate.all_products(context).unwrap();
        let map = |polished: bool, without: usize| {
            let entry = Entry { polished, ..Entry::failed(recipe) };
            search.map((&candidate, &entry), (without, &products), false, context).unwrap()
        };
        let loss = |map: Map| holdout.loss(&holdout.runs(&tables[0], &vec![map; FOLDS], context.isa));
        let plain = loss(map(false, FOLDS));
        assert_eq!(loss(map(true, 0)), plain);
        assert!(loss(map(true, FOLDS)) < plain - 0.5);
        assert!(search.stability[0].admits(&map(true, FOLDS)));
    }
}
