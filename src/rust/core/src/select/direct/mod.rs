//! Chooses and validates a direct emulator, patch by patch.

mod cells;
mod components;
mod neighbours;
mod patch;
mod scatter;
pub mod shortcut;

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::coordinates::Warp;
use crate::design::select_rows;
use crate::direct::{Direct, Series, events_of};
use crate::emulator::Margin;
use crate::error::{Error, Result};
use crate::kernel::Family;
use crate::policy::direct::{FEWEST_ANALOGUES, MOST_ANALOGUES, MOST_GROUPS, SPARE_RUNS};
use crate::policy::validation::MOST_VALUES;
use crate::training::ensemble::Ensemble;
use crate::training::scales::Depth;
use crate::validate::Errors;
use crate::validate::band::{HeldOut, Validated, rows_to_band, scale_bands};
use patch::{Fitted, Table, feature_sets};
pub use scatter::Scatter;

/// A direct emulator, and what it gives each of the ensemble's first runs without having seen it.
pub struct Learned<'a> {
    pub ensemble: &'a Ensemble<'a>,
    pub direct: Direct,
    pub sizes: &'a [f64],
    /// For each column, the share of the squared error that the processes do not put down to noise.
    pub mean_shares: Vec<f64>,
    /// A column for each of those runs, on the warped scales and at every age.
    means: Mat<f64>,
    variances: Mat<f64>,
}

/// The columns that share components: each alone if they are few, else those of one kind, else neighbours.
fn groups(kinds: &[usize]) -> Vec<Vec<usize>> {
    let mut columns: Vec<usize> = (0..kinds.len()).collect();
    if kinds.len() > MOST_GROUPS {
        columns.sort_by_key(|column| kinds[*column]);
        let by_kind: Vec<_> =
            columns.chunk_by(|a, b| kinds[*a] == kinds[*b]).map(<[usize]>::to_vec).collect();
        if by_kind.len() <= MOST_GROUPS {
            return by_kind;
        }
    }
    columns.chunks(kinds.len().div_ceil(MOST_GROUPS)).map(<[usize]>::to_vec).collect()
}

/// Columns that cover other times than the rest of their group have components of their own.
fn by_reach(ensemble: &Ensemble, groups: Vec<Vec<usize>>) -> Vec<Vec<usize>> {
    let split = |group: Vec<usize>| {
        let mut columns: Vec<_> = group.into_iter().map(|column| (ensemble.reach(column), column)).collect();
        columns.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let alike = columns.chunk_by(|a, b| a.0 == b.0);
        alike.map(|own| own.iter().map(|(_, column)| *column).collect()).collect::<Vec<_>>()
    };
    groups.into_iter().flat_map(split).collect()
}

/// `kinds` and `sizes` have every column. `None` if the runs are all alike, or too few for what differs between them.
pub fn learn<'a>(
    ensemble: &'a Ensemble,
    (kinds, sizes): (&[usize], &'a [f64]),
    (families, hasty): (&[Family], bool),
    context: Context,
) -> Result<Option<Learned<'a>>> {
    let (set, rows) = (ensemble.set, ensemble.ages.len());
    let fewest: usize = feature_sets(ensemble).iter().map(|sets| sets[0].len()).sum();
    let held =
        (MOST_VALUES / (rows * kinds.len())).clamp(FEWEST_ANALOGUES, MOST_ANALOGUES).min(ensemble.runs.len());
    let of_group = |columns: Vec<usize>, context: Context| {
        let series = ensemble.series(&columns);
        let pieces = ensemble.pieces(series.as_ref(), fewest + SPARE_RUNS);
        let table = |piece| Table::new(ensemble, (&columns, sizes), series.as_ref(), piece, hasty);
        let Some(main) = pieces.iter().max_by_key(|piece| piece.rows.len() * piece.runs.len()) else {
            return Ok((Vec::new(), Vec::new()));
        };
        let distinct =
            |runs: &[usize]| runs.chunk_by(|a, b| ensemble.units[*a] == ensemble.units[*b]).count();
        let admits = |runs: &[usize], features: usize| features == fewest || 3 * features <= distinct(runs);
        let chosen = table(main).choose(families, |count| admits(&main.runs, count), context.part(0.5))?;
        let mut fitted = Vec::new();
        for piece in &pieces {
            let mut candidate = chosen.clone();
            if !admits(&piece.runs, chosen.features.len()) {
                candidate.features = feature_sets(ensemble).map(|mut sets| sets.swap_remove(0)).concat();
            }
            fitted.extend(
                Error::unless_numerical(table(piece).fit(&candidate, piece, held, context.part(0.0)))?
                    .flatten(),
            );
            context.advance(0.5 / pieces.len() as f64)?;
        }
        Ok((columns.iter().copied().zip(chosen.warps).collect::<Vec<(usize, Warp)>>(), fitted))
    };
    if !(1..=crate::MOST_COLUMNS).contains(&fewest) {
        return Ok(None);
    }
    let mut columns: Vec<Series> = (0..kinds.len()).map(|column| plain_series(ensemble, column)).collect();
    let (mut means, mut patches) = (Mat::full(rows * kinds.len(), held, f64::NAN), Vec::new());
    let (mut variances, mut mean_shares) = (means.clone(), vec![0.0; kinds.len()]);
    for (warps, fitted) in context.map(by_reach(ensemble, groups(kinds)), of_group)? {
        if fitted.is_empty() {
            return Ok(None);
        }
        warps.into_iter().for_each(|(column, warp)| columns[column].warp = warp);
        for Fitted { patch, means: own_means, variances: own_variances, mean_share } in fitted {
            for (k, &run) in patch.analogues.runs.iter().enumerate() {
                for (cell, place) in patch.places(rows).enumerate() {
                    (means[(place, run)], variances[(place, run)]) =
                        (own_means[(cell, k)], own_variances[(cell, k)]);
                }
            }
            for &column in &patch.columns {
                mean_shares[column] = mean_share.max(mean_shares[column]);
            }
            patches.push(patch);
        }
    }
    let (ages, features) = (ensemble.ages.clone(), ensemble.features.clone());
    let direct = Direct {
        ages,
        events: events_of(&ensemble.run(0).schedule),
        states: set.states(),
        features,
        columns,
        patches,
        gaps: ensemble.gaps(),
    };
    Ok(Some(Learned { ensemble, direct, sizes, mean_shares, means, variances }))
}

