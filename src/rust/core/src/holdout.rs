//! Judges an emulator by free runs over whole paths whose truth is known.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::design::select_rows;
use crate::emulator::{Emulator, Margin};
use crate::error::Result;
use crate::gp::band::upper_limit;
use crate::propagate::{Method, Predictor, Schedule, Start, Stepper};
use crate::small::sum;

/// A path that diverges counts as this many sizes off.
const WORST_ERROR: f64 = 10.0;
/// The normal quantile of a 95% band.
const REACH: f64 = 1.959_963_984_540_054;
/// At most this many errors of a column, over all trials, go into its band's factor.
const MOST_ERRORS: usize = 4000;

#[derive(Clone)]
pub struct Trial<'a> {
    pub start: Start<'a>,
    pub schedule: Schedule<'a>,
    /// A row for each kept step, and a column for each state and output. NaN is unknown.
    pub truth: MatRef<'a, f64>,
    /// The rows that count. If it is empty, they all do.
    pub scored: &'a [usize],
}

impl Trial<'_> {
    pub fn scored_rows(&self) -> impl Iterator<Item = usize> + Clone {
        self.scored.iter().copied().chain(0..if self.scored.is_empty() { self.truth.nrows() } else { 0 })
    }

    /// Each column's mean squared error, in its `sizes`.
    fn mean_squares(&self, mean: MatRef<'_, f64>, sizes: &[f64]) -> Vec<f64> {
        let of_column = |(column, size): (usize, &f64)| {
            let known = self.scored_rows().filter(|&row| self.truth[(row, column)].is_finite());
            let square = |row: usize| {
                ((mean[(row, column)] - self.truth[(row, column)]) / size).abs().min(WORST_ERROR).powi(2)
            };
            known.clone().map(square).sum::<f64>() / known.count().max(1) as f64
        };
        sizes.iter().enumerate().take(mean.ncols()).map(of_column).collect()
    }
}

/// A row for each trial, with each column's mean squared error in its size.
pub struct Errors(pub Vec<Vec<f64>>);

impl Errors {
    pub fn of(emulator: &Emulator, trials: &[Trial], sizes: &[f64], context: Context) -> Result<Self> {
        let stepper = Stepper::new(emulator);
        let follow = |trial: &Trial, context: Context| {
            let path = stepper.predict_one(Method::Mean, trial.start, &trial.schedule, context)?;
            Ok(trial.mean_squares(path.mean.as_ref(), sizes))
        };
        context.map(trials.iter().collect(), follow).map(Self)
    }

    /// Each column's root mean square over all trials.
    pub fn pooled(&self) -> Vec<f64> {
        let trials = self.0.len();
        (0..self.0[0].len())
            .map(|column| (sum(trials, |trial| self.0[trial][column]) / trials as f64).sqrt())
            .collect()
    }

    pub fn worst(&self) -> f64 {
        self.pooled().into_iter().fold(0.0, f64::max)
    }

    /// What a contest minimises: the log of the worst column's error, half pooled and half trial by trial. The
    /// pooled error alone would rank candidates by their one worst trial.
    pub fn score(&self) -> f64 {
        let log_worst = |squares: &Vec<f64>| 0.5 * squares.iter().copied().fold(1e-20, f64::max).ln();
        0.5 * self.worst().max(1e-10).ln()
            + 0.5 * self.0.iter().map(log_worst).sum::<f64>() / self.0.len() as f64
    }
}

pub struct Validation {
    /// For each column, the root mean squared error in its size.
    pub error: Vec<f64>,
    /// The share of the truth in the 95% band, with each trial's band scaled by the other trials alone.
    pub coverage: Vec<f64>,
    /// What each column's band was multiplied by.
    pub factors: Vec<f64>,
}

/// Scales the emulator's band to its errors on trials that it has not seen, by at least `least_factor`.
///
/// Errors within a trial go together, so a factor is the upper confidence limit that so many independent errors
/// would give. The processes take the part that all columns share, so that drawn paths spread like the band.
pub fn validate(
    emulator: &mut Emulator,
    trials: &[Trial],
    sizes: &[f64],
    least_factor: f64,
    context: Context,
) -> Result<Validation> {
    let followed = follow(emulator, trials, sizes, trials.len(), context)?;
    Ok(calibrate(emulator, &followed, least_factor))
}

