//! Whole runs as the direct strategy sees them: a point for each, and its series at common times.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::{Run, TrainingSet, scattered};
use crate::coordinates::{Reduction, Scaling, Warp};
use crate::direct::features::{Features, Patterns, SAME, forcing_means, running_sums, setting};
use crate::direct::times::Spot;
use crate::error::Result;
use crate::policy::direct::{
    FEWEST_ANALOGUES, KEPT_RUNS, PATTERN_ACCURACY, PATTERNS, RUNS_A_PATTERN, SPAN_TO_TRY_LOG, UNLIKE,
};
use crate::policy::scales::SPAN_FOR_LOG;
use crate::policy::training::FEW_STATES;
use crate::small::{deviation, extent, mean, thin};

pub struct Ensemble<'a> {
    pub set: &'a TrainingSet<'a>,
    /// Places among the set's whole runs, in an order without a pattern. Replicates are next to each other.
    pub runs: Vec<usize>,
    /// For each of those, a number that it shares with its replicates. They rise from 0.
    pub units: Vec<usize>,
    pub ages: Vec<f64>,
    pub features: Features,
    /// A row for each run.
    pub points: Mat<f64>,
}

/// Some rows, and the runs of the ensemble that are known in all of them.
pub struct Piece {
    pub rows: Range<usize>,
    pub runs: Vec<usize>,
}

impl Run<'_> {
    /// The rows that the path itself passes through: all but its detours, and the steps back from them.
    pub fn path_rows(&self) -> impl Iterator<Item = usize> + Clone {
        let is_detour = |row: usize| self.schedule.undoes(row) || row > 0 && self.schedule.undoes(row - 1);
        (0..self.truth.nrows()).filter(move |row| !is_detour(*row))
    }

    /// The ages at which it has a column, and its values there.
    fn known(&self, column: usize) -> (Vec<f64>, Vec<f64>) {
        let all = self.path_rows().map(|row| (self.schedule.age(row), self.truth[(row, column)]));
        all.filter(|(_, value)| !value.is_nan()).unzip()
    }

    fn ages(&self) -> Vec<f64> {
        self.path_rows().map(|row| self.schedule.age(row)).collect()
    }
}

impl<'a> Ensemble<'a> {
    /// Of at most so many runs. Those in `first` come first.
    pub fn new(set: &'a TrainingSet, first: &[usize], most: usize) -> Result<Self> {
        let all = set.whole_runs();
        let others = scattered(all.len()).into_iter().filter(|run| !first.contains(run));
        let order: Vec<usize> = first.iter().copied().chain(others).take(most).collect();
        let runs: Vec<&Run> = order.iter().map(|run| &all[*run]).collect();
        let ages = common_ages(&runs);
        let mut features = find_features(set, &runs, &ages)?;
        let raw: Vec<Vec<f64>> =
            runs.iter().map(|run| features.point(&run.start, &run.schedule, &ages)).collect();
        let original = |index: usize| raw.iter().position(|other| *other == raw[index]).unwrap_or(index);
        let mut sorted: Vec<(usize, usize)> = (0..raw.len()).map(|index| (original(index), index)).collect();
        sorted.sort_unstable();
        let replicates = sorted.chunk_by(|a, b| a.0 == b.0).enumerate();
        let units = replicates.flat_map(|(unit, members)| std::iter::repeat_n(unit, members.len())).collect();
        let points = Mat::from_fn(raw.len(), features.count(), |row, feature| raw[sorted[row].1][feature]);
        features.scaling = Scaling::of(points.as_ref());
        let (points, runs) =
            (features.scaling.unit_matrix(points.as_ref()), sorted.iter().map(|own| order[own.1]).collect());
        Ok(Self { set, runs, units, ages, features, points })
    }

