//! The emulator's error, carried along the mean path.

use super::Stepper;
use super::mean::Trajectory;
use super::record::{Event, Recorder, note};
use super::sensitivity::Sensitivity;
use crate::context::Context;
use crate::error::Result;
use crate::gp::basis::{Basis, Features};
use crate::gp::posterior::Posterior;
use crate::simd::{TILE, Tile};

/// The path's points among which the first pivots are chosen.
pub const CANDIDATES: usize = 256;
/// Once a variance is this many times its ceiling, it will not come back, and would soon overflow.
const HOPELESS: f64 = 1e8;

pub fn follow(
    stepper: &Stepper,
    bands: &[Posterior],
    recorder: &mut Recorder,
    context: Context,
) -> Result<()> {
    let (emulator, isa) = (stepper.emulator, context.isa);
    let (states, columns) = (emulator.states(), emulator.state_columns());
    let trajectory = Trajectory::of_mean(stepper, recorder.start, recorder.schedule, context.part(0.2))?;
    trajectory.record(states, recorder);

    let candidates = trajectory.sample(trajectory.steps, CANDIDATES);
    let mut bases: Vec<Basis> =
        bands.iter().map(|band| Basis::over(isa, &stepper.sites, band, &candidates)).collect();
    let mut sensitivity = Sensitivity::new(emulator, |a, b| recorder.start.unit_covariance(emulator, a, b));
    let mut ceilings: Vec<Ceiling> =
        (0..states).map(|state| Ceiling::new(stepper, recorder, state)).collect();
    let mut points = vec![Tile::ZERO; emulator.columns.len()];
    let mut jacobian = vec![Tile::ZERO; states * columns.len()];
    let mut variances = vec![Tile::ZERO; states];
    let mut features = [Features::default()];
    let mut hopeless = false;

    for first in (0..trajectory.steps).step_by(TILE) {
        if hopeless {
            variances.iter_mut().for_each(|variance| variance.0.fill(f64::INFINITY));
        } else {
            trajectory.tile(|lane| (first + lane).min(trajectory.steps - 1), &mut points);
            for (state, (basis, slopes)) in
                bases.iter_mut().zip(jacobian.chunks_exact_mut(columns.len())).enumerate()
            {
                stepper.surfaces[state].slopes_at_tile(isa, &stepper.sites, &points, slopes);
                // The process models the increment, so the state itself passes through.
                for (slope, _) in
                    slopes.iter_mut().zip(columns).filter(|(_, c)| (c.variable, c.delay) == (state, 0))
                {
                    slope.0.iter_mut().for_each(|slope| *slope += 1.0);
                }
                basis.evaluate(&points, &mut features[0]);
                basis.mend(&mut features);
                let scale = emulator.processes[state].band.variance.sqrt();
                sensitivity.force(
                    state,
                    scale,
                    [&basis.remainder(&features[0])].into_iter().chain(basis.values(&features[0])),
                );
            }
            sensitivity.advance(isa, &jacobian, &mut variances);
        }
        let count = TILE.min(trajectory.steps - first);
        for (state, (ceiling, variances)) in ceilings.iter_mut().zip(&mut variances).enumerate() {
            let variances = &mut variances.0[..count];
            hopeless |= !variances.iter().all(|variance| *variance < HOPELESS * ceiling.variance());
            let reached = ceiling.apply(trajectory.series(state, first + 1), variances);
            note(
                &mut recorder.report.uninformative,
                reached.map(|offset| Event { step: first + 1 + offset, state }),
            );
            recorder.variances(state, first + 1, variances.iter().copied());
        }
        context.advance(0.8 * count as f64 / trajectory.steps as f64)?;
    }
    recorder.finish(true);
    Ok(())
}

/// Linearised errors grow without bound, but real ones do not. An sd stops at half of all that the
/// runs and the path so far span, where its 95% band already covers that span from any point in it.
struct Ceiling {
    lower: f64,
    upper: f64,
}

impl Ceiling {
    fn new(stepper: &Stepper, recorder: &Recorder, state: usize) -> Self {
        let (lower, upper) = recorder.schedule.region[state];
        let scaling = &stepper.emulator.scaling;
        let start_reach = 2.0 * recorder.start.unit_covariance(stepper.emulator, state, state).sqrt();
        Self {
            lower: scaling.to_unit(state, lower).min(-start_reach),
            upper: scaling.to_unit(state, upper).max(start_reach),
        }
    }

    fn variance(&self) -> f64 {
        0.25 * (self.upper - self.lower).powi(2)
    }

    /// Caps the variances, and returns the place of the first that needed it.
    fn apply(&mut self, means: impl Iterator<Item = f64>, variances: &mut [f64]) -> Option<usize> {
        let mut reached = None;
        for (offset, (variance, mean)) in variances.iter_mut().zip(means).enumerate() {
            if mean < self.lower {
                self.lower = mean;
            } else if mean > self.upper {
                self.upper = mean;
            }
            if variance.is_nan() || *variance > self.variance() {
                *variance = self.variance();
                reached = reached.or(Some(offset));
            }
        }
        reached
    }
}
