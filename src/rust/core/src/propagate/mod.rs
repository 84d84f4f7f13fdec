//! Carries a start through the emulator, step after step. There is a file for each method.

mod ensemble;
pub(crate) mod mean;
mod moments;
pub(crate) mod path;
mod record;
pub(crate) mod scenario;
pub(crate) mod sensitivity;
mod simulate;

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::{Result, require};
use crate::gp::posterior::Posterior;
use crate::gp::surface::{Sites, Surface};
use crate::simd::{Isa, TILE, Tile};
pub use moments::Closure;
use record::Recorder;
pub use record::{Event, Report};
pub use scenario::{Schedule, Start};
pub use simulate::simulate;

/// The steps between two reports to the monitor.
const CHUNK: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Mean,
    Path,
    Moments(Closure),
}

/// An emulator laid out for stepping.
pub struct Stepper<'a> {
    pub emulator: &'a Emulator,
    pub sites: Sites,
    pub surfaces: Vec<Surface<'a>>,
}

impl<'a> Stepper<'a> {
    pub fn new(emulator: &'a Emulator) -> Self {
        let surfaces = emulator.processes.iter().map(Surface::new).collect();
        Self { emulator, sites: Sites::new(emulator.points.as_ref()), surfaces }
    }

    /// For each state in turn, the next value's derivative by each state column, at a tile of points.
    pub(crate) fn jacobian(&self, isa: Isa, points: &[Tile], jacobian: &mut [Tile]) {
        let rows = jacobian.chunks_exact_mut(self.emulator.state_columns().len());
        for (state, (surface, slopes)) in self.surfaces.iter().zip(rows).enumerate() {
            surface.slopes_at_tile(isa, &self.sites, points, slopes);
            // The process models the increment, so the state itself passes through.
            slopes[state].0.iter_mut().for_each(|slope| *slope += 1.0);
        }
    }

    pub(crate) fn bands(&self, isa: Isa) -> Result<Vec<Posterior<'a>>> {
        let emulator = self.emulator;
        emulator
            .processes
            .iter()
            .map(|process| Posterior::of_band(isa, process, emulator.points.as_ref()))
            .collect()
    }
}

/// Predicts from each start. `mean` and `sd` are arrays time x state x start, the first index fastest.
/// What is unknown, after a divergence or as the sd of `Method::Mean`, is set to `schedule.missing`.
/// For that method `sd` may be empty.
pub fn predict(
    emulator: &Emulator,
    method: Method,
    starts: &[Start],
    schedule: &Schedule,
    (mean, sd): (&mut [f64], &mut [f64]),
    context: Context,
) -> Result<Vec<Report>> {
    let stepper = Stepper::new(emulator);
    let size = schedule.result_size(
        emulator,
        starts.len(),
        &[mean.len(), if sd.is_empty() { mean.len() } else { sd.len() }],
    )?;
    require(!sd.is_empty() || method == Method::Mean, "only the mean has no sd")?;
    let runs = starts
        .iter()
        .zip(mean.chunks_mut(size))
        .zip(sd.chunks_mut(size).chain(std::iter::repeat_with(Default::default)));
    let mut recorders: Vec<Recorder> =
        runs.map(|((start, mean), sd)| Recorder::new(emulator, schedule, start, mean, sd)).collect();
    match method {
        // Below this count, a tile's empty lanes cost more than they save.
        Method::Mean if starts.len() >= TILE / 4 => {
            each(recorders.chunks_mut(TILE), context, |group, context| {
                let increment = |state: usize, points: &[_]| {
                    stepper.surfaces[state].at_tile(context.isa, &stepper.sites, points)
                };
                ensemble::follow(emulator, schedule, group, increment, context)
            })
        }
        Method::Mean => {
            each(recorders.iter_mut(), context, |recorder, context| mean::follow(&stepper, recorder, context))
        }
        Method::Path => {
            let bands = stepper.bands(context.isa)?;
            each(recorders.iter_mut(), context, |recorder, context| {
                path::follow(&stepper, &bands, recorder, context)
            })
        }
        Method::Moments(closure) => {
            let plan = moments::Plan::new(&stepper, closure, context.isa)?;
            each(recorders.iter_mut(), context, |recorder, context| plan.follow(recorder, context))
        }
    }?;
    Ok(recorders.iter().map(|recorder| recorder.report).collect())
}

/// One run's prediction, a row a kept step.
pub struct Prediction {
    pub mean: Mat<f64>,
    pub sd: Mat<f64>,
    pub report: Report,
}

pub fn predict_one(
    emulator: &Emulator,
    method: Method,
    start: Start,
    schedule: &Schedule,
    context: Context,
) -> Result<Prediction> {
    let (rows, states) = (schedule.keep.len(), emulator.states());
    let (mut mean, mut sd) = (vec![0.0; rows * states], vec![0.0; rows * states]);
    let report = predict(emulator, method, &[start], schedule, (&mut mean, &mut sd), context)?[0];
    let matrix = |values: &[f64]| MatRef::from_column_major_slice(values, rows, states).to_owned();
    Ok(Prediction { mean: matrix(&mean), sd: matrix(&sd), report })
}

fn each<T: Send>(
    tasks: impl Iterator<Item = T>,
    context: Context,
    work: impl Fn(T, Context) -> Result<()> + Sync,
) -> Result<()> {
    context.map(tasks.collect(), work).map(drop)
}
