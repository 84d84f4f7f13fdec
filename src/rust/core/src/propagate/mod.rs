//! Carries a start through the emulator, step after step. There is a file for each method.

pub mod average;
mod loadings;
pub(crate) mod margins;
pub(crate) mod mean;
mod moments;
pub(crate) mod path;
mod predictor;
mod record;
mod scenario;
pub(crate) mod sensitivity;
mod simulate;
mod spread;
mod surfaces;
pub(crate) mod walk;

use std::iter::repeat_n;
use std::sync::{Arc, OnceLock};

use faer::Mat;

use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Result, require};
use crate::gp::Process;
use crate::gp::posterior::Posterior;
use crate::gp::steady::Steady;
use crate::simd::{Isa, TILE, Tile};
pub use moments::Closure;
pub use predictor::{Abilities, Prediction, Predictor, each_path};
use record::Recorder;
pub use record::{Alert, Report};
pub use scenario::{Input, Schedule, Start};
pub use surfaces::Surfaces;

/// The steps between two reports to the monitor.
const CHUNK: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Mean,
    /// The mean again, with the paths side by side in vector lanes. It rounds differently.
    Ensemble,
    Path,
    Moments(Closure),
}

impl Method {
    /// The quicker way to so many mean paths. With few, a tile's empty lanes cost more than they save.
    pub fn mean_of(paths: usize) -> Self {
        if paths >= TILE / 4 { Self::Ensemble } else { Self::Mean }
    }

    pub fn has_band(self) -> bool {
        !matches!(self, Self::Mean | Self::Ensemble)
    }
}

/// The covariance of each process's error.
pub struct Bands {
    pub change: Vec<Arc<Posterior>>,
    pub outputs: Vec<Arc<Posterior>>,
}

pub(crate) type LazyBands = Arc<OnceLock<Result<Bands>>>;

/// An emulator laid out for stepping.
pub struct Stepper<'a> {
    pub emulator: &'a Emulator,
    pub change: Surfaces<'a>,
    pub(crate) outputs: Option<Surfaces<'a>>,
    bands: LazyBands,
}

impl<'a> Stepper<'a> {
    pub fn new(emulator: &'a Emulator) -> Self {
        Self::with_bands(emulator, LazyBands::default())
    }

    pub(crate) fn with_bands(emulator: &'a Emulator, bands: LazyBands) -> Self {
        Self {
            emulator,
            change: Surfaces::new(&emulator.change),
            outputs: emulator.outputs.as_ref().map(Surfaces::new),
            bands,
        }
    }

    /// They cost a factorisation each, and so wait until they are needed.
    pub fn bands(&self, isa: Isa) -> Result<&Bands> {
        let of_map = |Map { points, processes, .. }: &Map| {
            let mut all = Vec::new();
            for family in processes.chunk_by(Process::shares_covariance) {
                all.extend(repeat_n(
                    Arc::new(Posterior::of_band(isa, &family[0], points.as_ref())?),
                    family.len(),
                ));
            }
            Ok(all)
        };
        let factorise = || {
            let outputs = self.emulator.outputs.as_ref().map(of_map).transpose()?.unwrap_or_default();
            Ok(Bands { change: of_map(&self.emulator.change)?, outputs })
        };
        self.bands.get_or_init(factorise).as_ref().map_err(Clone::clone)
    }

    /// A column for each process of the change, with its band's variance at each row of `points`, relative to its scale.
    pub fn variances(&self, points: faer::MatRef<'_, f64>, context: Context) -> Result<Mat<f64>> {
        let (bands, mut whitened) =
            (&self.bands(context.isa)?.change, crate::gp::posterior::Whitened::default());
        let mut variances = Mat::zeros(points.nrows(), bands.len());
        for (tile, first) in crate::simd::pack_rows(points).chunks(points.ncols()).zip((0..).step_by(TILE)) {
            for (state, band) in bands.iter().enumerate() {
                if state % self.change.family == 0 {
                    band.evaluate(context.isa, &self.change.sites, tile, &mut whitened);
                }
                variances.col_as_slice_mut(state)[first..]
                    .iter_mut()
                    .zip(whitened.variance.0)
                    .for_each(|(out, own)| *out = own);
            }
            context.advance(0.0)?;
        }
        Ok(variances)
    }

