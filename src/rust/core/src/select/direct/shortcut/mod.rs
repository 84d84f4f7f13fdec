//! Learns a shortcut: a direct emulator of the paths of an accurate stepwise one, over the fitted ranges.
//!
//! Those paths cost little, so there can be hundreds, out to the corners. They are doubled until the shortcut is closer
//! to the steps than the steps are to the simulator, or gains no more. Steps can warn of a path and a shortcut cannot.
//! So there is none if a path diverges, it avoids the places where it is poor or the steps' band is wide, and its spans
//! end where the steps would leave their region.

mod bands;
mod paths;
mod trial;

use faer::Mat;

use crate::context::Context;
use crate::coordinates::{Scaling, Warp};
use crate::design::select_rows;
use crate::direct::features::Features;
use crate::direct::{Direct, Layout, Patch, Reader, Series, events_of};
use crate::emulator::Margin;
use crate::error::{Error, Result, require};
use crate::policy::pruning::MOST_LOSS;
use crate::policy::scales::SPAN_FOR_LOG;
use crate::policy::shortcut::{
    ALLOWED_SHARE, BANDED, FARTHEST, FIRST_GAIN, GOAL, LEAST_GAIN, LEAST_KERNELS, MOST_CELLS, MOST_VARYING,
    PATHS, TUNING_PATHS,
};
use crate::propagate::{Method, Predictor, Schedule, Stepper};
use crate::strategy::shortcut::Atlas;
use crate::training::scales::Depth;
use crate::training::{Run, TrainingSet};
use crate::validate::Errors;
use crate::validate::band::{HeldOut, scale_bands};
use bands::{Survey, analogues};
use paths::Paths;
use trial::{Trial, with_components};

pub struct Request<'a> {
    /// Its first run has the fitted times and events.
    pub set: &'a TrainingSet<'a>,
    pub steps: &'a Stepper<'a>,
    /// For each state and input.
    pub ranges: &'a [(f64, f64)],
    /// The solves that the steps were validated on, and each column's error there.
    pub unseen: &'a [Run<'a>],
    pub error: &'a [f64],
}

