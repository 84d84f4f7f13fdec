//! Steps a tile of runs together, a run a lane.

use super::record::{DIVERGED, Recorder};
use super::scenario::Schedule;
use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::Result;
use crate::simd::{Pack, TILE, Tile};

/// Steps are gathered in blocks of this many, so that each run's results are written in whole cache lines.
const BLOCK: usize = 64;

/// `increment(state, points)` is the change of one state at a tile of arguments.
pub fn follow(
    emulator: &Emulator,
    schedule: &Schedule,
    runs: &mut [Recorder],
    mut increment: impl FnMut(usize, &[Tile]) -> Tile,
    context: Context,
) -> Result<()> {
    let (states, width, depth) = (emulator.states(), emulator.variables(), emulator.depth());
    let origin = (depth - 1) * width;
    // The history, and then a row for each step of the block. Spare lanes repeat the last run.
    let mut rows = vec![Tile::ZERO; origin + (BLOCK + 1) * width];
    for lane in 0..TILE {
        let start = runs[lane.min(runs.len() - 1)].start;
        for (index, tile) in rows[..depth * width].iter_mut().enumerate() {
            tile.0[lane] =
                emulator.scaling.to_unit(index % width, start.history[(index / width, index % width)]);
        }
    }
    let own_inputs = rows[origin + states..origin + width].to_vec();
    let mut points = vec![Tile::ZERO; emulator.columns.len()];
    for first in (0..schedule.steps().max(1)).step_by(BLOCK) {
        let count = BLOCK.min(schedule.steps() - first);
        for step in 0..count {
            let now = origin + step * width;
            for (input, own) in own_inputs.iter().enumerate() {
                let shared = || Pack([schedule.input(emulator, runs[0].start, input, first + step); TILE]);
                rows[now + states + input] = if schedule.inputs[input].is_empty() { *own } else { shared() };
            }
            for (point, column) in points.iter_mut().zip(&emulator.columns) {
                *point = rows[now - column.delay * width + column.variable];
            }
            for state in 0..states {
                let mut next = increment(state, &points);
                for (next, now) in next.0.iter_mut().zip(&rows[now + state].0) {
                    // A lane that has diverged is held there, where it stays finite and costs no more.
                    *next = (*next + now).clamp(-DIVERGED, DIVERGED);
                }
                rows[now + width + state] = next;
            }
        }
        for (lane, run) in runs.iter_mut().enumerate() {
            for state in 0..states {
                let block = rows[origin..].chunks_exact(width).take(count + 1);
                run.means(state, first, block.map(|row| row[state].0[lane]));
            }
        }
        rows.copy_within(count * width..(count + depth) * width, 0);
        context.advance(count as f64 / schedule.steps().max(1) as f64)?;
    }
    runs.iter_mut().for_each(|run| run.finish(false));
    Ok(())
}
