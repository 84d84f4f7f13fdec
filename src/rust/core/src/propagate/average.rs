//! The weighted average of several emulators' paths, each of which runs freely on its own.
//!
//! The members learned from one record, so they err together: the band's sd is the mean of theirs. Their
//! disagreement adds to its variance, and so does what a short start leaves open about their filters.

use faer::Mat;

use super::{Abilities, Alert, Method, Predictor, Report, Schedule, Start, Stepper, each, mean_path};
use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::{Result, require};
use crate::random::{normal, stream};
use crate::simd::TILE;
use crate::step::Driver;

/// A member counts as no further from the median than this share of a column's range, so that one cannot drag all.
const STRAY: f64 = 0.5;
/// After this many memories, a filter has forgotten how it started.
const FORGOTTEN: f64 = 5.0;

#[derive(Clone, Debug)]
pub struct Average {
    /// The heaviest first. Its scales give the band its shape.
    pub members: Vec<Emulator>,
    pub weights: Vec<f64>,
    /// One for each state, or none.
    pub stops: Vec<Stops>,
}

/// The levels at which a state's path is cut off when it is read. Its band and its alerts do not heed them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stops {
    pub lower: f64,
    pub upper: f64,
}

impl Stops {
    pub const NONE: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    pub fn hold(&self, value: &mut f64) {
        if *value < self.lower {
            *value = self.lower;
        } else if *value > self.upper {
            *value = self.upper;
        }
    }
}

/// The members' values at one place of a path, made into one.
#[derive(Clone, Debug, Default)]
pub struct Consensus {
    pub mean: f64,
    /// The weighted variance of the members' means.
    pub disagreement: f64,
    /// What multiplies each member's sd. A member that has strayed or diverged has no say.
    pub says: Vec<f64>,
}

impl Consensus {
    /// `span` is the interval that the column was seen to fill.
    pub fn set(&mut self, weights: &[f64], span: (f64, f64), value: impl Fn(usize) -> f64) {
        let alive = || (0..weights.len()).filter(|&member| value(member).is_finite());
        let total: f64 = alive().map(|member| weights[member]).sum();
        let up_to = |limit: f64| {
            alive().filter(|&member| value(member) <= limit).map(|member| weights[member]).sum::<f64>()
        };
        let median = alive().map(&value).filter(|&own| 2.0 * up_to(own) >= total).fold(f64::NAN, f64::min);
        let reach = STRAY * (span.1.max(median) - span.0.min(median));
        let held = |member: usize| value(member).max(median - reach).min(median + reach);
        self.mean =
            median + alive().map(|member| weights[member] * (held(member) - median)).sum::<f64>() / total;
        self.disagreement =
            alive().map(|member| weights[member] * (held(member) - self.mean).powi(2)).sum::<f64>() / total;
        self.says.clear();
        let say = |member: usize| if held(member) == value(member) { weights[member] } else { 0.0 };
        self.says.extend((0..weights.len()).map(say));
        let heard: f64 = self.says.iter().sum();
        self.says.iter_mut().for_each(|say| *say /= heard);
    }

    /// NaN where every member has diverged.
    pub fn sd(&self, own: impl Fn(usize) -> f64) -> f64 {
        let heard = self.says.iter().enumerate().filter(|(_, say)| **say > 0.0);
        (heard.map(|(member, say)| say * own(member)).sum::<f64>().powi(2) + self.disagreement).sqrt()
    }
}

/// One member's paths, in the layout of `Predictor::predict`.
struct Paths {
    mean: Vec<f64>,
    sd: Vec<f64>,
    reports: Vec<Report>,
}

impl Average {
    pub fn of_one(emulator: Emulator) -> Self {
        Self { members: vec![emulator], weights: vec![1.0], stops: Vec::new() }
    }

    /// The only member, if it would predict and simulate alone just as it does here.
    pub fn as_one(&self) -> Option<&Emulator> {
        let plain = |member: &&Emulator| memories(member).next().is_none();
        self.members.first().filter(|_| self.members.len() == 1 && self.stops.is_empty()).filter(plain)
    }

