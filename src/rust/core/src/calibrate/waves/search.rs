//! Finds the peaks of the posterior, by climbs from several starts.
//!
//! Starts take turns: a good run that is far from all better ones (Rinnooy Kan and Timmer 1987), and the best peak with
//! some unknowns drawn anew, above all those that do nothing there. It ends once the climbs have found the same peaks
//! so often that little is likely to be left (Boender and Rinnooy Kan 1987), or with its share of the budget.
//! It is taken up again with whatever the waves leave.

use faer::{Col, Mat, Side};
use rand::RngExt;

use super::climb::{Approach, Climb, distance};
use super::runs::Runs;
use crate::context::Context;
use crate::design::maximin_hypercube;
use crate::error::Result;
use crate::policy::calibration::{
    BASIN, DOUBTFUL_HITS, FIRST_CLIMB_SHARE, FIRST_RUNS, NEAR_ERROR, NEGLIGIBLE_MODE, PATIENCE, RESERVE, SAME_HEIGHT,
    SEARCH_SHARE, SPREAD_RUNS, UNEXPLORED,
};
use crate::random::{Stream, normal};
use crate::small::{dot, sum};

pub struct Peak {
    run: usize,
    /// The lower root of the posterior's precision there, by the shares.
    root: Mat<f64>,
    /// The unknowns that could cross their whole ranges, by their slopes there, without effect.
    idle: Vec<bool>,
    /// The climbs that ended here.
    hits: usize,
    /// What a random simulator leaves open about its height.
    slack: f64,
    /// Whether runs have been spread around it.
    is_spread: bool,
}

#[derive(Default)]
pub struct Search {
    /// Runs that no climb has made or started from.
    scouts: Vec<usize>,
    /// Those of the last batch, if it was drawn around the best peak.
    kicks: Vec<usize>,
    climb: Option<Climb>,
    /// The basin in which that began, as on a plateau. To end there is no news.
    began_in: Option<usize>,
    /// The highest first.
    peaks: Vec<Peak>,
    pub climbs: usize,
    /// The tries at running some inputs twice.
    replicates: usize,
    stage: Stage,
    /// The runs that it leaves, once it has been taken up again.
    reserve: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Between,
    Scouting,
    Kicking,
    Climbing,
    Over,
}

impl Peak {
    fn new(climb: &Climb, runs: &Runs) -> Option<Self> {
        let (mut linear, scatter) = (climb.linear(runs), climb.scatter(runs));
        let idle = (0..runs.unknowns).map(|j| linear.gram[(j, j)] < 100.0).collect();
        linear.gram /= 1.0 + scatter * scatter;
        let root = linear.precision(&runs.all[climb.centre].shares, 0.0).llt(Side::Lower).ok()?.L().to_owned();
        Some(Self { run: climb.centre, root, idle, hits: 1, slack: scatter * (2.0 + scatter), is_spread: false })
    }

    /// In its own sds.
    fn distance(&self, runs: &Runs, run: usize) -> f64 {
        let step = Col::from_fn(runs.unknowns, |j| runs.all[run].shares[j] - runs.all[self.run].shares[j]);
        (self.root.transpose() * step).norm_l2()
    }

    /// Laplace's approximation.
    fn log_mass(&self, runs: &Runs) -> f64 {
        let run = &runs.all[self.run];
        run.score - sum(runs.unknowns, |j| (self.root[(j, j)] * run.shares[j] * (1.0 - run.shares[j])).ln())
    }

