//! Finds the peaks of the posterior, by climbs from several starts.
//!
//! Starts take turns: a good run that is far from all better ones (Rinnooy Kan and Timmer 1987), and a peak with
//! some unknowns drawn anew, above all those that do nothing there. It ends once the climbs have found the same peaks
//! so often that little is likely to be left (Boender and Rinnooy Kan 1987), or with its share of the budget.
//! It is taken up again with whatever the waves leave.

use rand::RngExt;

use super::climb::{Approach, Climb, distance};
use super::peak::{Peak, is_far_off, strays};
use super::runs::Runs;
use super::starts::{by_error, scout, swapped};
use crate::context::Context;
use crate::error::Result;
use crate::policy::calibration::{
    BASIN, DOUBTFUL_HITS, FIRST_CLIMB_SHARE, FIRST_RADIUS, FIRST_RUNS, NEAR_ERROR, NEGLIGIBLE_MODE, PATIENCE,
    RESERVE, SAME_HEIGHT, SEARCH_SHARE, SPREAD_RUNS, SWAPS, UNEXPLORED,
};
use crate::random::Stream;

#[derive(Default)]
pub struct Search {
    /// Runs that no climb has made or started from.
    scouts: Vec<usize>,
    /// Starts that come before those.
    leads: Vec<usize>,
    climb: Option<Climb>,
    /// The basin in which that began, as on a plateau. To end there is no news.
    began_in: Option<usize>,
    /// The highest first.
    peaks: Vec<Peak>,
    pub climbs: usize,
    /// The tries at running some inputs twice.
    replicates: usize,
    stage: Stage,
    has_swapped: bool,
    /// The runs that it leaves, once it has been taken up again.
    reserve: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Between,
    Scouting,
    /// Around this run.
    Kicking(usize),
    Swapping,
    Climbing,
    Over,
}

impl Search {
    /// The next batch, or none if the search is over. Its last one is spread around the peaks.
    pub fn next(
        &mut self,
        runs: &Runs,
        (budget, temperature): (usize, f64),
        random: &mut Stream,
        context: Context,
    ) -> Result<Option<Vec<Vec<f64>>>> {
        let (made, unknowns, ranked) = (runs.all.len(), runs.unknowns, runs.ranked());
        let first = (FIRST_RUNS * unknowns + 1).min(budget / 4).max(2);
        if self.stage == Stage::Over || (made >= first && ranked.is_empty()) {
            return Ok(None);
        }
        if made < first {
            self.stage = Stage::Scouting;
            let centre = (made == 0).then(|| vec![0.5; unknowns]);
            let spread = scout(runs, first - made.max(1), random, context)?;
            return Ok(Some(centre.into_iter().chain(spread).collect()));
        }
        if !runs.is_replicated && self.climbs == 0 && self.climb.is_none() && self.replicates < 3 {
            self.replicates += 1;
            return Ok(Some(vec![runs.all[ranked[0]].shares.clone()]));
        }
        loop {
            if self.stage != Stage::Climbing {
                if self.stage == Stage::Between
                    && self.climbs > 0
                    && (self.leads.is_empty() || self.is_late(runs, budget))
                {
                    return Ok(Some(self.between_climbs(runs, (budget, temperature), random, context)?));
                }
                let approach = match self.climbs % 3 {
                    1 if self.is_doubtful(runs) => Approach::EarlyTimes,
                    2 => Approach::Residuals,
                    _ => Approach::RelativeErrors,
                };
                let start = self.start(runs);
                self.began_in = start.and_then(|start| self.basin_of(runs, start));
                self.climb = start.map(|start| Climb::new(start, runs, approach));
            }
            let batch = if self.gives_up(runs, budget) { None } else { self.climb.as_mut() };
            if let Some(batch) = batch.and_then(|climb| climb.next(runs, random)) {
                self.stage = Stage::Climbing;
                return Ok(Some(batch));
            }
            self.end_climb(runs);
        }
    }

    /// Takes the search up again, more thoroughly, with runs that the waves did not need. False if that is of no use.
    pub fn resume(&mut self, runs: &Runs, budget: usize, reserve: usize) -> bool {
        let is_first = self.reserve.replace(reserve).is_none();
        let goes_on = is_first && runs.replicates.is_none() && !self.ends(runs, budget);
        if goes_on {
            self.stage = Stage::Between;
        }
        goes_on
    }

    pub fn is_over(&self) -> bool {
        self.stage == Stage::Over
    }

    fn ends(&self, runs: &Runs, budget: usize) -> bool {
        self.is_done(runs) || self.is_late(runs, budget)
    }

    /// Whether there is no room for another climb.
    fn is_late(&self, runs: &Runs, budget: usize) -> bool {
        runs.all.len() + 4 * (runs.unknowns + 1) > self.ceiling(runs, budget)
    }

