//! Moves a map's coefficients towards those that run freely best, by Gauss-Newton steps.
//!
//! Noise in the lags biases a fit to single steps. The aim here is the sum of two mean squares, each relative to its
//! own size: that of single steps, which keeps the prior, and that of free runs, which counts for less the more
//! their errors are correlated. A run's response to the coefficients obeys the run's own linearised recursion, so its
//! linearised errors are just more rows to regress on. With several states those rows would tie the processes
//! together, so this is for a single state.
//!
//! A smooth kernel is nearly linear, so a step can trade it against the trend and leave that unstable. Such a step can
//! be taken again with the trend's feedback held, and the kernel then makes the change.

use faer::{Mat, MatMut};

use super::candidate::Candidate;
use super::holdout::{Window, follow};
use super::record::independent_values;
use super::stability::Stability;
use crate::context::Context;
use crate::emulator::Map;
use crate::error::{Error, Result};
use crate::gp::inducing::Products;
use crate::gp::surface::{Sites, Surface};
use crate::simd::{Isa, TILE, Tile, pack_rows};
use crate::small::dot;

const ROUNDS: usize = 3;
/// Free runs count in full if one in this many of their errors is independent.
const TRUST: f64 = 2.0;
/// The shares of a step that are tried in turn, until one lowers the runs' errors.
const STRIDES: [f64; 3] = [1.0, 0.4, 0.1];
/// A slope that is held has this many times the weight of all the rows.
const FIRMNESS: f64 = 1e3;

/// A map's free runs over some windows.
struct Runs {
    /// For each window, the state from as far back as the lags reach.
    paths: Vec<Vec<f64>>,
    squares: f64,
    /// The share of independent values among the errors.
    independence: f64,
}

/// `products` are those of the single steps that gave `map`. Its band stays theirs. Given a `stability`, no step breaks it.
pub fn polish(
    candidate: &Candidate,
    mut map: Map,
    (products, nugget): (&Products, f64),
    windows: &[Window],
    stability: Option<&Stability>,
    context: Context,
) -> Result<Map> {
    let is_allowed = |map: &Map| stability.is_none_or(|stability| stability.admits(map));
    let mut runs = Runs::of(candidate, &map, windows, context.isa);
    for _ in 0..ROUNDS {
        let weight =
            (TRUST * runs.independence).min(1.0) * map.processes[0].band.noise * products.rows() as f64
                / runs.squares;
        if !weight.is_normal() {
            break;
        }
        let mut total = products.clone();
        for (window, path) in windows.iter().zip(&runs.paths) {
            total.add(&linearised(candidate, &map, window, path, weight.sqrt(), context)?);
        }
        let mut aim = candidate.map(&total, nugget, false);
        if aim.as_ref().is_ok_and(|aim| !is_allowed(aim)) {
            let firmness = FIRMNESS * total.rows() as f64 * weight.max(1.0);
            total.add(&held_feedback(candidate, &map, firmness.sqrt(), context.isa));
            aim = candidate.map(&total, nugget, false);
        }
        let aim = match aim {
            Err(Error::Singular | Error::Unsolved(_)) => break,
            aim => aim?,
        };
        let tried = |&stride: &f64| {
            let moved = Some(towards(&map, &aim, stride)).filter(is_allowed)?;
            let own = Runs::of(candidate, &moved, windows, context.isa);
            (own.squares < runs.squares).then_some((moved, own))
        };
        let Some(better) = STRIDES.iter().find_map(tried) else { break };
        (map, runs) = better;
    }
    Ok(map)
}

/// The columns that read the state, which come first.
fn lags(map: &Map) -> usize {
    map.columns.partition_point(|column| column.variable == 0)
}

