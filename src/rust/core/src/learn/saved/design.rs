//! What tells one candidate from another, and the changes to it that a search tries.

use faer::Mat;

use crate::coordinates::Warp;
use crate::emulator::{Column, Emulator};
use crate::kernel::Family;
use crate::learn::frame::{Place, length};
use crate::learn::survey::{Rung, Survey, deviation};
use crate::learn::{FEW_STATES, Lesson};
use crate::signals::{Signals, TERMS};
use crate::small::extent;
use crate::step::{Driver, Step};

/// With more columns of one sort than this, they change together instead of one by one.
const MOST_APART: usize = 4;
const FILTERS: usize = 5;
/// A quotient is worth a trial if its log has no more than this share of the sd of the state's own.
const PROPORTIONAL: f64 = 0.8;

/// The two sets of processes, which are chosen one after the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Change,
    Outputs,
}

/// A column by its meaning, which is the same in every frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feature {
    State { state: usize, delay: usize },
    Input { input: usize, delay: usize },
    Driver(Driver),
}

impl Feature {
    pub fn unlogged(state: usize) -> Self {
        Self::Driver(Driver::Unlogged { state, per: None })
    }

    pub fn of(frame: &Emulator, Column { variable, delay }: Column) -> Self {
        match (frame.driver(variable), variable.checked_sub(frame.coordinates.carried())) {
            (Some(Driver::Unlogged { state, .. }), _) => Self::unlogged(state),
            (Some(driver), _) => Self::Driver(driver),
            (None, Some(input)) => Self::Input { input, delay },
            (None, None) => Self::State { state: variable, delay },
        }
    }

    fn column(self, frame: &Emulator) -> Option<Column> {
        let (carried, drivers) = (frame.coordinates.carried(), &frame.step.drivers);
        match self {
            Self::State { state, delay } => (state < carried).then_some(Column { variable: state, delay }),
            Self::Input { input, delay } => Some(Column { variable: carried + input, delay }),
            Self::Driver(driver) => drivers
                .iter()
                .position(|known| *known == driver)
                .map(|index| Column { variable: frame.variables() - drivers.len() + index, delay: 0 }),
        }
    }
}

/// What one part's processes read, beside the current states and inputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub family: Family,
    /// See `basis.rs`.
    pub regresses: bool,
    pub added: Vec<Feature>,
    /// Columns that a map must have, but that its processes ignore.
    pub muted: Vec<Feature>,
}

impl Reading {
    pub fn columns(&self, frame: &Emulator, part: Part) -> Vec<Column> {
        let standing = |column: &Column| match frame.driver(column.variable) {
            None | Some(Driver::Unlogged { .. }) => true,
            Some(driver) => part == Part::Change && matches!(driver, Driver::Length { .. }),
        };
        let mut columns: Vec<Column> =
            Column::current(frame.variables()).into_iter().filter(standing).collect();
        columns.extend(self.added.iter().filter_map(|feature| feature.column(frame)));
        let unlogged =
            |column: &Column| matches!(frame.driver(column.variable), Some(Driver::Unlogged { .. }));
        columns.sort_by_key(|column| (column.variable >= frame.coordinates.carried(), !unlogged(column)));
        columns
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    pub states: Vec<Warp>,
    pub inputs: Vec<Warp>,
    pub outputs: Vec<Warp>,
    /// See `Recipe`.
    pub divisors: Vec<Option<usize>>,
    /// Whether a forcing that can be zero was so before the start. If not, it had its first value.
    pub rests_at_zero: bool,
    /// Which of the scales for the length of a step it has.
    pub length_scale: usize,
    pub readings: [Reading; 2],
}

/// A state that keeps in proportion to a parameter, and the log scales of both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    state: (usize, Warp),
    input: (usize, Warp),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Move {
    /// Adds these columns, or takes them away if they are all there.
    Read(Vec<Feature>),
    Mute(Vec<Feature>),
    StateScales(Vec<(usize, Warp)>),
    InputScales(Vec<(usize, Warp)>),
    OutputScales(Vec<(usize, Warp)>),
    Shares(Vec<Share>),
    Rest,
    LengthScale,
    Kernel,
    Regress,
}

fn toggle(features: &mut Vec<Feature>, group: &[Feature]) {
    let present = group.iter().all(|feature| features.contains(feature));
    features.retain(|feature| !group.contains(feature));
    features.extend(group.iter().filter(|_| !present));
}

impl Design {
    pub fn reading(&self, part: Part) -> &Reading {
        &self.readings[part as usize]
    }