    /// The budget has cut its last batch short.
    pub fn abandon(&mut self) {
        self.stage = Stage::Over;
    }

    /// Hears of the runs from `first` on. `were_asked` is false for runs that came from elsewhere.
    pub fn learn(&mut self, runs: &Runs, first: usize, were_asked: bool) {
        let new = (first..runs.all.len()).filter(|run| runs.all[*run].score.is_finite());
        match (self.stage, &mut self.climb) {
            (Stage::Climbing, Some(climb)) if were_asked => climb.learn(runs, first),
            (Stage::Kicking(from), _) if were_asked => {
                // One that has changed nothing is still on the same plateau.
                let has_moved =
                    |run: &usize| distance(&runs.relative_errors(*run), &runs.relative_errors(from)) > 0.1;
                self.leads.extend(by_error(runs, new.filter(has_moved)).first().map(|kick| kick.1));
            }
            (Stage::Swapping, _) if were_asked => {
                self.leads.extend(by_error(runs, new).iter().take(SWAPS).map(|swap| swap.1))
            }
            (Stage::Over, _) if were_asked => {}
            _ => self.scouts.extend(new),
        }
    }

    fn between_climbs(
        &mut self,
        runs: &Runs,
        (budget, temperature): (usize, f64),
        random: &mut Stream,
        context: Context,
    ) -> Result<Vec<Vec<f64>>> {
        let (count, left) = (runs.unknowns + 1, budget - runs.all.len());
        if self.ends(runs, budget) {
            self.stage = Stage::Over;
            let each = (SPREAD_RUNS * count).min(left.div_ceil(2));
            let peaks = self.notable(runs).filter(|peak| !peak.is_spread).take((left / (2 * each)).max(1));
            let batch = peaks
                .flat_map(|peak| vec![peak; each])
                .map(|peak| peak.draw(runs, temperature, random))
                .collect();
            self.peaks.iter_mut().for_each(|peak| peak.is_spread = true);
            return Ok(batch);
        }
        // Kicks mend a poor peak, and lead off a plateau.
        let is_poor = |peak: &Peak| {
            let is_suspect = peak.idle.contains(&true) || strays(runs, peak.run);
            is_suspect && (self.hits(runs) < DOUBTFUL_HITS / 2 || is_far_off(runs, peak.run))
        };
        let plateau = self.peaks.iter().position(|peak| peak.idle.contains(&true) && !peak.is_kicked);
        let chosen = if self.peaks.first().is_some_and(is_poor) { Some(0) } else { plateau };
        let Some(chosen) = chosen.filter(|_| self.climbs % 2 == 0) else {
            let is_due = !self.has_swapped && self.hits(runs) > 1;
            let swaps = if is_due { swapped(runs, self.peaks[0].run, random) } else { Vec::new() };
            self.has_swapped |= is_due;
            self.stage = if swaps.is_empty() { Stage::Scouting } else { Stage::Swapping };
            return if swaps.is_empty() { scout(runs, count, random, context) } else { Ok(swaps) };
        };
        (self.stage, self.peaks[chosen].is_kicked) = (Stage::Kicking(self.peaks[chosen].run), true);
        let best = &self.peaks[chosen];
        let kicked = |_| {
            let chosen = random.random_range(0..runs.unknowns);
            let share = |(j, &share): (usize, &f64)| {
                let chance = if best.idle[j] { 0.5 } else { 1.0 / count as f64 };
                if j == chosen || random.random_bool(chance) { random.random() } else { share }
            };
            runs.all[best.run].shares.iter().enumerate().map(share).collect()
        };
        Ok((0..count).map(kicked).collect())
    }

    fn start(&mut self, runs: &Runs) -> Option<usize> {
        let ranked = runs.ranked();
        let (errors, scouts) =
            (by_error(runs, ranked.iter().copied()), by_error(runs, self.scouts.iter().copied()));
        let top = self.peaks.first().map_or(f64::NEG_INFINITY, |peak| runs.all[peak.run].score);
        let isolation = |&(error, run): &(f64, usize)| {
            let better = errors.iter().filter(|other| other.0 < error);
            better
                .map(|other| distance(&runs.all[run].shares, &runs.all[other.1].shares))
                .fold(f64::MAX, f64::min)
        };
        let is_unclimbed = runs.all[ranked[0]].score > top + SAME_HEIGHT;
        let start = if is_unclimbed && (runs.relative_error(ranked[0]) < NEAR_ERROR || self.climbs > 0) {
            Some(ranked[0])
        } else if !self.leads.is_empty() {
            Some(self.leads.remove(0))
        } else {
            let better_half = scouts.iter().take(scouts.len().div_ceil(2).min(100));
            let is_new = |scout: &&(f64, usize)| {
                isolation(scout) > 0.5 * FIRST_RADIUS && self.basin_of(runs, scout.1).is_none()
            };
            // The best lead to the highest peak, and once that is known, the most isolated lead to others.
            let best = better_half.clone().find(is_new).filter(|_| self.hits(runs) < 2);
            best.or_else(|| better_half.max_by(|a, b| isolation(a).total_cmp(&isolation(b))))
                .map(|scout| scout.1)
        };
        self.scouts.retain(|run| Some(*run) != start);
        start
    }

