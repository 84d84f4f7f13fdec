//! Learns the one-step map from recorded series.
//!
//! A model that predicts one step best can run freely very badly, because noise in its arguments
//! biases it. So lags, length-scale and noise are chosen by free runs on held-out blocks.

mod candidate;
mod holdout;
mod record;

use crate::context::Context;
use crate::emulator::Emulator;
use crate::error::{Error, Result, require};
use crate::gp::fit::Settings;
use candidate::Embedding;
pub use holdout::HeldOut;
use holdout::Holdout;
pub use record::{Delays, Record};

/// Leave-one-out errors below this share of a step's change mean that the delays hold the whole state...
const NOISE_FREE: f64 = 1e-4;
/// ...and below this, that an exact fit is worth its place in the contest.
const NEARLY_NOISE_FREE: f64 = 3e-2;
/// The kernel must lower the log of the held-out error by this much to displace the linear trend.
const KERNEL_MARGIN: f64 = 0.05;
/// Each doubling of the columns must lower it by this much.
const COLUMN_MARGIN: f64 = 0.02;
/// Squared length-scales per column, and nuggets relative to the covariance's magnitude.
const THETAS: [f64; 4] = [0.03, 0.12, 0.5, 2.0];
const NUGGETS: [f64; 7] = [1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0];

pub struct SeriesFit {
    pub emulator: Emulator,
    pub delays: Delays,
    pub kind: Kind,
    /// The steps of the record that had all their values.
    pub pairs: usize,
    pub held_out: HeldOut,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Exact,
    Inducing,
    Linear,
}

#[derive(Clone)]
enum Recipe {
    /// With a pilot fit, whose kernels the held-out runs use.
    Exact(Box<Emulator>),
    /// Both are infinite for the linear trend alone.
    Smooth { theta: f64, nugget: f64 },
}

struct Entry {
    delays: Delays,
    recipe: Recipe,
    /// The log of the held-out error, plus the margins for complexity.
    score: f64,
}

pub fn fit(
    record: &Record,
    delays: Option<Delays>,
    settings: &Settings,
    context: Context,
) -> Result<SeriesFit> {
    let options = delays.map_or_else(|| automatic_delays(record), |delays| vec![delays]);
    let columns: Vec<_> = options.iter().map(|delays| record.columns(delays)).collect();
    let enough = record.complete_rows(&columns[0]).len() >= least_pairs(columns[0].len());
    require(enough, "the record has too few complete steps for these lags")?;
    let holdout =
        Holdout::new(record, columns.iter().map(|columns| record::reach(columns)).max().unwrap_or(0));
    let contest = Contest { record, holdout: &holdout, settings };

    let mut entries = Vec::new();
    for delays in options.iter().take(3) {
        entries.extend(contest.exact_entry(delays, context.part(0.03))?);
        // With more delays, errors are small for any smooth record; only the first option can settle it.
        if let [Entry { score: f64::NEG_INFINITY, .. }] = entries[..] {
            return contest.finish(entries.remove(0), context.part(0.9));
        }
    }
    let smooth = context.part(0.8).map(options, |delays, context| contest.smooth_entry(delays, context))?;
    let winner = entries.into_iter().chain(smooth).min_by(|a, b| a.score.total_cmp(&b.score));
    contest.finish(winner.ok_or(Error::Singular)?, context.part(0.1))
}

/// Three quarters of the pairs must still determine the trend and the noise.
pub fn least_pairs(columns: usize) -> usize {
    2 * columns + 6
}

/// Evenly spaced delays, the simplest first, as far as the record can support them.
fn automatic_delays(record: &Record) -> Vec<Delays> {
    let rows = record.values.nrows();
    // The series that holds the median row, so that a few stubs do not limit the rest.
    let mut lengths: Vec<usize> = record.series.iter().map(|series| series.len()).collect();
    lengths.sort_unstable();
    let mut seen = 0;
    let typical = lengths.into_iter().find(|length| {
        seen += length;
        2 * seen >= rows
    });
    // A prediction needs this many rows to start from, so it stays modest unless the record is long.
    let longest_delay = (rows / 50).clamp(47, 199).min(typical.unwrap_or(0) / 5);
    let all_pairs = record.complete_rows(&record.columns(&Delays::even(1, 1))).len();
    let mut options = vec![Delays::even(1, 1)];
    for spacing in [1, 2, 3, 4, 6, 9, 14, 24] {
        for count in [2, 3, 4, 6, 8, 12, 24] {
            let delays = Delays::even(count, spacing);
            let columns = record.columns(&delays);
            if (count - 1) * spacing <= longest_delay && columns.len() <= 40 {
                let pairs = record.complete_rows(&columns).len();
                options.extend((pairs >= 5 * columns.len() + 10 && 2 * pairs >= all_pairs).then_some(delays));
            }
        }
    }
    options
}