    /// Whether the two differ only in their outputs' scales and in what their processes read.
    pub fn has_frame_of(&self, other: &Self) -> bool {
        *self == Self { outputs: self.outputs.clone(), readings: self.readings.clone(), ..other.clone() }
    }

    pub fn after(&self, change: &Move, part: Part) -> Self {
        let mut next = self.clone();
        let reading = &mut next.readings[part as usize];
        let set =
            |warps: &mut [Warp], new: &[(usize, Warp)]| new.iter().for_each(|&(at, warp)| warps[at] = warp);
        match change {
            Move::Read(group) => toggle(&mut reading.added, group),
            Move::Mute(group) => toggle(&mut reading.muted, group),
            Move::StateScales(warps) => set(&mut next.states, warps),
            Move::InputScales(warps) => set(&mut next.inputs, warps),
            Move::OutputScales(warps) => set(&mut next.outputs, warps),
            Move::Shares(shares) => {
                for &Share { state, input } in shares {
                    (next.states[state.0], next.inputs[input.0]) = (state.1, input.1);
                    next.divisors[state.0] = Some(input.0);
                }
                reading
                    .muted
                    .retain(|muted| shares.iter().all(|share| *muted != Feature::unlogged(share.state.0)));
            }
            // Without columns of the past, the rest makes no difference.
            Move::Rest => next.rests_at_zero ^= !reading.added.is_empty(),
            Move::LengthScale => next.length_scale ^= 1,
            Move::Regress => reading.regresses ^= true,
            Move::Kernel if reading.family == Family::Gaussian => reading.family = Family::Matern52,
            Move::Kernel => reading.family = Family::Gaussian,
        }
        for (divisor, state) in next.divisors.iter_mut().zip(&next.states) {
            divisor.take_if(|input| state.offset.is_none() || next.inputs[*input].offset.is_none());
        }
        next
    }
}

/// What the runs show of an input.
struct InputSurvey {
    lowest: f64,
    highest: f64,
    /// Whether it changes within a run.
    forcing: bool,
    logged: Option<bool>,
}

impl InputSurvey {
    fn of(lesson: &Lesson, input: usize) -> Self {
        let of_run = |run: &crate::holdout::Trial| {
            extent((0..=run.schedule.steps()).map(|step| run.schedule.input(&run.start, input, step)))
        };
        let extents: Vec<(f64, f64)> = lesson.solves.iter().map(of_run).collect();
        let (lowest, highest) = extent(extents.iter().flat_map(|&(lower, upper)| [lower, upper]));
        let forcing = extents.iter().any(|(lower, upper)| lower < upper);
        Self { lowest, highest, forcing, logged: lesson.logs[lesson.states() + input] }
    }

