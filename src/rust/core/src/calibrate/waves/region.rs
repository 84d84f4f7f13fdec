//! The runs around each mode, which an emulator of it learns from. They follow from the runs alone.

use faer::{Mat, Side};

use super::runs::Runs;
use crate::calibrate::cells::Cell;
use crate::calibrate::prior::logistic;
use crate::design::spread_rows;
use crate::policy::calibration::{
    CLIFF, FAILED_NEIGHBOURS, MEMBER_DEPTH, MOST_MEMBERS, NEGLIGIBLE_MODE, REACH, SPREAD_RUNS,
};
use crate::small::sum;

/// Linear coordinates in which some runs have about a unit range.
#[derive(Clone)]
pub struct Chart {
    centre: Vec<f64>,
    axes: Mat<f64>,
}

/// So many sds make a unit.
const SPAN: f64 = 6.0;

impl Chart {
    /// Along the unknowns, and along the principal axes of their correlations.
    fn of(shares: &[&[f64]]) -> Option<[Self; 2]> {
        let (count, size) = (shares.len(), shares[0].len());
        let centre: Vec<f64> = (0..size).map(|j| sum(count, |k| shares[k][j]) / count as f64).collect();
        let sd =
            |j: usize| (sum(count, |k| (shares[k][j] - centre[j]).powi(2)) / count as f64).sqrt().max(1e-12);
        let scaling = Mat::from_fn(size, size, |i, j| if i == j { (SPAN * sd(j)).recip() } else { 0.0 });
        let plain = Self { centre: centre.clone(), axes: scaling };
        let places = plain.places(shares.iter().copied());
        let eigen = (places.transpose() * &places / count as f64).self_adjoint_eigen(Side::Lower).ok()?;
        let turn =
            Mat::from_fn(size, size, |i, k| eigen.U()[(i, k)] / (SPAN * eigen.S()[k].max(1e-12).sqrt()));
        let whitened = Self { centre, axes: &plain.axes * turn };
        Some([plain, whitened])
    }

    /// A row for each.
    pub fn places<'a>(&self, shares: impl Iterator<Item = &'a [f64]>) -> Mat<f64> {
        let shares: Vec<&[f64]> = shares.collect();
        Mat::from_fn(shares.len(), self.centre.len(), |k, j| shares[k][j] - self.centre[j]) * &self.axes
    }

    /// The same for points in the sampler's coordinates.
    pub fn places_of_points(&self, points: &[&[f64]]) -> Mat<f64> {
        Mat::from_fn(points.len(), self.centre.len(), |k, j| logistic(points[k][j]) - self.centre[j])
            * &self.axes
    }
}

pub struct Region {
    /// In the sampler's coordinates.
    cell: Cell,
    /// The first so many are the `core`, which lie about where the posterior does, the best first.
    pub members: Vec<usize>,
    pub core: usize,
    /// The cell's other runs that have a score.
    pub others: Vec<usize>,
    /// The runs within its reach that failed, or lie beyond a cliff.
    pub barred: Vec<usize>,
    pub plain: Chart,
    pub whitened: Chart,
    /// Where the barred runs lie, and then where the members do.
    outcomes: Mat<f64>,
}

impl Region {
    /// One for each mode that has enough runs.
    pub fn all(runs: &Runs) -> Vec<Self> {
        let ranked = runs.ranked();
        let points: Vec<&[f64]> =
            ranked[..core_size(runs, &ranked)].iter().map(|run| &runs.all[*run].point[..]).collect();
        let cells = Cell::split(&points, runs.unknowns, runs.unknowns + 3);
        cells.into_iter().filter_map(|cell| Self::new(runs, &ranked, cell)).collect()
    }

