//! The candidates for whole runs that a simulator has saved. Its state cannot be set, so their own steps are all there
//! is, and states that were not saved must be made up for by the past of the forcings.

use faer::{Col, Mat};

use super::candidate::{Candidate, Estimator, Kernels, Regressor, toggle};
use super::draft::{Draft, Fit};
use super::search::Search;
use super::{Effort, Source, Winner, moves};
use crate::context::Context;
use crate::coordinates::Warp;
use crate::error::Result;
use crate::kernel::Family;
use crate::policy::saved::{EFFORT, FOLDS, MOST_LAGS, MOST_RUNS, PROPORTIONAL, REDUNDANT, SEARCH_POINTS};
use crate::policy::training::FEW_STATES;
use crate::policy::validation::LEAST_FACTOR;
use crate::signals::{Signals, TERMS};
use crate::small::{deviation, extent, identity};
use crate::step::{Driver, Step};
use crate::training::TrainingSet;
use crate::training::frame::Layout;
use crate::training::scales::Depth;
use crate::validate::band::Validated;
use crate::validate::{ValidationSet, split_runs};

/// Returns the validated fit, and the steps that its change was learned from.
pub fn fit(
    set: &TrainingSet,
    families: &[Family],
    most_points: usize,
    context: Context,
) -> Result<(Validated, usize)> {
    let (source, (ends, inner)) = (Saved::new(set, families, most_points), split_runs(set));
    let has_outputs = |run: &usize| {
        set.run(*run).truth.col_iter().all(|column| column.iter().any(|value| value.is_finite()))
    };
    let (whole, partial): (Vec<usize>, Vec<usize>) = inner.into_iter().partition(has_outputs);
    // The last runs validate, and so had no say in the choice if there are enough. Those with every output come first.
    let first: Vec<usize> = whole.iter().chain(&partial).take(MOST_RUNS[0]).copied().collect();
    let last: Vec<usize> =
        whole.iter().rev().chain(partial.iter().rev()).take(MOST_RUNS[1]).copied().collect();
    let validation = ValidationSet::by_run(set, &first, FOLDS[0], &ends[..ends.len().min(MOST_RUNS[0] / 3)]);
    let winner = Search::new(&source, &validation).select(context.part(1.5))?.swap_remove(0);
    let last = ValidationSet::by_run(set, &last, FOLDS[1], &[]);
    let validated = last.validate(
        &[winner.member(&source, &last, context.part(0.0))?],
        LEAST_FACTOR..=f64::INFINITY,
        context.part(0.15),
    )?;
    let Winner { change, .. } = &winner;
    Ok((validated, if change.candidate.interpolates() { change.rows.len() } else { set.places.len() }))
}

struct Saved<'a> {
    set: &'a TrainingSet<'a>,
    families: &'a [Family],
    most_points: usize,
    /// The inputs that change within a run.
    forcings: Vec<usize>,
    /// Whether one of them takes the same course in all runs.
    has_common_forcing: bool,
    /// Of the filters, from two steps to half a run.
    memories: [f64; 5],
    /// The first and the last time of any run.
    span: (f64, f64),
    /// If the steps are uneven, the offsets worth trying for the log of their length, the likelier first.
    length_offsets: Option<[f64; 2]>,
}

impl<'a> Saved<'a> {
    fn new(set: &'a TrainingSet, families: &'a [Family], most_points: usize) -> Self {
        let mut lengths: Vec<f64> = set.places.iter().map(|&place| set.length(place)).collect();
        lengths.sort_by(f64::total_cmp);
        let ends = set
            .whole_runs()
            .iter()
            .map(|run| [run.schedule.span(0).0, run.schedule.span(run.schedule.steps()).0]);
        let (quickest, duration) =
            (2.0 * lengths[lengths.len() / 2], ends.clone().map(|[from, to]| to - from).fold(0.0, f64::max));
        let ratio = (0.5 * duration / quickest).max(4.0).powf(0.25);
        // A plain log suits steps that span decades. For others it would spend its range on a few short ones.
        let (short, long) = (lengths[lengths.len() / 10], lengths[9 * lengths.len() / 10]);
        let offsets = if long > 100.0 * short { [lengths[0], long] } else { [long, lengths[0]] };
        let forcings: Vec<usize> =
            (0..set.inputs()).filter(|&input| set.run(0).schedule.inputs[input].values.nrows() > 1).collect();
        let is_common = |&input: &usize| {
            let course = |run: usize| set.run(run).schedule.inputs[input].values.col(0).iter();
            (1..set.whole_runs().len()).all(|run| course(run).zip(course(0)).all(|(own, first)| own == first))
        };
        Self {
            set,
            families,
            most_points,
            has_common_forcing: forcings.iter().any(is_common),
            forcings,
            memories: std::array::from_fn(|filter| quickest * ratio.powi(filter as i32)),
            span: extent(ends.flatten()),
            length_offsets: (lengths[lengths.len() - 1] > 1.001 * lengths[0]).then_some(offsets),
        }
    }

