//! The candidates for a measured record: NARX models (Billings 2013) on ladders of lags, filters and length-scales.
//!
//! Linear trends cost little, so a whole grid of them comes first. Then come kernels on the best of those and on
//! others of every sort; interpolations, if the record is nearly free of noise; and the leaders again, polished.

use super::candidate::{Candidate, Estimator, Kernels, Regressor, Scope};
use super::draft::{Draft, Fit};
use super::search::Search;
use super::stability::Stability;
use super::{Effort, Source, exact, moves};
use crate::emulator::Map;
use crate::error::Result;
use crate::policy::record::{
    COLUMN_PENALTY, COUNTS, EFFORT, EXACT_PENALTY, EXACT_POINTS, KERNEL_PENALTY, LEAST_CONSECUTIVE,
    LOG_PENALTY, LONG_RECORD_POINTS, MOST_COLUMNS, POLISHED, PROMISING, RIDGES, SEARCH_POINTS, SPACINGS,
    THETAS,
};
use crate::policy::regression::LEAST_PAIRS;
use crate::policy::training::MOST_PLACES;
use crate::step::{Driver, Step};
use crate::training::TrainingSet;
use crate::training::frame::{Frame, Layout};
use crate::training::record::Record;
use crate::training::scales::Depth;

/// How many rows back each state and each input is read. Both rise from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Delays {
    pub states: Vec<usize>,
    pub inputs: Vec<usize>,
    /// Whether the inputs also act at once, in the row that a step leads to.
    pub at_once: bool,
}

/// A model's orders: so many lags so far apart, of the states and of the inputs, and so many filters. With no lag of
/// the states, they follow from the inputs alone.
#[derive(Clone, Copy)]
struct Orders {
    states: (usize, usize),
    inputs: (usize, usize),
    at_once: bool,
    filters: usize,
}

impl Orders {
    const SIMPLEST: Self = Self::even(1, 1);

    const fn even(count: usize, spacing: usize) -> Self {
        Self { states: (count, spacing), inputs: (count, spacing), at_once: false, filters: 0 }
    }

    fn of(candidate: &Candidate) -> Self {
        let mut orders = Self { states: (usize::from(candidate.feeds_back), 1), ..Self::SIMPLEST };
        for regressor in candidate.regressors.iter().rev() {
            match *regressor {
                Regressor::State { state: 0, delay } => orders.states = (orders.states.0 + 1, delay),
                Regressor::Input { input: 0, delay } => orders.inputs = (orders.inputs.0 + 1, delay),
                Regressor::Driver(Driver::Next { .. }) => orders.at_once = true,
                Regressor::Driver(Driver::Filter { input: 0, .. }) => orders.filters += 1,
                _ => {}
            }
        }
        orders
    }
}

pub struct Narx<'a> {
    set: &'a TrainingSet<'a>,
    record: &'a Record<'a>,
    /// The user's own, which leave only the scales and the kernel to choose.
    given: Option<Delays>,
    /// With linear scales, and with logs if that differs.
    layouts: Vec<Layout>,
    stability: Stability,
    /// The steps whose states are measured at their end, and at both ends.
    measured_steps: [usize; 2],
}

impl<'a> Narx<'a> {
    pub fn new(set: &'a TrainingSet, record: &'a Record, given: Option<Delays>) -> Self {
        let layout = |depth: Depth| {
            let scale = |input: usize| {
                set.input_scales(input)
                    .into_iter()
                    .take(if depth == Depth::Linear { 1 } else { 2 })
                    .next_back()
            };
            Layout::new(set.scales(0..set.states(), depth), (0..set.inputs()).filter_map(scale).collect())
        };
        let mut layouts = vec![layout(Depth::Linear), layout(Depth::Deep)];
        layouts.dedup_by(|a, b| a.states == b.states);
        let sample = set.order.iter().take(MOST_PLACES).map(|&place| record.row(set.places[place]));
        let ends = sample.filter(|&row| {
            record.has_states(row + 1)
                && record.values.row(row).subcols(record.states, record.inputs).is_all_finite()
        });
        let measured_steps = [ends.clone().count(), ends.filter(|&row| record.has_states(row)).count()];
        Self { set, record, given, layouts, stability: Stability::of(record), measured_steps }
    }

