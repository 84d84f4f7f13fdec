//! Paths of whole functions drawn from the posterior: the mean plus phi(x).xi, with xi fixed along a draw.

use super::Stepper;
use super::margins::{floors, widen};
use super::mean::{Trajectory, follow_together};
use super::path::CANDIDATES;
use super::record::{OutputDraw, Recorder, Report};
use super::scenario::{Schedule, Start};
use super::walk::{Paths, Walk};
use crate::context::Context;
use crate::error::Result;
use crate::gp::basis::{Basis, Features, MOST_PIVOTS};
use crate::random::{Stream, normal, stream};
use crate::simd::{Pack, TILE, Tile, dispatch};

/// The tiles of points that a preliminary ensemble adds to the candidates.
const PRELIMINARY_TILES: usize = 48;

pub(super) fn draw(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    (draws, seed): (usize, u64),
    paths: &mut [f64],
    context: Context,
) -> Result<Vec<Report>> {
    let size = schedule.result_size(stepper.emulator, &[start], draws, &[paths.len()])?;
    let bands = &stepper.bands(context.isa)?.change;
    let bases_over = |points: &[Tile]| -> Vec<Basis> {
        let of_families = bands.iter().step_by(stepper.change.family);
        of_families.map(|band| Basis::over(context.isa, &stepper.change.sites, band, points).0).collect()
    };

    // The basis must hold wherever draws go, so a first ensemble finds points beyond the mean path.
    let mut candidates =
        Trajectory::new(stepper, start, schedule).sample(schedule.steps(), CANDIDATES, context.part(0.0))?;
    let first_bases = bases_over(&candidates);
    let mut drawn = Drawn::new(stepper, &first_bases, stream(seed, 0));
    let (mut step, stride) = (0, schedule.steps().div_ceil(PRELIMINARY_TILES));
    let mut walk = Walk::new(stepper.emulator, schedule, vec![start]);
    while walk.open_block() {
        walk.advance(Tile::BLOCK, |points, values| {
            step += 1;
            if step % stride == 0 {
                candidates.extend(points);
            }
            drawn.at(points, values, context)
        });
        context.advance(0.0)?;
    }

    let (bases, outputs) = (bases_over(&candidates), stepper.emulator.coordinates.outputs.len());
    let mut recorders: Vec<Recorder> =
        paths.chunks_mut(size).map(|path| Recorder::new(schedule, start, path, &mut [])).collect();
    for (draw, recorder) in recorders.iter_mut().enumerate().filter(|_| outputs > 0) {
        let mut noise = stream(!seed, draw);
        recorder.draw =
            Some(Box::new(OutputDraw { errors: (0..outputs).map(|_| normal(&mut noise)).collect(), noise }));
    }
    let has_margins = !stepper.emulator.margins.is_empty();
    let floors = has_margins.then(|| floors(stepper, start, schedule, context.part(0.0))).transpose()?;
    super::each(recorders.chunks_mut(TILE).enumerate(), context, |(index, group), context| {
        let mut drawn = Drawn::new(stepper, &bases, stream(seed, index + 1));
        follow_together(stepper, group, |points, values| drawn.at(points, values, context), context)?;
        let Some(floors) = &floors else { return Ok(()) };
        for (draw, recorder) in (index * TILE..).zip(group) {
            widen(stepper.emulator, schedule, floors, recorder.mean, stream(seed ^ (1 << 62), draw));
        }
        Ok(())
    })?;
    Ok(recorders.iter().map(|recorder| recorder.report).collect())
}

/// A tile of functions drawn from the posterior.
struct Drawn<'a> {
    stepper: &'a Stepper<'a>,
    /// One for each family of processes.
    bases: &'a [Basis<'a>],
    /// For each process, the coefficient of the remainder and then of each feature.
    coefficients: Vec<Vec<Tile>>,
    random: Stream,
    features: Features,
}

impl<'a> Drawn<'a> {
    fn new(stepper: &'a Stepper, bases: &'a [Basis], mut random: Stream) -> Self {
        let coefficients = stepper
            .change
            .each
            .iter()
            .map(|_| (0..=MOST_PIVOTS).map(|_| normal_tile(&mut random)).collect())
            .collect();
        Self { stepper, bases, coefficients, random, features: Features::default() }
    }

    fn at(&mut self, points: &[Tile], values: &mut [Tile], context: Context) {
        self.stepper.change.at_tile(context.isa, points, values);
        for (state, value) in values.iter_mut().enumerate() {
            *value = self.with_error(state, points, value, context);
        }
    }

    fn with_error(&mut self, state: usize, points: &[Tile], mean: &Tile, context: Context) -> Tile {
        let surfaces = &self.stepper.change;
        let (basis, surface) = (&self.bases[state / surfaces.family], &surfaces.each[state]);
        if state % surfaces.family == 0 {
            basis.evaluate(points, &mut self.features);
        }
        let (remainder, coefficients) = (basis.remainder(&self.features), &self.coefficients[state]);
        let error = dispatch!(context.isa, s => {
            let mut error = remainder.on(s) * coefficients[0].on(s);
            for (feature, coefficient) in basis.values(&self.features).iter().zip(&coefficients[1..]) {
                error = feature.on(s).mul_add(coefficient.on(s), error);
            }
            error.pack
        });
        let noise = normal_tile(&mut self.random);
        let (error_sd, noise_sd) = (surface.process.band.variance.sqrt(), surface.process.band.noise.sqrt());
        Pack(std::array::from_fn(|lane| mean.0[lane] + error_sd * error.0[lane] + noise_sd * noise.0[lane]))
    }
}

fn normal_tile(random: &mut Stream) -> Tile {
    Pack(std::array::from_fn(|_| normal(random)))
}
