//! Chooses single steps to run near the paths, by active learning: where the emulator's likely error counts most.
//!
//! The pilots' own steps see only a few parameter values, and lie on the conserved totals. So the proposals are those
//! steps shaken a little, with fresh parameters, and the steps of paths that the emulator predicts for new
//! scenarios, which cost nothing and reach the corners that no pilot did.

use faer::{Mat, MatRef, RowRef};
use rand::RngExt;

use crate::context::Context;
use crate::design::spread_rows;
use crate::emulator::{Column, Emulator};
use crate::error::Result;
use crate::policy::pilots::{FARTHEST, PARTIAL, PREDICTED_STEPS, PROPOSALS, SHAKE};
use crate::propagate::mean::Trajectory;
use crate::propagate::{Start, Stepper};
use crate::random::{Stream, normal, stream};
use crate::select::moves::first_layouts;
use crate::select::pilots::Pilots;
use crate::select::points::{misses, pick};
use crate::step::Driver;
use crate::training::TrainingSet;
use crate::training::frame::{Frame, Pairs};

/// A step that could be run.
pub struct Proposal {
    /// On the unit scale.
    states: Vec<f64>,
    inputs: Vec<f64>,
    from: f64,
    to: f64,
    /// The error that is known to be made near here.
    miss: f64,
}

impl Proposal {
    pub fn length(&self) -> f64 {
        self.to - self.from
    }
}

/// The pilots' steps as an emulator sees them, and how much an error counts at any step.
pub struct Surroundings<'a> {
    set: &'a TrainingSet<'a>,
    frame: Frame,
    pub pairs: Pairs,
    /// Of the first pilot's steps, sorted.
    lengths: Vec<f64>,
}

/// Up to `count` runs, a row each: the states, the inputs, and the times at which the step starts and ends.
/// `scenarios` has a row of states and inputs for each of many new ones.
pub fn next_steps(
    source: &Pilots,
    fit: Option<&Emulator>,
    scenarios: MatRef<'_, f64>,
    (count, seed): (usize, u64),
    context: Context,
) -> Result<Mat<f64>> {
    let (set, mut random, mut rows) = (source.set, stream(seed, 0), Vec::new());
    if let Some(emulator) = fit {
        let around = Surroundings::of(set, emulator);
        let proposals = around.proposals(scenarios, &mut random, context)?;
        let points = around.points(&proposals);
        let picked = pick(
            points.as_ref(),
            around.needs(&proposals, points.as_ref(), context)?,
            &emulator.change,
            count,
        );
        rows.extend(picked.into_iter().flat_map(|index| around.natural(&proposals[index])));
    } else {
        // The scales are still open, so the runs are spread in the plainest and in the deepest.
        let layouts = first_layouts(set);
        for (layout, count) in [(&layouts[0], count / 2), (&layouts[layouts.len() - 1], count - count / 2)] {
            let mut frame = Frame::new(set, layout, source.step.clone(), 0)?;
            frame.emulator.change.columns = source.candidate(layout.clone()).columns(&frame.emulator);
            let around = Surroundings::new(set, frame);
            let proposals = around.near_pilots(scenarios, &vec![0.0; set.path_places().len()], &mut random);
            let (repeated, rare): (Vec<_>, Vec<_>) =
                proposals.into_iter().partition(|step| around.importance(step.length()) > 1.0);
            let of_rare = if repeated.is_empty() { count } else { count.div_ceil(8).min(rare.len()) };
            for (proposals, count) in [(repeated, count - of_rare), (rare, of_rare)] {
                let picked = spread_rows(around.points(&proposals).as_ref(), count);
                rows.extend(picked.into_iter().flat_map(|index| around.natural(&proposals[index])));
            }
        }
    }
    let width = scenarios.ncols() + 2;
    Ok(MatRef::from_row_major_slice(&rows, rows.len() / width, width).to_owned())
}

impl<'a> Surroundings<'a> {
    pub fn of(set: &'a TrainingSet, emulator: &Emulator) -> Self {
        Self::new(set, Frame::of(set, emulator.clone()))
    }

    fn new(set: &'a TrainingSet, frame: Frame) -> Self {
        let mut lengths: Vec<f64> =
            (0..set.run(0).schedule.steps()).map(|step| set.length((0, step))).collect();
        lengths.sort_by(f64::total_cmp);
        let places: Vec<usize> = (0..set.path_places().len()).collect();
        Self { set, pairs: frame.steps(set, &places, &frame.emulator.change.columns), frame, lengths }
    }

