//! One climb to a peak of the posterior, by Gauss-Newton steps within a trust region (Moré 1978).
//!
//! Slopes come from a batch of finite differences, whose steps are sized by their effect. Each trial then corrects
//! them (Broyden 1965), so a batch serves several steps. Far from the data it fits relative errors instead of residuals.

use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, Side};
use rand::RngExt;

use super::runs::Runs;
use crate::policy::calibration::{
    DIFFERENCE_EFFECT, FIRST_DIFFERENCE, FIRST_HORIZON, FIRST_RADIUS, LEAST_GAIN, NEAR_ERROR, RELATIVE_SD,
    WIDEST_DIFFERENCE,
};
use crate::random::Stream;
use crate::small::{dot, sum};

pub struct Climb {
    pub centre: usize,
    /// Whether it still fits relative errors.
    pub is_far: bool,
    /// The share of the data's times that it fits so far.
    horizon: f64,
    radius: f64,
    differences: Vec<f64>,
    /// Pairs of runs, whose differences make up the slopes in turn. It is empty when those are due again.
    secants: Vec<(usize, usize)>,
    /// The trials since the last batch of differences that have moved the centre.
    moves: usize,
    /// The centre at each such batch.
    pub trail: Vec<usize>,
    asked: Asked,
}

/// What a climb fits first. Each has false peaks of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Approach {
    RelativeErrors,
    /// The same over a span that grows, which keeps an oscillation in phase.
    EarlyTimes,
    Residuals,
}

enum Asked {
    /// The unknowns that were moved, and whether that was the second try.
    Differences(Vec<usize>, bool),
    /// The unknowns whose differences failed.
    Again(Vec<usize>),
    /// The gain that is expected.
    Trial(f64),
    Nothing,
}

/// Half the sum of squares of linear residuals, less the log prior.
pub struct Linear<'a> {
    runs: &'a Runs,
    centre: &'a [f64],
    /// J'J and J'r.
    pub gram: Mat<f64>,
    pull: Col<f64>,
    size: f64,
}

impl Linear<'_> {
    /// Over the centre.
    fn gain(&self, at: &[f64]) -> f64 {
        let step = Col::from_fn(at.len(), |j| at[j] - self.centre[j]);
        let squares = step.transpose() * (&self.pull + 0.5 * (&self.gram * &step));
        self.runs.log_prior(at) - self.runs.log_prior(self.centre) - squares
    }

    /// Of the posterior there, with a `ridge`.
    pub fn precision(&self, at: &[f64], ridge: f64) -> Mat<f64> {
        let mut precision = self.gram.clone();
        for (j, (prior, share)) in self.runs.likelihood.priors.iter().zip(at).enumerate() {
            precision[(j, j)] += ridge - prior.log_density_near(*share)[2] + 1e-13 * self.gram[(j, j)];
        }
        precision
    }

    /// By Newton's method. The prior is a barrier that keeps it inside the ranges.
    fn best_with(&self, ridge: f64) -> Vec<f64> {
        let merit = |at: &[f64]| self.gain(at) - 0.5 * ridge * distance(at, self.centre).powi(2);
        let (mut at, mut height) = (self.centre.to_vec(), 0.0);
        for _ in 0..40 {
            let moved = Col::from_fn(at.len(), |j| at[j] - self.centre[j]);
            let by_prior =
                Col::from_fn(at.len(), |j| self.runs.likelihood.priors[j].log_density_near(at[j])[1]);
            let slope = by_prior - &self.pull - &self.gram * &moved - ridge * &moved;
            let Ok(cholesky) = self.precision(&at, ridge).llt(Side::Lower) else { break };
            let step = cholesky.solve(slope);
            let room = |j: usize| 0.9 * if step[j] > 0.0 { 1.0 - at[j] } else { at[j] } / step[j].abs();
            let longest = (0..at.len()).map(room).fold(1.0, f64::min);
            let along = |halvings: i32| -> Vec<f64> {
                (0..at.len()).map(|j| at[j] + step[j] * longest / 2f64.powi(halvings)).collect()
            };
            let Some(next) = (0..6).map(along).find(|next| merit(next) > height) else { break };
            let before = std::mem::replace(&mut height, merit(&next));
            at = next;
            if longest == 1.0 && height - before < 1e-3 * height {
                break;
            }
        }
        at
    }

    fn best_within(&self, radius: f64) -> Vec<f64> {
        let free = self.best_with(0.0);
        if distance(&free, self.centre) <= radius {
            return free;
        }
        let (mut loose, mut tight, mut best) = (-5.0, 80.0, self.centre.to_vec());
        for _ in 0..10 {
            let middle: f64 = 0.5 * (loose + tight);
            let at = self.best_with(middle.exp());
            if distance(&at, self.centre) <= radius { (tight, best) = (middle, at) } else { loose = middle }
        }
        best
    }
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    sum(a.len(), |j| (a[j] - b[j]).powi(2)).sqrt()
}

