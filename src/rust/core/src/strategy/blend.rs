//! A weighted mean of the stepwise path and the direct one, with weights from held-out runs: stacking (Wolpert 1992).
//!
//! The two err for different reasons, so where neither is accurate their mean is often better than both.

use faer::Mat;

use crate::context::Context;
use crate::coordinates::Warp;
use crate::direct::{Reader, Series};
use crate::error::{Result, require};
use crate::propagate::{Abilities, Method, Predictor, Report, Schedule, Start, each_path};
use crate::simd::TILE;

/// One column's blend.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    /// Of the stepwise path.
    pub weight: f64,
    /// The direct path's largest error on held-out runs. A stepwise path that is further from it has run away.
    pub reach: f64,
    /// What multiplies the weighted mean of the two sds.
    pub factor: f64,
}

impl Share {
    /// Of two means, each with its sd. A stepwise path that has diverged has no say, and one that has run away counts
    /// as no more than `reach` off.
    pub fn blend(self, stepwise: (f64, f64), direct: (f64, f64)) -> (f64, f64) {
        if stepwise.0.is_nan() || direct.0.is_nan() {
            return direct;
        }
        let mean = direct.0 + self.weight * (stepwise.0 - direct.0).clamp(-self.reach, self.reach);
        (mean, self.factor * (direct.1 + self.weight * (stepwise.1.min(self.reach.max(direct.1)) - direct.1)))
    }

    pub fn is_valid(&self) -> bool {
        (0.0..=1.0).contains(&self.weight)
            && self.reach >= 0.0
            && self.factor.is_finite()
            && self.factor >= 0.0
    }
}

/// A blend's band is symmetric, since its two parts need not share a scale.
pub fn blended_scale(series: &Series) -> Warp {
    Warp { offset: None, ..series.warp }
}

pub struct Blender<'a> {
    stepwise: Box<dyn Predictor + 'a>,
    reader: Reader<'a>,
    shares: &'a [Share],
    columns: Vec<Series>,
}

impl<'a> Blender<'a> {
    pub fn new(stepwise: Box<dyn Predictor + 'a>, reader: Reader<'a>, shares: &'a [Share]) -> Self {
        let linear = |series: &Series| Series { warp: blended_scale(series), ..*series };
        Self { columns: reader.direct.columns.iter().map(linear).collect(), stepwise, reader, shares }
    }
}

impl Predictor for Blender<'_> {
    fn columns(&self) -> usize {
        self.columns.len()
    }

    fn abilities(&self) -> Abilities {
        self.reader.abilities()
    }

    /// Held-out paths that strayed are part of its validation, so only a divergence is worth an alert: the rest of
    /// such a path is the direct one, with its own band.
    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let (rows, size) = (schedule.keep.len(), schedule.keep.len() * self.columns());
        require(size > 0, "the result has the wrong size")?;
        self.reader.predict(method, starts, schedule, (mean, sd), context.part(0.0))?;
        let sd = if method.has_band() { sd } else { &mut [] };
        let tiles = starts.chunks(TILE).zip(each_path((mean, sd), TILE * size));
        let reports = context.map(
            tiles.collect(),
            |(starts, (mean, sd)): (_, (&mut [f64], &mut [f64])), context| {
                let (mut own, mut own_sd) = (vec![0.0; mean.len()], vec![0.0; sd.len()]);
                let reports =
                    self.stepwise.predict(method, starts, schedule, (&mut own, &mut own_sd), context)?;
                for (place, mean) in mean.iter_mut().enumerate() {
                    let (column, sd_of) =
                        (place % size / rows, |sds: &[f64]| sds.get(place).copied().unwrap_or(0.0));
                    let (stepwise, direct) = ((own[place], sd_of(&own_sd)), (*mean, sd_of(sd)));
                    let blended = self.shares[column].blend(stepwise, direct);
                    *mean = blended.0;
                    sd.get_mut(place).into_iter().for_each(|sd| *sd = blended.1);
                }
                let kept = |report: &Report| Report { left_region: report.diverged, ..Report::default() };
                Ok(reports.iter().map(kept).collect::<Vec<_>>())
            },
        )?;
        Ok(reports.concat())
    }

    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        (draws, seed): (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let path = self.predict_one(Method::Path, start, schedule, context.part(0.0))?;
        self.reader.draw_around((&path, &self.columns), (start, schedule), seed, paths, context)?;
        Ok(vec![path.report; draws])
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        Series::band(&self.columns, quantile, mean, sd, ends);
    }

    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        let path = self.predict_one(Method::Path, start, schedule, context)?;
        self.reader.loadings_around(&path, (start, schedule), cells, context.isa)
    }
}
