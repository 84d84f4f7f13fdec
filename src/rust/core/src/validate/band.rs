//! Says how accurate a finished fit is, and scales its band to its errors on what it has not seen.
//!
//! As in split conformal prediction (Lei et al. 2018), the factor is a quantile of the errors in sds. Errors within a
//! run go together, so it is raised to the upper confidence limit that so few independent ones give.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use faer::Mat;

use super::{Errors, Segment, ValidationSet, independent_values};
use crate::context::Context;
use crate::coordinates::Warp;
use crate::design::select_rows;
use crate::emulator::{Emulator, Margin};
use crate::error::Result;
use crate::gp::band::upper_limit;
use crate::policy::validation::{
    BANDED_HORIZONS, LEAST_FACTOR, MOST_ERRORS, MOST_VALUES, RECORD_CONFIDENCE, RUN_CONFIDENCE, SHORT_RUNS,
};
use crate::propagate::average::{Average, Consensus};
use crate::propagate::{Method, Prediction};
use crate::small::{mean, thin};
use crate::training::{Place, TrainingSet};

/// The normal quantile of a 95% band.
pub const REACH: f64 = 1.959_963_984_540_054;

/// One of the models that a fit averages.
pub struct Member<'a> {
    pub weight: f64,
    /// Its emulator without a fold, or with them all.
    pub emulator_of: Box<dyn Fn(usize) -> Result<Emulator> + 'a>,
}

/// A free run at the rows that are scored, or at some of them.
pub struct HeldOut {
    pub origin: Place,
    pub rows: Vec<usize>,
    pub truth: Mat<f64>,
    pub mean: Mat<f64>,
    /// The band was scaled by the other units alone.
    pub sd: Mat<f64>,
}

pub struct Validated<Model = Average> {
    pub model: Model,
    /// For each column: the root mean squared error in its size, and the share of the truth in the 95% band.
    pub error: Vec<f64>,
    pub coverage: Vec<f64>,
    pub sizes: Vec<f64>,
    /// The longest runs, in the order of the training set.
    pub held_out: Vec<HeldOut>,
}

impl<Model> Validated<Model> {
    pub fn with<Other>(self, model: Other) -> Validated<Other> {
        let Self { error, coverage, sizes, held_out, .. } = self;
        Validated { model, error, coverage, sizes, held_out }
    }

    pub fn worst(&self) -> f64 {
        self.error.iter().copied().fold(0.0, f64::max)
    }
}

/// One member's free runs with its own band, and what that band is to be multiplied by.
struct Followed {
    emulator: Emulator,
    paths: Vec<HeldOut>,
    errors: Errors,
    /// For each column: by the other units alone, for each segment; and last by them all.
    factors: Vec<Vec<f64>>,
}