struct Contest<'a> {
    record: &'a Record<'a>,
    holdout: &'a Holdout<'a>,
    settings: &'a Settings,
}

impl Contest<'_> {
    fn score(&self, folds: Result<Vec<Emulator>>, context: Context) -> Result<f64> {
        match folds {
            Ok(folds) => Ok(self.holdout.score(&folds, context)?
                + COLUMN_MARGIN * (folds[0].change.columns.len() as f64).log2()),
            Err(Error::Singular) => Ok(f64::INFINITY),
            Err(error) => Err(error),
        }
    }

    /// A score of minus infinity says that the record is free of noise at these delays.
    fn exact_entry(&self, delays: &Delays, context: Context) -> Result<Option<Entry>> {
        let embedding = Embedding::new(self.record, delays);
        let (pilot, error) = embedding.pilot(self.settings, context)?;
        let score = match error {
            ..NOISE_FREE if delays.states == [0] => f64::NEG_INFINITY,
            ..NEARLY_NOISE_FREE => {
                self.score(embedding.exact_folds(&pilot, self.holdout, self.settings, context), context)?
            }
            _ => return Ok(None),
        };
        Ok(Some(Entry { delays: delays.clone(), recipe: Recipe::Exact(Box::new(pilot)), score }))
    }

    fn smooth_entry(&self, delays: Delays, context: Context) -> Result<Entry> {
        let embedding = Embedding::new(self.record, &delays);
        let (search, family) = (embedding.smooth_search(self.holdout), self.settings.family);
        let linear = search.folds(family, f64::INFINITY, context)?.emulators(f64::INFINITY, false);
        let mut best = (self.score(linear, context)?, f64::INFINITY, f64::INFINITY);
        for per_column in THETAS {
            let (lowest, highest) = self.settings.theta_bounds;
            let theta = (per_column * embedding.columns.len() as f64).clamp(lowest, highest);
            let folds = search.folds(family, theta, context)?;
            let nuggets = self
                .settings
                .nugget
                .map_or(NUGGETS.map(|nugget| nugget / (1.0 + per_column)).to_vec(), |nugget| vec![nugget]);
            let scores: Vec<f64> = nuggets
                .iter()
                .map(|&nugget| self.score(folds.emulators(nugget, false), context))
                .collect::<Result<_>>()?;
            for (index, &nugget) in nuggets.iter().enumerate() {
                // Among so many candidates one gets lucky, but its neighbours do not.
                let neighbours = scores[index.saturating_sub(1)].min(scores[index] + 1.0)
                    + scores[(index + 1).min(scores.len() - 1)].min(scores[index] + 1.0);
                let score = 0.6 * scores[index] + 0.2 * neighbours + KERNEL_MARGIN;
                if score < best.0 {
                    best = (score, theta, nugget);
                }
            }
            context.advance(1.0 / THETAS.len() as f64)?;
        }
        Ok(Entry { delays, recipe: Recipe::Smooth { theta: best.1, nugget: best.2 }, score: best.0 })
    }

    /// Fits the winner to the whole record, and scales its band to its held-out errors.
    fn finish(&self, Entry { delays, recipe, score }: Entry, context: Context) -> Result<SeriesFit> {
        let (embedding, settings) = (Embedding::new(self.record, &delays), self.settings);
        let (kind, mut emulator, folds) = match recipe {
            Recipe::Exact(pilot) => {
                let folds = embedding.exact_folds(&pilot, self.holdout, settings, context)?;
                (Kind::Exact, embedding.exact_fit(settings, context)?, folds)
            }
            Recipe::Smooth { theta, nugget } => {
                let search = embedding.smooth_search(self.holdout);
                let folds = search.folds(settings.family, theta, context)?.emulators(nugget, true)?;
                let kind = if theta.is_finite() { Kind::Inducing } else { Kind::Linear };
                (kind, search.fit(settings.family, theta, nugget, context)?, folds)
            }
        };
        let mut held_out = self.holdout.runs(&folds, context)?;
        if score.is_finite() {
            let factor = held_out.shortfall(self.record).max(0.25);
            held_out.sd.iter_mut().for_each(|sd| *sd *= factor);
            for process in &mut emulator.change.processes {
                process.band.variance *= factor * factor;
                process.band.noise *= factor * factor;
            }
        }
        Ok(SeriesFit { emulator, kind, pairs: embedding.rows.len(), delays, held_out })
    }
}
