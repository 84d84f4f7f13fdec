//! A greedy search over designs on few points, and then more points for the one that wins.

use super::candidate::{Candidate, Draft};
use super::design::{Design, Feature, Move, Part};
use super::{Archive, scattered};
use crate::context::Context;
use crate::design::spread_rows;
use crate::error::{Error, Result};
use crate::learn::grow::pick;

/// The points on which designs are compared.
const SEARCH_POINTS: usize = 240;
/// A move must lower the score, a log of the error, by this much. Less is likely to be chance.
const LEAST_GAIN: f64 = 0.04;
/// A regression's search goes on from trial to trial, and gains a little whatever the move.
/// That of the change is the more erratic, since its errors feed back.
const LEAST_REGRESSION_GAINS: [f64; 2] = [0.15, 0.07];
/// A costly move that raises the score by this much gets no second trial.
const HOPELESS: f64 = 1.0;
/// An interpolation that is this close to a regression may overtake it with more points.
const CLOSE: f64 = 0.1;
/// New points that gain this much need no second opinion.
const SURE_GAIN: f64 = 0.5;
const MOST_TRIALS: usize = 48;
/// The share of the tolerance beyond which more work is wasted.
const AMPLE: f64 = 0.1;

/// What a search has done so far.
struct Log {
    part: Part,
    tried: Vec<Design>,
    /// In trials, of which a regression counts as two.
    spent: usize,
    added: Vec<Vec<Feature>>,
    hopeless: Vec<Move>,
}