    /// From that approximation at a temperature, mirrored at the ends of the ranges.
    fn draw(&self, runs: &Runs, temperature: f64, random: &mut Stream) -> Vec<f64> {
        let mut step = Col::from_fn(runs.unknowns, |_| temperature.sqrt() * normal(random));
        self.root.transpose().solve_upper_triangular_in_place(&mut step);
        let mirrored = |share: f64| 1.0 - (share.rem_euclid(2.0) - 1.0).abs();
        runs.all[self.run].shares.iter().zip(step.iter()).map(|(share, step)| mirrored(share + step)).collect()
    }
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
                if self.stage == Stage::Between && self.climbs > 0 {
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
        self.is_done(runs) || runs.all.len() + 4 * (runs.unknowns + 1) > self.ceiling(runs, budget)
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
            (Stage::Kicking, _) if were_asked => self.kicks = new.collect(),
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
            let batch = peaks.flat_map(|peak| vec![peak; each]).map(|peak| peak.draw(runs, temperature, random)).collect();
            self.peaks.iter_mut().for_each(|peak| peak.is_spread = true);
            return Ok(batch);
        }
        let best = self.peaks.first().filter(|peak| peak.idle.contains(&true) || strays(runs, peak.run));
        // Kicks mend a poor peak. They seldom lead to another that is as good.
        let best = best.filter(|_| self.hits(runs) < DOUBTFUL_HITS / 2 || is_far_off(runs, self.peaks[0].run));
        let Some(best) = best.filter(|_| self.climbs % 2 == 1) else {
            self.stage = Stage::Scouting;
            return scout(runs, count, random, context);
        };
        self.stage = Stage::Kicking;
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
        let errors: Vec<(f64, usize)> = ranked.iter().map(|&run| (runs.relative_error(run), run)).collect();
        let among = |pool: &[usize]| {
            let mut own: Vec<(f64, usize)> = errors.iter().copied().filter(|(_, run)| pool.contains(run)).collect();
            own.sort_by(|a, b| a.0.total_cmp(&b.0));
            own
        };
        let top = self.peaks.first().map_or(f64::NEG_INFINITY, |peak| runs.all[peak.run].score);
        let mut kicks = std::mem::take(&mut self.kicks);
        // A kick that has changed nothing is still on the same plateau.
        kicks.retain(|&run| distance(&runs.relative_errors(run), &runs.relative_errors(self.peaks[0].run)) > 0.1);
        let (scouts, leads) = (among(&self.scouts), runs.all[ranked[0]].score > top + SAME_HEIGHT);
        let isolation = |&(error, run): &(f64, usize)| {
            let better = errors.iter().filter(|other| other.0 < error);
            better.map(|other| distance(&runs.all[run].shares, &runs.all[other.1].shares)).fold(f64::MAX, f64::min)
        };
        let start = if leads && (errors[0].0 < NEAR_ERROR || self.climbs > 0) {
            Some(ranked[0])
        } else if let Some(kick) = among(&kicks).first() {
            Some(kick.1)
        } else {
            let better_half = scouts.iter().take(scouts.len().div_ceil(2).min(100));
            better_half.map(|scout| (isolation(scout), scout.1)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
        };
        self.scouts.retain(|run| Some(*run) != start);
        start
    }

    /// The known peak whose basin a run lies in.
    fn basin_of(&self, runs: &Runs, run: usize) -> Option<usize> {
        let holds = |peak: &Peak| {
            peak.distance(runs, run).powi(2) < BASIN * (runs.unknowns + 4) as f64
                && runs.all[run].score < runs.all[peak.run].score + SAME_HEIGHT
                && runs.all[run].score > runs.all[peak.run].score - BASIN * (runs.unknowns + 4) as f64 - peak.slack
        };
        self.peaks.iter().position(holds)
    }

    /// Whether the climb has reached a known basin, cannot catch up with the best peak, or has run out of runs.
    fn gives_up(&self, runs: &Runs, budget: usize) -> bool {
        let Some(climb) = &self.climb else { return true };
        let behind = self.peaks.first().map_or(0.0, |best| climb.height(runs, best.run) - climb.height(runs, climb.centre));
        let crawls = climb.gain_over(runs, 2).is_some_and(|gain| PATIENCE * gain < behind - NEGLIGIBLE_MODE);
        let most = if behind > 0.0 { self.ceiling(runs, budget) } else { (FIRST_CLIMB_SHARE * budget as f64) as usize };
        let is_late = runs.all.len() >= most && !climb.trail.is_empty();
        self.basin_of(runs, climb.centre).is_some_and(|basin| Some(basin) != self.began_in) || (crawls && !climb.is_far) || is_late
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
        let as_high = |peak: &&Peak| runs.all[peak.run].score > runs.all[self.peaks[0].run].score - SAME_HEIGHT - peak.slack;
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
        let (peaks, hits) = (self.notable(runs).count(), self.notable(runs).map(|peak| peak.hits).sum::<usize>());
        let unexplored = UNEXPLORED[usize::from(self.reserve.is_some())];
        let is_explored = (peaks * (peaks + 1)) as f64 <= unexplored * (hits * hits.saturating_sub(1)) as f64;
        let is_trusted = || self.hits(runs) >= DOUBTFUL_HITS && !is_far_off(runs, self.peaks[0].run);
        peaks > 0 && is_explored && (!self.is_doubtful(runs) || is_trusted())
    }
}

/// Whether a run's residuals are plainly larger than the noise.
fn is_far_off(runs: &Runs, run: usize) -> bool {
    let residuals = runs.residuals(run, run);
    let count = residuals.len() as f64;
    runs.replicates.is_none() && dot(&residuals, &residuals) > 2.0 * count + 4.0 * (2.0 * count).sqrt()
}

/// The same, or whether they are too much like their neighbours.
fn strays(runs: &Runs, run: usize) -> bool {
    let residuals = runs.residuals(run, run);
    is_far_off(runs, run) || dot(&residuals, &residuals[1..]) > 0.5 * dot(&residuals, &residuals)
}

/// A Latin hypercube, of which every other point follows the priors and the rest the ranges.
fn scout(runs: &Runs, count: usize, random: &mut Stream, context: Context) -> Result<Vec<Vec<f64>>> {
    let design = maximin_hypercube(count, runs.unknowns, random.random(), context.part(0.0))?;
    let share = |row: usize, j: usize| match row % 2 {
        0 => design[(row, j)],
        _ => runs.likelihood.priors[j].quantile(design[(row, j)]),
    };
    Ok((0..count).map(|row| (0..runs.unknowns).map(|j| share(row, j)).collect()).collect())
}
