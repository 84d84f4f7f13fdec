//! Fits one patch of a direct emulator. Its scale, kernel and features are chosen one after another by leave-one-out
//! errors, which come in closed form. They are measured in natural units, as the stepwise ones are.

use std::ops::Range;

use faer::{Mat, MatRef, concat};

use super::cells::{Cells, expand};
use super::components::{Block, Components};
use super::neighbours::HeldOutErrors;
use crate::context::Context;
use crate::coordinates::{Reduction, Warp};
use crate::design::select_rows;
use crate::direct::Patch;
use crate::direct::analogues::Analogues;
use crate::error::{Error, Result};
use crate::gp::fit::Settings;
use crate::kernel::Family;
use crate::policy::direct::{
    ACCURACY, ANALOGUE_SCORES, HASTY_RUNS, LEAST_GAIN, LEAST_UNTUNED, MOST_ANALOGUES, MOST_COMPONENTS,
    PATTERNS, SEARCH_CELLS, TUNING_RUNS,
};
use crate::policy::search::AMPLE;
use crate::policy::validation::WORST_ERROR;
use crate::small::{mean, sum};
use crate::training::ensemble::{Ensemble, Piece};
use crate::training::scales::Depth;

#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    /// One for each column of the patch.
    pub warps: Vec<Warp>,
    pub family: Family,
    pub features: Vec<usize>,
}

/// Some columns of some runs.
pub struct Table<'a> {
    pub ensemble: &'a Ensemble<'a>,
    pub columns: &'a [usize],
    pub runs: &'a [usize],
    /// For a first look at the error: one kernel, from few runs, with no further check.
    hasty: bool,
    cells: Cells,
}

/// A patch, and what it gives each of its analogues without having seen that run: a column of warped means, and one
/// of their variances.
pub struct Fitted {
    pub patch: Patch,
    pub means: Mat<f64>,
    pub variances: Mat<f64>,
    /// See `Learned::mean_shares`.
    pub mean_share: f64,
}

/// The sets of features to try, the likeliest first: those of other scales, and then those of other counts of patterns.
pub fn feature_sets(ensemble: &Ensemble) -> [Vec<Vec<usize>>; 2] {
    let (scalars, patterns) = (&ensemble.features.scalars, &ensemble.features.patterns);
    let all: Vec<usize> = (0..scalars.len()).collect();
    let on_scale = |logged: Option<bool>| {
        let pick = |options: &[usize]| {
            let suits = |option: &&usize| Some(scalars[**option].1.offset.is_some()) == logged;
            *options.iter().find(suits).unwrap_or(&options[0])
        };
        all.chunk_by(|a, b| scalars[*a].0 == scalars[*b].0).map(pick).collect()
    };
    let leading = |count: usize| {
        let (mut first, mut features) = (scalars.len(), Vec::new());
        for rank in patterns.iter().map(|own| own.basis.rank()) {
            features.extend(first..first + rank.min(count));
            first += rank;
        }
        features
    };
    [[None, Some(true), Some(false)].map(on_scale).to_vec(), PATTERNS.map(leading).to_vec()]
}

impl<'a> Table<'a> {
    /// `series` is from `Ensemble::series`.
    pub fn new(
        ensemble: &'a Ensemble,
        (columns, sizes): (&'a [usize], &'a [f64]),
        series: MatRef<'_, f64>,
        piece: &'a Piece,
        hasty: bool,
    ) -> Self {
        let (length, rows) = (piece.rows.len(), ensemble.ages.len());
        let value = |run: usize, cell: usize| {
            series[(piece.runs[run], cell / length * rows + piece.rows.start + cell % length)]
        };
        let owners: Vec<usize> = (0..columns.len() * length).map(|cell| cell / length).collect();
        let values = Mat::from_fn(piece.runs.len(), owners.len(), value);
        let sizes = columns.iter().map(|column| sizes[*column]).collect();
        Self { ensemble, columns, runs: &piece.runs, hasty, cells: Cells { values, owners, sizes } }
    }

    /// The runs and the cells that are enough to compare candidates on. The golden ratio falls in with no period.
    fn sample(&self) -> Self {
        let (rows, count) = (self.tuning_rows(), self.cells.owners.len());
        let mut cells: Vec<usize> = match count <= SEARCH_CELLS {
            true => (0..count).collect(),
            false => (0..SEARCH_CELLS)
                .map(|k| ((k as f64 * 0.618_033_988_749_895).fract() * count as f64) as usize)
                .collect(),
        };
        cells.sort_unstable();
        let Cells { values, owners, sizes } = &self.cells;
        let values = Mat::from_fn(rows.len(), cells.len(), |run, k| values[(rows.start + run, cells[k])]);
        let owners = cells.iter().map(|cell| owners[*cell]).collect();
        Self { runs: &self.runs[rows], cells: Cells { values, owners, sizes: sizes.clone() }, ..*self }
    }