    fn plain(&self, layout: Layout) -> Candidate {
        Candidate::plain(
            layout,
            Estimator::Interpolation(Kernels::Separate),
            self.families[0],
            SEARCH_POINTS.min(self.most_points),
        )
    }

    /// A regression on the time and on all that the forcings have done. Where much of the state is hidden, a model that
    /// reads its own results runs away, and no single change shows the way from there to one that does not.
    fn remembering(&self, layout: Layout) -> Candidate {
        let [a, b, c, d, _] = self.memories;
        let filters =
            |&input: &usize| [a, b, c, d, f64::INFINITY].map(|memory| Driver::Filter { input, memory });
        let time = (!self.has_common_forcing).then_some(Driver::Value { signal: 0 });
        self.plain(layout).with(|next| {
            (next.estimator, next.feeds_back) = (Estimator::Automatic, false);
            next.regressors =
                self.forcings.iter().flat_map(filters).chain(time).map(Regressor::Driver).collect();
        })
    }

    /// Groups of regressors that tell of the forcings' past, or of their course within a step.
    fn pasts(&self, candidate: &Candidate) -> Vec<Vec<Regressor>> {
        let mut pasts: Vec<Vec<Regressor>> = Vec::new();
        for group in moves::groups(self.forcings.iter().copied()) {
            let lags = |delays: &[usize]| -> Vec<Regressor> {
                let even = delays.iter().filter(|_| self.length_offsets.is_none());
                even.flat_map(|&delay| group.iter().map(move |&input| Regressor::Input { input, delay }))
                    .collect()
            };
            let filters = |memories: &[f64]| -> Vec<Regressor> {
                let of = |&memory: &f64| {
                    group.iter().map(move |&input| Regressor::Driver(Driver::Filter { input, memory }))
                };
                memories.iter().flat_map(of).collect()
            };
            let ([a, b, c, d, e], sum) = (self.memories, filters(&[f64::INFINITY]));
            // A regression finds for itself which columns to ignore, and so can take more at once.
            if candidate.interpolates() {
                pasts.extend([
                    sum,
                    lags(&[1]),
                    filters(&[a, c]),
                    lags(&[2]),
                    filters(&[b, d]),
                    lags(&[3, 4]),
                    filters(&[e]),
                ]);
            } else {
                pasts.extend([lags(&[1, 2, 3, 4]), sum, filters(&[a, b]), filters(&[c, d, e])]);
            }
            let next = group.iter().filter(|_| candidate.is_change());
            pasts.push(next.map(|&input| Regressor::Driver(Driver::Next { input })).collect());
        }
        pasts
    }

    /// With each state read as a share of the parameter, if any, that takes most of the spread out of its log.
    fn with_shares(&self, candidate: &Candidate) -> Candidate {
        let set = self.set;
        let share = |state: usize| {
            let values =
                set.places.iter().map(move |&(run, row)| (set.run(run), set.run(run).truth[(row, state)]));
            // A state that comes near zero would spend most of a deep log's range there.
            let near_zero = Some(set.profiles[state].lowest) <= set.scale(state, Depth::Shallow).offset;
            let warp = Some(set.scale(state, if near_zero { Depth::Shallow } else { Depth::Deep }))
                .filter(|warp| warp.offset.is_some())?;
            let spread = |input: usize| {
                let lowest = extent(set.input_values(input)).0;
                let can_divide = !self.forcings.contains(&input)
                    && lowest > 0.0
                    && set.goal.logs[set.states() + input] != Some(false);
                let scale = can_divide.then(|| Warp::log(1e-3 * lowest))?;
                let logs = values.clone().map(|(run, value)| {
                    warp.apply(value.max(0.0)) - scale.apply(run.schedule.input(&run.start, input, 0))
                });
                Some((deviation(logs), input, scale))
            };
            let (least, input, scale) =
                (0..set.inputs()).filter_map(spread).min_by(|a, b| a.0.total_cmp(&b.0))?;
            (least < PROPORTIONAL * deviation(values.map(|(_, value)| warp.apply(value.max(0.0)))))
                .then_some((state, warp, input, scale))
        };
        candidate.with(|next| {
            for (state, warp, input, scale) in
                (0..set.states()).filter(|_| set.states() <= FEW_STATES).filter_map(share)
            {
                (next.layout.states[state], next.layout.inputs[input], next.layout.divisors[state]) =
                    (warp, scale, Some(input));
                next.muted.retain(|muted| *muted != Regressor::unlogged(state));
            }
        })
    }
}