/// A candidate that cannot be computed only loses.
fn unless_singular(outcome: Result<Candidate>) -> Result<Option<Candidate>> {
    match outcome {
        Err(Error::Singular | Error::Unsolved(_)) => Ok(None),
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
        let mut first = draft.fit(self, rows, None, context.part(0.3))?;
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
            for (&run, error) in self.judges.iter().flatten().chain(&self.ends).zip(&known.run_errors) {
                blame[run] = (0.5 + 0.5 * error / usual.max(f64::MIN_POSITIVE)).sqrt();
            }
            let misses = draft.pool.misses(map, context.isa).into_iter().zip(&self.pools[part as usize]);
            let need = misses.map(|(miss, (run, _))| miss * blame[*run]).collect();
            let wanted = 3 * count.saturating_sub(rows.len()) / 4;
            rows.extend(pick(draft.pool.points.as_ref(), need, map, wanted));
        }
        let rows = with_typical(rows, count, draft.pool.rows());
        let judged = |mut next: Candidate| next.judge(self, part, context.part(0.0)).map(|()| next);
        let tuned = draft.fit(self, rows.clone(), Some(known), context).and_then(judged)?;
        // On many points the search for length-scales is short, and can end worse off than those of a judged fit.
        let proved = !known.run_errors.is_empty() && !known.design.reading(part).regresses;
        let Some(map) = known.map(part).filter(|_| proved && tuned.score > known.score - SURE_GAIN) else {
            return Ok(tuned);
        };
        let kept = unless_singular(draft.refill(self, rows, map, context.part(0.0)).and_then(judged))?;
        Ok(kept.filter(|kept| kept.score < tuned.score).unwrap_or(tuned))
    }

    /// The better of an interpolation and its design on typical steps alone. The steps that are predicted
    /// worst may be those that no fit can predict, and they only blur the rest.
    fn or_typical(&self, best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        if self.is_ample(&best) || best.design.reading(part).regresses {
            return Ok(best);
        }
        let draft = Draft::new(self, best.design.clone(), part, Some(&best))?;
        let rows = with_typical(Vec::new(), SEARCH_POINTS.min(self.most_points), draft.pool.rows());
        let judged = |mut next: Candidate| next.judge(self, part, context).map(|()| next);
        let next = draft.fit(self, rows, Some(&best), context).and_then(judged);
        Ok(unless_singular(next)?.filter(|next| next.score < best.score - LEAST_GAIN).unwrap_or(best))
    }

    /// Takes each move that gains, and goes round until none does. Then it drops the columns that were not needed.
    pub(super) fn search(&self, mut best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        let mut log =
            Log { part, tried: vec![best.design.clone()], spent: 0, added: Vec::new(), hopeless: Vec::new() };
        let context = context.part(1.0 / MOST_TRIALS as f64);
        loop {
            let before = best.score;
            let noisy = part == Part::Outputs || best.design.reading(part).regresses || best.looks_noisy();
            let smoothed = self.attempt(best.clone(), Move::Regress, &mut log, context)?;
            // Without a sign of noise, smoothing may win by chance and then diverge. So it must hold every column.
            if noisy || smoothed.error < best.error.min(1.0) {
                best = smoothed;
            }
            if noisy {
                best = self.or_typical(best, part, context.part(0.0))?;
            }
            for change in self.options.moves(&best.emulator, part, best.design.reading(part).regresses) {
                best = self.attempt(best, change, &mut log, context)?;
            }
            if best.score == before {
                break;
            }
        }
        let mut doubtful = std::iter::once(best.idle_features(part)).chain(log.added);
        doubtful.try_fold(best, |best, group| self.unless_needed(best, group, part, context.part(0.0)))
    }

    /// `best` after a move, if that is worth a trial and gains.
    fn attempt(&self, best: Candidate, change: Move, log: &mut Log, context: Context) -> Result<Candidate> {
        let design = best.design.after(&change, log.part);
        let (old, new) = (best.design.reading(log.part), design.reading(log.part));
        let futile = new.added.len() < old.added.len()
            || log.tried.contains(&design)
            || log.hopeless.contains(&change);
        if futile || log.spent >= MOST_TRIALS || self.is_ample(&best) {
            return Ok(best);
        }
        let cost = if new.regresses { 2 } else { 1 };
        let gain = if new.regresses && !matches!(change, Move::Shares(_)) {
            LEAST_REGRESSION_GAINS[log.part as usize]
        } else {
            LEAST_GAIN
        };
        log.spent += cost;
        log.tried.push(design.clone());
        match (unless_singular(self.challenge(design, log.part, &best, context.part(cost as f64)))?, change) {
            (Some(next), change) if next.score < best.score - gain => {
                if let Move::Read(group) = change {
                    log.added.push(group);
                }
                return Ok(next);
            }
            (Some(next), _) if next.score < best.score + HOPELESS => {}
            (_, change @ (Move::Regress | Move::Kernel | Move::Read(_))) => log.hopeless.push(change),
            _ => {}
        }
        Ok(best)
    }

    /// `best` without these columns, if that is about as good.
    fn unless_needed(
        &self,
        best: Candidate,
        mut group: Vec<Feature>,
        part: Part,
        context: Context,
    ) -> Result<Candidate> {
        group.retain(|feature| best.design.reading(part).added.contains(feature));
        if group.is_empty() {
            return Ok(best);
        }
        let design = best.design.after(&Move::Read(group), part);
        let next = unless_singular(self.challenge(design, part, &best, context))?;
        Ok(next.filter(|next| next.score < best.score + LEAST_GAIN || self.is_ample(next)).unwrap_or(best))
    }

    /// Another design, on the same steps as the `best` so far.
    fn challenge(&self, design: Design, part: Part, best: &Candidate, context: Context) -> Result<Candidate> {
        if design.states != best.design.states && !design.reading(part).regresses {
            return self.begin(design, part, None, context);
        }
        let alike = design.divisors == best.design.divisors;
        let (draft, rows) =
            (Draft::new(self, design, part, Some(best))?, best.bases[part as usize].rows.clone());
        // The trend alone takes a point for each column.
        if draft.pool.points.ncols() > rows.len() / 3 {
            return Err(Error::Singular);
        }
        let mut next = draft.fit(self, rows, alike.then_some(best), context)?;
        next.judge(self, part, context.part(0.0))?;
        Ok(next)
    }

    /// The winner of a search with as many points as help, or else its close rival.
    pub(super) fn finish(&self, mut best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        best.judge(self, part, context.part(0.0))?;
        let mut rival = None;
        if best.design.reading(part).regresses && !self.is_ample(&best) {
            let design = best.design.after(&Move::Regress, part);
            let other = self.options.has_both_kernels().then(|| design.after(&Move::Kernel, part));
            for design in std::iter::once(design).chain(other) {
                let next = unless_singular(self.challenge(design, part, &best, context.part(0.0)))?;
                rival = rival.into_iter().chain(next).min_by(|a: &Candidate, b| a.score.total_cmp(&b.score));
            }
        }
        let Some(rival) = rival.filter(|rival| rival.score < best.score + CLOSE) else {
            return self.grow(best, part, context);
        };
        let (best, rival) =
            (self.grow(best, part, context.part(0.5))?, self.grow(rival, part, context.part(0.5))?);
        Ok(if rival.score < best.score - LEAST_GAIN { rival } else { best })
    }

    /// Adds half as many points again, for as long as that is allowed and needed, and returns the best fit.
    fn grow(&self, mut best: Candidate, part: Part, context: Context) -> Result<Candidate> {
        let draft = Draft::new(self, best.design.clone(), part, Some(&best))?;
        let (most, mut latest) = (self.most_points.min(draft.pool.rows()), best.clone());
        loop {
            let known = latest.bases[part as usize].rows.len();
            if known >= most || self.is_ample(&best) {
                return Ok(best);
            }
            let count = most.min(known + known.div_ceil(2));
            let context = context.part((count - known) as f64 / most as f64);
            let Some(next) = unless_singular(self.extend(&draft, part, &latest, count, context))? else {
                return Ok(best);
            };
            // Points cost time in every prediction, and a regression has already seen the steps between them.
            let regresses = next.design.reading(part).regresses;
            if next.score < best.score - if regresses { LEAST_GAIN } else { 0.0 } {
                best = next.clone();
            } else if regresses && known > best.bases[part as usize].rows.len() {
                return Ok(best);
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
