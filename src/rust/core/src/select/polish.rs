//! Moves a map's coefficients towards those that run freely best, by Gauss-Newton steps on the output error (Ljung
//! 1999).
//!
//! Noise in the lags biases a fit to single steps. The aim here is the sum of two mean squares, each relative to its
//! own size: that of single steps, which keeps the prior, and that of free runs, which counts for less the more
//! their errors are correlated. A run's response to the coefficients obeys the run's own linearised recursion, so its
//! linearised errors are just more rows to regress on. With several states those rows would tie the processes
//! together, so this is for a single state.

use faer::{Mat, MatMut};

use super::draft::Draft;
use super::sparse::Family;
use crate::context::Context;
use crate::emulator::{Emulator, Map};
use crate::error::{Error, Result};
use crate::gp::inducing::Products;
use crate::policy::polish::{ROUNDS, STRIDES, TRUST};
use crate::policy::regression::LEAST_PAIRS;
use crate::propagate::mean::Trajectory;
use crate::propagate::{Stepper, Surfaces};
use crate::simd::{Isa, TILE, Tile, pack_rows};
use crate::small::{dot, thin};
use crate::validate::{Segment, independent_values};

/// A map's free run over one stretch, a row a step.
struct Pass {
    points: Mat<f64>,
    changes: Mat<f64>,
    /// Where the state was measured, and no stop makes up for the error.
    errors: Vec<Option<f64>>,
}

/// `products` are those of the single steps outside `fold`, which gave `map`. Its band stays theirs.
pub fn polish(
    draft: &Draft,
    family: &Family,
    products: &Products,
    mut map: Map,
    fold: usize,
    context: Context,
) -> Result<Map> {
    let outside: Vec<&Segment> =
        draft.validation.stretches.iter().filter(|stretch| stretch.fold != fold).collect();
    let longest = outside.iter().map(|stretch| stretch.run.schedule.steps()).max().unwrap_or(1);
    let stretches = thin(&outside, products.rows().max(LEAST_PAIRS).div_ceil(longest));
    let errors = |passes: &[Pass]| {
        passes.iter().flat_map(|pass| pass.errors.iter().flatten().copied()).collect::<Vec<f64>>()
    };
    let squares = |passes: &[Pass]| Some(errors(passes)).map(|errors| dot(&errors, &errors));
    let mut passes = follow(draft, &map, &stretches, context)?;
    for _ in 0..ROUNDS {
        let now = errors(&passes);
        let trust = (TRUST * independent_values(&now, 1) / now.len() as f64).min(1.0);
        let weight = trust * map.processes[0].band.noise * products.rows() as f64 / dot(&now, &now);
        if !weight.is_normal() {
            break;
        }
        let mut total = products.clone();
        passes.iter().for_each(|pass| total.add(&linearised(family, &map, pass, weight.sqrt(), context.isa)));
        let Some(aim) = Error::unless_numerical(family.solve(draft, &total, family.nugget, false))? else {
            break;
        };
        let mut better = None;
        for stride in STRIDES {
            let mut moved = map.clone();
            let (own, aim) = (&mut moved.processes[0], &aim[0]);
            let coefficients =
                own.trend.iter_mut().zip(&aim.trend).chain(own.weights.iter_mut().zip(&aim.weights));
            coefficients.for_each(|(own, aim)| *own += stride * (aim - *own));
            let own = follow(draft, &moved, &stretches, context)?;
            if squares(&own) < squares(&passes) && draft.source.is_stable(&draft.frame, &moved) {
                better = Some((moved, own));
                break;
            }
        }
        let Some(better) = better else { break };
        (map, passes) = better;
    }
    Ok(map)
}

fn follow(draft: &Draft, map: &Map, stretches: &[&Segment], context: Context) -> Result<Vec<Pass>> {
    let emulator = Emulator { change: map.clone(), ..draft.frame.emulator.clone() }.without_idle_drivers();
    let (stepper, columns, stops) =
        (Stepper::new(&emulator), &emulator.change.columns, draft.validation.stops.first());
    let mut passes = Vec::new();
    for Segment { run, .. } in stretches {
        Trajectory::new(&stepper, run.start, &run.schedule).each_block(context, |walk| {
            let error = |step: usize| {
                let truth = run.truth[(step + 1, 0)];
                let error = emulator.coordinates.encode_states(|_| truth)[0] - walk.row(step + 1)[0];
                let is_cut_off =
                    stops.is_some_and(|stops| truth == if error < 0.0 { stops.upper } else { stops.lower });
                (truth.is_finite() && !is_cut_off || walk.stopped).then_some(error)
            };
            passes.push(Pass {
                points: Mat::from_fn(walk.taken, columns.len(), |step, column| {
                    *walk.value(step, columns[column])
                }),
                changes: Mat::from_fn(walk.taken, 1, |step, _| walk.row(step + 1)[0] - walk.row(step)[0]),
                errors: (0..walk.taken).map(error).collect(),
            });
            Ok(false)
        })?;
    }
    Ok(passes)
}

/// The products of one pass's rows, times `scale` squared.
fn linearised(family: &Family, map: &Map, pass: &Pass, scale: f64, isa: Isa) -> Products {
    let (steps, columns, surfaces) = (pass.errors.len(), &map.columns, Surfaces::new(map));
    let lags = columns.partition_point(|column| column.variable == 0);
    let mut slopes = vec![Tile::ZERO; steps.div_ceil(TILE) * lags];
    for (points, slopes) in pack_rows(pass.points.as_ref()).chunks(columns.len()).zip(slopes.chunks_mut(lags))
    {
        surfaces.slopes_at_tile(isa, points, slopes);
    }
    // The last column is the run's own changes, and so becomes its response to the present coefficients.
    let respond = |mut table: MatMut<f64>| {
        let width = table.ncols();
        let mut responses = vec![0.0; (steps + 1) * width];
        for (step, error) in pass.errors.iter().enumerate() {
            let (earlier, next) = responses[..(step + 2) * width].split_at_mut((step + 1) * width);
            for (feature, (next, now)) in next.iter_mut().zip(&earlier[step * width..]).enumerate() {
                *next = now + table[(step, feature)];
            }
            for (lag, column) in columns[..lags].iter().enumerate().filter(|(_, column)| column.delay < step)
            {
                let slope = slopes[step / TILE * lags + lag].0[step % TILE];
                next.iter_mut()
                    .zip(&earlier[(step - column.delay) * width..])
                    .for_each(|(next, past)| *next += slope * past);
            }
            let factor = error.map_or(0.0, |_| scale);
            next.iter()
                .enumerate()
                .for_each(|(feature, response)| table[(step, feature)] = factor * response);
            table[(step, width - 1)] += factor * error.unwrap_or(0.0);
        }
    };
    family.inducing.mixed_products(pass.points.as_ref(), pass.changes.as_ref(), respond, isa)
}
