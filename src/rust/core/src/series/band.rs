//! Scales a fit's band to the errors of its held-out runs.
//!
//! Each member's band is first scaled to its own errors, and then all of them by one more factor, until the average's
//! band fits the average's errors at every horizon. A band is never narrowed below the noise of a single step.

use super::holdout::{Holdout, Window};
use super::record::{Record, independent_values, mean, thin};
use crate::context::Context;
use crate::emulator::{Emulator, Margin};
use crate::error::Result;
use crate::propagate::average::{Average, Blend, Stops, memories};
use crate::propagate::{Input, Method, Predictor, Schedule, Start, Stepper};

/// A band costs far more than a mean, so fewer of the short runs get one.
const SHORT_RUNS: usize = 48;
/// The band allows for this many standard errors in the size of the held-out errors.
const CAUTION: f64 = 1.0;
/// New errors exceed those that chose a model by about this many times its luck, on a log scale.
const OPTIMISM: f64 = 1.1;
/// An error counts as at most this many times the typical one, so that a few spikes do not widen the band throughout.
const OUTLYING: f64 = 4.0;
/// The lowest and the highest of the common factor.
const FACTORS: (f64, f64) = (0.5, 64.0);
/// The rows of history for each step of a filter's memory, after which its start no longer shows.
const HISTORY: f64 = 12.0;

/// The longest held-out runs, a row a predicted row of the record.
#[derive(Default)]
pub struct HeldOut {
    pub rows: Vec<usize>,
    /// Which run each row belongs to.
    pub runs: Vec<usize>,
    /// Whether each row counts, which one soon after a missing input does not.
    pub scored: Vec<bool>,
    /// Column after column of a path, in natural units. NaN follows a divergence.
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
}

/// One member's runs at one horizon: for each column of a path, a value a predicted row.
struct Runs {
    mean: Vec<Vec<f64>>,
    sd: Vec<Vec<f64>>,
}

/// One column of a path, along the runs of one horizon.
struct Line<'a> {
    average: &'a Average,
    column: usize,
    observed: Vec<f64>,
    members: &'a [Runs],
    blends: Vec<Blend>,
}

/// `folds[member][fold]` has not seen that fold. `luck` is the members' edge from having been chosen by held-out
/// errors. Without it, the band stays as it is.
pub fn calibrate(
    average: &mut Average,
    folds: &[Vec<Emulator>],
    (record, holdout): (&Record, &Holdout),
    luck: Option<f64>,
    context: Context,
) -> Result<HeldOut> {
    let scaled = luck.is_some();
    let short =
        holdout.windows[1..if scaled { 3 } else { 1 }].iter().map(|windows| thin(windows, SHORT_RUNS));
    let horizons: Vec<Vec<Window>> = std::iter::once(holdout.blocks.clone()).chain(short).collect();
    let run_all = |windows: &Vec<Window>| {
        let context = context.part(1.0 / horizons.len() as f64);
        context.map(folds.iter().collect(), |folds: &Vec<Emulator>, context| {
            run(record, (folds, &average.stops), windows, context)
        })
    };
    let runs: Vec<Vec<Runs>> = horizons.iter().map(run_all).collect::<Result<_>>()?;
    let mut held_out = HeldOut::default();
    for (run, window) in horizons[0].iter().enumerate() {
        held_out.rows.extend(window.rows.clone().map(|row| row + 1));
        held_out.runs.extend(window.rows.clone().map(|_| run));
    }
    held_out.scored = held_out.rows.iter().map(|&row| record.is_scored[row]).collect();
    let mut factors = Vec::new();
    for column in 0..average.members[0].coordinates.columns() {
        let line = |(windows, members)| Line::new(average, column, record, windows, members);
        let lines: Vec<Line> =
            horizons.iter().map(Vec::as_slice).zip(runs.iter().map(Vec::as_slice)).map(line).collect();
        let own: Vec<f64> = luck.map_or_else(|| vec![1.0; folds.len()], |luck| fitting_factors(&lines, luck));
        held_out.mean.extend(lines[0].blends.iter().map(|blend| blend.mean));
        held_out.sd.extend(lines[0].sds(&own));
        factors.push(own);
    }
    for (member, emulator) in average.members.iter_mut().enumerate().filter(|_| scaled) {
        scale(emulator, &factors.iter().map(|own| own[member]).collect::<Vec<_>>());
    }
    Ok(held_out)
}

fn run(
    record: &Record,
    (folds, stops): (&[Emulator], &[Stops]),
    windows: &[Window],
    context: Context,
) -> Result<Runs> {
    let steppers: Vec<Stepper> = folds.iter().map(Stepper::new).collect();
    let (columns, given) = (folds[0].coordinates.columns(), record.states + record.inputs);
    let depth = memories(&folds[0])
        .map(|(.., memory)| (HISTORY * memory) as usize)
        .fold(folds[0].depth(), usize::max);
    let mut runs = Runs { mean: vec![Vec::new(); columns], sd: vec![Vec::new(); columns] };
    for Window { rows, fold } in windows {
        let first = (rows.start + 1).saturating_sub(depth).max(record.series_of(rows.start).start);
        let start = Start::certain(record.bridged.submatrix(first, 0, rows.start + 1 - first, given));
        let input =
            |column: usize| Input::shared(&record.bridged.col_as_slice(column)[rows.start..=rows.end]);
        let keep: Vec<usize> = (0..=rows.len()).collect();
        let schedule =
            Schedule { inputs: (record.states..given).map(input).collect(), ..Schedule::even(&keep) };
        let share = context.part(1.0 / windows.len() as f64);
        let path = steppers[*fold].predict_one(Method::Path, start, &schedule, share)?;
        for column in 0..columns {
            runs.mean[column].extend(path.mean.col(column).iter().skip(1));
            runs.sd[column].extend(path.sd.col(column).iter().skip(1));
        }
    }
    for (means, stops) in runs.mean.iter_mut().zip(stops) {
        means.iter_mut().for_each(|mean| stops.hold(mean));
    }
    Ok(runs)
}

