//! The emulator's error, carried along the mean path.

use super::Stepper;
use super::mean::Trajectory;
use super::record::{Event, Recorder, note};
use super::scenario::Start;
use super::sensitivity::Sensitivity;
use crate::context::Context;
use crate::error::Result;
use crate::gp::basis::{Basis, Features};
use crate::gp::posterior::Posterior;
use crate::simd::{Isa, Pack, TILE, Tile};

/// The path's points among which the first pivots are chosen.
pub const CANDIDATES: usize = 256;
/// Once a variance is this many times its ceiling, it will not come back, and would soon overflow.
const HOPELESS: f64 = 1e8;

/// Carries the error along a mean path, a tile of steps at a time.
pub struct Carrier<'a> {
    stepper: &'a Stepper<'a>,
    trajectory: &'a Trajectory,
    isa: Isa,
    pub bases: Vec<Basis<'a>>,
    sensitivity: Sensitivity,
    points: Vec<Tile>,
    jacobian: Vec<Tile>,
    features: [Features; 1],
}

impl<'a> Carrier<'a> {
    /// `steps` is how far along the trajectory it will go.
    pub fn new(
        stepper: &'a Stepper,
        bands: &'a [Posterior],
        trajectory: &'a Trajectory,
        start: &Start,
        steps: usize,
        isa: Isa,
    ) -> Self {
        let emulator = stepper.emulator;
        let candidates = trajectory.sample(steps, CANDIDATES);
        Self {
            stepper,
            trajectory,
            isa,
            bases: bands.iter().map(|band| Basis::over(isa, &stepper.sites, band, &candidates)).collect(),
            sensitivity: Sensitivity::new(emulator, |a, b| start.unit_covariance(emulator, a, b)),
            points: vec![Tile::ZERO; emulator.columns.len()],
            jacobian: vec![Tile::ZERO; emulator.states() * emulator.state_columns().len()],
            features: Default::default(),
        }
    }

    /// Takes the tile of steps from `first`. A process's first feature is its basis's remainder.
    pub fn advance(
        &mut self,
        first: usize,
        variances: &mut [Tile],
        observe: impl FnMut(&Sensitivity, usize),
    ) {
        let Self { stepper, trajectory, isa, points, features, .. } = self;
        trajectory.tile(|lane| (first + lane).min(trajectory.steps - 1), points);
        stepper.jacobian(*isa, points, &mut self.jacobian);
        for (state, (basis, surface)) in self.bases.iter_mut().zip(&stepper.surfaces).enumerate() {
            basis.evaluate(points, &mut features[0]);
            basis.mend(features);
            let remainder = basis.remainder(&features[0]);
            let scale = surface.process.band.variance.sqrt();
            self.sensitivity.force(state, scale, [&remainder].into_iter().chain(basis.values(&features[0])));
        }
        self.sensitivity.advance(*isa, &self.jacobian, variances, observe);
    }
}

pub(super) fn follow(
    stepper: &Stepper,
    bands: &[Posterior],
    recorder: &mut Recorder,
    context: Context,
) -> Result<()> {
    let states = stepper.emulator.states();
    let trajectory = Trajectory::of_mean(stepper, recorder.start, recorder.schedule, context.part(0.2))?;
    trajectory.record(states, recorder);
    let mut carrier =
        Carrier::new(stepper, bands, &trajectory, recorder.start, trajectory.steps, context.isa);
    let mut ceilings: Vec<Ceiling> =
        (0..states).map(|state| Ceiling::new(stepper, recorder, state)).collect();
    let mut variances = vec![Tile::ZERO; states];
    let mut hopeless = false;
    for first in (0..trajectory.steps).step_by(TILE) {
        if hopeless {
            variances.fill(Pack([f64::INFINITY; TILE]));
        } else {
            carrier.advance(first, &mut variances, |_, _| ());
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