impl Source for Saved<'_> {
    fn effort(&self) -> Effort {
        Effort { most_points: self.most_points, ..EFFORT }
    }

    /// Its one signal is the time itself.
    fn step(&self, layout: &Layout) -> Step {
        let of_forcing = |&input: &usize| {
            let memories = self.memories.into_iter().chain([f64::INFINITY]);
            memories.map(move |memory| Driver::Filter { input, memory }).chain([Driver::Next { input }])
        };
        let length = layout.length_offset.map(|offset| Driver::Length { offset });
        // A forcing that can be zero was so before the start. Any other had its first value.
        let rest = |input: usize| {
            let (lowest, highest) = extent(self.set.input_values(input));
            if self.forcings.contains(&input) && lowest <= 0.0 && highest >= 0.0 { 0.0 } else { f64::NAN }
        };
        Step {
            drivers: length
                .into_iter()
                .chain(self.forcings.iter().flat_map(of_forcing))
                .chain([Driver::Value { signal: 0 }])
                .collect(),
            signals: Signals {
                breaks: vec![self.span.0, self.span.1],
                at_breaks: faer::mat![[-1.0, 1.0]],
                pieces: Mat::from_fn(TERMS, 1, |power, _| identity(power, 1)),
            },
            rest: (0..self.set.inputs()).map(rest).collect(),
            saturations: Vec::new(),
        }
    }

    fn reach(&self) -> usize {
        if self.length_offsets.is_none() { MOST_LAGS } else { 0 }
    }

    /// Each choice of scales, with all the states as columns or only some. Then, if need be, models without feedback.
    fn seeds(&self, search: &Search, stage: usize, best: &[Fit]) -> Result<Option<Vec<Vec<Candidate>>>> {
        let regresses = self.length_offsets.is_none() && self.set.places.len() > SEARCH_POINTS;
        if stage == 1 && regresses && best.first().is_none_or(|fit| fit.error > self.set.goal.tolerance) {
            let layouts = moves::first_layouts(self.set).into_iter().take(2);
            return Ok(Some(vec![layouts.map(|layout| self.remembering(layout)).collect()]));
        }
        let mut seeds = Vec::new();
        for layout in moves::first_layouts(self.set).into_iter().filter(|_| stage == 0) {
            let plain =
                self.plain(Layout { length_offset: self.length_offsets.map(|offsets| offsets[0]), ..layout });
            let mutings = std::iter::once(Vec::new()).chain(redundancies(&search.draft(plain.clone())?));
            seeds.extend(mutings.map(|muted| vec![plain.with(|next| next.muted = muted)]));
        }
        Ok((stage == 0).then_some(seeds))
    }

    fn output_seeds(&self, change: &Fit) -> Vec<Vec<Candidate>> {
        let outputs = self.set.scales(self.set.states()..self.set.sizes.len(), Depth::Linear);
        vec![vec![Candidate { outputs, ..self.plain(change.candidate.layout.clone()) }]]
    }

    fn neighbourhoods(&self, fit: &Fit) -> Vec<Vec<Candidate>> {
        let (candidate, frame) = (&fit.candidate, &fit.frame.emulator);
        let (interpolates, carried, even) =
            (candidate.interpolates(), frame.coordinates.carried(), self.length_offsets.is_none());
        let reading =
            |group: Vec<Regressor>| vec![candidate.with(|next| toggle(&mut next.regressors, &group))];
        let muting = |group: Vec<Regressor>| vec![candidate.with(|next| toggle(&mut next.muted, &group))];

        let estimator =
            if interpolates { Estimator::Automatic } else { Estimator::Interpolation(Kernels::Separate) };
        // A regression gains by the steps that are not its points.
        let other =
            (self.set.places.len() > candidate.points).then(|| Candidate { estimator, ..candidate.clone() });
        let mut all = vec![Vec::from_iter(other)];
        let time = vec![Regressor::Driver(Driver::Value { signal: 0 })];
        all.extend(self.pasts(candidate).into_iter().map(reading));
        // The time would stand in for a forcing that all runs share, and then fail for any other.
        all.insert(if self.has_common_forcing { all.len() } else { 1 }, reading(time));
        if candidate.is_change() {
            // Until the past is read, its lack drowns any other gain.
            all.insert(all.len().min(3), vec![self.with_shares(candidate)]);
        } else {
            let rescalings = moves::rescalings(
                self.set,
                candidate,
                &[Depth::Mild, Depth::Shallow, Depth::Deep, Depth::Linear],
            );
            all.extend(rescalings);
        }
        // A regression is slow with the other kernel.
        let family = self
            .families
            .iter()
            .find(|family| **family != candidate.family)
            .filter(|_| interpolates || !candidate.is_change());
        all.push(Vec::from_iter(family.map(|family| candidate.with(|next| next.family = *family))));
        all.push(muting(
            frame.unlogged().filter(|_| interpolates).map(|(_, state)| Regressor::unlogged(state)).collect(),
        ));
        if candidate.is_change() {
            let alone = (0..carried).filter(|_| (3..=FEW_STATES).contains(&carried) && interpolates);
            all.extend(alone.map(|state| muting(vec![Regressor::State { state, delay: 0 }])));
            for delay in (1..=2).filter(|_| even && carried <= FEW_STATES) {
                all.push(reading((0..carried).map(|state| Regressor::State { state, delay }).collect()));
            }
            all.extend(moves::input_rescalings(self.set, candidate));
            all.extend(moves::rescalings(self.set, candidate, &[Depth::Deep, Depth::Shallow, Depth::Linear]));
            let offsets = self.length_offsets.iter().flatten();
            all.push(
                offsets
                    .map(|offset| candidate.with(|next| next.layout.length_offset = Some(*offset)))
                    .collect(),
            );
            let may_ignore_states = !interpolates && even && !candidate.regressors.is_empty();
            all.push(Vec::from_iter(
                may_ignore_states.then(|| candidate.with(|next| next.feeds_back ^= true)),
            ));
        }
        all
    }

    /// The trend alone takes a point for each column.
    fn admits(&self, draft: &Draft) -> bool {
        !draft.usable.is_empty()
            && (draft.candidate.regressors.is_empty()
                || 3 * draft.columns.len() <= draft.candidate.points.min(draft.usable.len()))
    }
}

