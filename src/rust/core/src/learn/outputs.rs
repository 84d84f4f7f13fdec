//! Learns the outputs as functions of a step's start. Their errors do not add up, so few points are enough.

use faer::Mat;

use super::Lesson;
use super::frame::{Place, output_columns, points};
use super::grow::{Table, pick};
use super::survey::{Rung, Survey};
use crate::context::Context;
use crate::coordinates::{Scaling, Warp};
use crate::design::spread_rows;
use crate::emulator::{Emulator, Map};
use crate::error::Result;
use crate::holdout::Trial;

/// Gives the emulator the lesson's outputs, on up to `most` points among the solves' `places` and the runs.
/// `surveys` and `sizes` are those of the outputs.
pub fn learn(
    emulator: &mut Emulator,
    lesson: &Lesson,
    (surveys, sizes): (&[Survey], &[f64]),
    places: &[Place],
    most: usize,
    context: Context,
) -> Result<()> {
    if lesson.outputs() == 0 {
        return Ok(());
    }
    let (columns, states) = (output_columns(emulator), lesson.states());
    let known = |trials: &[Trial], (trial, row): Place| {
        trials[trial].truth.row(row).subcols(states, sizes.len()).is_all_finite()
    };
    let of_runs = (0..lesson.runs.len()).map(|run| (run, 0));
    let sources: [(&[Trial], Vec<Place>); 2] = [
        (lesson.solves, places.iter().copied().filter(|&place| known(lesson.solves, place)).collect()),
        (lesson.runs, of_runs.filter(|&place| known(lesson.runs, place)).collect()),
    ];
    let [first, second] =
        sources.each_ref().map(|(trials, places)| points(emulator, &columns, trials, places));
    let all = faer::concat![[first], [second]];
    let truths: Vec<_> = sources
        .iter()
        .flat_map(|(trials, places)| places.iter().map(|&(trial, row)| trials[trial].truth.row(row)))
        .collect();
    let table = |warps: &[(usize, Warp)]| {
        table(all.clone(), |row, output| truths[row][states + output], warps, sizes)
    };
    let fit = |table: &Table, rows: &[usize], earlier: Option<&Map>| {
        table.select(rows).fit(&columns, earlier, lesson.settings, context.part(0.0))
    };
    let mean_square =
        |misses: &[f64]| misses.iter().map(|miss| miss * miss).sum::<f64>() / misses.len() as f64;

    let mut rows = spread_rows(all.as_ref(), (6 * columns.len()).max(30).min(most));
    let (mut warps, mut processes) = (Vec::new(), Vec::new());
    for (output, survey) in surveys.iter().enumerate() {
        let logged = lesson.logs[states + lesson.inputs() + output];
        let mut options = [Rung::Linear, Rung::Deep].map(|rung| survey.warp(rung, logged)).to_vec();
        options.dedup();
        let mut best: Option<(f64, Warp, Map)> = None;
        for warp in options {
            let table = table(&[(output, warp)]).0;
            let map = fit(&table, &rows, None)?;
            let error = mean_square(&table.misses(&map, context.isa));
            if best.as_ref().is_none_or(|(least, ..)| error < *least) {
                best = Some((error, warp, map));
            }
        }
        if let Some((_, warp, map)) = best {
            warps.push((output, warp));
            processes.extend(map.processes);
        }
    }
    let (table, scaling) = table(&warps);
    let mut map = Map { columns: columns.clone(), points: table.select(&rows).points, processes };
    loop {
        let misses = table.misses(&map, context.isa);
        let wanted = if mean_square(&misses).sqrt() < 0.02 * lesson.tolerance { 0 } else { rows.len() / 2 };
        let more = pick(all.as_ref(), misses, &map, wanted.min(most.saturating_sub(rows.len())));
        if more.is_empty() {
            break;
        }
        rows.extend(more);
        map = fit(&table, &rows, Some(&map))?;
    }
    attach(emulator, map, warps.into_iter().map(|(_, warp)| warp).collect(), scaling);
    Ok(())
}

/// The table of some outputs, each with its warp, and their scaling. `truth(row, output)` is at a row of `points`.
pub fn table(
    points: Mat<f64>,
    truth: impl Fn(usize, usize) -> f64,
    warps: &[(usize, Warp)],
    sizes: &[f64],
) -> (Table, Scaling) {
    let value = |row: usize, (output, warp): (usize, Warp)| truth(row, output).max(warp.floor);
    let warped = Mat::from_fn(points.nrows(), warps.len(), |row, k| warps[k].1.apply(value(row, warps[k])));
    let scaling = Scaling::of(warped.as_ref());
    let weight =
        |row: usize, k: usize| warps[k].1.slope(value(row, warps[k])) * scaling.range[k] / sizes[warps[k].0];
    let weights = Mat::from_fn(points.nrows(), warps.len(), weight);
    (Table { points, targets: scaling.unit_matrix(warped.as_ref()), weights }, scaling)
}

/// Gives the emulator these outputs, in place of any that it had.
pub fn attach(emulator: &mut Emulator, map: Map, warps: Vec<Warp>, scaling: Scaling) {
    let coordinates = &mut emulator.coordinates;
    let variables = coordinates.variables();
    coordinates.scaling.centre.splice(variables.., scaling.centre);
    coordinates.scaling.range.splice(variables.., scaling.range);
    coordinates.outputs = warps;
    emulator.outputs = Some(map);
}