    /// The scales worth trying, the likeliest first.
    fn warps(&self) -> Vec<Warp> {
        let log = Warp::log(if self.lowest > 0.0 { 1e-3 * self.lowest } else { 0.1 * self.highest });
        match self.logged {
            Some(true) if self.highest > 0.0 => vec![log],
            None if self.lowest > 0.0 && self.highest > 4.0 * self.lowest => vec![log, Warp::LINEAR],
            None if self.lowest >= 0.0 && self.highest > 2.0 * self.lowest => vec![Warp::LINEAR, log],
            _ => vec![Warp::LINEAR],
        }
    }
}

/// All that a design can be made of.
pub struct Options {
    inputs: Vec<InputSurvey>,
    /// The scales of each state and output, from linear to the deepest log.
    scales: Vec<[Warp; 4]>,
    states: usize,
    /// Of the filters, from two steps to half a run.
    memories: [f64; FILTERS],
    /// The first and the last time of any run.
    span: (f64, f64),
    /// If the steps are uneven, the offsets worth trying for the log of their length, the likelier first.
    length_offsets: Option<[f64; 2]>,
    families: Vec<Family>,
    shares: Vec<Share>,
}

impl Options {
    pub fn new(lesson: &Lesson, surveys: &[Survey], places: &[Place], families: &[Family]) -> Self {
        let (runs, states) = (lesson.solves, lesson.states());
        let mut lengths: Vec<f64> = places.iter().map(|&place| length(runs, place)).collect();
        lengths.sort_by(f64::total_cmp);
        let ends =
            |run: &crate::holdout::Trial| [run.schedule.span(0).0, run.schedule.span(run.schedule.steps()).0];
        let duration = runs.iter().map(ends).map(|[from, to]| to - from).fold(0.0, f64::max);
        let quickest = 2.0 * lengths[lengths.len() / 2];
        let ratio = (0.5 * duration / quickest).max(4.0).powf(1.0 / (FILTERS - 1) as f64);
        // A plain log suits steps that span decades. For others it would spend its range on a few short ones.
        let (short, long) = (lengths[lengths.len() / 10], lengths[9 * lengths.len() / 10]);
        let offsets = if long > 100.0 * short { [lengths[0], long] } else { [long, lengths[0]] };
        let scales = |(column, survey): (usize, &Survey)| {
            let logged = lesson.logs[if column < states { column } else { column + lesson.inputs() }];
            let [linear, deep, shallow] =
                [Rung::Linear, Rung::Deep, Rung::Shallow].map(|rung| survey.warp(rung, logged));
            // Much like a square root.
            let mild = Warp { offset: shallow.offset.map(|offset| 10.0 * offset), ..shallow };
            [linear, mild, shallow, deep]
        };
        let mut options = Self {
            inputs: (0..lesson.inputs()).map(|input| InputSurvey::of(lesson, input)).collect(),
            scales: surveys.iter().enumerate().map(scales).collect(),
            states,
            memories: std::array::from_fn(|filter| quickest * ratio.powi(filter as i32)),
            span: extent(runs.iter().flat_map(ends)),
            length_offsets: (lengths[lengths.len() - 1] > 1.001 * lengths[0]).then_some(offsets),
            families: families.to_vec(),
            shares: Vec::new(),
        };
        let few = (0..states).filter(|_| states <= FEW_STATES);
        options.shares = few.filter_map(|state| options.share(lesson, places, state)).collect();
        options
    }

    /// The parameter, if any, that takes most of the spread out of a state's log when it divides the state.
    fn share(&self, lesson: &Lesson, places: &[Place], state: usize) -> Option<Share> {
        let value = |&(run, row): &Place| lesson.solves[run].truth[(row, state)];
        let [.., shallow, deep] = self.scales[state];
        // A state that comes near zero would spend most of a deep log's range there.
        let warp =
            if places.iter().all(|place| Some(value(place)) > shallow.offset) { deep } else { shallow };
        warp.offset?;
        let log = |place: &Place| warp.apply(value(place).max(0.0));
        let spread = |(input, survey): (usize, &InputSurvey)| {
            let scale = Warp::log(1e-3 * survey.lowest);
            let of_run = |run: &crate::holdout::Trial| scale.apply(run.schedule.input(&run.start, input, 0));
            let spread = deviation(places.iter().map(|place| log(place) - of_run(&lesson.solves[place.0])));
            (spread, Share { state: (state, warp), input: (input, scale) })
        };
        let can_divide =
            |input: &InputSurvey| !input.forcing && input.lowest > 0.0 && input.logged != Some(false);
        let spreads = self.inputs.iter().enumerate().filter(|(_, input)| can_divide(input)).map(spread);
        let (least, share) = spreads.min_by(|a, b| a.0.total_cmp(&b.0))?;
        (least < PROPORTIONAL * deviation(places.iter().map(log))).then_some(share)
    }