/// What multiplies each member's sd in one column.
fn fitting_factors(lines: &[Line], luck: f64) -> Vec<f64> {
    let own = |member: usize| {
        let Line { members, column, observed, .. } = &lines[0];
        let Runs { mean, sd } = &members[member];
        let errors = observed.iter().zip(&mean[*column]).zip(&sd[*column]);
        let errors =
            errors.map(|((observed, mean), sd)| lines[0].standardised(member, *observed, *mean, *sd));
        Some(size(&errors.filter(|error| error.is_finite()).collect::<Vec<_>>()))
            .filter(|size| *size > 0.0)
            .unwrap_or(1.0)
    };
    let own: Vec<f64> = (0..lines[0].members.len()).map(own).collect();
    let times = |factor: f64| own.iter().map(|own| own * factor).collect::<Vec<_>>();
    let limit = |line: &Line| {
        (OPTIMISM * luck + CAUTION / (2.0 * independent_values(&line.errors(&own), 2)).sqrt()).exp()
    };
    let limits: Vec<f64> = lines.iter().map(limit).collect();
    let halve = |(low, high): (f64, f64), _| {
        let middle = (low * high).sqrt();
        let too_narrow =
            lines.iter().zip(&limits).any(|(line, limit)| size(&line.errors(&times(middle))) * limit > 1.0);
        if too_narrow { (middle, high) } else { (low, middle) }
    };
    times((0..12).fold(FACTORS, halve).1)
}

/// The floor that keeps the sd of a first step, when the rest of the band is narrowed by `factor`.
fn floor(emulator: &Emulator, column: usize, factor: f64) -> f64 {
    emulator.change.processes.get(column).map_or(0.0, |process| {
        (process.band.noise * (1.0 - factor * factor).max(0.0)).sqrt()
            * emulator.coordinates.scaling.range[column]
    })
}

/// As much as possible goes into the processes, where draws and alerts see it, and the rest into margins.
fn scale(emulator: &mut Emulator, factors: &[f64]) {
    let states = emulator.states();
    let common = mean(factors[..states].iter().map(|factor| factor.ln())).exp();
    let margin = |(column, &factor): (usize, &f64)| Margin {
        factor: factor / common,
        floor: floor(emulator, column, factor),
    };
    let margins: Vec<Margin> = factors.iter().enumerate().map(margin).collect();
    if margins.iter().any(|margin| (margin.factor - 1.0).abs() > 1e-9 || margin.floor > 0.0) {
        emulator.margins = margins;
    }
    let outputs = emulator.outputs.iter_mut().flat_map(|map| &mut map.processes);
    for process in emulator.change.processes.iter_mut().chain(outputs) {
        process.band.variance *= common * common;
        process.band.noise *= common * common;
    }
}

impl<'a> Line<'a> {
    fn new(
        average: &'a Average,
        column: usize,
        record: &Record,
        windows: &[Window],
        members: &'a [Runs],
    ) -> Self {
        let rows = windows.iter().flat_map(|window| window.rows.clone());
        let observed: Vec<f64> = rows.map(|row| record.target(row + 1, record.of_path(column))).collect();
        let blend = |place: usize| {
            let mut blend = Blend::default();
            blend.set(&average.weights, average.span(column), |member| members[member].mean[column][place]);
            blend
        };
        Self { average, column, members, blends: (0..observed.len()).map(blend).collect(), observed }
    }

    /// An error in sds, on a member's scale.
    fn standardised(&self, member: usize, observed: f64, mean: f64, sd: f64) -> f64 {
        let warp = self.average.members[member].coordinates.warp(self.column);
        (warp.apply(observed) - warp.apply(mean)) * warp.slope(mean) / sd
    }

    /// The average's sds, with these factors for its members'.
    fn sds(&self, factors: &[f64]) -> Vec<f64> {
        let (emulators, column) = (&self.average.members, self.column);
        let floors: Vec<f64> =
            emulators.iter().zip(factors).map(|(own, factor)| floor(own, column, *factor)).collect();
        let own = |member: usize, place: usize| {
            let Runs { mean, sd } = &self.members[member];
            let slope = emulators[member].coordinates.warp(column).slope(mean[column][place]);
            ((factors[member] * sd[column][place]).powi(2) + (slope * floors[member]).powi(2)).sqrt()
        };
        self.blends.iter().enumerate().map(|(place, blend)| blend.sd(|member| own(member, place))).collect()
    }

    /// The average's errors in sds, where both are known.
    fn errors(&self, factors: &[f64]) -> Vec<f64> {
        let places = self.observed.iter().zip(&self.blends).zip(self.sds(factors));
        let errors = places.map(|((observed, blend), sd)| self.standardised(0, *observed, blend.mean, sd));
        errors.filter(|error| error.is_finite()).collect()
    }
}

/// The root mean square, with outliers drawn in.
fn size(errors: &[f64]) -> f64 {
    let within = |most: f64| mean(errors.iter().map(|error| error.abs().min(most).powi(2))).sqrt();
    (0..3).fold(within(1e100), |size, _| within(OUTLYING * size))
}