    fn new(runs: &Runs, ranked: &[usize], cell: Cell) -> Option<Self> {
        let (size, is_random) = (runs.unknowns as f64, runs.replicates.is_some());
        let mut own: Vec<usize> =
            ranked.iter().copied().filter(|run| cell.holds(&runs.all[*run].point)).collect();
        own.dedup_by(|a, b| !is_random && runs.all[*a].shares == runs.all[*b].shares);
        if own.len() < runs.unknowns + 3 {
            return None;
        }
        let (core, shares) = (core_size(runs, &own), |run: &usize| &runs.all[*run].shares[..]);
        let [plain, whitened] = Chart::of(&own[..core].iter().map(shares).collect::<Vec<_>>())?;
        let is_near = |run: &usize| {
            SPAN * whitened.places([shares(run)].into_iter()).norm_l2() < REACH * (size.sqrt() + 1.0)
        };
        let lowest =
            if is_random { f64::NEG_INFINITY } else { runs.all[own[0]].score - MEMBER_DEPTH * (size + 2.0) };
        let fewest = SPREAD_RUNS * (runs.unknowns + 1);
        let joins =
            |k: &usize| *k < core.max(fewest) || (runs.all[own[*k]].score > lowest && is_near(&own[*k]));
        let mut ranks: Vec<usize> = (0..own.len()).filter(joins).collect();
        let others = (0..own.len()).filter(|k| ranks.binary_search(k).is_err()).map(|k| own[k]).collect();
        if ranks.len() > MOST_MEMBERS {
            let places = whitened.places(ranks.iter().map(|k| shares(&own[*k])));
            ranks = spread_rows(places.as_ref(), MOST_MEMBERS).into_iter().map(|row| ranks[row]).collect();
            ranks.sort_unstable();
        }
        let (core, members) =
            (ranks.partition_point(|k| *k < core), ranks.iter().map(|k| own[*k]).collect::<Vec<_>>());
        let has_failed = |run: &usize| runs.all[*run].means.is_empty() && cell.holds(&runs.all[*run].point);
        let failed: Vec<usize> = (0..runs.all.len()).filter(has_failed).filter(is_near).collect();
        let outcomes = whitened.places(failed.iter().chain(&members).map(shares));
        (core > 0).then_some(Self { cell, members, core, others, barred: failed, plain, whitened, outcomes })
    }

    /// Poor runs become members. But one beyond a cliff would spoil a smooth emulator, and only marks where that is.
    pub fn take_in(&mut self, runs: &Runs, poor: &[usize]) {
        let lowest = runs.all[self.members[0]].score - CLIFF * MEMBER_DEPTH * (runs.unknowns + 2) as f64;
        let is_tame = |run: &usize| runs.all[*run].score > lowest || runs.replicates.is_some();
        let (tame, wild): (Vec<usize>, Vec<usize>) = poor.iter().copied().partition(is_tame);
        self.members.extend(tame);
        self.barred.extend(wild);
        self.outcomes = self
            .whitened
            .places(self.barred.iter().chain(&self.members).map(|run| &runs.all[*run].shares[..]));
    }

    /// Whether a point lies in its cell, and not among barred runs alone.
    pub fn admits(&self, point: &[f64]) -> bool {
        let failures = self.barred.len();
        if failures < FAILED_NEIGHBOURS || !self.cell.holds(point) {
            return self.cell.holds(point);
        }
        let squares = crate::design::squared_distances(
            self.outcomes.as_ref(),
            self.whitened.places_of_points(&[point]).as_ref(),
        );
        let nearest_finished = squares[failures..].iter().copied().fold(f64::INFINITY, f64::min);
        squares[..failures].iter().filter(|square| **square < nearest_finished).count() < FAILED_NEIGHBOURS
    }

    /// A run's point, with the noise of the best run.
    pub fn with_usual_noise(&self, runs: &Runs, run: usize) -> Vec<f64> {
        [&runs.all[run].point[..runs.unknowns], &runs.all[self.members[0]].point[runs.unknowns..]].concat()
    }

    /// With that noise, and without its priors, the log posterior below which a point is of no account.
    pub fn lowest_density(&self, runs: &Runs) -> f64 {
        let best = &runs.all[self.members[0]];
        let explained = runs.likelihood.explain(&best.means, &runs.likelihood.natural(&best.point), None);
        explained.log_density + runs.log_prior(&best.shares) - core_depth(runs)
    }
}

fn core_depth(runs: &Runs) -> f64 {
    NEGLIGIBLE_MODE + runs.unknowns as f64
}

/// How many of the first of some ranked runs lie about where the posterior does. A random simulator's scores say less.
fn core_size(runs: &Runs, ranked: &[usize]) -> usize {
    let Some(&best) = ranked.first() else { return 0 };
    let high = ranked.partition_point(|run| runs.all[*run].score > runs.all[best].score - core_depth(runs));
    let fewest = (2 * runs.unknowns + 4).max(if runs.replicates.is_some() { ranked.len() / 3 } else { 0 });
    high.max(fewest).min(ranked.len())
}