/// Ever larger sets of columns to mute: the states that nearly follow from the others by a linear rule, by pivoted
/// Gram-Schmidt. Runs that fill a thin sheet say nothing of the directions across it, where a free run would diverge.
fn redundancies(draft: &Draft) -> Vec<Vec<Regressor>> {
    let (frame, points) = (&draft.frame.emulator, draft.points(&draft.usable));
    let standardised = |state: usize| {
        let centred =
            points.col(state) - Col::full(points.nrows(), points.col(state).sum() / points.nrows() as f64);
        Some(centred.norm_l2()).filter(|length| *length > 1e-9).map(|length| (state, centred / length))
    };
    let mut left: Vec<(usize, Col<f64>)> =
        (0..frame.coordinates.carried()).filter_map(standardised).collect();
    let mut sets = Vec::new();
    for share in REDUNDANT {
        loop {
            // Of equals, the first state is kept.
            let length = |place: &usize| left[*place].1.norm_l2() * (1.0 - 1e-9 * *place as f64);
            let most = (0..left.len()).max_by(|a, b| length(a).total_cmp(&length(b)));
            let Some(place) = most.filter(|place| length(place) > share) else { break };
            let kept = left.remove(place).1;
            let direction = &kept / kept.norm_l2();
            for (_, rest) in &mut left {
                *rest -= &direction * (direction.transpose() * &*rest);
            }
        }
        let unlogged = frame.unlogged().map(|(_, state)| Regressor::unlogged(state));
        let states = left.iter().map(|&(state, _)| Regressor::State { state, delay: 0 });
        sets.extend((!left.is_empty()).then(|| states.chain(unlogged).collect()));
    }
    sets.reverse();
    sets
}