    /// The runs that kernels are tuned on: the last ones, or all if too few would be left to validate on.
    fn tuning_rows(&self) -> Range<usize> {
        let (runs, most) = (self.runs.len(), if self.hasty { HASTY_RUNS } else { TUNING_RUNS });
        if runs >= most + if self.hasty { 0 } else { LEAST_UNTUNED } { runs - most..runs } else { 0..runs }
    }

    fn reduce(&self, warps: &[Warp]) -> Result<(Reduction, Mat<f64>)> {
        self.cells.reduce(warps, ACCURACY * self.ensemble.set.goal.tolerance.min(0.01), MOST_COMPONENTS)
    }

    /// The log of the root mean squared error of the first runs, whose predicted `scores` have a row each.
    fn score(&self, warps: &[Warp], basis: &Reduction, scores: MatRef<'_, f64>) -> f64 {
        let means = expand(basis, scores);
        let of_run = |run: usize| {
            let miss = |cell: usize| self.cells.miss(warps, (run, cell), means[(cell, run)]);
            sum(means.nrows(), |cell| miss(cell).abs().min(WORST_ERROR).powi(2)) / means.nrows() as f64
        };
        let known = (0..scores.nrows()).filter(|run| scores.row(*run).is_all_finite());
        let enough = 0.1 * AMPLE * self.ensemble.set.goal.tolerance;
        0.5 * (mean(known.map(of_run)) + enough * enough).ln().min(f64::INFINITY)
    }

    /// Calls `work` with these scores of all the runs.
    fn with_components<T>(
        &self,
        candidate: &Candidate,
        scores: MatRef<'_, f64>,
        work: impl FnOnce(Components) -> T,
    ) -> T {
        let Ensemble { points, units, set, .. } = self.ensemble;
        let points = Mat::from_fn(self.runs.len(), candidate.features.len(), |run, k| {
            points[(self.runs[run], candidate.features[k])]
        });
        let units: Vec<usize> = self.runs.iter().map(|run| units[*run]).collect();
        let settings = Settings { family: candidate.family, ..set.goal.settings.clone() };
        work(Components { points: points.as_ref(), scores, units: &units, settings: &settings })
    }

    /// `admits` says whether there are enough runs for so many features.
    pub fn choose(
        &self,
        families: &[Family],
        admits: impl Fn(usize) -> bool,
        context: Context,
    ) -> Result<Candidate> {
        let (sample, [scales, patterns]) = (self.sample(), feature_sets(self.ensemble));
        let warps = |depth: Depth| {
            self.columns.iter().map(|column| self.ensemble.set.scale(*column, depth)).collect()
        };
        let rows: Vec<usize> = (0..sample.runs.len()).collect();
        let judge = |candidate: Candidate, context: Context| {
            let (basis, scores) = sample.reduce(&candidate.warps)?;
            let errors = sample.with_components(&candidate, scores.as_ref(), |components| {
                Ok(components.left_out(&[components.shared(&rows, context)?], context.isa)?.0)
            });
            let score =
                |errors: Mat<f64>| sample.score(&candidate.warps, &basis, (&scores - errors).as_ref());
            Ok((Error::unless_numerical(errors)?.map_or(f64::INFINITY, score), candidate))
        };
        let features = [&scales[0][..], &patterns[0]].concat();
        let mut best =
            judge(Candidate { warps: warps(Depth::Linear), family: families[0], features }, context)?;
        let mut tried = vec![best.1.clone()];
        for respect in 0..4 {
            let (own, first_pattern) = (&best.1, scales[0].len());
            let reading = |features: Vec<usize>| Candidate { features, ..own.clone() };
            let mut options: Vec<Candidate> = match respect {
                0 => [Depth::Mild, Depth::Shallow, Depth::Deep]
                    .map(|depth| Candidate { warps: warps(depth), ..own.clone() })
                    .to_vec(),
                1 => patterns
                    .iter()
                    .map(|more| reading([&own.features[..first_pattern], more].concat()))
                    .collect(),
                2 => scales
                    .iter()
                    .map(|other| reading([other, &own.features[first_pattern..]].concat()))
                    .collect(),
                _ => families.iter().map(|&family| Candidate { family, ..own.clone() }).collect(),
            };
            options.retain(|option| {
                let is_new = !tried.contains(option) && admits(option.features.len());
                tried.push(option.clone());
                is_new
            });
            let judged =
                context.part(0.25).map(options, judge)?.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
            best = judged.filter(|next| next.0 < best.0 - LEAST_GAIN).unwrap_or(best);
        }
        Ok(best.1)
    }