/// A trial's path with its band, at some of its rows.
pub struct Followed {
    pub rows: Vec<usize>,
    pub mean: Mat<f64>,
    pub sd: Mat<f64>,
    /// Each error's size, in sds on its column's scale.
    standardised: Mat<f64>,
    pub squares: Vec<f64>,
}

/// Follows some trials, of so many `in_all` that a band will be scaled to.
pub fn follow(
    emulator: &Emulator,
    trials: &[Trial],
    sizes: &[f64],
    in_all: usize,
    context: Context,
) -> Result<Vec<Followed>> {
    let (stepper, columns) = (Stepper::new(emulator), emulator.coordinates.columns());
    let most_rows = (MOST_ERRORS / in_all).max(20);
    let follow = |trial: &Trial, context: Context| {
        let path = stepper.predict_one(Method::Path, trial.start, &trial.schedule, context)?;
        let rows: Vec<usize> = trial.scored_rows().filter(|&row| row > 0).collect();
        let rows: Vec<usize> = rows.iter().copied().step_by(rows.len().div_ceil(most_rows).max(1)).collect();
        let standardised = Mat::from_fn(rows.len(), columns, |i, column| {
            let (warp, place) = (emulator.coordinates.warp(column), (rows[i], column));
            let miss = (warp.apply(trial.truth[place].max(warp.floor)) - warp.apply(path.mean[place])).abs();
            match trial.truth[place] {
                truth if truth.is_nan() => f64::NAN,
                truth if truth == path.mean[place] => 0.0,
                _ => (miss * warp.slope(path.mean[place]) / path.sd[place]).min(f64::INFINITY),
            }
        });
        let [mean, sd] = [&path.mean, &path.sd].map(|part| select_rows(part.as_ref(), &rows));
        Ok(Followed { rows, mean, sd, standardised, squares: trial.mean_squares(path.mean.as_ref(), sizes) })
    };
    context.map(trials.iter().collect(), follow)
}

/// The second half of `validate`. The trials may have been followed by others that stand for this emulator.
pub fn calibrate(emulator: &mut Emulator, trials: &[Followed], least_factor: f64) -> Validation {
    let columns = emulator.coordinates.columns();
    let confidence = |count: usize| upper_limit(count.max(1) as f64).sqrt();
    let (with_all, with_others) = (confidence(trials.len()), confidence(trials.len() - 1));
    let (mut factors, mut coverage) = (Vec::new(), Vec::new());
    for column in 0..columns {
        let of_trial = |(trial, errors): (usize, &Mat<f64>)| -> Vec<(f64, usize)> {
            errors.col(column).iter().filter(|error| !error.is_nan()).map(|error| (*error, trial)).collect()
        };
        let mut errors: Vec<(f64, usize)> =
            trials.iter().map(|trial| &trial.standardised).enumerate().flat_map(of_trial).collect();
        errors.sort_by(|a, b| a.0.total_cmp(&b.0));
        let factor = |without: Option<usize>, confidence: f64| {
            let rest =
                errors.iter().rev().filter(|(error, trial)| error.is_finite() && Some(*trial) != without);
            rest.clone()
                .nth(rest.count() / 20)
                .map_or(1.0, |(error, _)| error / REACH * confidence)
                .clamp(least_factor, 1e8)
        };
        let reaches: Vec<f64> =
            (0..trials.len()).map(|trial| REACH * factor(Some(trial), with_others)).collect();
        coverage.push(
            errors.iter().filter(|(error, trial)| *error <= reaches[*trial]).count() as f64
                / errors.len() as f64,
        );
        factors.push(factor(None, with_all));
    }
    widen(emulator, &factors);
    let squares = trials.iter().map(|trial| trial.squares.clone()).collect();
    Validation { error: Errors(squares).pooled(), coverage, factors }
}

fn widen(emulator: &mut Emulator, factors: &[f64]) {
    let shared = (sum(factors.len(), |column| factors[column].ln()) / factors.len() as f64).exp();
    let margin = |(column, factor): (usize, &f64)| {
        let known = emulator.margin(column);
        Margin { factor: known.factor * factor / shared, floor: known.floor * factor }
    };
    emulator.margins = factors.iter().enumerate().map(margin).collect();
    for process in emulator
        .change
        .processes
        .iter_mut()
        .chain(emulator.outputs.iter_mut().flat_map(|map| &mut map.processes))
    {
        process.band.variance *= shared * shared;
        process.band.noise *= shared * shared;
    }
}
