//! A greedy search over designs on few points, and then more points for the one that wins.

use super::candidate::{Candidate, Draft};
use super::design::{Design, Move, Part};
use super::{Archive, scattered};
use crate::context::Context;
use crate::design::spread_rows;
use crate::error::{Error, Result};
use crate::learn::grow::pick;

/// The points on which designs are compared.
const SEARCH_POINTS: usize = 240;
/// A move must lower the score, a log of the error, by this much. Less is likely to be chance.
const LEAST_GAIN: f64 = 0.04;
const MOST_TRIALS: usize = 48;
/// The share of the tolerance beyond which more work is wasted.
const AMPLE: f64 = 0.1;

/// A candidate that cannot be computed only loses.
fn unless_singular(outcome: Result<Candidate>) -> Result<Option<Candidate>> {
    match outcome {
        Err(Error::Singular) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Archive<'_> {
    fn is_ample(&self, candidate: &Candidate) -> bool {
        candidate.error <= AMPLE * self.lesson.tolerance
    }

    /// A part's first fit: to points that are spread out, to typical ones, and to those that these predict worst.
    pub(super) fn begin(
        &self,
        design: Design,
        part: Part,
        earlier: Option<&Candidate>,
        context: Context,
    ) -> Result<Candidate> {
        let (draft, count) = (Draft::new(self, design, part, earlier)?, SEARCH_POINTS.min(self.most_points));
        let rows = with_typical(
            spread_rows(draft.pool.points.as_ref(), count / 3),
            2 * count / 3,
            draft.pool.rows(),
        );
        let mut first = draft.fit(rows, None, self.lesson.settings, context.part(0.3))?;
        first.run_errors.clear();
        self.extend(&draft, part, &first, count, context.part(0.7))
    }

    /// The best of the first fits on each choice of scales, with all the states as columns or only some.
    pub(super) fn begin_change(&self, context: Context) -> Result<Candidate> {
        let (scales, mut best) = (self.course.first_scales(), None::<Candidate>);
        let context = context.part(1.0 / scales.len() as f64);
        for states in scales {
            let plain = self.options.plainest(states);
            let mut mutings = vec![Vec::new()];
            mutings.extend(Draft::new(self, plain.clone(), Part::Change, None)?.redundancies());
            mutings.dedup();
            let context = context.part(1.0 / mutings.len() as f64);
            for muted in mutings {
                let design = plain.after(&Move::Mute(muted), Part::Change);
                let next = unless_singular(self.begin(design, Part::Change, None, context))?;
                best = best.into_iter().chain(next).min_by(|a, b| a.score.total_cmp(&b.score));
                if let Some(ample) = best.take_if(|best| self.is_ample(best)) {
                    return Ok(ample);
                }
            }
        }
        best.ok_or(Error::Singular)
    }

    /// Fits again on `count` points. Most new ones are steps that are predicted badly, above all in the runs that
    /// went wrong when they were held out. The rest are typical, lest the processes serve only the exceptions.
    fn extend(
        &self,
        draft: &Draft,
        part: Part,
        known: &Candidate,
        count: usize,
        context: Context,
    ) -> Result<Candidate> {
        let mut rows = known.bases[part as usize].rows.clone();
        if let Some(map) = known.map(part) {
            let mut blame = vec![1.0; self.lesson.solves.len()];
            let usual = known.run_errors.iter().sum::<f64>() / known.run_errors.len() as f64;
            for (&run, error) in self.judges.iter().flatten().zip(&known.run_errors) {
                blame[run] = (0.5 + 0.5 * error / usual.max(f64::MIN_POSITIVE)).sqrt();
            }
            let misses = draft.pool.misses(map, context.isa).into_iter().zip(&self.pools[part as usize]);
            let need = misses.map(|(miss, (run, _))| miss * blame[*run]).collect();
            let wanted = 3 * count.saturating_sub(rows.len()) / 4;
            rows.extend(pick(draft.pool.points.as_ref(), need, map, wanted));
        }
        let rows = with_typical(rows, count, draft.pool.rows());
        let mut next = draft.fit(rows, Some(known), self.lesson.settings, context)?;
        next.judge(self, part, context.part(0.0))?;
        Ok(next)
    }

    /// The better of `best` and its design on so many typical steps alone. Where states are hidden, the steps that
    /// are predicted worst may be those that no fit can predict, and they only blur the rest.
    fn or_typical(&self, best: Candidate, part: Part, count: usize, context: Context) -> Result<Candidate> {
        if self.is_ample(&best) {
            return Ok(best);
        }
        let draft = Draft::new(self, best.design.clone(), part, Some(&best))?;
        let rows = with_typical(Vec::new(), count, draft.pool.rows());
        let judged = |mut next: Candidate| next.judge(self, part, context).map(|()| next);
        let next = draft.fit(rows, Some(&best), self.lesson.settings, context).and_then(judged);
        Ok(unless_singular(next)?.filter(|next| next.score < best.score - LEAST_GAIN).unwrap_or(best))
    }

    /// Takes each move that gains, and goes round until none does.
    pub(super) fn search(&self, mut best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        let (mut tried, context) = (vec![best.design.clone()], context.part(1.0 / MOST_TRIALS as f64));
        loop {
            let before = best.score;
            best = self.or_typical(best, part, SEARCH_POINTS.min(self.most_points), context.part(0.0))?;
            for change in self.options.moves(&best.emulator, part) {
                if tried.len() > MOST_TRIALS || self.is_ample(&best) {
                    return Ok(best);
                }
                let design = best.design.after(&change, part);
                if tried.contains(&design) {
                    continue;
                }
                tried.push(design.clone());
                let next = unless_singular(self.challenge(design, part, &best, context))?;
                best = next.filter(|next| next.score < best.score - LEAST_GAIN).unwrap_or(best);
            }
            if best.score == before {
                return Ok(best);
            }
        }
    }

    /// Another design, on the same steps as the `best` so far.
    fn challenge(&self, design: Design, part: Part, best: &Candidate, context: Context) -> Result<Candidate> {
        if design.states != best.design.states {
            return self.begin(design, part, None, context);
        }
        let (draft, rows) =
            (Draft::new(self, design, part, Some(best))?, best.bases[part as usize].rows.clone());
        // The trend alone takes a point for each column.
        if draft.pool.points.ncols() > rows.len() / 3 {
            return Err(Error::Singular);
        }
        let mut next = draft.fit(rows, Some(best), self.lesson.settings, context)?;
        next.judge(self, part, context.part(0.0))?;
        Ok(next)
    }

    /// Adds half as many points again, for as long as that is allowed and needed, and returns the best fit.
    pub(super) fn grow(&self, mut best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        best.judge(self, part, context.part(0.0))?;
        let draft = Draft::new(self, best.design.clone(), part, Some(&best))?;
        let (most, mut latest) = (self.most_points.min(draft.pool.rows()), best.clone());
        loop {
            let known = latest.bases[part as usize].rows.len();
            if known >= most || self.is_ample(&best) {
                return self.or_typical(best, part, most, context.part(0.0));
            }
            let count = most.min(known + known.div_ceil(2));
            let context = context.part((count - known) as f64 / most as f64);
            let Some(next) = unless_singular(self.extend(&draft, part, &latest, count, context))? else {
                return Ok(best);
            };
            if next.score < best.score {
                best = next.clone();
            }
            latest = next;
        }
    }
}

/// `rows`, filled up to `count` with others from all over a pool.
fn with_typical(mut rows: Vec<usize>, count: usize, pool: usize) -> Vec<usize> {
    let mut taken = vec![false; pool];
    rows.iter().for_each(|&row| taken[row] = true);
    rows.extend(
        scattered(pool).into_iter().filter(|&row| !taken[row]).take(count.saturating_sub(rows.len())),
    );
    rows
}
