//! The finalists of a search, and their shares in the average.

use super::candidate::FINAL_POINTS;
use super::recipe::Recipe;
use super::search::{Entry, Search};
use crate::context::Context;
use crate::error::{Error, Result};

/// The fewer independent errors a record has, the more a flexible model gains by luck. With just one, a finalist must
/// gain this much more for each doubling of its columns.
const LUCK: f64 = 0.16;
/// A kernel whose single steps miss by more than this share of a linear trend's must gain so many times `LUCK` more.
const BORNE_OUT: f64 = 0.95;
const DOUBT: f64 = 6.0;
/// The entries that are also tried polished.
const POLISHED: usize = 12;
/// The entries that are also tried with the steps that end at a stop.
const UNSKIPPED: usize = 8;
/// The entries from which the average is made, and its equal shares.
const SHORTLIST: usize = 32;
const SHARES: usize = 8;

impl Search<'_> {
    /// The best few entries of each sort, since neighbours make the same errors.
    fn shortlist(entries: &[Entry], alike: usize, count: usize) -> Vec<Entry> {
        let mut shortlist: Vec<Entry> = Vec::new();
        for entry in entries.iter().filter(|entry| entry.score < entries[0].score + 1.0) {
            let known = shortlist.iter().filter(|other| other.recipe.sort() == entry.recipe.sort()).count();
            if shortlist.len() < count && known < alike {
                shortlist.push(*entry);
            }
        }
        shortlist
    }

    /// The shortlist, and polished forms of some of it, each with its runs here and then in the `second` search.
    fn finalists(
        &self,
        entries: &[Entry],
        second: Option<&Self>,
        context: Context,
    ) -> Result<Vec<(Entry, Vec<f64>)>> {
        let mut finalists = Self::shortlist(entries, 3, SHORTLIST);
        // Where noise decides whether a step ends at a stop, leaving those steps out would bias the fit.
        let skipping =
            Self::shortlist(entries, 1, UNSKIPPED).into_iter().filter(|entry| entry.recipe.skips_stops);
        let with_all =
            |entry: Entry| Entry { recipe: Recipe { skips_stops: false, ..entry.recipe }, ..entry };
        finalists.extend(skipping.map(with_all));
        // Without inputs, a long run's error is mostly the noise that it could not know.
        if self.tables[0].record.states == 1 && self.tables[0].record.inputs > 0 && self.space.given.is_none()
        {
            let with_feedback: Vec<Entry> =
                entries.iter().copied().filter(|entry| entry.recipe.feeds_back()).collect();
            let polished = Self::shortlist(&with_feedback, 1, POLISHED).into_iter();
            finalists.extend(polished.map(|entry| Entry { polished: true, ..entry }));
        }
        let with_runs = |entry: Entry, context: Context| {
            let (runs, stable) = self.runs(&entry, context)?;
            if !stable {
                return Err(Error::Singular);
            }
            let more = second.map(|second| second.runs(&entry, context)).transpose()?;
            Ok((entry, [runs, more.unwrap_or_default().0].concat()))
        };
        let fitted = context.map(finalists, |entry, context| {
            context.advance(1.0)?;
            // More points may unsettle a trend that was stable in the search.
            for points in [FINAL_POINTS, entry.points] {
                match with_runs(Entry { points, ..entry }, context) {
                    Err(Error::Singular) => {}
                    finalist => return finalist.map(Some),
                }
            }
            Ok(None)
        })?;
        let mut finalists: Vec<(Entry, Vec<f64>)> = fitted.into_iter().flatten().collect();
        let unit = LUCK / self.holdout.evidence(&finalists.first().ok_or(Error::Singular)?.1).sqrt();
        for (Entry { recipe, margin, luck, polished, .. }, _) in &mut finalists {
            let extras = f64::from(recipe.bend.is_some()) + f64::from(*polished);
            *luck = unit
                * ((self.space.columns(recipe).len() as f64).log2()
                    + 2.0 * extras
                    + 0.5 * recipe.filters as f64);
            *margin += *luck;
        }
        // Without inputs long runs are mostly noise, so a kernel is doubted unless single steps bear it out.
        let record = self.tables[0].record;
        let linear = finalists.iter().filter(|(entry, _)| entry.recipe.bend.is_none());
        let to_beat = linear.map(|(_, runs)| self.holdout.step_error(record, runs)).fold(f64::MAX, f64::min);
        for (entry, runs) in finalists.iter_mut().filter(|_| record.inputs == 0) {
            if entry.recipe.bend.is_some() && self.holdout.step_error(record, runs) > BORNE_OUT * to_beat {
                entry.margin += DOUBT * unit;
            }
        }
        Ok(finalists)
    }

    /// Gives one share after another to the entry that most improves the average, which may have some already.
    /// Returns the entries with their weights, the heaviest first, and the average's score.
    pub fn choose(
        &self,
        entries: &[Entry],
        second: Option<&Self>,
        context: Context,
    ) -> Result<(Vec<(Entry, f64)>, f64)> {
        let best = *entries.first().ok_or(Error::Singular)?;
        if best.is_unstable() {
            return Ok((vec![(best, 1.0)], best.score));
        }
        let finalists = self.finalists(entries, second, context)?;
        let joint_loss = |runs: &[f64]| {
            let own = self.holdout.loss(runs);
            second.map_or(own, |second| 0.5 * (own + second.holdout.loss(&runs[self.holdout.values()..])))
        };
        let (mut total, mut margins) = (vec![0.0; finalists[0].1.len()], 0.0);
        let mut counts = vec![0usize; finalists.len()];
        let shares = if self.space.given.is_some() { 1 } else { SHARES };
        for share in 1..=shares {
            let with = |(index, (entry, runs)): (usize, &(Entry, Vec<f64>))| {
                let mean: Vec<f64> = total.iter().zip(runs).map(|(a, b)| (a + b) / share as f64).collect();
                (index, joint_loss(&mean) + (margins + entry.margin) / share as f64)
            };
            let Some((index, _)) = finalists.iter().enumerate().map(with).min_by(|a, b| a.1.total_cmp(&b.1))
            else {
                break;
            };
            let (entry, runs) = &finalists[index];
            total.iter_mut().zip(runs).for_each(|(total, value)| *total += value);
            (counts[index], margins) = (counts[index] + 1, margins + entry.margin);
        }
        let weighted = finalists.iter().zip(counts).filter(|(_, count)| *count > 0);
        let mut chosen: Vec<(Entry, f64)> =
            weighted.map(|((entry, _), count)| (*entry, count as f64 / shares as f64)).collect();
        chosen.sort_by(|a, b| b.1.total_cmp(&a.1));
        total.iter_mut().for_each(|total| *total /= shares as f64);
        let score = self.holdout.loss(&total) + self.margin(&chosen[0].0.recipe);
        Ok((chosen, score))
    }
}
