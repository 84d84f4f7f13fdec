//! Chooses the steps that are a candidate's points: spread out at first, and then where it errs most.

use faer::{Mat, MatRef};

use super::candidate::{Estimator, Kernels};
use super::draft::{Draft, Fit};
use super::{interpolation, sparse};
use crate::context::Context;
use crate::design::spread_rows;
use crate::emulator::Map;
use crate::error::Result;
use crate::kernel::Kernel;
use crate::policy::search::SPREAD_AMONG;
use crate::propagate::Surfaces;
use crate::simd::Isa;
use crate::training::frame::Pairs;

/// Returns them, and the map of some of them if one was fitted on the way.
pub fn choose(draft: &Draft, parent: Option<&Fit>, context: Context) -> Result<(Vec<usize>, Option<Map>)> {
    let count = draft.candidate.points;
    if let Some(rows) = draft.source.points(draft) {
        return Ok((rows, None));
    }
    let rows = match (draft.candidate.estimator, parent.filter(|parent| !parent.rows.is_empty())) {
        (Estimator::Linear, _) => Vec::new(),
        (Estimator::Isotropic { .. }, _) => spread(draft, count, Some(&sparse::isotropic(draft))),
        (Estimator::Interpolation(Kernels::Thorough), _) => spread(draft, count, None),
        (_, Some(parent)) if parent.candidate.points < count && parent.map().columns == draft.columns => {
            extend(draft, parent.rows.clone(), parent.map(), context.isa)
        }
        (_, Some(parent)) => with_typical(
            draft,
            parent.rows.iter().copied().filter(|&row| draft.is_complete(row)).collect(),
            count,
        ),
        (Estimator::Automatic, None) => spread(draft, count, None),
        (Estimator::Interpolation(_), None) => {
            let rows = with_typical(draft, spread(draft, count / 3, None), 2 * count / 3);
            let first = interpolation::tune(draft, &rows, None, context.part(0.0))?;
            return Ok((extend(draft, rows, &first, context.isa), Some(first)));
        }
    };
    Ok((rows, None))
}

/// Each is the farthest from those before it, in the metric of a kernel if there is one.
fn spread(draft: &Draft, count: usize, kernel: Option<&Kernel>) -> Vec<usize> {
    let most = if draft.candidate.interpolates() { usize::MAX } else { SPREAD_AMONG * count };
    let among = &draft.usable[..draft.usable.len().min(most)];
    let mut points = draft.points(among);
    for (mut column, theta) in points.col_iter_mut().zip(kernel.iter().flat_map(|kernel| kernel.theta())) {
        column *= theta.sqrt().recip();
    }
    spread_rows(points.as_ref(), count).into_iter().map(|row| among[row]).collect()
}

/// Most new points are steps that `map` predicts badly. The rest are typical, lest it serve only the exceptions.
fn extend(draft: &Draft, mut rows: Vec<usize>, map: &Map, isa: Isa) -> Vec<usize> {
    let (pairs, count) = (draft.pairs(&draft.usable), draft.candidate.points);
    let worst =
        pick(pairs.points.as_ref(), misses(&pairs, map, isa), map, 3 * count.saturating_sub(rows.len()) / 4);
    rows.extend(worst.into_iter().map(|row| draft.usable[row]));
    with_typical(draft, rows, count)
}

fn with_typical(draft: &Draft, mut rows: Vec<usize>, count: usize) -> Vec<usize> {
    let others =
        draft.usable.iter().filter(|place| !rows.contains(place)).take(count.saturating_sub(rows.len()));
    rows.extend(others.copied().collect::<Vec<_>>());
    rows
}

/// The size of each pair's weighted errors.
pub fn misses(pairs: &Pairs, map: &Map, isa: Isa) -> Vec<f64> {
    let errors = Surfaces::new(map).at_rows(isa, pairs.points.as_ref()) - &pairs.targets;
    let square = |row: usize, k: usize| (errors[(row, k)] * pairs.weights[(row, k)]).powi(2).max(0.0);
    Mat::from_fn(errors.nrows(), errors.ncols(), square).row_iter().map(|row| row.sum().sqrt()).collect()
}

/// Up to `count` rows of `candidates`, by falling `need`. A point that is added meets the need of its neighbours,
/// in as far as it lies nearer to them than the points that `map` rests on, by that map's own length-scales.
pub fn pick(candidates: MatRef<'_, f64>, mut need: Vec<f64>, map: &Map, count: usize) -> Vec<usize> {
    let rate = |column: usize| {
        let share = |kernel: &Kernel| {
            kernel.theta()[column].recip() / kernel.theta().iter().map(|theta| theta.recip()).sum::<f64>()
        };
        map.processes.iter().map(|process| share(&process.kernel)).sum::<f64>()
    };
    let rates: Vec<f64> = (0..candidates.ncols()).map(rate).collect();
    let candidates = candidates.to_owned();
    let mut distances = vec![0.0; need.len()];
    let measure = |from: faer::RowRef<'_, f64>, distances: &mut [f64]| {
        distances.fill(0.0);
        for (column, (rate, at)) in rates.iter().zip(from.iter()).enumerate() {
            distances
                .iter_mut()
                .zip(candidates.col_as_slice(column))
                .for_each(|(total, value)| *total += rate * (value - at).powi(2));
        }
    };
    let mut nearest = vec![f64::INFINITY; need.len()];
    for point in map.points.row_iter() {
        measure(point, &mut distances);
        nearest.iter_mut().zip(&distances).for_each(|(nearest, distance)| *nearest = nearest.min(*distance));
    }
    need.iter_mut()
        .zip(&nearest)
        .filter(|(need, nearest)| **nearest < 1e-14 || need.is_nan())
        .for_each(|(need, _)| *need = 0.0);
    let mut picked = Vec::new();
    while picked.len() < count {
        let Some(best) =
            (0..need.len()).max_by(|&a, &b| need[a].total_cmp(&need[b])).filter(|&row| need[row] > 0.0)
        else {
            break;
        };
        picked.push(best);
        measure(candidates.row(best), &mut distances);
        for ((need, nearest), distance) in need.iter_mut().zip(&mut nearest).zip(&distances) {
            if *distance < *nearest {
                *need *= *distance / *nearest;
                *nearest = *distance;
            }
        }
    }
    picked
}
