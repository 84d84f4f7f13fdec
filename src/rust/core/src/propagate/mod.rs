//! Carries a start through the emulator, step after step. There is a file for each method.

pub mod average;
pub(crate) mod mean;
mod moments;
pub(crate) mod path;
mod record;
mod scenario;
pub(crate) mod sensitivity;
mod simulate;
mod spread;
mod surfaces;
pub(crate) mod walk;

use std::sync::OnceLock;

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Result, require};
use crate::gp::memo::{self, Posteriors};
use crate::gp::steady::Steady;
use crate::simd::{Isa, TILE, Tile};
pub use moments::Closure;
use record::Recorder;
pub use record::{Alert, Report};
pub use scenario::{Input, Schedule, Start};
pub use simulate::simulate;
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
    pub change: Posteriors,
    pub outputs: Posteriors,
}

/// An emulator laid out for stepping.
pub struct Stepper<'a> {
    pub emulator: &'a Emulator,
    pub change: Surfaces<'a>,
    pub(crate) outputs: Option<Surfaces<'a>>,
    bands: OnceLock<Result<Bands>>,
    lasting: bool,
}

/// One path, a row a kept step.
pub struct Prediction {
    pub mean: Mat<f64>,
    pub sd: Mat<f64>,
    pub report: Report,
}

impl<'a> Stepper<'a> {
    pub fn new(emulator: &'a Emulator) -> Self {
        Self {
            emulator,
            change: Surfaces::new(&emulator.change),
            outputs: emulator.outputs.as_ref().map(Surfaces::new),
            bands: OnceLock::new(),
            lasting: false,
        }
    }

    /// For a finished fit, whose bands are worth remembering from one call to the next.
    pub fn lasting(emulator: &'a Emulator) -> Self {
        Self { lasting: true, ..Self::new(emulator) }
    }

    /// They cost a factorisation each, and so wait until they are needed.
    pub fn bands(&self, isa: Isa) -> Result<&Bands> {
        let of_map = |Map { points, processes, .. }: &Map| {
            if self.lasting {
                memo::SHARED.posteriors(isa, points.as_ref(), processes)
            } else {
                memo::posteriors(isa, points.as_ref(), processes)
            }
        };
        let factorise = || {
            let outputs = self.emulator.outputs.as_ref().map(of_map).transpose()?.unwrap_or_default();
            Ok(Bands { change: of_map(&self.emulator.change)?, outputs })
        };
        self.bands.get_or_init(factorise).as_ref().map_err(Clone::clone)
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

    /// Predicts from each start. `mean` and `sd` are arrays time x column x start, the first index fastest.
    /// What is unknown, after a divergence or as the sd of `Method::Mean`, is set to `schedule.missing`.
    /// For that method `sd` may be empty.
    pub fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let lengths = [mean.len(), if sd.is_empty() { mean.len() } else { sd.len() }];
        let size = schedule.result_size(self.emulator, starts, starts.len(), &lengths)?;
        require(!sd.is_empty() || !method.has_band(), "only the mean has no sd")?;
        let paths = starts
            .iter()
            .zip(mean.chunks_mut(size))
            .zip(sd.chunks_mut(size).chain(std::iter::repeat_with(Default::default)));
        let mut recorders: Vec<Recorder> =
            paths.map(|((start, mean), sd)| Recorder::new(schedule, *start, mean, sd)).collect();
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
                require(schedule.jumps.is_empty(), "moment matching cannot follow events")?;
                let plan = moments::Plan::new(self, closure, context.isa)?;
                each(recorders.iter_mut(), context, |recorder, context| plan.follow(recorder, context))
            }
        }?;
        Ok(recorders.iter().map(|recorder| recorder.report).collect())
    }

    pub fn predict_one(
        &self,
        method: Method,
        start: Start,
        schedule: &Schedule,
        context: Context,
    ) -> Result<Prediction> {
        let (rows, columns) = (schedule.keep.len(), self.emulator.coordinates.columns());
        let mut mean = vec![0.0; rows * columns];
        let mut sd = vec![0.0; if method.has_band() { mean.len() } else { 0 }];
        let report = self.predict(method, &[start], schedule, (&mut mean, &mut sd), context)?[0];
        let matrix =
            |values: &[f64]| MatRef::from_column_major_slice(values, rows, values.len() / rows).to_owned();
        Ok(Prediction { mean: matrix(&mean), sd: matrix(&sd), report })
    }
}

fn each<T: Send>(
    tasks: impl Iterator<Item = T>,
    context: Context,
    work: impl Fn(T, Context) -> Result<()> + Sync,
) -> Result<()> {
    context.map(tasks.collect(), work).map(drop)
}