    /// The members must have been checked already.
    pub fn validate(&self) -> Result<()> {
        let shape = |Emulator { coordinates, .. }: &Emulator| {
            (
                coordinates.states.len(),
                coordinates.inputs.len(),
                coordinates.outputs.len(),
                coordinates.reduction.is_some(),
            )
        };
        require(
            self.weights.len() == self.members.len()
                && self.weights.iter().all(|weight| *weight > 0.0)
                && [0, shape(&self.members[0]).0].contains(&self.stops.len())
                && self.stops.iter().all(|stops| stops.lower < stops.upper)
                && (self.weights.iter().sum::<f64>() - 1.0).abs() < 1e-9
                && self
                    .members
                    .iter()
                    .all(|member| shape(member) == shape(&self.members[0]) && !shape(member).3),
            "the members of its average are not valid",
        )
    }

    /// The interval that a column of a path filled in the record.
    pub fn span(&self, column: usize) -> (f64, f64) {
        self.members[0].coordinates.span(column)
    }

    /// A start that has been beyond a stop shows that it is none.
    fn cut_off(&self, path: &mut [f64], start: &Start, schedule: &Schedule) {
        for (state, (line, stops)) in path.chunks_mut(schedule.keep.len()).zip(&self.stops).enumerate() {
            if !start.history.col(state).iter().any(|value| *value < stops.lower || *value > stops.upper) {
                line.iter_mut().for_each(|value| stops.hold(value));
            }
        }
    }

    fn combine(
        &self,
        members: &[Paths],
        schedule: &Schedule,
        mean: &mut [f64],
        sd: &mut [f64],
    ) -> Vec<Report> {
        let (rows, columns) = (schedule.keep.len(), self.members[0].coordinates.columns());
        let report = |path: usize| Report {
            left_region: self.majority(|member| members[member].reports[path].left_region),
            uninformative: self.majority(|member| members[member].reports[path].uninformative),
            diverged: self.majority(|member| members[member].reports[path].diverged),
        };
        let (reports, mut blend): (Vec<Report>, _) =
            ((0..members[0].reports.len()).map(report).collect(), Consensus::default());
        mean.fill(schedule.missing);
        sd.fill(schedule.missing);
        for line in 0..reports.len() * columns {
            let diverged = reports[line / columns].diverged;
            let known = diverged
                .map_or(rows, |alert| schedule.keep.partition_point(|&step| step < alert.step).max(1));
            let span = self.span(line % columns);
            for place in line * rows..line * rows + known {
                blend.set(&self.weights, span, |member| members[member].mean[place]);
                mean[place] = blend.mean;
                if !members[0].sd.is_empty() {
                    sd[place] = blend.sd(|member| members[member].sd[place]);
                }
            }
        }
        reports
    }

    /// The alert with which members of half the weight have raised one.
    fn majority(&self, alert_of: impl Fn(usize) -> Option<Alert>) -> Option<Alert> {
        let alerts = || {
            self.weights.iter().enumerate().filter_map(|(member, weight)| Some((alert_of(member)?, weight)))
        };
        let by = |step: usize| {
            alerts().filter(|(alert, _)| alert.step <= step).map(|(_, weight)| weight).sum::<f64>()
        };
        alerts()
            .map(|(alert, _)| alert)
            .filter(|alert| by(alert.step) > 0.5 - 1e-9)
            .min_by_key(|alert| alert.step)
    }
}

/// An average laid out for stepping, as a `Stepper` is for one emulator.
pub struct Averager<'a> {
    pub(crate) average: &'a Average,
    pub(crate) steppers: Vec<Stepper<'a>>,
}

impl<'a> Averager<'a> {
    pub fn new(average: &'a Average) -> Self {
        Self { average, steppers: average.members.iter().map(Stepper::new).collect() }
    }
}