    /// With the fewest lags, or the user's.
    pub fn simplest(&self, estimator: Estimator) -> Candidate {
        let points =
            if matches!(estimator, Estimator::Interpolation(_)) { EXACT_POINTS[0] } else { SEARCH_POINTS };
        let plain =
            Candidate::plain(self.layouts[0].clone(), estimator, self.set.goal.settings.family, points);
        self.with_delays(
            &plain,
            self.given.as_ref().unwrap_or(&Delays { states: vec![0], inputs: vec![0], at_once: false }),
            0,
        )
    }

    fn with_delays(&self, candidate: &Candidate, delays: &Delays, filters: usize) -> Candidate {
        let (states, inputs) = (0..self.record.states, 0..self.record.inputs);
        let lagged =
            |delays: &'_ [usize]| delays.iter().copied().filter(|delay| *delay > 0).collect::<Vec<_>>();
        let mut regressors = Vec::new();
        for delay in lagged(&delays.states).into_iter().filter(|_| candidate.is_change()) {
            regressors.extend(states.clone().map(|state| Regressor::State { state, delay }));
        }
        for input in inputs {
            regressors
                .extend(lagged(&delays.inputs).into_iter().map(|delay| Regressor::Input { input, delay }));
            regressors.extend(
                (delays.at_once && candidate.is_change())
                    .then_some(Regressor::Driver(Driver::Next { input })),
            );
            regressors.extend(
                self.record.memories[..filters]
                    .iter()
                    .map(|&memory| Regressor::Driver(Driver::Filter { input, memory })),
            );
        }
        candidate.with(|next| (next.regressors, next.feeds_back) = (regressors, !delays.states.is_empty()))
    }

    /// The candidate with other orders, if the record allows those.
    fn with_orders(
        &self,
        candidate: &Candidate,
        Orders { states, inputs, at_once, filters }: Orders,
    ) -> Option<Candidate> {
        if let Some(given) = &self.given {
            return Some(self.with_delays(candidate, given, 0));
        }
        let delays =
            |(count, spacing): (usize, usize)| (0..count).map(|lag| lag * spacing).collect::<Vec<_>>();
        let delays = Delays {
            states: delays(states),
            inputs: delays(if self.record.inputs > 0 { inputs } else { (1, 1) }),
            at_once,
        };
        let within = delays.states.iter().chain(&delays.inputs).all(|delay| *delay <= self.reach());
        let driven = !delays.inputs.is_empty() && (states.0 > 0 || self.record.inputs > 0);
        let next = (within && driven && filters <= self.record.memories.len())
            .then(|| self.with_delays(candidate, &delays, filters))?;
        (next.regressors.is_empty()
            || next.regressors.len() + self.record.states + self.record.inputs <= MOST_COLUMNS)
            .then_some(next)
    }

    /// One batch: every estimator with all the orders, on each layout.
    fn grid(&self, estimators: &[Estimator], orders: &[Orders]) -> Vec<Candidate> {
        let mut grid = Vec::new();
        for (layout, estimator) in
            self.layouts.iter().flat_map(|layout| estimators.iter().map(move |own| (layout, *own)))
        {
            let plain = Candidate { layout: layout.clone(), ..self.simplest(estimator) };
            grid.extend(orders.iter().filter_map(|orders| self.with_orders(&plain, *orders)));
        }
        grid.retain(|candidate| self.has_scope(candidate));
        grid
    }

    fn has_scope(&self, candidate: &Candidate) -> bool {
        let is_partial =
            matches!(candidate.estimator, Estimator::Isotropic { scope, .. } if scope != Scope::All);
        !is_partial || self.record.inputs > 0 && candidate.feeds_back
    }

    fn filtered(&self, counts: std::ops::Range<usize>) -> impl Iterator<Item = Orders> {
        let with = move |filters: usize| {
            counts.clone().map(move |count| Orders { states: (count, 1), filters, ..Orders::SIMPLEST })
        };
        (0..=self.record.memories.len()).flat_map(with)
    }

    fn kernel_seeds(&self, best: &[Fit]) -> Vec<Candidate> {
        let best: Vec<Orders> = best.iter().take(3).map(|fit| Orders::of(&fit.candidate)).collect();
        let at_once = best.first().is_some_and(|orders| orders.at_once);
        let even = [(2, 1), (4, 1), (3, 3), (6, 2), (4, 6), (3, 14)]
            .map(|(count, spacing)| Orders::even(count, spacing));
        let others: Vec<Orders> =
            even.into_iter().chain(self.filtered(0..2)).map(|orders| Orders { at_once, ..orders }).collect();
        let smooth = [Estimator::Isotropic { scope: Scope::All, theta: THETAS[2] }];
        // A bend in the inputs alone, such as a saturation, or in the states alone, is often a sharp one.
        let sharp =
            [Scope::Inputs, Scope::States].map(|scope| Estimator::Isotropic { scope, theta: THETAS[1] });
        let simple = [&best[..best.len().min(1)], &others[..1]].concat();
        [self.grid(&smooth, &[best, others].concat()), self.grid(&sharp, &simple)].concat()
    }
}