fn plain_series(ensemble: &Ensemble, column: usize) -> Series {
    let (set, profile) = (ensemble.set, &ensemble.set.profiles[column]);
    Series {
        warp: set.scale(column, Depth::Linear),
        span: (profile.lowest, profile.highest),
        margin: Margin::NONE,
    }
}

impl Learned<'_> {
    /// The runs that it can give without having seen them.
    pub fn held(&self) -> usize {
        self.means.ncols()
    }

    /// One of those at some of its rows. Where it is not known, the truth is left out too.
    pub fn held_out(&self, index: usize, rows: Vec<usize>) -> HeldOut {
        let (run, columns) = (self.ensemble.run(index), self.direct.columns.len());
        let spots = self.direct.spots(&crate::propagate::Schedule { keep: &rows, ..run.schedule.clone() });
        let (mut mean, mut sd) = (vec![0.0; rows.len() * columns], vec![0.0; rows.len() * columns]);
        let series = |cell: usize| &self.direct.columns[cell / self.direct.ages.len()];
        let value = |cell: usize| series(cell).warp.undo(self.means[(cell, index)]);
        let error = |cell: usize| {
            series(cell).warp.slope(value(cell)) * series(cell).margin.sd(self.variances[(cell, index)])
        };
        self.direct.read(&spots, (value, error), (&mut mean, &mut sd));
        let [mean, sd] =
            [mean, sd].map(|values| MatRef::from_column_major_slice(&values, rows.len(), columns).to_owned());
        let truth = |k: usize, column: usize| {
            if mean[(k, column)].is_nan() { f64::NAN } else { run.truth[(rows[k], column)] }
        };
        let truth = Mat::from_fn(rows.len(), columns, truth);
        HeldOut { origin: (self.ensemble.runs[index], 0), rows, truth, mean, sd }
    }

    /// `floor` is a relative error.
    fn set_margins(&mut self, factors: &[f64], floor: f64) {
        let profiles = &self.ensemble.set.profiles;
        for ((series, &factor), profile) in self.direct.columns.iter_mut().zip(factors).zip(profiles) {
            let size = if series.warp.offset.is_some() { 1.0 } else { profile.magnitude() };
            series.margin = Margin { factor, floor: floor * size };
        }
    }

    /// Scales the band of its `direct`. The runs are judged at their scored rows, but for detours.
    pub fn validate(&mut self, context: Context) -> Result<Validated<()>> {
        let (mut errors, mut held_out, mut units) = (Vec::new(), Vec::new(), Vec::new());
        // The solver's floor would hide how far the analogues' errors are to be scaled, but rounding needs one.
        self.set_margins(&vec![1.0; self.sizes.len()], 1e3 * f64::EPSILON);
        for index in 0..self.held() {
            let run = self.ensemble.run(index);
            let first = usize::from(self.direct.states > 0);
            let rows: Vec<usize> =
                run.scored_rows().filter(|row| *row >= first && !run.schedule.undoes(*row)).collect();
            let path = self.held_out(index, rows);
            errors.push(path.misses(self.sizes));
            let known: Vec<usize> =
                (0..path.rows.len()).filter(|k| path.truth.row(*k).iter().any(|x| !x.is_nan())).collect();
            let kept = crate::small::thin(&known, rows_to_band(self.sizes.len(), self.held()));
            let [truth, mean, sd] =
                [&path.truth, &path.mean, &path.sd].map(|part| select_rows(part.as_ref(), &kept));
            held_out.push(HeldOut {
                rows: kept.iter().map(|k| path.rows[*k]).collect(),
                truth,
                mean,
                sd,
                ..path
            });
            units.push(self.ensemble.units[index]);
            context.advance(0.0)?;
        }
        let warps: Vec<Warp> = self.direct.columns.iter().map(|series| series.warp).collect();
        let (factors, coverage) = scale_bands(&mut held_out, &units, &warps);
        self.set_margins(&factors, self.ensemble.set.solver_error());
        held_out.sort_by_key(|path| path.origin);
        let error = errors.into_iter().sum::<Errors>().known();
        Ok(Validated { model: (), error, coverage, sizes: self.sizes.to_vec(), held_out })
    }
}