/// The products of rows, times `scale` squared, that ask for the trend's present slope along each lag.
fn held_feedback(candidate: &Candidate, map: &Map, scale: f64, isa: Isa) -> Products {
    let hold = |mut table: MatMut<f64>| {
        let (slopes, last) = (&map.processes[0].trend[1..], table.ncols() - 1);
        table.fill(0.0);
        for lag in 0..lags(map) {
            table[(lag, 1 + lag)] = scale;
            table[(lag, last)] = scale * slopes[lag];
        }
    };
    let (points, values) = (Mat::zeros(lags(map), map.columns.len()), Mat::zeros(lags(map), 1));
    candidate.inducing.mixed_products(points.as_ref(), values.as_ref(), hold, isa)
}

fn towards(map: &Map, aim: &Map, stride: f64) -> Map {
    let mut moved = map.clone();
    let (own, aim) = (&mut moved.processes[0], &aim.processes[0]);
    let coefficients = own.trend.iter_mut().zip(&aim.trend).chain(own.weights.iter_mut().zip(&aim.weights));
    coefficients.for_each(|(own, aim)| *own += stride * (aim - *own));
    moved
}

/// The error of each step of a window's run, where the state was recorded and no stop makes up for it.
fn errors<'a>(
    candidate: &'a Candidate,
    window: &'a Window,
    path: &'a [f64],
) -> impl Iterator<Item = Option<f64>> + 'a {
    let table = candidate.table;
    let steps = window.rows.clone().zip(&path[path.len() - window.rows.len()..]);
    steps.map(|(row, state)| {
        let (target, error) = (table.record.target(row + 1, 0), table.unit[(row + 1, 0)] - state);
        let stops = table.record.stops[0];
        let is_cut_off = target == if error < 0.0 { stops.upper } else { stops.lower };
        (target.is_finite() && !is_cut_off).then_some(error)
    })
}

impl Runs {
    fn of(candidate: &Candidate, map: &Map, windows: &[Window], isa: Isa) -> Self {
        let laid_out = (Sites::new(map.points.as_ref()), vec![Surface::new(&map.processes[0])]);
        let run =
            |window: &Window| follow(candidate.table, &map.columns, window.rows.clone(), |_| &laid_out, isa);
        let paths: Vec<Vec<f64>> = windows.iter().map(run).collect();
        let all =
            windows.iter().zip(&paths).flat_map(|(window, path)| errors(candidate, window, path)).flatten();
        let errors: Vec<f64> = all.collect();
        Self {
            squares: dot(&errors, &errors),
            independence: independent_values(&errors, 1) / errors.len() as f64,
            paths,
        }
    }
}

/// The products of one run's rows, times `scale` squared.
fn linearised(
    candidate: &Candidate,
    map: &Map,
    window: &Window,
    path: &[f64],
    scale: f64,
    context: Context,
) -> Result<Products> {
    let (steps, columns) = (window.rows.len(), &map.columns);
    let (first, lags) = (path.len() - steps - 1, lags(map));
    let mut points = candidate.table.points(columns, &window.rows.clone().collect::<Vec<_>>());
    for (lag, column) in columns[..lags].iter().enumerate() {
        points.col_as_slice_mut(lag).copy_from_slice(&path[first - column.delay..][..steps]);
    }
    let (sites, surface) = (Sites::new(map.points.as_ref()), Surface::new(&map.processes[0]));
    let mut slopes = vec![Tile::ZERO; steps.div_ceil(TILE) * lags];
    for (points, slopes) in pack_rows(points.as_ref()).chunks(columns.len()).zip(slopes.chunks_mut(lags)) {
        surface.slopes_at_tile(context.isa, &sites, points, slopes);
    }
    let changes = Mat::from_fn(steps, 1, |step, _| path[first + step + 1] - path[first + step]);
    // The last column is the run's own changes, and so becomes its response to the present coefficients.
    let respond = |mut table: MatMut<f64>| {
        let width = table.ncols();
        let mut responses = vec![0.0; (steps + 1) * width];
        for (step, error) in errors(candidate, window, path).enumerate() {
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
    context.advance(0.0)?;
    Ok(candidate.inducing.mixed_products(points.as_ref(), changes.as_ref(), respond, context.isa))
}