impl Source for Narx<'_> {
    fn effort(&self) -> Effort {
        let most_points =
            if self.measured_steps[0] > LEAST_PAIRS { LONG_RECORD_POINTS } else { EFFORT.most_points };
        Effort { most_points, shares: if self.given.is_some() { 1 } else { EFFORT.shares }, ..EFFORT }
    }

    fn most_points(&self, candidate: &Candidate) -> usize {
        if candidate.interpolates() {
            exact::most_points(self.measured_steps[1])
        } else {
            self.effort().most_points
        }
    }

    fn step(&self, _: &Layout) -> Step {
        self.record.step.clone()
    }

    /// A prediction needs this many rows to start from, so it stays modest unless the record is long.
    fn reach(&self) -> usize {
        let given =
            self.given.as_ref().and_then(|given| given.states.iter().chain(&given.inputs).copied().max());
        let length = self.record.typical_length().min(self.record.measured_rows);
        given.unwrap_or((self.record.values.nrows() / 50).clamp(47, 199).min(length / 5))
    }

    fn seeds(&self, search: &Search, stage: usize, best: &[Fit]) -> Result<Option<Vec<Vec<Candidate>>>> {
        let batch = match stage {
            0 => {
                let even = SPACINGS
                    .iter()
                    .flat_map(|&spacing| COUNTS[1..].iter().map(move |&count| Orders::even(count, spacing)));
                let both = even
                    .chain(self.filtered(0..3))
                    .flat_map(|orders| [orders, Orders { at_once: true, ..orders }]);
                self.grid(&[Estimator::Linear], &both.collect::<Vec<_>>())
            }
            1 => self.kernel_seeds(best),
            2 => {
                let promising = best.first().is_some_and(|leader| exact::unexplained(leader) < PROMISING);
                let plain = self.simplest(Estimator::Interpolation(Kernels::Thorough));
                (1..=3)
                    .filter(|_| promising)
                    .filter_map(|count| self.with_orders(&plain, Orders::even(count, 1)))
                    .collect()
            }
            // Without inputs, a long run's error is mostly the noise that it could not know.
            3 if self.record.states == 1 && self.record.inputs > 0 && self.given.is_none() => {
                let regressions =
                    best.iter().filter(|fit| fit.candidate.feeds_back && !fit.candidate.interpolates());
                let leaders = search.shortlist(
                    regressions.cloned().collect(),
                    &Effort { alike: 1, finalists: POLISHED, ..EFFORT },
                );
                leaders.into_iter().map(|leader| Candidate { polished: true, ..leader.candidate }).collect()
            }
            _ => return Ok(None),
        };
        Ok(Some(vec![batch]))
    }

    fn output_seeds(&self, change: &Fit) -> Vec<Vec<Candidate>> {
        let outputs = self.set.scales(self.set.states()..self.set.sizes.len(), Depth::Linear);
        let estimators = [
            Estimator::Linear,
            Estimator::Isotropic { scope: Scope::All, theta: THETAS[2] },
            Estimator::Automatic,
        ];
        let mut seeds = Vec::new();
        for (estimator, orders) in
            estimators.into_iter().flat_map(|own| self.filtered(0..2).map(move |orders| (own, orders)))
        {
            let plain = Candidate {
                layout: change.candidate.layout.clone(),
                outputs: outputs.clone(),
                ..self.simplest(estimator)
            };
            seeds.extend(self.with_orders(&plain, orders));
        }
        vec![seeds]
    }

    /// Those that differ by a notch in one respect.
    fn neighbourhoods(&self, Fit { candidate, .. }: &Fit) -> Vec<Vec<Candidate>> {
        if candidate.polished || candidate.interpolates() {
            return Vec::new();
        }
        let orders = Orders::of(candidate);
        let notches = |(count, spacing): (usize, usize)| {
            beside(&COUNTS, count)
                .map(move |count| (count, spacing))
                .chain(beside(&SPACINGS, spacing).map(move |spacing| (count, spacing)))
        };
        let others: [Vec<Orders>; 4] = [
            notches(orders.states).map(|lags| Orders { states: lags, inputs: lags, ..orders }).collect(),
            notches(orders.states).map(|states| Orders { states, ..orders }).collect(),
            notches(orders.inputs)
                .map(|inputs| Orders { inputs, ..orders })
                .chain([Orders { at_once: !orders.at_once, ..orders }])
                .collect(),
            [orders.filters.saturating_sub(1), orders.filters + 1]
                .map(|filters| Orders { filters, ..orders })
                .to_vec(),
        ];
        let mut all = Vec::new();
        if let Estimator::Isotropic { scope, theta } = candidate.estimator {
            let thetas = beside(&THETAS, theta).map(|theta| Estimator::Isotropic { scope, theta });
            let scopes =
                [Scope::All, Scope::States, Scope::Inputs].map(|scope| Estimator::Isotropic { scope, theta });
            all.push(
                thetas.chain(scopes).map(|estimator| Candidate { estimator, ..candidate.clone() }).collect(),
            );
        }
        all.extend(others.map(|others| {
            others.into_iter().filter_map(|orders| self.with_orders(candidate, orders)).collect::<Vec<_>>()
        }));
        let ridges =
            beside(&RIDGES, candidate.ridge).filter(|_| self.record.inputs > 0 && self.given.is_none());
        all.push(ridges.map(|ridge| Candidate { ridge, ..candidate.clone() }).collect());
        if candidate.is_change() {
            all.push(
                self.layouts
                    .iter()
                    .map(|layout| Candidate { layout: layout.clone(), ..candidate.clone() })
                    .collect(),
            );
        } else {
            all.extend(moves::rescalings(self.set, candidate, &[Depth::Linear, Depth::Deep]));
        }
        all.iter_mut().for_each(|candidates| candidates.retain(|candidate| self.has_scope(candidate)));
        all
    }

    fn niche(&self, candidate: &Candidate) -> Vec<usize> {
        let Orders { states: (count, spacing), filters, .. } = Orders::of(candidate);
        let kind = match candidate.estimator {
            Estimator::Linear => 0,
            Estimator::Isotropic { scope, .. } => 1 + usize::from(scope == Scope::Inputs),
            Estimator::Automatic => 3,
            Estimator::Interpolation(_) => 4,
        };
        let flags = [candidate.layout == self.layouts[0], spacing > 2, filters > 0, candidate.polished];
        // Without feedback, the filters are all the memory that a model has.
        let memory = if count == 0 { filters } else { 0 };
        flags.into_iter().map(usize::from).chain([kind, count.min(3), memory]).collect()
    }

    /// More than the simplest model takes enough steps, and at least half of those that the simplest has.
    fn admits(&self, Draft { candidate, columns, complete, .. }: &Draft) -> bool {
        let [ends, both] = self.measured_steps;
        let is_sparse = self.record.inputs > 0 && (both as f64) < LEAST_CONSECUTIVE * ends as f64;
        if self.given.is_some() || candidate.regressors.is_empty() && !(is_sparse && candidate.feeds_back) {
            return *complete >= least_pairs(columns.len());
        }
        let simplest = if !candidate.is_change() {
            0
        } else if candidate.feeds_back && !is_sparse {
            both
        } else {
            ends
        };
        *complete >= 5 * columns.len() + 10 && 2 * complete >= simplest
    }

    fn penalty(&self, Draft { candidate, columns, .. }: &Draft) -> f64 {
        let own = match candidate.estimator {
            Estimator::Linear => 0.0,
            Estimator::Interpolation(_) => EXACT_PENALTY,
            _ => KERNEL_PENALTY,
        };
        own + COLUMN_PENALTY * (columns.len() as f64).log2()
            + LOG_PENALTY * f64::from(candidate.layout != self.layouts[0])
    }

    fn is_stable(&self, frame: &Frame, map: &Map) -> bool {
        self.stability.admits(&frame.emulator.coordinates.states, map)
    }
}

/// Three quarters of the pairs must still determine the trend and the noise.
pub fn least_pairs(columns: usize) -> usize {
    2 * columns + 6
}

/// The rungs on either side of one.
fn beside<T: Copy + PartialEq>(ladder: &'static [T], rung: T) -> impl Iterator<Item = T> {
    ladder
        .windows(2)
        .filter_map(move |pair| pair.iter().position(|own| *own == rung).map(|side| pair[1 - side]))
}