    pub fn run(&self, index: usize) -> &Run<'a> {
        self.set.run(self.runs[index])
    }

    /// A row for each run, with these columns at every age, column after column. What a run did not reach is NaN.
    pub fn series(&self, columns: &[usize]) -> Mat<f64> {
        let rows = self.ages.len();
        let mut series = Mat::full(self.runs.len(), columns.len() * rows, f64::NAN);
        for index in 0..self.runs.len() {
            let (run, own) = (self.run(index), self.run(index).path_rows().count());
            let on_grid = is_prefix(&run.ages(), &self.ages);
            for (first, &column) in (0..).step_by(rows).zip(columns) {
                let (ages, values) = run.known(column);
                for row in (0..rows).filter(|_| !ages.is_empty()) {
                    series[(index, first + row)] = match on_grid && values.len() == own {
                        true => values.get(row).copied().unwrap_or(f64::NAN),
                        false => Spot::of(&ages, self.ages[row]).read(&ages, |row| values[row]).0,
                    };
                }
            }
        }
        series
    }

    /// As `Direct::gaps`. No held-out run can show that error, if none has the column there.
    pub fn gaps(&self) -> Vec<f64> {
        let (rows, count) = (self.ages.len(), self.runs.len().min(FEWEST_ANALOGUES));
        let mut squares = Vec::new();
        for run in (0..count).map(|index| self.run(index)).filter(|run| !run.truth.is_all_finite()) {
            squares.resize(rows * run.truth.ncols(), 0.0);
            for (column, squares) in squares.chunks_mut(rows).enumerate() {
                let (ages, values) = run.known(column);
                for (square, age) in squares.iter_mut().zip(&self.ages).filter(|_| !ages.is_empty()) {
                    *square += Spot::of(&ages, *age).read(&ages, |row| values[row]).1.powi(2) / count as f64;
                }
            }
        }
        squares.into_iter().map(f64::sqrt).collect()
    }

    /// The first and the last age at which the first run has a column.
    pub fn reach(&self, column: usize) -> Option<(f64, f64)> {
        let (ages, _) = self.run(0).known(column);
        ages.first().copied().zip(ages.last().copied())
    }

    /// Cuts the ages where many runs end or begin, so that the short ones teach the early times and the long ones the
    /// late. Ages with fewer than `least` distinct runs are left out.
    pub fn pieces(&self, series: MatRef<'_, f64>, least: usize) -> Vec<Piece> {
        let rows = self.ages.len();
        let knows = |run: usize, row: usize| {
            (row..series.ncols()).step_by(rows).all(|cell| !series[(run, cell)].is_nan())
        };
        let enough = |runs: &[usize]| runs.chunk_by(|a, b| self.units[*a] == self.units[*b]).count() >= least;
        let (mut pieces, mut most): (Vec<Piece>, usize) = (Vec::new(), 0);
        for row in 0..rows {
            let known: Vec<usize> = (0..self.runs.len()).filter(|run| knows(*run, row)).collect();
            if let Some(piece) = pieces.last_mut().filter(|piece| piece.rows.end == row) {
                let kept: Vec<usize> =
                    piece.runs.iter().copied().filter(|run| known.binary_search(run).is_ok()).collect();
                most = most.max(known.len());
                if kept.len() as f64 >= KEPT_RUNS * most as f64 && enough(&kept) {
                    (piece.rows.end, piece.runs) = (row + 1, kept);
                    continue;
                }
            }
            most = known.len();
            pieces.extend(enough(&known).then_some(Piece { rows: row..row + 1, runs: known }));
        }
        pieces
    }
}

fn is_prefix(ages: &[f64], grid: &[f64]) -> bool {
    let slack = 1e-10 * grid[grid.len() - 1];
    ages.len() <= grid.len() && ages.iter().zip(grid).all(|(own, common)| (own - common).abs() <= slack)
}

/// Those of the longest run, if the others share them. Otherwise they crowd where the runs' own do.
fn common_ages(runs: &[&Run]) -> Vec<f64> {
    let all: Vec<Vec<f64>> = runs.iter().map(|run| run.ages()).collect();
    let longest = all.iter().max_by_key(|ages| ages.len()).cloned().unwrap_or_default();
    if all.iter().all(|ages| is_prefix(ages, &longest)) {
        return longest;
    }
    let mut pooled = all.concat();
    pooled.sort_by(f64::total_cmp);
    let end = pooled[pooled.len() - 1];
    pooled.dedup_by(|later, earlier| *later - *earlier <= 1e-10 * end);
    let mut ages = thin(&pooled[..pooled.len() - 1], 4 * longest.len());
    // The last age that each share of the runs reaches, so that none of those is lost between two others.
    let mut ends: Vec<f64> = all.iter().map(|own| own[own.len() - 1]).collect();
    ends.sort_by(f64::total_cmp);
    ages.extend(thin(&ends, 16).into_iter().chain([end]));
    ages.sort_by(f64::total_cmp);
    ages.dedup_by(|later, earlier| *later - *earlier <= 1e-10 * end);
    ages
}