    /// Errors add up in line over all the steps of one length. One in a detour counts once.
    fn importance(&self, length: f64) -> f64 {
        let below = |share: f64| self.lengths.partition_point(|known| *known < share * length);
        (below(1.01) - below(0.99)).max(1) as f64
    }

    /// How much an error counts in a step of this length from a `point`. A state that grows from small values takes
    /// its errors with it, which only a log scale allows for by itself.
    pub fn weight(&self, length: f64, point: RowRef<'_, f64>) -> f64 {
        let (coordinates, profiles) = (&self.frame.emulator.coordinates, &self.set.profiles);
        let of_state = |state: usize| {
            let (profile, warp) = (&profiles[state], coordinates.states[state]);
            let natural = warp.undo(coordinates.scaling.to_natural(state, point[state]));
            profile.growth_from(natural) * warp.slope(natural) / warp.slope(profile.highest)
        };
        let dips = |state: &usize| {
            coordinates.reduction.is_none() && profiles[*state].dips() && profiles[*state].non_negative
        };
        self.importance(length) * (0..self.set.states()).filter(dips).map(of_state).fold(1.0, f64::max)
    }

    /// The errors at the pilots' steps, weighted by how much they count.
    pub fn misses(&self, context: Context) -> Vec<f64> {
        let all =
            misses(&self.pairs, &self.frame.emulator.change, context.isa).into_iter().zip(&self.set.places);
        all.zip(self.pairs.points.row_iter())
            .map(|((miss, place), point)| miss * self.weight(self.set.length(*place), point))
            .collect()
    }

    pub fn proposals(
        &self,
        scenarios: MatRef<'_, f64>,
        random: &mut Stream,
        context: Context,
    ) -> Result<Vec<Proposal>> {
        let mut proposals = self.near_pilots(scenarios, &self.misses(context), random);
        proposals.extend(self.on_new_paths(scenarios, random, context)?);
        Ok(proposals)
    }

    /// The lowest and the highest value of a variable in the pilots.
    fn extent(&self, variable: usize) -> (f64, f64) {
        self.frame.extent(0..self.set.path_places().len(), variable)
    }

    fn near_pilots(&self, scenarios: MatRef<'_, f64>, misses: &[f64], random: &mut Stream) -> Vec<Proposal> {
        let (places, carried) = (self.set.path_places(), self.frame.emulator.coordinates.carried());
        let bounds: Vec<(f64, f64)> = (0..carried).map(|state| self.extent(state)).collect();
        // The first steps and the worst predicted are few, and would often be passed over by chance.
        let mut by_miss: Vec<usize> = (0..places.len()).collect();
        by_miss.sort_by(|&a, &b| misses[b].total_cmp(&misses[a]).then(places[a].1.cmp(&places[b].1)));
        let propose = |index: usize| {
            let row = if index < places.len().min(PROPOSALS / 4) {
                by_miss[index]
            } else {
                random.random_range(0..places.len())
            };
            let (from, to) = self.set.run(places[row].0).schedule.span(places[row].1);
            let inputs = scenarios
                .row(random.random_range(0..scenarios.nrows()))
                .iter()
                .skip(self.set.states())
                .copied()
                .collect();
            let states = self.pairs.points.row(row).iter().take(carried).copied().collect();
            self.shaken(Proposal { states, inputs, from, to, miss: misses[row] }, &bounds, SHAKE, random)
        };
        (0..PROPOSALS).map(propose).collect()
    }