    /// The runs among the ensemble's first `held` become its analogues. `None` if the others say nothing of them.
    pub fn fit(
        &self,
        candidate: &Candidate,
        piece: &Piece,
        held: usize,
        context: Context,
    ) -> Result<Option<Fitted>> {
        let (basis, scores) = self.reduce(&candidate.warps)?;
        let tuning: Vec<usize> = self.tuning_rows().collect();
        let count = self.runs.partition_point(|run| *run < held).min(if tuning[0] > 0 {
            tuning[0]
        } else {
            usize::MAX
        });
        let (axes, maps, errors, variances, blocks) =
            self.with_components(candidate, scores.as_ref(), |plain| {
                let axes = plain.axes(&tuning)?;
                let points = plain.indexed(&axes);
                let components = Components { points: points.as_ref(), ..plain };
                let blocks = match self.hasty {
                    true => vec![components.shared(&tuning, context)?],
                    false => components.blocks(&tuning, context)?,
                };
                let (errors, variances) = components.left_out(&blocks, context.isa)?;
                let errors =
                    if tuning[0] == 0 && !self.hasty { plain.cross_validate(context)? } else { errors };
                let map = |block: &Block| components.map(block, context.isa);
                Ok((axes, blocks.iter().map(map).collect::<Result<Vec<_>>>()?, errors, variances, blocks))
            })?;
        let known: Vec<usize> = (0..count)
            .filter(|&run| errors.row(run).is_all_finite() && variances.row(run).is_all_finite())
            .collect();
        let unit = |run: usize| self.ensemble.units[self.runs[run]];
        if known.chunk_by(|a, b| unit(*a) == unit(*b)).count() < 3 {
            return Ok(None);
        }
        let scale = |(index, Block { components, .. }): (usize, &Block)| {
            let own = errors.subcols(components.start, components.len());
            mean(known.iter().map(|&run| own.row(run).squared_norm_l2() / variances[(run, index)]))
        };
        let scales: Vec<f64> = blocks.iter().enumerate().map(scale).collect();
        let (own_scores, predicted) =
            (select_rows(scores.as_ref(), &known), select_rows((&scores - errors).as_ref(), &known));
        let miss = |means: &Mat<f64>, cell: usize, k: usize| {
            self.cells.warped(&candidate.warps, known[k], cell) - means[(cell, k)]
        };
        let left_out = {
            let means = expand(&basis, own_scores.as_ref());
            let of_run =
                |k: usize| sum(means.nrows(), |cell| (miss(&means, cell, k) / basis.sizes[cell]).powi(2));
            mean((0..known.len()).map(of_run)).max(1e-200)
        };
        let expected =
            |&run: &usize| left_out + sum(scales.len(), |block| scales[block] * variances[(run, block)]);
        let (means, own_variance) =
            (expand(&basis, predicted.as_ref()), known.iter().map(expected).collect::<Vec<f64>>());
        let noise = left_out + sum(blocks.len(), |block| scales[block] * maps[block].processes[0].nugget);
        let mean_share = (1.0 - noise / mean(own_variance.iter().copied())).clamp(0.0, 1.0);
        let leading = predicted.subcols(0, predicted.ncols().min(ANALOGUE_SCORES));
        let mut analogues = Analogues {
            runs: known.iter().map(|run| self.runs[*run]).collect(),
            places: concat![[select_rows(maps[0].points.as_ref(), &known), leading]],
            stretches: Vec::new(),
            errors: Mat::from_fn(means.nrows(), known.len(), |cell, k| {
                miss(&means, cell, k) / own_variance[k].sqrt()
            }),
            nearest: MOST_ANALOGUES,
        };
        let natural = |cell: usize, k: usize, shift: f64| {
            candidate.warps[self.cells.owners[cell]].undo(means[(cell, k)] + shift) / self.cells.size(cell)
        };
        let held_out = HeldOutErrors {
            units: known.iter().map(|run| unit(*run)).collect(),
            expected: own_variance,
            natural: &natural,
        };
        let is_noisy = mean_share < 0.5 && !self.hasty;
        held_out.choose_neighbours(&mut analogues, maps[0].columns.len(), is_noisy);
        let variances = held_out.variances(&analogues);
        let (columns, rows, features) =
            (self.columns.to_vec(), piece.rows.clone(), candidate.features.clone());
        Ok(Some(Fitted {
            patch: Patch { columns, rows, features, axes, basis, maps, scales, left_out, analogues },
            means,
            variances,
            mean_share,
        }))
    }
}