impl Climb {
    pub fn new(start: usize, runs: &Runs, approach: Approach) -> Self {
        Self {
            centre: start,
            is_far: approach != Approach::Residuals,
            horizon: if approach == Approach::EarlyTimes { FIRST_HORIZON } else { 1.0 },
            radius: FIRST_RADIUS * (runs.unknowns as f64).sqrt(),
            differences: vec![
                if runs.replicates.is_some() { WIDEST_DIFFERENCE } else { FIRST_DIFFERENCE };
                runs.unknowns
            ],
            secants: Vec::new(),
            moves: 0,
            trail: Vec::new(),
            asked: Asked::Nothing,
        }
    }

    fn residuals(&self, runs: &Runs, run: usize) -> Vec<f64> {
        match self.is_far {
            true => {
                let errors = runs.relative_errors(run).into_iter().zip(&runs.lateness);
                errors
                    .map(
                        |(error, lateness)| if *lateness <= self.horizon { error / RELATIVE_SD } else { 0.0 },
                    )
                    .collect()
            }
            false => runs.residuals(run, self.centre),
        }
    }

    /// What it climbs.
    pub fn height(&self, runs: &Runs, run: usize) -> f64 {
        if !self.is_far || !runs.all[run].score.is_finite() {
            return runs.all[run].score;
        }
        let residuals = self.residuals(runs, run);
        runs.log_prior(&runs.all[run].shares) - 0.5 * dot(&residuals, &residuals)
    }

    /// How far a random simulator's residuals lie from their mean.
    pub fn scatter(&self, runs: &Runs) -> f64 {
        runs.replicates
            .map_or(0.0, |(a, b)| distance(&self.residuals(runs, a), &self.residuals(runs, b)) / 2f64.sqrt())
    }

