//! A shortcut is a direct emulator of an accurate stepwise one's own paths: see `select/direct/shortcut.rs`.
//!
//! It gives the means and the bands of the paths that it was made for, at a small part of their cost. Each other path
//! goes by steps, and so does all that needs the correlation of the errors.

use faer::Mat;

use super::Stepwise;
use crate::context::Context;
use crate::direct::{Direct, Reader, Series};
use crate::error::Result;
use crate::propagate::{Abilities, Method, Prediction, Predictor, Report, Schedule, Start, each_path};

/// The paths that go by steps, among others that do not, are gathered so many at a time.
const GATHERED: usize = 128;

pub struct Shortcut<'a> {
    /// They are laid out only when they are needed, which takes as long as a path by the shortcut.
    pub steps: &'a Stepwise,
    pub series: Reader<'a>,
}

impl Shortcut<'_> {
    /// For each start, whether the shortcut was made for its path.
    fn covers(&self, method: Method, starts: &[Start], schedule: &Schedule) -> Result<Vec<bool>> {
        let direct @ Direct { features, ages, states, .. } = self.series.direct;
        schedule.check((*states, direct.inputs()), starts)?;
        let usual = !matches!(method, Method::Moments(_)) && direct.objection(&[], schedule)?.is_none();
        let covers =
            |start: &Start| usual && start.covariance.is_none() && features.holds(start, schedule, ages);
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