/// Their scaling leaves them as they are.
fn find_features(set: &TrainingSet, runs: &[&Run], ages: &[f64]) -> Result<Features> {
    let (states, inputs) = (set.states(), set.inputs());
    let forcings: Vec<usize> = (0..inputs)
        .filter(|&input| runs.iter().any(|run| run.schedule.inputs[input].values.nrows() > 1))
        .collect();
    let values = |place: usize| runs.iter().map(move |run| setting(&run.start, &run.schedule, place));
    let spans: Vec<(f64, f64)> = (0..=states + inputs).map(|place| extent(values(place))).collect();
    let is_forcing = |place: usize| place >= states && forcings.contains(&(place - states));
    let varies = |place: usize| {
        let size = if place == states + inputs { ages[ages.len() - 1] } else { spans[place].1.abs() };
        spans[place].1 - spans[place].0 > 1e-3 * SAME * size
    };
    let fixed = (0..spans.len())
        .map(|place| if varies(place) || is_forcing(place) { f64::NAN } else { spans[place].0 });
    let (most, mut patterns) =
        ((runs.len() / RUNS_A_PATTERN).clamp(1, PATTERNS[PATTERNS.len() - 1]), Vec::new());
    let many_starts = (0..states).filter(|state| varies(*state)).count() > FEW_STATES;
    if many_starts {
        let starts = Mat::from_fn(runs.len(), states, |run, state| runs[run].start.latest(state));
        patterns.push(find_patterns(None, starts.as_ref(), set.sizes[..states].to_vec(), most)?);
    }
    for &input in &forcings {
        let means: Vec<Vec<f64>> =
            runs.iter().map(|run| forcing_means(&run.start, &run.schedule, input, ages)).collect();
        let usual = |row: usize| {
            let usual = mean(means.iter().map(|own| own[row])) * (ages[row + 1] - ages[row]);
            if usual.is_nan() { 0.0 } else { usual }
        };
        let sums: Vec<Vec<f64>> = means.iter().map(|own| running_sums(own, ages, usual)).collect();
        let sums = Mat::from_fn(runs.len(), ages.len() - 1, |run, row| sums[run][row]);
        let sizes = vec![sums.norm_max().max(1e-300); ages.len() - 1];
        patterns.push(find_patterns(Some(input), sums.as_ref(), sizes, most)?);
    }
    let alone = (0..spans.len())
        .filter(|&place| varies(place) && !is_forcing(place) && (place >= states || !many_starts));
    let scales = |place: usize| {
        let ((lowest, highest), asked) = (spans[place], set.goal.logs[..states + inputs].get(place));
        let log = Warp::log(if lowest > 0.0 { 1e-3 * lowest } else { 0.1 * highest });
        let warps = match asked {
            Some(Some(true)) if place >= states && lowest >= 0.0 => vec![log],
            Some(None | Some(true)) if lowest > 0.0 && highest > SPAN_FOR_LOG * lowest => {
                vec![log, Warp::LINEAR]
            }
            Some(None | Some(true)) if lowest > 0.0 && highest > SPAN_TO_TRY_LOG * lowest => {
                vec![Warp::LINEAR, log]
            }
            _ => vec![Warp::LINEAR],
        };
        warps.into_iter().map(move |warp| (place, warp))
    };
    let (fixed, scalars) = (fixed.collect(), alone.flat_map(scales).collect());
    let features = Features { fixed, scalars, patterns, scaling: Scaling::default() };
    Ok(Features { scaling: Scaling::identity(features.count()), ..features })
}

/// `values` has a row for each run.
fn find_patterns(
    forcing: Option<usize>,
    values: MatRef<'_, f64>,
    sizes: Vec<f64>,
    most: usize,
) -> Result<Patterns> {
    let spread = |(column, size): (faer::ColRef<'_, f64>, &f64)| {
        deviation((0..column.nrows()).map(|run| column[run] - column[0])) / size
    };
    let spread = values.col_iter().zip(&sizes).map(spread).fold(0.0, f64::max);
    let mut basis = Reduction::of(values, sizes, PATTERN_ACCURACY * spread, most)?;
    if spread <= SAME {
        basis.vectors = Mat::zeros(values.ncols(), 0);
    }
    let rounding = 10.0 * SAME * (values.ncols() as f64).sqrt();
    let mut patterns = Patterns { forcing, basis, most_misses: [rounding, 10.0 * SAME] };
    for row in values.row_iter() {
        let misses = patterns.misses(&row.iter().copied().collect::<Vec<_>>());
        patterns.most_misses.iter_mut().zip(misses).for_each(|(most, miss)| *most = most.max(UNLIKE * miss));
    }
    Ok(patterns)
}