    /// For one walk: the columns after those that hold states, if one kernel serves all the processes.
    fn steady<P: Copy + PartialEq, T>(&self) -> Steady<P, T> {
        let first = self.emulator.state_columns().len() + self.emulator.unlogged().count();
        let (columns, one_kernel) = (self.change.sites.columns, self.change.family == self.change.each.len());
        if one_kernel && first < columns { Steady::among(first..columns) } else { Steady::none() }
    }

    /// Sets `slopes` to each process's derivatives in turn by the first `count` columns, which are all that hold states.
    pub(crate) fn state_slopes(
        &self,
        surfaces: &Surfaces,
        count: usize,
        points: &[Tile],
        slopes: &mut Vec<Tile>,
        isa: Isa,
    ) {
        let (scaling, processes) = (&self.emulator.coordinates.scaling, surfaces.each.len());
        let width = count + self.emulator.unlogged().count();
        slopes.resize(processes * width, Tile::ZERO);
        surfaces.slopes_at_tile(isa, points, slopes);
        for (column, (variable, state)) in (count..).zip(self.emulator.unlogged()) {
            let ratio = scaling.range[state] / scaling.range[variable];
            let chain = points[column].0.map(|unit| scaling.to_natural(variable, unit) * ratio);
            for slopes in slopes.chunks_exact_mut(width) {
                (0..TILE).for_each(|lane| slopes[state].0[lane] += slopes[column].0[lane] * chain[lane]);
            }
        }
        (1..processes).for_each(|process| {
            slopes.copy_within(process * width..process * width + count, process * count)
        });
        slopes.truncate(processes * count);
    }
}

impl Predictor for Stepper<'_> {
    fn columns(&self) -> usize {
        self.emulator.coordinates.columns()
    }

    fn abilities(&self) -> Abilities {
        let exact = self.emulator.change.processes.iter().all(|process| process.band.spread.is_none());
        Abilities { moments: exact && self.emulator.has_plain_step(), events: true, uncertain_starts: true }
    }

    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let lengths = [mean.len(), if sd.is_empty() { mean.len() } else { sd.len() }];
        let size = schedule.result_size(self.emulator, starts, starts.len(), &lengths)?;
        self.abilities().require(method, starts, schedule)?;
        require(!sd.is_empty() || !method.has_band(), "only the mean has no sd")?;
        let paths = starts.iter().zip(each_path((mean, sd), size));
        let mut recorders: Vec<Recorder> =
            paths.map(|(start, (mean, sd))| Recorder::new(schedule, *start, mean, sd)).collect();
        match method {
            Method::Ensemble => each(recorders.chunks_mut(TILE), context, |group, context| {
                let mut steady = self.steady();
                let process = |points: &[_], means: &mut [_]| {
                    self.change.along(context.isa, points, &mut steady, means)
                };
                mean::follow_together(self, group, process, context)
            }),
            Method::Mean => {
                each(recorders.iter_mut(), context, |recorder, context| mean::follow(self, recorder, context))
            }
            Method::Path => {
                each(recorders.iter_mut(), context, |recorder, context| path::follow(self, recorder, context))
            }
            Method::Moments(closure) => {
                let plan = moments::Plan::new(self, closure, context.isa)?;
                each(recorders.iter_mut(), context, |recorder, context| plan.follow(recorder, context))
            }
        }?;
        Ok(recorders.iter().map(|recorder| recorder.report).collect())
    }

    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        draws_and_seed: (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        simulate::draw(self, start, schedule, draws_and_seed, paths, context)
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        self.emulator.coordinates.band(quantile, mean, sd, ends);
    }

    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        loadings::at_cells(self, start, schedule, cells, context)
    }
}

fn mean_path(stepper: &Stepper, start: Start, schedule: &Schedule, context: Context) -> Result<Vec<f64>> {
    let mut mean = vec![0.0; schedule.keep.len() * stepper.columns()];
    stepper.predict(Method::Mean, &[start], schedule, (&mut mean, &mut []), context)?;
    Ok(mean)
}

fn each<T: Send>(
    tasks: impl Iterator<Item = T>,
    context: Context,
    work: impl Fn(T, Context) -> Result<()> + Sync,
) -> Result<()> {
    context.map(tasks.collect(), work).map(drop)
}