impl ValidationSet<'_> {
    /// Each member's band is fitted to its own errors, and then all of them to the errors of their average. The
    /// factors stay within those `allowed`.
    pub fn validate(
        &self,
        members: &[Member],
        allowed: RangeInclusive<f64>,
        context: Context,
    ) -> Result<Validated> {
        let (segments, context) = (self.banded_segments(), context.part(1.0 / members.len() as f64));
        let follow = |member: &Member| self.follow_member(member, &segments, &allowed, context);
        let mut followed: Vec<Followed> = members.iter().map(follow).collect::<Result<_>>()?;
        let emulators = followed.iter().map(|own| own.emulator.clone()).collect();
        let weights = members.iter().map(|member| member.weight).collect();
        let mut average = Average { members: emulators, weights, stops: self.stops.clone() };
        let blended = |followed: &[Followed]| {
            (0..segments.len()).map(|index| self.blend(&average, followed, index)).collect::<Vec<_>>()
        };
        if members.len() > 1 {
            let common =
                self.factors(&followed[0].emulator, &segments, &blended(&followed), &allowed).concat();
            for own in &mut followed {
                own.factors.iter_mut().flatten().zip(&common).for_each(|(own, common)| *own *= common);
            }
        }
        let longest =
            blended(&followed).into_iter().zip(&segments).filter(|(_, segment)| segment.horizon == 0);
        let mut held_out: Vec<HeldOut> = longest.map(|(path, _)| path).collect();
        held_out.sort_by_key(|path| path.origin);

        let (coordinates, sizes) = (&followed[0].emulator.coordinates, self.set.sizes.clone());
        // A single emulator's errors are known at every row, and so miss no spike.
        let error = if let [only] = &followed[..] {
            only.errors.known()
        } else {
            held_out.iter().map(|path| path.misses(&sizes)).sum::<Errors>().known()
        };
        let coverage =
            (0..sizes.len()).map(|column| coverage(&held_out, column, coordinates.warp(column))).collect();
        for (emulator, own) in average.members.iter_mut().zip(&followed) {
            self.scale(
                emulator,
                &own.factors.iter().map(|factors| factors[segments.len()]).collect::<Vec<_>>(),
            );
        }
        Ok(Validated { model: average, error, coverage, sizes, held_out })
    }

    fn follow_member(
        &self,
        member: &Member,
        segments: &[Segment],
        allowed: &RangeInclusive<f64>,
        context: Context,
    ) -> Result<Followed> {
        let mut emulator = (member.emulator_of)(self.folds)?;
        emulator.margins = floors(&emulator, self.set);
        let longest = segments.iter().filter(|segment| segment.horizon == 0).count();
        let most_rows = rows_to_band(self.set.sizes.len(), longest);
        let read = |segment: &Segment, path: Prediction| {
            let is_known =
                |row: &usize| *row > 0 && segment.run.truth.row(*row).iter().any(|truth| truth.is_finite());
            let rows = thin(&segment.run.scored_rows().filter(is_known).collect::<Vec<_>>(), most_rows);
            let [truth, mean, sd] = [segment.run.truth, path.mean.as_ref(), path.sd.as_ref()]
                .map(|part| select_rows(part, &rows));
            let errors = self.errors_of(segment, path.mean.as_ref());
            (HeldOut { origin: segment.origin, rows, truth, mean, sd }, errors)
        };
        let of_fold =
            |fold: usize| Ok(Emulator { margins: emulator.margins.clone(), ..(member.emulator_of)(fold)? });
        let (paths, errors): (Vec<_>, Vec<_>) =
            self.follow(segments, of_fold, Method::Path, read, context)?.into_iter().unzip();
        let factors = self.factors(&emulator, segments, &paths, allowed);
        Ok(Followed { emulator, paths, errors: errors.into_iter().sum(), factors })
    }

    /// A band costs far more than a mean, so fewer of the short runs get one.
    fn banded_segments(&self) -> Vec<Segment<'_>> {
        let at = |horizon: usize| {
            let own: Vec<&Segment> =
                self.segments.iter().filter(|segment| segment.horizon == horizon).collect();
            thin(&own, if horizon == 0 { usize::MAX } else { SHORT_RUNS })
        };
        let mut segments: Vec<Segment> = (0..BANDED_HORIZONS).flat_map(at).cloned().collect();
        segments.sort_by_key(|segment| segment.fold);
        segments
    }

    /// As in `Followed`. A band must hold at every horizon.
    fn factors(
        &self,
        emulator: &Emulator,
        segments: &[Segment],
        paths: &[HeldOut],
        allowed: &RangeInclusive<f64>,
    ) -> Vec<Vec<f64>> {
        let of_column = |column: usize| {
            let scores = |horizon| {
                Scores::of(self, segments, paths, horizon, (column, emulator.coordinates.warp(column)))
            };
            let (horizons, mut known) =
                ((0..BANDED_HORIZONS).map(scores).collect::<Vec<_>>(), BTreeMap::new());
            let factor = |without: Option<usize>| {
                let widest = || horizons.iter().filter_map(|scores| scores.factor(without)).reduce(f64::max);
                *known.entry(without).or_insert_with(|| {
                    widest().unwrap_or(1.0).clamp(*allowed.start(), allowed.end().min(1e8))
                })
            };
            segments.iter().map(|segment| Some(segment.unit)).chain([None]).map(factor).collect()
        };
        (0..emulator.coordinates.columns()).map(of_column).collect()
    }

    /// One segment's path from the average of the members, whose bands the other units have scaled.
    fn blend(&self, average: &Average, members: &[Followed], segment: usize) -> HeldOut {
        let HeldOut { origin, rows, truth, mean, sd } = &members[0].paths[segment];
        let (mut mean, mut sd, mut blend) = (mean.clone(), sd.clone(), Consensus::default());
        for (row, column) in
            (0..mean.ncols()).flat_map(|column| (0..rows.len()).map(move |row| (row, column)))
        {
            let own_mean = |member: usize| members[member].paths[segment].mean[(row, column)];
            let own_sd = |member: usize| {
                let Followed { emulator, paths, factors, .. } = &members[member];
                let (factor, slope) =
                    (factors[column][segment], emulator.coordinates.warp(column).slope(own_mean(member)));
                (factor * paths[segment].sd[(row, column)])
                    .hypot(slope * self.noise_floor(emulator, column, factor))
            };
            (mean[(row, column)], sd[(row, column)]) = if members.len() == 1 {
                (own_mean(0), own_sd(0))
            } else {
                blend.set(&average.weights, average.span(column), own_mean);
                (blend.mean, blend.sd(own_sd))
            };
        }
        HeldOut { origin: *origin, rows: rows.clone(), truth: truth.clone(), mean, sd }
    }

    /// The processes take the part that the states share, so that it also sets when a band says nothing.
    fn scale(&self, emulator: &mut Emulator, factors: &[f64]) {
        let shared =
            mean(factors[..emulator.coordinates.states.len()].iter().map(|factor| factor.ln())).exp();
        let margin = |(column, &factor): (usize, &f64)| Margin {
            factor: factor / shared,
            floor: (emulator.margin(column).floor * factor).hypot(self.noise_floor(emulator, column, factor)),
        };
        let margins: Vec<Margin> = factors.iter().enumerate().map(margin).collect();
        let matters = |margin: &Margin| (margin.factor - 1.0).abs() > 1e-9 || margin.floor > 0.0;
        emulator.margins = if margins.iter().any(matters) { margins } else { Vec::new() };
        for process in emulator.maps_mut().flat_map(|map| &mut map.processes) {
            process.band.variance *= shared * shared;
            process.band.noise *= shared * shared;
        }
    }

    /// What keeps a measured state's noise in its band, when the rest is narrowed by `factor`.
    fn noise_floor(&self, emulator: &Emulator, column: usize, factor: f64) -> f64 {
        emulator.change.processes.get(column).filter(|_| self.set.record.is_some()).map_or(0.0, |process| {
            (process.band.noise * (1.0 - factor * factor).max(0.0)).sqrt()
                * emulator.coordinates.scaling.range[column]
        })
    }
}