    pub fn plainest(&self, states: Vec<Warp>) -> Design {
        let reading =
            Reading { family: self.families[0], regresses: false, added: Vec::new(), muted: Vec::new() };
        Design {
            states,
            inputs: self.inputs.iter().map(|input| input.warps()[0]).collect(),
            outputs: self.scales[self.states..].iter().map(|scales| scales[0]).collect(),
            divisors: vec![None; self.states],
            rests_at_zero: true,
            length_scale: 0,
            readings: [reading.clone(), reading],
        }
    }

    pub fn has_both_kernels(&self) -> bool {
        self.families.len() > 1
    }

    fn forcings(&self) -> Vec<usize> {
        (0..self.inputs.len()).filter(|&input| self.inputs[input].forcing).collect()
    }

    /// A step with every driver that a move may ask for. Its one signal is the time itself.
    pub fn step(&self, design: &Design) -> Step {
        let of_forcing = |input: usize| {
            let memories = self.memories.into_iter().chain([f64::INFINITY]);
            memories.map(move |memory| Driver::Filter { input, memory }).chain([Driver::Next { input }])
        };
        let length =
            self.length_offsets.map(|offsets| Driver::Length { offset: offsets[design.length_scale] });
        let drivers = length.into_iter().chain(self.forcings().into_iter().flat_map(of_forcing));
        let rest = |input: &InputSurvey| {
            let can_be_zero = input.forcing && input.lowest <= 0.0 && input.highest >= 0.0;
            if design.rests_at_zero && can_be_zero { 0.0 } else { f64::NAN }
        };
        Step {
            drivers: drivers.chain([Driver::Value { signal: 0 }]).collect(),
            signals: Signals {
                breaks: vec![self.span.0, self.span.1],
                at_breaks: faer::mat![[-1.0, 1.0]],
                pieces: Mat::from_fn(TERMS, 1, |power, _| crate::small::identity(power, 1)),
            },
            rest: self.inputs.iter().map(rest).collect(),
            saturations: Vec::new(),
        }
    }

    /// The moves to try on a part of `emulator`, the likeliest first.
    pub fn moves(&self, emulator: &Emulator, part: Part, regresses: bool) -> Vec<Move> {
        let carried = emulator.states();
        let mut moves = Vec::new();
        moves.extend(self.pasts(part, regresses).into_iter().map(Move::Read));
        if part == Part::Change && !self.shares.is_empty() {
            // Until the past is read, its lack drowns any other gain.
            moves.insert(moves.len().min(1), Move::Shares(self.shares.clone()));
        }
        if part == Part::Outputs {
            let scales =
                self.rescalings(self.states..self.scales.len(), &[1, 2, 3, 0]).map(Move::OutputScales);
            moves.splice(if regresses { moves.len()..moves.len() } else { 0..0 }, scales);
        }
        // A regression finds for itself which columns to ignore, and is slow with the other kernel.
        moves.extend(
            (self.has_both_kernels() && (!regresses || part == Part::Outputs)).then_some(Move::Kernel),
        );
        let logged: Vec<Feature> = emulator.unlogged().map(|(_, state)| Feature::unlogged(state)).collect();
        let whole = |state: usize| [Feature::State { state, delay: 0 }, Feature::unlogged(state)];
        moves.extend((!logged.is_empty() && !regresses).then_some(Move::Mute(logged)));
        if part == Part::Change {
            let dependent: Vec<Feature> = dependent_states(emulator).into_iter().flat_map(whole).collect();
            moves.extend((!dependent.is_empty()).then_some(Move::Mute(dependent)));
            let alone = (0..carried).filter(|_| (3..=FEW_STATES).contains(&carried) && !regresses);
            moves.extend(alone.map(|state| Move::Mute(vec![Feature::State { state, delay: 0 }])));
            for delay in (1..=2).filter(|_| self.length_offsets.is_none() && carried <= FEW_STATES) {
                moves.push(Move::Read((0..carried).map(|state| Feature::State { state, delay }).collect()));
            }
            for group in
                groups((0..self.inputs.len()).filter(|&input| self.inputs[input].warps().len() > 1).collect())
            {
                let other = |&input: &usize| (input, self.inputs[input].warps()[1]);
                moves.push(Move::InputScales(group.iter().map(other).collect()));
            }
            moves.extend(self.rescalings(0..self.states, &[3, 2, 0]).map(Move::StateScales));
            moves.extend(self.length_offsets.map(|_| Move::LengthScale));
            moves.extend((!self.forcings().is_empty()).then_some(Move::Rest));
        }
        moves.push(Move::Read(vec![Feature::Driver(Driver::Value { signal: 0 })]));
        moves
    }