    /// The known peak whose basin a run lies in.
    fn basin_of(&self, runs: &Runs, run: usize) -> Option<usize> {
        let holds = |peak: &Peak| {
            peak.distance(runs, run).powi(2) < BASIN * (runs.unknowns + 4) as f64
                && runs.all[run].score < runs.all[peak.run].score + SAME_HEIGHT
                && runs.all[run].score
                    > runs.all[peak.run].score - BASIN * (runs.unknowns + 4) as f64 - peak.slack
        };
        self.peaks.iter().position(holds)
    }

    /// Whether the climb has reached a known basin, cannot catch up with the best peak, or has run out of runs.
    fn gives_up(&self, runs: &Runs, budget: usize) -> bool {
        let Some(climb) = &self.climb else { return true };
        let behind = self
            .peaks
            .first()
            .map_or(0.0, |best| climb.height(runs, best.run) - climb.height(runs, climb.centre));
        let crawls = climb.gain_over(runs, 2).is_some_and(|gain| PATIENCE * gain < behind - NEGLIGIBLE_MODE);
        let most = if behind > 0.0 {
            self.ceiling(runs, budget)
        } else {
            (FIRST_CLIMB_SHARE * budget as f64) as usize
        };
        let is_late = runs.all.len() >= most && !climb.trail.is_empty();
        self.basin_of(runs, climb.centre).is_some_and(|basin| Some(basin) != self.began_in)
            || (crawls && !climb.is_far)
            || is_late
    }

    fn end_climb(&mut self, runs: &Runs) {
        (self.stage, self.climbs) = (Stage::Between, self.climbs + 1);
        let Some(mut climb) = self.climb.take() else { return };
        climb.is_far = false;
        match self.basin_of(runs, climb.centre) {
            Some(known) => self.peaks[known].hits += usize::from(self.began_in != Some(known)),
            None => self.peaks.extend(Peak::new(&climb, runs)),
        }
        self.peaks.sort_by(|a, b| runs.all[b.run].score.total_cmp(&runs.all[a.run].score));
    }

    /// The peaks that may hold some of the posterior.
    fn notable<'a>(&'a self, runs: &'a Runs) -> impl Iterator<Item = &'a Peak> + Clone {
        let counts = |peak: &&Peak| {
            let (best, least) = (&self.peaks[0], NEGLIGIBLE_MODE + peak.slack);
            peak.log_mass(runs) > best.log_mass(runs) - least
                && runs.all[peak.run].score > runs.all[best.run].score - least - runs.unknowns as f64
        };
        self.peaks.iter().filter(counts)
    }

    /// The climbs that got as high as the best one.
    pub fn hits(&self, runs: &Runs) -> usize {
        let as_high = |peak: &&Peak| {
            runs.all[peak.run].score > runs.all[self.peaks[0].run].score - SAME_HEIGHT - peak.slack
        };
        self.peaks.iter().filter(as_high).map(|peak| peak.hits).sum()
    }

    fn is_doubtful(&self, runs: &Runs) -> bool {
        self.peaks.first().is_none_or(|best| {
            (self.hits(runs) < 2 && self.climbs > 1) || (runs.replicates.is_none() && strays(runs, best.run))
        })
    }

    /// The runs up to which it may go on. A doubtful best peak leaves the waves only what they need.
    fn ceiling(&self, runs: &Runs, budget: usize) -> usize {
        let share = (SEARCH_SHARE * budget as f64) as usize;
        match self.reserve {
            Some(reserve) => budget.saturating_sub(reserve),
            None if self.is_doubtful(runs) => budget - share.min(RESERVE * runs.unknowns),
            None => share,
        }
    }

    fn is_done(&self, runs: &Runs) -> bool {
        let (peaks, hits) =
            (self.notable(runs).count(), self.notable(runs).map(|peak| peak.hits).sum::<usize>());
        let unexplored = UNEXPLORED[usize::from(self.reserve.is_some())];
        let is_explored = (peaks * (peaks + 1)) as f64 <= unexplored * (hits * hits.saturating_sub(1)) as f64;
        let is_trusted = || self.hits(runs) >= DOUBTFUL_HITS && !is_far_off(runs, self.peaks[0].run);
        peaks > 0 && is_explored && (!self.is_doubtful(runs) || is_trusted())
    }
}
