//! The emulator's error, carried along the mean path.

use std::sync::Arc;

use faer::Mat;

use super::mean::Trajectory;
use super::record::{Alert, Recorder, note};
use super::sensitivity::Sensitivity;
use super::spread::Spreads;
use super::walk::Walk;
use super::{Stepper, Surfaces};
use crate::context::Context;
use crate::error::Result;
use crate::gp::basis::{Basis, Features};
use crate::simd::{Isa, Pack, TILE, Tile};
use crate::small::identity;

/// The path's points among which the first pivots are chosen.
pub const CANDIDATES: usize = 256;
/// Once a variance is this many times its ceiling, it will not come back, and would soon overflow.
const HOPELESS: f64 = 1e8;

/// Carries the error along a mean path, a tile of steps at a time.
pub struct Carrier<'a> {
    stepper: &'a Stepper<'a>,
    isa: Isa,
    /// One for each family of processes.
    bases: Vec<Basis<'a>>,
    sensitivity: Sensitivity,
    points: Vec<Tile>,
    gains: Vec<Tile>,
    jacobian: Vec<Tile>,
    features: [Features; 1],
    /// For each basis, the features at the candidates. Those of a short path are all its steps, in order.
    known: Vec<std::vec::IntoIter<Features>>,
}

impl<'a> Carrier<'a> {
    /// `candidates` come from `Trajectory::sample`, and `start` is the covariance of the carried states.
    pub fn new(stepper: &'a Stepper, candidates: &[Tile], start: &Mat<f64>, isa: Isa) -> Result<Self> {
        let emulator = stepper.emulator;
        let over = |band: &'a Arc<_>| Basis::over(isa, &stepper.change.sites, band, candidates);
        let (bases, known): (_, Vec<_>) =
            stepper.bands(isa)?.change.iter().step_by(stepper.change.family).map(over).unzip();
        Ok(Self {
            stepper,
            isa,
            bases,
            known: known.into_iter().map(Vec::into_iter).collect(),
            sensitivity: Sensitivity::new(emulator, |a, b| start[(a, b)]),
            points: vec![Tile::ZERO; emulator.change.columns.len()],
            gains: vec![Pack([1.0; TILE]); emulator.states()],
            jacobian: Vec::new(),
            features: Default::default(),
        })
    }

    /// The basis of each process.
    pub fn bases(&self) -> impl ExactSizeIterator<Item = &Basis<'a>> {
        (0..self.stepper.emulator.states()).map(|state| &self.bases[state / self.stepper.change.family])
    }

    /// Takes the tile of steps from the block's row `first`, and calls `observe` after each with its lane.
    /// A process's first feature is its basis's remainder.
    pub fn advance(&mut self, walk: &Walk<f64>, first: usize, observe: impl FnMut(&Sensitivity, usize)) {
        let count = TILE.min(walk.taken - first);
        walk.gather(&walk.emulator.change.columns, |lane| (first + lane.min(count - 1), 0), &mut self.points);
        self.linearise(walk, first, count);
        let Self { stepper, points, features, .. } = self;
        let Surfaces { each, family, .. } = &stepper.change;
        for (index, (basis, known)) in self.bases.iter_mut().zip(&mut self.known).enumerate() {
            match known.next().filter(|known| basis.has_evaluated(points, known)) {
                Some(known) => features[0] = known,
                None => basis.evaluate(points, &mut features[0]),
            }
            basis.mend(features);
            let remainder = basis.remainder(&features[0]);
            for (state, surface) in each.iter().enumerate().skip(index * family).take(*family) {
                let sd = surface.process.band.variance.sqrt();
                let all = [&remainder].into_iter().chain(basis.values(&features[0]));
                self.sensitivity.force(state, &Pack(self.gains[state].0.map(|gain| gain * sd)), all);
            }
        }
        let undone =
            (0..count).map(|lane| u32::from(walk.schedule.undoes(walk.first + first + lane)) << lane).sum();
        self.sensitivity.advance(self.isa, &self.jacobian, &self.gains, (count, undone), observe);
    }

    /// Sets the gains, and for each state in turn its next value's derivative by each state column.
    fn linearise(&mut self, walk: &Walk<f64>, first: usize, count: usize) {
        let (stepper, columns) = (self.stepper, walk.emulator.state_columns().len());
        stepper.state_slopes(&stepper.change, columns, &self.points, &mut self.jacobian, self.isa);
        for (state, slopes) in self.jacobian.chunks_exact_mut(columns).enumerate() {
            self.gains[state] = Pack(std::array::from_fn(|lane| walk.gain(state, first + lane)));
            for (column, slope) in slopes.iter_mut().enumerate() {
                // The process models the change, so the state itself passes through.
                let through = identity(state, column);
                slope
                    .0
                    .iter_mut()
                    .zip(&self.gains[state].0)
                    .for_each(|(slope, gain)| *slope = *slope * gain + through);
            }
        }
        let jumps = |lane: &usize| !walk.schedule.jumps_at(walk.first + first + lane).is_empty();
        for lane in (0..if walk.schedule.jumps.is_empty() { 0 } else { count }).filter(jumps) {
            let of_jump = walk.jump_slopes(first + lane);
            for (state, slopes) in self.jacobian.chunks_exact_mut(columns).enumerate() {
                self.gains[state].0[lane] = 0.0;
                for (column, slope) in slopes.iter_mut().enumerate() {
                    slope.0[lane] = if column < of_jump.ncols() { of_jump[(state, column)] } else { 0.0 };
                }
            }
        }
    }
}

