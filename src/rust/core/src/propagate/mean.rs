//! Mean paths: each step's prediction is the next one's start.

use super::record::{Recorder, record_means};
use super::scenario::{Schedule, Start};
use super::walk::{Paths, Walk};
use super::{CHUNK, Stepper};
use crate::context::Context;
use crate::error::Result;
use crate::simd::{TILE, Tile, dispatch};

/// The processes' values that a path of several blocks keeps for its next pass.
const MOST_KEPT: usize = 1 << 22;

/// The mean path of one start, which can be gone through again and again. Only a vast one is computed anew.
pub struct Trajectory<'a> {
    stepper: &'a Stepper<'a>,
    walk: Walk<'a, f64>,
    whole: bool,
    /// The processes' values at the first steps, and how many of them to keep.
    kept: Vec<f64>,
    room: usize,
}

impl<'a> Trajectory<'a> {
    pub fn new(stepper: &'a Stepper, start: Start<'a>, schedule: &'a Schedule<'a>) -> Self {
        let room = if schedule.steps() > f64::BLOCK { MOST_KEPT } else { 0 };
        let walk = Walk::new(stepper.emulator, schedule, vec![start]);
        Self { stepper, walk, whole: false, kept: Vec::new(), room }
    }

    /// Calls `visit` with each block in turn, for as long as it returns true.
    pub fn each_block(
        &mut self,
        context: Context,
        mut visit: impl FnMut(&Walk<f64>) -> Result<bool>,
    ) -> Result<()> {
        let (surfaces, walk, mut scratch) = (&self.stepper.change, &mut self.walk, Vec::new());
        if self.whole {
            return visit(walk).map(drop);
        }
        if walk.planned > 0 {
            walk.rewind();
        }
        let (steps, mut steady) = (walk.schedule.steps(), self.stepper.steady());
        let (kept, room, mut used) = (&mut self.kept, self.room, 0);
        while walk.open_block() {
            while walk.taken < walk.planned && !walk.stopped {
                let before = walk.taken;
                dispatch!(context.isa, s => {
                    walk.advance(CHUNK, #[inline(always)] |point, means| {
                        if used < kept.len() {
                            means.copy_from_slice(&kept[used..][..means.len()]);
                        } else {
                            surfaces.at(s, point, means, (&mut steady, &mut scratch));
                            if used < room {
                                kept.extend_from_slice(means);
                            }
                        }
                        used += means.len();
                    })
                });
                context.advance((walk.taken - before) as f64 / steps as f64)?;
            }
            self.whole = walk.first == 0 && (walk.stopped || walk.taken == steps);
            if !visit(walk)? {
                break;
            }
        }
        Ok(())
    }

    /// Tiles of the change's arguments at about `count` evenly spaced steps among the first `steps`.
    pub fn sample(&mut self, steps: usize, count: usize, context: Context) -> Result<Vec<Tile>> {
        let columns = &self.stepper.emulator.change.columns;
        let count = count.min(steps).max(1).next_multiple_of(TILE);
        let mut points = vec![Tile::ZERO; count / TILE * columns.len()];
        let last = steps.saturating_sub(1);
        let step_of =
            |index: usize| if steps <= count { index.min(last) } else { index * last / (count - 1) };
        let mut index = 0;
        self.each_block(context, |walk| {
            while index < count && step_of(index) <= walk.first + walk.taken {
                for (tile, column) in points[index / TILE * columns.len()..].iter_mut().zip(columns) {
                    tile.0[index % TILE] = *walk.value(step_of(index) - walk.first, *column);
                }
                index += 1;
            }
            Ok(index < count)
        })?;
        Ok(points)
    }

    /// Records the means, and returns the steps that the path took before it ended or diverged.
    pub fn record(&mut self, recorder: &mut Recorder, context: Context) -> Result<usize> {
        let (stepper, mut steps) = (self.stepper, 0);
        self.each_block(context, |walk| {
            steps = walk.first + walk.taken;
            record_means(stepper, walk, std::slice::from_mut(recorder), context.isa)?;
            Ok(true)
        })?;
        Ok(steps)
    }
}

pub(super) fn follow(stepper: &Stepper, recorder: &mut Recorder, context: Context) -> Result<()> {
    let mut once = Trajectory { room: 0, ..Trajectory::new(stepper, recorder.start, recorder.schedule) };
    once.record(recorder, context)?;
    recorder.finish(false);
    Ok(())
}

/// Steps up to a tile of paths together. `process(points, values)` sets each state's process at a tile of points.
pub(super) fn follow_together(
    stepper: &Stepper,
    recorders: &mut [Recorder],
    mut process: impl FnMut(&[Tile], &mut [Tile]),
    context: Context,
) -> Result<()> {
    let schedule = recorders[0].schedule;
    let mut walk =
        Walk::new(stepper.emulator, schedule, recorders.iter().map(|recorder| recorder.start).collect());
    while walk.open_block() {
        dispatch!(context.isa, _s => walk.advance(Tile::BLOCK, &mut process));
        record_means(stepper, &walk, recorders, context.isa)?;
        context.advance(walk.taken as f64 / schedule.steps().max(1) as f64)?;
    }
    recorders.iter_mut().for_each(|recorder| recorder.finish(false));
    Ok(())
}

#[cfg(test)]
mod tests {
    use faer::{Mat, mat};

    use super::*;
    use crate::emulator::{Emulator, Runs};

    #[test]
    fn a_path_of_several_blocks_is_the_same_on_each_pass_however_much_is_kept() -> Result<()> {
        let (turn, context) = (0.01f64, Context::default());
        let before = Mat::from_fn(20, 2, |run, state| ((run * (state + 2)) as f64).sin());
        let after = &before * mat![[turn.cos(), turn.sin()], [-turn.sin(), turn.cos()]];
        let emulator =
            Emulator::fit(&Runs::new(before.as_ref(), after.as_ref())?, &Default::default(), context)?;
        let (stepper, start, keep) = (Stepper::new(&emulator), mat![[0.5, 0.0]], [0, 2 * f64::BLOCK + 100]);
        let schedule = Schedule::even(&keep);
        for room in [0, 2 * f64::BLOCK + 77, MOST_KEPT] {
            let mut path =
                Trajectory { room, ..Trajectory::new(&stepper, Start::certain(start.as_ref()), &schedule) };
            for _pass in 0..3 {
                let mut last = [0.0; 2];
                path.each_block(context, |walk| {
                    walk.read_states(walk.taken, 0, &mut last, &mut Default::default());
                    Ok(true)
                })?;
                let angle = turn * keep[1] as f64;
                assert!(
                    (last[0] - 0.5 * angle.cos()).hypot(last[1] - 0.5 * angle.sin()) < 1e-6,
                    "{room}: {last:?}"
                );
            }
        }
        Ok(())
    }
}