impl Predictor for Averager<'_> {
    fn columns(&self) -> usize {
        self.steppers[0].columns()
    }

    fn abilities(&self) -> Abilities {
        let moments = self.steppers.iter().all(|stepper| stepper.abilities().moments);
        Abilities { moments, ..self.steppers[0].abilities() }
    }

    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        let Self { average, steppers } = self;
        let lengths = [mean.len(), if sd.is_empty() { mean.len() } else { sd.len() }];
        let size = schedule.result_size(&average.members[0], starts, starts.len(), &lengths)?;
        let sds = sd.chunks_mut(TILE * size).chain(std::iter::repeat_with(Default::default));
        let groups = starts.chunks(TILE).zip(mean.chunks_mut(TILE * size)).zip(sds);
        let reports = context.map(
            groups.collect(),
            |((starts, mean), sd): ((_, &mut [f64]), &mut [f64]), context| {
                let share = context.part(1.0 / steppers.len() as f64);
                let follow = |stepper| follow(stepper, method, starts, schedule, share);
                let mut members: Vec<Paths> = steppers.iter().map(follow).collect::<Result<_>>()?;
                for (path, start) in members.iter_mut().flat_map(|own| own.mean.chunks_mut(size).zip(starts))
                {
                    average.cut_off(path, start, schedule);
                }
                Ok(average.combine(&members, schedule, mean, sd))
            },
        )?;
        Ok(reports.concat())
    }

    /// Each draw follows one member, and the members take turns in proportion to their weights.
    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        (draws, seed): (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let Self { average, steppers } = self;
        let size = schedule.result_size(&average.members[0], &[start], draws, &[paths.len()])?;
        let mut turns = vec![Vec::new(); average.members.len()];
        for draw in 0..draws {
            let due = |member: &usize| (turns[*member].len() as f64 + 0.5) / average.weights[*member];
            let next = (0..turns.len()).min_by(|a, b| due(a).total_cmp(&due(b))).unwrap_or(0);
            turns[next].push(draw);
        }
        let mut reports = vec![Report::default(); draws];
        for (index, (stepper, own)) in
            steppers.iter().zip(&turns).enumerate().filter(|(_, (_, own))| !own.is_empty())
        {
            let seed = seed.wrapping_add((index as u64) << 32);
            let (mut drawn, context) = (vec![0.0; own.len() * size], context.part(average.weights[index]));
            let own_reports = stepper.simulate(start, schedule, (own.len(), seed), &mut drawn, context)?;
            add_unknown_past(stepper, start, schedule, seed, &mut drawn, context.part(0.0))?;
            for ((&draw, path), report) in own.iter().zip(drawn.chunks(size)).zip(own_reports) {
                paths[draw * size..][..size].copy_from_slice(path);
                average.cut_off(&mut paths[draw * size..][..size], &start, schedule);
                reports[draw] = report;
            }
        }
        Ok(reports)
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        self.steppers[0].band(quantile, mean, sd, ends);
    }

    /// The members err together, so the heaviest stands for all.
    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        self.steppers[0].error_loadings(start, schedule, cells, context)
    }
}

/// Each filter's place among the drivers, its input and its memory.
pub fn memories(emulator: &Emulator) -> impl Iterator<Item = (usize, usize, f64)> {
    emulator.step.drivers.iter().enumerate().filter_map(|(index, driver)| match *driver {
        Driver::Filter { input, memory } => Some((index, input, memory)),
        _ => None,
    })
}

fn follow(
    stepper: &Stepper,
    method: Method,
    starts: &[Start],
    schedule: &Schedule,
    context: Context,
) -> Result<Paths> {
    let size = schedule.keep.len() * stepper.emulator.coordinates.columns();
    let mut mean = vec![0.0; size * starts.len()];
    let mut sd = vec![0.0; if method.has_band() { mean.len() } else { 0 }];
    let reports = stepper.predict(method, starts, schedule, (&mut mean, &mut sd), context)?;
    each(
        starts.iter().zip(mean.chunks(size)).zip(sd.chunks_mut(size)),
        context.part(0.0),
        |((start, mean), sd), context| {
            for other in other_pasts(stepper.emulator, *start, schedule, context)? {
                let shifts = other.iter().zip(mean).map(|(other, mean)| other - mean);
                sd.iter_mut()
                    .zip(shifts)
                    .filter(|(_, shift)| shift.is_finite())
                    .for_each(|(sd, shift)| *sd = sd.hypot(shift));
            }
            Ok(())
        },
    )?;
    Ok(Paths { mean, sd, reports })
}