    /// Groups of columns that tell of the forcings' past, or of their course within a step.
    fn pasts(&self, part: Part, regresses: bool) -> Vec<Vec<Feature>> {
        let filter = |memory: f64| move |input: usize| Feature::Driver(Driver::Filter { input, memory });
        let mut pasts: Vec<Vec<Feature>> = Vec::new();
        for group in groups(self.forcings()) {
            let lags = |delays: &[usize]| -> Vec<Feature> {
                let even = delays.iter().filter(|_| self.length_offsets.is_none());
                even.flat_map(|&delay| group.iter().map(move |&input| Feature::Input { input, delay }))
                    .collect()
            };
            let filters = |memories: &[f64]| -> Vec<Feature> {
                memories.iter().flat_map(|&memory| group.iter().copied().map(filter(memory))).collect()
            };
            let [a, b, c, d, e] = self.memories;
            if regresses {
                pasts.extend([
                    lags(&[1, 2, 3, 4]),
                    filters(&[f64::INFINITY]),
                    filters(&[a, b]),
                    filters(&[c, d, e]),
                ]);
            } else {
                pasts.extend([filters(&[f64::INFINITY]), lags(&[1]), filters(&[a, c]), lags(&[2])]);
                pasts.extend([filters(&[b, d]), lags(&[3, 4]), filters(&[e])]);
            }
            let next = group.iter().filter(|_| part == Part::Change);
            pasts.push(next.map(|&input| Feature::Driver(Driver::Next { input })).collect());
        }
        pasts.retain(|group| !group.is_empty());
        pasts
    }

    /// Each of the `rungs` of scales for each group of these columns, which are numbered from the first of them.
    fn rescalings(
        &self,
        columns: std::ops::Range<usize>,
        rungs: &[usize],
    ) -> impl Iterator<Item = Vec<(usize, Warp)>> {
        let scales = &self.scales[columns];
        let open =
            (0..scales.len()).filter(|&column| scales[column].iter().any(|warp| *warp != scales[column][0]));
        groups(open.collect()).into_iter().flat_map(move |group| {
            rungs
                .iter()
                .map(move |&rung| group.iter().map(|&column| (column, scales[column][rung])).collect())
        })
    }
}

fn groups(members: Vec<usize>) -> Vec<Vec<usize>> {
    if members.len() > MOST_APART {
        vec![members]
    } else {
        members.into_iter().map(|one| vec![one]).collect()
    }
}

/// For each total, the largest of its states that no earlier total has claimed. The others determine it.
fn dependent_states(emulator: &Emulator) -> Vec<usize> {
    let (totals, mut dependent) = (&emulator.coordinates.totals, Vec::new());
    for weights in totals.weights.col_iter().filter(|_| emulator.coordinates.reduction.is_none()) {
        let share = |state: &usize| (weights[*state] * totals.sizes[*state]).abs();
        let free = (0..weights.nrows()).filter(|state| !dependent.contains(state) && share(state) > 0.0);
        let largest = free.max_by(|a, b| share(a).total_cmp(&share(b)));
        dependent.extend(largest);
    }
    dependent
}