    fn on_new_paths(
        &self,
        scenarios: MatRef<'_, f64>,
        random: &mut Stream,
        context: Context,
    ) -> Result<Vec<Proposal>> {
        let (emulator, schedule) = (&self.frame.emulator, &self.set.run(0).schedule);
        let (stepper, carried, mut proposals) = (Stepper::new(emulator), emulator.states(), Vec::new());
        let paths = (PREDICTED_STEPS / schedule.steps()).max(8).min(scenarios.nrows());
        let (each, bounds) = (PROPOSALS as f64 / paths as f64, vec![(-0.5, 0.5); carried]);
        // A path far from all the pilots is more likely wrong than new, on a log scale or without it.
        let limits = |&Column { variable, .. }: &Column| {
            let (lower, upper) = (self.extent(variable).0.min(-0.5), self.extent(variable).1.max(0.5));
            (variable, lower - FARTHEST * (upper - lower)..=upper + FARTHEST * (upper - lower))
        };
        let limits: Vec<_> =
            emulator.change.columns.iter().take(carried + emulator.unlogged().count()).map(limits).collect();
        for scenario in scenarios.row_iter().take(paths) {
            let inputs: Vec<f64> = scenario.iter().skip(self.set.states()).copied().collect();
            let mut path = Trajectory::new(&stepper, Start::certain(scenario.as_mat()), schedule);
            path.each_block(context.part(0.0), |walk| {
                for row in 0..walk.taken {
                    let (states, (from, to)) = (&walk.row(row)[..carried], schedule.span(walk.first + row));
                    if !limits.iter().all(|(variable, range)| range.contains(&walk.row(row)[*variable])) {
                        return Ok(false);
                    }
                    let moves = states.iter().zip(walk.row(row + 1)).map(|(now, next)| (next - now).abs());
                    let chance = each * (0.5 / schedule.steps() as f64 + 0.1 * moves.fold(0.0, f64::max));
                    if to > from
                        && (walk.first + row == 0 || random.random::<f64>() < chance)
                        && proposals.len() < 3 * PROPOSALS
                    {
                        let proposal =
                            Proposal { states: states.to_vec(), inputs: inputs.clone(), from, to, miss: 0.0 };
                        let width = if random.random() { SHAKE } else { 0.0 };
                        proposals.push(self.shaken(proposal, &bounds, width, random));
                    }
                }
                Ok(true)
            })?;
        }
        Ok(proposals)
    }

    /// Shakes the states without leaving `bounds`, which stand in for physical ones, and may shorten the step.
    fn shaken(&self, mut step: Proposal, bounds: &[(f64, f64)], width: f64, random: &mut Stream) -> Proposal {
        let emulator = &self.frame.emulator;
        for (state, &(lower, upper)) in step.states.iter_mut().zip(bounds) {
            let (shift, range) = (width * normal(random), lower.min(*state)..=upper.max(*state));
            let allowed = |value: &f64| emulator.coordinates.reduction.is_some() || range.contains(value);
            *state = [*state + shift, *state - shift].into_iter().find(allowed).unwrap_or(*state);
        }
        if !emulator.step.saturations.is_empty() && random.random::<f64>() < PARTIAL {
            step.miss = 0.0;
            let cut = step.from + random.random_range(0.03..0.97) * step.length();
            *(if random.random_bool(0.25) { &mut step.from } else { &mut step.to }) = cut;
        }
        step
    }

    fn natural(&self, step: &Proposal) -> Vec<f64> {
        let mut states = vec![0.0; self.set.states()];
        self.frame.emulator.coordinates.decode_states(&step.states, &mut states);
        [&states[..], &step.inputs, &[step.from, step.to]].concat()
    }

    pub fn points(&self, proposals: &[Proposal]) -> Mat<f64> {
        let emulator = &self.frame.emulator;
        let (coordinates, columns) = (&emulator.coordinates, &emulator.change.columns);
        Mat::from_fn(proposals.len(), columns.len(), |row, column| {
            let (Proposal { states, inputs, from, to, .. }, variable) =
                (&proposals[row], columns[column].variable);
            match emulator.driver(variable) {
                Some(Driver::Unlogged { state, .. }) => emulator.unlog((variable, state), |of| states[of]),
                Some(driver) => coordinates
                    .scaling
                    .to_unit(variable, emulator.step.timed(driver, *from, *to).unwrap_or_default()),
                None if variable < states.len() => states[variable],
                None => coordinates.encode_input(variable - states.len(), inputs[variable - states.len()]),
            }
        })
    }

    /// Each proposal's likely error: the larger of the band's sd and the error that is known nearby.
    fn needs(&self, proposals: &[Proposal], points: MatRef<'_, f64>, context: Context) -> Result<Vec<f64>> {
        let emulator = &self.frame.emulator;
        let variances = Stepper::new(emulator).variances(points, context)?;
        let need = |(row, step): (usize, &Proposal)| {
            let of_state = |(state, process): (usize, &crate::gp::Process)| {
                emulator.step.gain(state, step.length()).powi(2)
                    * process.band.variance
                    * variances[(row, state)]
            };
            let sd = emulator.change.processes.iter().enumerate().map(of_state).sum::<f64>().sqrt();
            (sd * self.weight(step.length(), points.row(row))).max(step.miss)
        };
        Ok(proposals.iter().enumerate().map(need).collect())
    }
}
