//! The finalists of a search, and their shares in the average.

use super::candidate::{FINAL_POINTS, MOST_POINTS, SEARCH_PAIRS};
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
/// Twice the points make a prediction twice as slow, so they must lower the log of the held-out error by this much.
const POINTS_MARGIN: f64 = 0.02;

struct Finalist {
    entry: Entry,
    /// Its held-out runs, and then those on the second kind of fold if there is one.
    runs: Vec<f64>,
}

/// The entries of an average with their weights, the heaviest first.
pub struct Choice {
    pub members: Vec<(Entry, f64)>,
    pub score: f64,
}

/// `second` is a search with another kind of fold, whose runs then count as much as those of `search`.
pub struct Jury<'a> {
    pub search: &'a Search<'a>,
    pub second: Option<&'a Search<'a>>,
}

impl Jury<'_> {
    /// `entries` has the best first.
    pub fn choose(&self, entries: &[Entry], context: Context) -> Result<Choice> {
        let best = *entries.first().ok_or(Error::Singular)?;
        if best.is_unstable() {
            return Ok(Choice { members: vec![(best, 1.0)], score: best.score });
        }
        let mut finalists = self.finalists(self.contenders(entries), FINAL_POINTS, context.part(0.8))?;
        self.allow_for_luck(&mut finalists)?;
        let choice = self.share(&finalists);
        if self.search.all_pairs <= SEARCH_PAIRS {
            return Ok(choice);
        }
        // A long record may determine more points, but they cost too much to try on any but the winners.
        let bent = choice.members.iter().map(|(entry, _)| *entry).filter(|entry| entry.recipe.bend.is_some());
        let larger = bent.map(|entry| Entry { margin: entry.margin + POINTS_MARGIN, ..entry });
        finalists.extend(self.finalists(larger.collect(), MOST_POINTS, context.part(0.2))?);
        Ok(self.share(&finalists))
    }

    /// The shortlist, and other ways to fit some of it.
    fn contenders(&self, entries: &[Entry]) -> Vec<Entry> {
        let mut contenders = shortlist(entries, 3, SHORTLIST);
        // Where noise decides whether a step ends at a stop, leaving those steps out would bias the fit.
        let skipping = shortlist(entries, 1, UNSKIPPED).into_iter().filter(|entry| entry.recipe.skips_stops);
        let with_all =
            |entry: Entry| Entry { recipe: Recipe { skips_stops: false, ..entry.recipe }, ..entry };
        contenders.extend(skipping.map(with_all));
        // Without inputs, a long run's error is mostly the noise that it could not know.
        let record = self.search.tables[0].record;
        if record.states == 1 && record.inputs > 0 && self.search.space.given.is_none() {
            let with_feedback: Vec<Entry> =
                entries.iter().copied().filter(|entry| entry.recipe.feeds_back()).collect();
            let polished = shortlist(&with_feedback, 1, POLISHED).into_iter();
            contenders.extend(polished.map(|entry| Entry { polished: true, ..entry }));
        }
        contenders
    }

    /// Runs each entry on so many points, or on those that it had if more would unsettle its trend.
    fn finalists(&self, entries: Vec<Entry>, points: usize, context: Context) -> Result<Vec<Finalist>> {
        let run = |entry: Entry, context: Context| {
            let (mut runs, stable) = self.search.runs(&entry, context)?;
            if !stable {
                return Err(Error::Singular);
            }
            if let Some(second) = self.second {
                runs.extend(second.runs(&entry, context)?.0);
            }
            Ok(Finalist { entry, runs })
        };
        let fitted = context.map(entries, |entry, context| {
            context.advance(1.0)?;
            for points in [points, entry.points] {
                match run(Entry { points, ..entry }, context) {
                    Err(Error::Singular | Error::Unsolved(_)) => {}
                    finalist => return finalist.map(Some),
                }
            }
            Ok(None)
        })?;
        Ok(fitted.into_iter().flatten().collect())
    }

    /// Raises each margin by what the finalist's flexibility may have gained by chance.
    fn allow_for_luck(&self, finalists: &mut [Finalist]) -> Result<()> {
        let Search { tables, space, holdout, .. } = *self.search;
        let record = tables[0].record;
        let unit = LUCK / holdout.evidence(&finalists.first().ok_or(Error::Singular)?.runs).sqrt();
        let linear = finalists.iter().filter(|finalist| finalist.entry.recipe.bend.is_none());
        let to_beat = linear.map(|linear| holdout.step_error(record, &linear.runs)).fold(f64::MAX, f64::min);
        for Finalist { entry, runs } in finalists {
            let (recipe, bent) = (entry.recipe, entry.recipe.bend.is_some());
            let doublings = (space.columns(&recipe).len() as f64).log2();
            let extras = f64::from(bent) + f64::from(entry.polished);
            entry.luck = unit * (doublings + 2.0 * extras + 0.5 * recipe.filters as f64);
            entry.margin += entry.luck;
            // Without inputs long runs are mostly noise, so a kernel is doubted unless single steps bear it out.
            if record.inputs == 0 && bent && holdout.step_error(record, runs) > BORNE_OUT * to_beat {
                entry.margin += DOUBT * unit;
            }
        }
        Ok(())
    }

    fn loss(&self, runs: &[f64]) -> f64 {
        let first = self.search.holdout;
        let own = first.loss(runs);
        self.second.map_or(own, |second| 0.5 * (own + second.holdout.loss(&runs[first.values()..])))
    }

    /// Gives one share after another to the finalist that most improves the average, which may have some already.
    fn share(&self, finalists: &[Finalist]) -> Choice {
        let (mut total, mut counts) = (vec![0.0; finalists[0].runs.len()], vec![0usize; finalists.len()]);
        let shares = if self.search.space.given.is_some() { 1 } else { SHARES };
        for share in 1..=shares {
            let with = |(index, Finalist { entry, runs }): (usize, &Finalist)| {
                let mean: Vec<f64> = total.iter().zip(runs).map(|(a, b)| (a + b) / share as f64).collect();
                (index, self.loss(&mean) + entry.margin / share as f64)
            };
            let best = finalists.iter().enumerate().map(with).min_by(|a, b| a.1.total_cmp(&b.1));
            let index = best.map_or(0, |(index, _)| index);
            total.iter_mut().zip(&finalists[index].runs).for_each(|(total, value)| *total += value);
            counts[index] += 1;
        }
        let weighted = finalists.iter().zip(counts).filter(|(_, count)| *count > 0);
        let mut members: Vec<(Entry, f64)> =
            weighted.map(|(finalist, count)| (finalist.entry, count as f64 / shares as f64)).collect();
        members.sort_by(|a, b| b.1.total_cmp(&a.1));
        total.iter_mut().for_each(|total| *total /= shares as f64);
        let score = self.search.holdout.loss(&total) + self.search.margin(&members[0].0.recipe);
        Choice { members, score }
    }
}

/// At most `count` of the best entries, and `alike` of each sort, since neighbours make the same errors.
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