    pub fn linear<'a>(&self, runs: &'a Runs) -> Linear<'a> {
        let own = self.residuals(runs, self.centre);
        let mut slopes = Mat::zeros(own.len(), runs.unknowns);
        for &(from, to) in &self.secants {
            let step = Col::from_fn(runs.unknowns, |j| runs.all[to].shares[j] - runs.all[from].shares[j]);
            let [before, after] = [from, to].map(|run| self.residuals(runs, run));
            let surprise = ColRef::from_slice(&after) - ColRef::from_slice(&before) - &slopes * &step;
            if surprise.is_all_finite() && step.squared_norm_l2() > 0.0 {
                slopes += surprise * step.transpose() / step.squared_norm_l2();
            }
        }
        let (gram, pull) = (slopes.transpose() * &slopes, slopes.transpose() * ColRef::from_slice(&own));
        Linear { runs, centre: &runs.all[self.centre].shares, gram, pull, size: dot(&own, &own).sqrt() }
    }

    /// What it has gained over its last so many batches of differences, if it has had those.
    pub fn gain_over(&self, runs: &Runs, batches: usize) -> Option<f64> {
        let then = self.trail[self.trail.len().checked_sub(batches + 1)?];
        Some(self.height(runs, self.centre) - self.height(runs, then))
    }

    /// The next batch, or none at the peak.
    pub fn next(&mut self, runs: &Runs, random: &mut Stream) -> Option<Vec<Vec<f64>>> {
        if let Asked::Again(failed) = std::mem::replace(&mut self.asked, Asked::Nothing) {
            failed.iter().for_each(|j| self.differences[*j] *= -0.5);
            return Some(self.ask_differences(runs, failed, true));
        }
        if self.is_far && self.horizon >= 1.0 && runs.relative_error(self.centre) < NEAR_ERROR {
            self.come_near();
        }
        if self.secants.is_empty() {
            let signed = |size: &mut f64| {
                *size = size.abs() * random.random_range(0.9..1.1) * [-1.0, 1.0][random.random_range(0..2)]
            };
            self.differences.iter_mut().for_each(signed);
            self.trail.push(self.centre);
            self.moves = 0;
            return Some(self.ask_differences(runs, (0..runs.unknowns).collect(), false));
        }
        let (linear, scatter) = (self.linear(runs), self.scatter(runs));
        let effect = (DIFFERENCE_EFFECT + 5.0 * scatter).max(0.01 * linear.size);
        let widest = if scatter > 0.0 { FIRST_RADIUS } else { WIDEST_DIFFERENCE };
        for (j, difference) in self.differences.iter_mut().enumerate().filter(|_| self.moves == 0) {
            *difference = (effect / linear.gram[(j, j)].sqrt()).min(widest).max(1e-7);
        }
        let least = LEAST_GAIN + scatter + if self.is_far { 0.01 * linear.size.powi(2) } else { 0.0 };
        let trial = linear.best_within(self.radius);
        let (gain, stalled) =
            (linear.gain(&trial), self.gain_over(runs, 2).is_some_and(|gain| gain < 2.0 * least));
        if gain > least && !stalled && self.moves <= runs.unknowns {
            self.asked = Asked::Trial(gain);
            return Some(vec![trial]);
        }
        if stalled || self.moves == 0 || self.gain_over(runs, 0).is_some_and(|gain| gain < 10.0 * LEAST_GAIN)
        {
            if !self.is_far {
                return None;
            }
            self.come_near();
        } else {
            self.secants.clear();
        }
        self.next(runs, random)
    }

    fn come_near(&mut self) {
        (self.is_far, self.horizon) = (self.horizon < 1.0, 2.0 * self.horizon);
        self.radius = self.radius.max(0.5 * FIRST_RADIUS);
        self.trail.drain(..self.trail.len().saturating_sub(1));
    }

    fn ask_differences(&mut self, runs: &Runs, unknowns: Vec<usize>, again: bool) -> Vec<Vec<f64>> {
        let moved = |&j: &usize| {
            let (mut shares, by) = (runs.all[self.centre].shares.clone(), self.differences[j]);
            shares[j] += if (1e-9..1.0 - 1e-9).contains(&(shares[j] + by)) { by } else { -by };
            shares
        };
        let batch = unknowns.iter().map(moved).collect();
        self.asked = Asked::Differences(unknowns, again);
        batch
    }

    /// Hears that its last batch has become the runs from `first` on.
    pub fn learn(&mut self, runs: &Runs, first: usize) {
        let has_score = |run: usize| runs.all[run].score.is_finite();
        match std::mem::replace(&mut self.asked, Asked::Nothing) {
            Asked::Differences(unknowns, again) => {
                let made = first..first + unknowns.len();
                // A pair of one run says nothing, but marks the batch as made.
                self.secants.extend(
                    made.clone().map(|run| (self.centre, if has_score(run) { run } else { self.centre })),
                );
                let failed: Vec<usize> =
                    made.filter(|run| !has_score(*run)).map(|run| unknowns[run - first]).collect();
                if !again && !failed.is_empty() {
                    self.asked = Asked::Again(failed);
                }
            }
            Asked::Trial(expected) => {
                let length = distance(&runs.all[first].shares, &runs.all[self.centre].shares);
                let gain = self.height(runs, first) - self.height(runs, self.centre);
                let (is_fresh, is_tame) = (self.moves == 0, gain > -10.0 * expected);
                if is_tame {
                    self.secants.push((self.centre, first));
                }
                if gain > 0.0 {
                    (self.centre, self.moves) = (first, self.moves + 1);
                }
                if gain > 0.5 * expected {
                    self.radius = self.radius.max(2.0 * length);
                } else if gain < 0.1 * expected && is_fresh {
                    self.radius = length * if is_tame { 0.5 } else { 0.3 };
                } else if gain < 0.1 * expected {
                    self.radius = self.radius.min(length).max(0.5 * self.radius);
                    self.secants.clear();
                }
            }
            Asked::Again(_) | Asked::Nothing => {}
        }
    }
}
