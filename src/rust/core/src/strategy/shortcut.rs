//! A shortcut is a direct emulator of an accurate stepwise one's own paths: see `select/direct/shortcut/`.
//!
//! It gives the means and the bands of the paths that it was made for, at a small part of their cost. Each other path
//! goes by steps, and so does all that needs the correlation of the errors.

use faer::{Mat, RowRef};

use super::Stepwise;
use crate::context::Context;
use crate::direct::{Direct, Reader, Series};
use crate::emulator::Map;
use crate::error::{Result, require};
use crate::kernel::Kernel;
use crate::propagate::{Abilities, Method, Prediction, Predictor, Report, Schedule, Start, each_path};
use crate::small::sum;

/// The paths that go by steps, among others that do not, are gathered so many at a time.
const GATHERED: usize = 128;

/// What is stored of a shortcut.
pub struct Atlas {
    /// It has one patch with one map, whose points are the scenarios of the paths that it was fitted to.
    pub direct: Direct,
    /// Those of the points around which it is poor, or the steps' band is wide.
    pub avoided: Vec<usize>,
}

/// The square of that between two scenarios, in the kernel's length-scales.
pub fn distance(kernel: &Kernel, point: &[f64], other: RowRef<'_, f64>) -> f64 {
    sum(point.len(), |k| (point[k] - other[k]).powi(2) / kernel.theta()[k])
}

impl Atlas {
    /// `direct` must have been checked already.
    pub fn validate(&self) -> Result<()> {
        let points = &self.direct.patches[0].maps[0].points;
        let is_known = |path: &usize| *path < points.nrows();
        let is_whole = points.ncols() == self.direct.features.count();
        require(is_whole && self.avoided.iter().all(is_known), "its shortcut is not valid")
    }

    /// Whether a start is like those of its paths, within their ranges, and not nearest to one that it avoids.
    pub fn serves(&self, start: &Start, schedule: &Schedule) -> bool {
        let Direct { features, ages, patches, .. } = &self.direct;
        let Some(point) = features.point_within(start, schedule, ages) else { return false };
        let Map { points, processes, .. } = &patches[0].maps[0];
        let distance = |path: usize| distance(&processes[0].kernel, &point, points.row(path));
        let reach = self.avoided.iter().map(|path| distance(*path)).fold(f64::INFINITY, f64::min);
        (0..points.nrows()).any(|path| distance(path) < reach)
    }
}

pub struct Shortcut<'a> {
    /// They are laid out only when they are needed, which takes as long as a path by the shortcut.
    pub steps: &'a Stepwise,
    pub atlas: &'a Atlas,
    pub series: Reader<'a>,
}

impl Shortcut<'_> {
    /// For each start, whether the shortcut was made for its path.
    fn covers(&self, method: Method, starts: &[Start], schedule: &Schedule) -> Result<Vec<bool>> {
        let direct = self.series.direct;
        schedule.check((direct.states, direct.inputs()), starts)?;
        let usual = !matches!(method, Method::Moments(_)) && direct.objection(&[], schedule)?.is_none();
        let covers =
            |start: &Start| usual && start.covariance.is_none() && self.atlas.serves(start, schedule);
        Ok(starts.iter().map(covers).collect())
    }

    /// Whether a path goes where steps might warn of it.
    fn strays(&self, path: &[f64]) -> bool {
        let Direct { columns, states, .. } = self.series.direct;
        path.chunks(path.len() / columns.len()).zip(&columns[..*states]).any(
            |(values, Series { span, .. })| {
                !values.iter().fold(true, |all, value| all & (*value >= span.0) & (*value <= span.1))
            },
        )
    }

    /// The path by steps and the one that is given, if the shortcut covers it.
    fn both(&self, start: Start, schedule: &Schedule, context: Context) -> Result<Option<[Prediction; 2]>> {
        let path = |own: &dyn Predictor| own.predict_one(Method::Path, start, schedule, context.part(0.0));
        let covered = self.covers(Method::Path, &[start], schedule)?[0];
        covered.then(|| Ok([path(&*self.steps.predictor())?, path(self)?])).transpose()
    }
}

/// What takes an error of the steps at a cell to one of the shortcut.
fn stretch([steps, series]: &[Prediction; 2], cell: usize) -> f64 {
    let at = (cell % steps.sd.nrows(), cell / steps.sd.nrows());
    if steps.sd[at] > 0.0 { series.sd[at] / steps.sd[at] } else { 0.0 }
}

impl Predictor for Shortcut<'_> {
    fn columns(&self) -> usize {
        self.series.columns()
    }

    fn abilities(&self) -> Abilities {
        self.steps.predictor().abilities()
    }

    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let (size, covered) = (schedule.keep.len() * self.columns(), self.covers(method, starts, schedule)?);
        let Some(example) = covered.iter().position(|covered| *covered) else {
            return self.steps.predictor().predict(method, starts, schedule, (mean, sd), context);
        };
        let stand_in = |path: usize| starts[if covered[path] { path } else { example }];
        let stand_ins: Vec<Start> = (0..starts.len()).map(stand_in).collect();
        let mut reports = self.series.predict(method, &stand_ins, schedule, (mean, sd), context)?;
        let mut out: Vec<_> = each_path((mean, sd), size).collect();
        let (totals, rows) = (&self.steps.members()[0].coordinates.totals, schedule.keep.len());
        for (_, sd) in out.iter_mut().filter(|_| method.has_band() && totals.count() > 0) {
            (0..rows).for_each(|row| totals.narrow(&mut sd[row..], rows));
        }
        let others: Vec<usize> =
            (0..starts.len()).filter(|&path| !covered[path] || self.strays(out[path].0)).collect();
        for paths in others.chunks(GATHERED) {
            let gathered: Vec<Start> = paths.iter().map(|path| starts[*path]).collect();
            let [mut mean, mut sd] = [size, out[0].1.len()].map(|each| vec![0.0; each * paths.len()]);
            let found = self.steps.predictor().predict(
                method,
                &gathered,
                schedule,
                (&mut mean, &mut sd),
                context.part(0.0),
            )?;
            for ((&path, report), (mean, sd)) in
                paths.iter().zip(found).zip(each_path((&mut mean, &mut sd), size))
            {
                out[path].0.copy_from_slice(mean);
                out[path].1.copy_from_slice(sd);
                reports[path] = report;
            }
        }
        Ok(reports)
    }

    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        draws_and_seed: (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let reports = self.steps.predictor().simulate(start, schedule, draws_and_seed, paths, context)?;
        let Some(both) = self.both(start, schedule, context)? else { return Ok(reports) };
        let (rows, size) = (schedule.keep.len(), schedule.keep.len() * self.columns());
        for (place, value) in paths.iter_mut().enumerate().filter(|(_, value)| !value.is_nan()) {
            let [steps, series] = both.each_ref().map(|path| path.mean[(place % rows, place % size / rows)]);
            *value = series + (*value - steps) * stretch(&both, place % size);
        }
        Ok(reports)
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        self.steps.predictor().band(quantile, mean, sd, ends);
    }

    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        let mut loadings = self.steps.predictor().error_loadings(start, schedule, cells, context)?;
        if let Some(both) = self.both(start, schedule, context)? {
            loadings.row_iter_mut().zip(cells).for_each(|(mut row, cell)| row *= stretch(&both, *cell));
        }
        Ok(loadings)
    }
}