/// How many rows of each of so many runs go into the factors of so many columns.
pub fn rows_to_band(columns: usize, runs: usize) -> usize {
    (MOST_ERRORS.min(MOST_VALUES / columns) / runs.max(1)).max(20)
}

/// For whole runs of a simulator, whose replicates share one of the `units`: scales each one's band by the other units
/// alone. Returns each column's factor by them all, and its coverage.
pub fn scale_bands(paths: &mut [HeldOut], units: &[usize], warps: &[Warp]) -> (Vec<f64>, Vec<f64>) {
    let count = units.iter().collect::<BTreeSet<_>>().len() as f64;
    let of_column = |(column, &warp): (usize, &Warp)| {
        let all = paths
            .iter()
            .zip(units)
            .flat_map(|(path, &unit)| path.errors(column, warp).map(move |error| (error, unit)));
        let scores = Scores::new(
            all.filter(|(error, _)| error.is_finite()).collect(),
            paths.len() as f64,
            count,
            RUN_CONFIDENCE,
        );
        let factor = |without: Option<usize>| scores.factor(without).unwrap_or(1.0).clamp(LEAST_FACTOR, 1e8);
        for (path, &unit) in paths.iter_mut().zip(units) {
            let factor = factor(Some(unit));
            path.sd.col_as_slice_mut(column).iter_mut().for_each(|sd| *sd *= factor);
        }
        (factor(None), coverage(paths, column, warp))
    };
    warps.iter().enumerate().map(of_column).unzip()
}

fn coverage(paths: &[HeldOut], column: usize, warp: Warp) -> f64 {
    mean(paths.iter().flat_map(|path| path.errors(column, warp)).map(|error| f64::from(error.abs() <= REACH)))
}

impl HeldOut {
    /// Its errors in each column's size.
    pub fn misses(&self, sizes: &[f64]) -> Errors {
        let of_column = |(column, size): (usize, f64)| {
            self.known(column).map(move |(truth, mean, _)| (mean - truth) / size)
        };
        Errors::of((0, 0), sizes.iter().copied().enumerate().map(of_column))
    }

    /// Each column's interval scores in its size (Gneiting and Raftery 2007), as roots, so that they are averaged like
    /// errors. A band scores by its width and by how far it misses, and is taken to be symmetric.
    pub fn interval_scores(&self, sizes: &[f64]) -> Errors {
        let of_column = |(column, size): (usize, f64)| {
            let score = move |(truth, mean, sd): (f64, f64, f64)| {
                (REACH * sd + ((mean - truth).abs() - REACH * sd).clamp(0.0, f64::INFINITY) / 0.05) / size
            };
            self.known(column).map(move |cell| score(cell).sqrt())
        };
        Errors::of((0, 0), sizes.iter().copied().enumerate().map(of_column))
    }