/// For each input whose filters remember more than the start shows, the mean path had it been one sd higher before.
fn other_pasts(
    emulator: &Emulator,
    start: Start,
    schedule: &Schedule,
    context: Context,
) -> Result<Vec<Vec<f64>>> {
    let (rows, mut paths) = (start.history.nrows() as f64, Vec::new());
    for input in 0..emulator.step.rest.len() {
        let remembering =
            memories(emulator).filter(|&(_, own, memory)| own == input && FORGOTTEN * memory > rows);
        // The filter that keeps most of its own range from before the start.
        let range = |index: usize| {
            emulator.coordinates.scaling.range[emulator.variables() - emulator.step.drivers.len() + index]
        };
        let kept = |&(index, _, memory): &(usize, usize, f64)| range(index) * (-(rows + 8.0) / memory).exp();
        if let Some((index, ..)) = remembering.max_by(|a, b| kept(a).total_cmp(&kept(b))) {
            let mut other = emulator.clone();
            other.step.rest[input] += 0.25 * range(index);
            paths.push(mean_path(&Stepper::new(&other), start, schedule, context)?);
        }
    }
    Ok(paths)
}

/// Gives a member's draws the error that its band has for what came before the start.
fn add_unknown_past(
    stepper: &Stepper,
    start: Start,
    schedule: &Schedule,
    seed: u64,
    drawn: &mut [f64],
    context: Context,
) -> Result<()> {
    let (emulator, rows) = (stepper.emulator, schedule.keep.len());
    let pasts = other_pasts(emulator, start, schedule, context)?;
    if pasts.is_empty() {
        return Ok(());
    }
    let mean = mean_path(stepper, start, schedule, context)?;
    for (draw, path) in drawn.chunks_mut(mean.len()).enumerate() {
        let mut random = stream(seed ^ (1 << 63), draw);
        let errors: Vec<f64> = pasts.iter().map(|_| normal(&mut random)).collect();
        for (place, value) in path.iter_mut().enumerate() {
            let warp = emulator.coordinates.warp(place / rows);
            let shift = |other: &[f64]| warp.apply(other[place]) - warp.apply(mean[place]);
            let past: f64 = pasts.iter().zip(&errors).map(|(other, error)| error * shift(other)).sum();
            if past != 0.0 && (past + *value).is_finite() {
                *value = warp.undo(warp.apply(*value) + past);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::Consensus;

    fn blend(values: [f64; 3]) -> Consensus {
        let mut blend = Consensus::default();
        blend.set(&[0.4, 0.4, 0.2], (0.0, 10.0), |member| values[member]);
        blend
    }

    #[test]
    fn members_that_agree_give_their_weighted_mean_and_add_their_variance() {
        let near = blend([1.0, 2.0, 4.0]);
        assert!((near.mean - 2.0).abs() < 1e-12);
        assert!((near.sd(|member| [1.0, 1.0, 6.0][member]).powi(2) - (4.0 + 1.2)).abs() < 1e-12);
    }

    #[test]
    fn one_member_cannot_carry_the_others_away() {
        let strayed = blend([1.0, 2.0, 1e9]);
        assert!((strayed.mean - (0.4 + 0.8 + 0.2 * 7.0)).abs() < 1e-12);
        assert!(strayed.sd(|member| [1.0, 1.0, 1e9][member]) < 3.0);
        assert!((blend([1.0, 2.0, f64::NAN]).mean - 1.5).abs() < 1e-12);
        assert!(blend([f64::NAN; 3]).mean.is_nan());
    }
}