pub(super) fn follow(stepper: &Stepper, recorder: &mut Recorder, context: Context) -> Result<()> {
    let (emulator, schedule) = (stepper.emulator, recorder.schedule);
    let mut trajectory = Trajectory::new(stepper, recorder.start, schedule);
    let steps = trajectory.record(recorder, context.part(0.2))?;
    let start = recorder.start.unit_covariance(emulator);
    // Where a point is dear, a path that is not much longer gives all its steps, and none is whitened twice.
    let whole = emulator.change.points.nrows() > CANDIDATES && steps <= 2 * CANDIDATES;
    let candidates = trajectory.sample(steps, if whole { steps } else { CANDIDATES }, context.part(0.0))?;
    let mut carrier = Carrier::new(stepper, &candidates, &start, context.isa)?;
    let ceiling = |state: usize| Ceiling::new(schedule.unit_region(emulator, state), start[(state, state)]);
    let mut band = Band {
        ceilings: (0..emulator.states()).map(ceiling).collect(),
        variances: vec![0.0; emulator.states()],
        spreads: Spreads::new(emulator),
        kept: 1,
        uninformative: None,
        hopeless: false,
    };
    band.spreads.push(|a, b| start[(a, b)]);
    trajectory.each_block(context.part(0.0), |walk| {
        for first in (0..walk.taken).step_by(TILE) {
            let count = TILE.min(walk.taken - first);
            if band.hopeless {
                (0..count).for_each(|lane| band.observe(walk, first + lane + 1, None));
            } else {
                carrier.advance(walk, first, |sensitivity, lane| {
                    band.observe(walk, first + lane + 1, Some(sensitivity))
                });
            }
            context.advance(0.8 * count as f64 / steps as f64)?;
        }
        band.spreads.write(stepper, walk, recorder, context.isa)?;
        Ok(true)
    })?;
    let named = |alert: Alert| Alert { state: emulator.coordinates.leading_state(alert.state), ..alert };
    note(&mut recorder.report.uninformative, band.uninformative.map(named));
    recorder.finish(true);
    Ok(())
}

/// The carried states' covariance from step to step, held below its ceilings.
struct Band {
    ceilings: Vec<Ceiling>,
    variances: Vec<f64>,
    spreads: Spreads,
    /// The kept steps so far.
    kept: usize,
    uninformative: Option<Alert>,
    hopeless: bool,
}

impl Band {
    #[inline(always)]
    fn observe(&mut self, walk: &Walk<f64>, row: usize, sensitivity: Option<&Sensitivity>) {
        let (step, mut capped) = (walk.first + row, false);
        for (state, (ceiling, mean)) in self.ceilings.iter_mut().zip(walk.row(row)).enumerate() {
            let most = ceiling.widened_to(*mean);
            let variance = sensitivity.map_or(f64::INFINITY, |sensitivity| sensitivity.variances[state]);
            self.variances[state] = variance.min(most);
            if variance.is_nan() || variance > most {
                capped = true;
                self.hopeless |= variance.is_nan() || variance > HOPELESS * most;
                self.uninformative = self.uninformative.or(Some(Alert { step, state }));
            }
        }
        if walk.schedule.keep.get(self.kept) == Some(&step) {
            self.kept += 1;
            let correlated = sensitivity.filter(|_| !capped);
            let shared =
                |a: usize, b: usize| correlated.map_or(0.0, |sensitivity| sensitivity.covariance(a, b));
            self.spreads.push(|a, b| if a == b { self.variances[a] } else { shared(a, b) });
        }
    }
}

/// Linearised errors grow without bound, but real ones do not. An sd stops at half of all that the
/// runs and the path so far span, where its 95% band already covers that span from any point in it.
struct Ceiling {
    lower: f64,
    upper: f64,
}

impl Ceiling {
    fn new((lower, upper): (f64, f64), start_variance: f64) -> Self {
        let start_reach = 2.0 * start_variance.sqrt();
        Self { lower: lower.min(-start_reach), upper: upper.max(start_reach) }
    }

    /// The highest variance, once the path has passed through `mean`.
    #[inline(always)]
    fn widened_to(&mut self, mean: f64) -> f64 {
        if mean < self.lower {
            self.lower = mean;
        } else if mean > self.upper {
            self.upper = mean;
        }
        0.25 * (self.upper - self.lower).powi(2)
    }
}