    /// A column's truth, mean and sd, where the truth is known.
    fn known(&self, column: usize) -> impl Iterator<Item = (f64, f64, f64)> {
        let all = (0..self.rows.len())
            .map(move |row| (self.truth[(row, column)], self.mean[(row, column)], self.sd[(row, column)]));
        all.filter(|(truth, ..)| !truth.is_nan())
    }

    /// Its errors in sds, on the column's own scale. Those after a divergence are infinite.
    fn errors(&self, column: usize, warp: Warp) -> impl Iterator<Item = f64> {
        self.known(column).map(move |(truth, mean, sd)| {
            let error = (warp.apply(warp.hold(truth)) - warp.apply(mean)) * warp.slope(mean) / sd;
            if truth == mean { 0.0 } else { error.min(f64::INFINITY) }
        })
    }
}

/// One column's errors in sds at one horizon.
struct Scores {
    /// Their sizes, the largest first, each with its unit.
    sorted: Vec<(f64, usize)>,
    /// What allows for their being few: with all units, and without one.
    allowances: [f64; 2],
}

impl Scores {
    fn of(
        set: &ValidationSet,
        segments: &[Segment],
        paths: &[HeldOut],
        horizon: usize,
        (column, warp): (usize, Warp),
    ) -> Self {
        let own: Vec<_> =
            paths.iter().zip(segments).filter(|(_, segment)| segment.horizon == horizon).collect();
        let all = own
            .iter()
            .flat_map(|(path, segment)| path.errors(column, warp).map(|error| (error, segment.unit)));
        let (errors, units): (Vec<f64>, Vec<usize>) = all.filter(|(error, _)| error.is_finite()).unzip();
        // A simulator's run errs by one unknown function throughout, whereas noise renews itself.
        let (independent, count, confidence) = match set.set.record {
            Some(_) => (independent_values(&errors, 2), set.folds as f64, RECORD_CONFIDENCE),
            None => (own.len() as f64, own.len() as f64, RUN_CONFIDENCE),
        };
        Self::new(errors.into_iter().zip(units).collect(), independent, count, confidence)
    }

    /// From finite errors with their units, of which there are `count`. They are worth so many `independent` ones.
    fn new(errors: Vec<(f64, usize)>, independent: f64, count: f64, confidence: f64) -> Self {
        let allowances = [1.0, 1.0 - 1.0 / count]
            .map(|share| upper_limit((share * independent).max(1.0), confidence).sqrt());
        let mut sorted: Vec<(f64, usize)> =
            errors.into_iter().map(|(error, unit)| (error.abs(), unit)).collect();
        sorted.sort_by(|a, b| b.0.total_cmp(&a.0));
        Self { sorted, allowances }
    }

    fn factor(&self, without: Option<usize>) -> Option<f64> {
        let rest = self.sorted.iter().filter(|(_, unit)| Some(*unit) != without);
        let (quantile, _) = rest.clone().nth(rest.count() / 20)?;
        Some(quantile / REACH * self.allowances[usize::from(without.is_some())])
    }
}

/// What no process knows of: the simulator's own error, and what a reduced basis leaves out.
fn floors(emulator: &Emulator, set: &TrainingSet) -> Vec<Margin> {
    let (coordinates, places) = (&emulator.coordinates, set.path_places().iter().step_by(7));
    let (mut left_out, mut back) = (vec![0.0; coordinates.columns()], vec![0.0; set.states()]);
    for &(run, row) in places.clone().filter(|_| coordinates.reduction.is_some()) {
        let truth = |state: usize| coordinates.states[state].hold(set.run(run).truth[(row, state)]);
        coordinates.decode_states(&coordinates.encode_states(truth), &mut back);
        for (state, warp) in coordinates.states.iter().enumerate() {
            left_out[state] +=
                (warp.apply(back[state]) - warp.apply(truth(state))).powi(2) / places.len() as f64;
        }
    }
    let margin = |column: usize| {
        let size =
            if coordinates.warp(column).offset.is_some() { 1.0 } else { set.profiles[column].magnitude() };
        Margin { factor: 1.0, floor: (set.goal.precision * size).hypot(left_out[column].sqrt()) }
    };
    (0..coordinates.columns()).map(margin).collect()
}