impl Request<'_> {
    fn schedule(&self) -> &Schedule<'_> {
        &self.set.run(0).schedule
    }

    /// With each column's error on the unseen solves. `None` if it would gain little, or could not be accurate enough.
    pub fn learn(&self, context: Context) -> Result<Option<(Atlas, Vec<f64>)>> {
        let (set, features) = (self.set, self.features());
        let sized = [self.error.len(), self.steps.columns()] == [set.sizes.len(); 2];
        require(
            sized && self.ranges.len() == set.states() + set.inputs(),
            "its ranges do not match its columns",
        )?;
        let (rows, change) = (set.run(0).truth.nrows(), &self.steps.emulator.change);
        let most = PATHS[1].min(MOST_CELLS / (rows * set.sizes.len()));
        let suits = rows * change.points.nrows() * change.families().count() >= LEAST_KERNELS
            && most >= PATHS[0]
            && (1..=MOST_VARYING).contains(&features.count())
            && set.run(0).path_rows().count() == rows
            // Only steps know what an event does to a total.
            && (set.totals.count() == 0 || self.schedule().jumps.is_empty());
        if !suits {
            return Ok(None);
        }
        let allowed = self.allowed_error() / self.worst_error();
        let excess =
            |trial: &Trial| (trial.error() / allowed).max(trial.worst_miss(trial.served.iter().copied()));
        let (mut paths, mut scales) = (self.no_paths(&features, rows), self.scales());
        let mut earlier = None::<Trial>;
        loop {
            let count = (2 * paths.points.nrows()).max(PATHS[0]);
            if !self.add_paths(&mut paths, &features, count, context)? {
                return Ok(None);
            }
            let tuned = earlier.as_ref().map(|known| &known.block).filter(|_| count > TUNING_PATHS);
            let try_scales =
                |warps, context| Error::unless_numerical(self.try_scales(&paths, warps, tuned, context));
            let trials: Vec<Trial> = context.map(scales, try_scales)?.into_iter().flatten().collect();
            let best_scale = |column: usize| {
                trials
                    .iter()
                    .min_by(|a, b| a.errors[column].total_cmp(&b.errors[column]))
                    .map(|own| own.warps[column])
            };
            scales = vec![(0..self.error.len()).filter_map(best_scale).collect()];
            let Some(trial) = trials.into_iter().min_by(|a, b| excess(a).total_cmp(&excess(b))) else {
                return Ok(None);
            };
            let gain = earlier.map_or(FIRST_GAIN, |earlier| excess(&earlier) / excess(&trial));
            let doublings = (most / count).ilog2();
            // A path that is far off may lie across a tipping point, whose course no paths would show.
            let is_smooth = trial.worst_miss(paths.ordinary()) <= FARTHEST;
            let is_done = trial.error() <= GOAL || doublings == 0 || gain < LEAST_GAIN;
            if excess(&trial) <= 1.0 && is_smooth && is_done {
                let Some(mut atlas) = self.assemble(&paths, &trial, features.clone(), context)? else {
                    return Ok(None);
                };
                let error = self.validate(&mut atlas, context)?;
                if error.iter().all(|error| *error <= self.allowed_error()) {
                    return Ok(Some((atlas, error)));
                }
            }
            if doublings == 0 || excess(&trial) > gain.min(FIRST_GAIN).powi(doublings as i32) {
                return Ok(None);
            }
            earlier = Some(trial);
        }
    }

    fn worst_error(&self) -> f64 {
        self.error.iter().copied().fold(f64::EPSILON, f64::max)
    }

    /// That of the steps, or a share of the tolerance if that is more.
    fn allowed_error(&self) -> f64 {
        let tolerance = self.set.goal.tolerance;
        (MOST_LOSS * self.worst_error()).clamp(ALLOWED_SHARE * tolerance, tolerance)
    }

    fn features(&self) -> Features {
        let (mut fixed, mut scalars, mut scaling) = (Vec::new(), Vec::new(), Scaling::default());
        for (place, &(lower, upper)) in self.ranges.iter().enumerate() {
            fixed.push(if lower < upper { f64::NAN } else { lower });
            if lower < upper {
                let warp =
                    if lower > 0.0 && upper > SPAN_FOR_LOG * lower { Warp::log(0.0) } else { Warp::LINEAR };
                scalars.push((place, warp));
                scaling.push([lower, upper].map(|end| warp.apply(end)).into_iter());
            }
        }
        fixed.push(self.schedule().span(0).0);
        Features { fixed, scalars, patterns: Vec::new(), scaling }
    }

    /// Those that are tried on the first paths. Each column then keeps its best. One that the steps take on a log scale
    /// stays on it, or its small values would be lost, such as the first cases of an epidemic.
    fn scales(&self) -> Vec<Vec<Warp>> {
        let depths = [Depth::Linear, Depth::Mild, Depth::Shallow];
        let scale = |column: usize, depth: Depth| match self.steps.emulator.coordinates.warp(column) {
            logged @ Warp { offset: Some(_), .. } => logged,
            _ => self.set.scale(column, depth),
        };
        let of_depth = |depth| (0..self.error.len()).map(|column| scale(column, depth)).collect();
        let mut all: Vec<Vec<Warp>> = depths.map(of_depth).to_vec();
        all.dedup();
        all
    }

    fn assemble(
        &self,
        paths: &Paths,
        trial: &Trial,
        features: Features,
        context: Context,
    ) -> Result<Option<Atlas>> {
        let Some(Survey { narrow, wide }) = self.survey(paths, trial, context)? else { return Ok(None) };
        let analogues = analogues(paths, trial, &narrow);
        if narrow.len() < BANDED || !analogues.errors.is_all_finite() {
            return Ok(None);
        }
        let (schedule, rows) = (self.schedule(), self.set.run(0).truth.nrows());
        let patch = Patch {
            columns: (0..trial.warps.len()).collect(),
            rows: 0..rows,
            features: (0..features.count()).collect(),
            axes: Mat::zeros(features.count(), 0),
            basis: trial.basis.clone(),
            maps: vec![with_components(&paths.points, &trial.scores, |own| {
                own.map(&trial.block, context.isa)
            })?],
            scales: vec![0.0],
            left_out: 1.0,
            analogues,
        };
        let series = |(column, &warp): (usize, &Warp)| {
            let ((lowest, highest), slack) =
                (paths.spans[column], self.set.goal.tolerance * self.set.sizes[column]);
            Series { warp, span: (lowest - slack, highest + slack), margin: Margin::NONE }
        };
        let direct = Direct {
            ages: (0..rows).map(|row| schedule.age(row)).collect(),
            events: events_of(schedule),
            states: self.set.states(),
            features,
            columns: trial.warps.iter().enumerate().map(series).collect(),
            patches: vec![patch],
            gaps: Vec::new(),
        };
        let is_avoided = |path: &usize| wide.contains(path) || !trial.served.contains(path);
        Ok(Some(Atlas { direct, avoided: (0..paths.points.nrows()).filter(is_avoided).collect() }))
    }

    /// Returns each column's error on the unseen solves that it answers for, and widens its band where that falls short.
    fn validate(&self, atlas: &mut Atlas, context: Context) -> Result<Vec<f64>> {
        let (layout, mut held_out) = (Layout::default(), Vec::new());
        let unseen: Vec<&Run> =
            self.unseen.iter().filter(|run| atlas.serves(&run.start, self.schedule())).collect();
        if 2 * unseen.len() <= self.unseen.len() {
            return Ok(vec![f64::INFINITY; self.error.len()]);
        }
        let direct = &mut atlas.direct;
        let (reader, rows) =
            (Reader::new(direct, &layout), self.set.run(0).scored_rows().skip(1).collect::<Vec<_>>());
        for run in &unseen {
            let own: Vec<usize> = run.path_rows().collect();
            require(own.len() == direct.ages.len(), "its solves differ in their times")?;
            let own: Vec<usize> = rows.iter().map(|row| own[*row]).collect();
            let path = reader.predict_one(Method::Path, run.start, self.schedule(), context)?;
            let [mean, sd] = [path.mean, path.sd].map(|part| select_rows(part.as_ref(), &rows));
            held_out.push(HeldOut {
                origin: (0, 0),
                truth: select_rows(run.truth, &own),
                rows: own,
                mean,
                sd,
            });
        }
        let error = held_out.iter().map(|path| path.misses(&self.set.sizes)).sum::<Errors>().known();
        let warps: Vec<Warp> = direct.columns.iter().map(|series| series.warp).collect();
        let (factors, _) = scale_bands(&mut held_out, &Vec::from_iter(0..unseen.len()), &warps);
        direct
            .columns
            .iter_mut()
            .zip(&factors)
            .for_each(|(series, factor)| series.margin.factor = factor.max(1.0));
        Ok(error)
    }
}
