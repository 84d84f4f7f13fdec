//! Learns a shortcut: a direct emulator of the paths of an accurate stepwise one, over the fitted ranges.
//!
//! Those paths cost little, so there can be hundreds, out to the corners. They are doubled until the shortcut is closer
//! to the steps than the steps are to the simulator. Its band is that of the steps at a few scenarios nearby, and its own
//! error. Steps can warn of a path and a shortcut cannot. So there is none if a path diverges or has a wide band, and
//! its spans end where the steps would leave their region.

use faer::{ColRef, Mat, MatRef, concat};

use super::cells::{Cells, expand};
use super::components::{Block, Components};
use crate::context::Context;
use crate::coordinates::{Reduction, Scaling, Warp};
use crate::design::{select_rows, sobol_coordinate, spread_rows};
use crate::direct::analogues::Analogues;
use crate::direct::features::Features;
use crate::direct::{Direct, Layout, Patch, Reader, Series, events_of};
use crate::emulator::Margin;
use crate::error::{Error, Result, require};
use crate::gp::fit::Settings;
use crate::policy::pruning::MOST_LOSS;
use crate::policy::scales::SPAN_FOR_LOG;
use crate::policy::search::AMPLE;
use crate::policy::shortcut::{
    ACCURACY, BANDED, CORNER_SPACING, FIRST_GAIN, GOAL, LEAST_GAIN, LEAST_KERNELS, MOST_CELLS,
    MOST_COMPONENTS, MOST_VARYING, NEAREST, NEGLIGIBLE, PATHS, SMALLEST_SHARE, TUNING_PATHS, WIDEST,
};
use crate::propagate::{Method, Predictor, Report, Schedule, Start, Stepper};
use crate::small::{extent, mean, sum};
use crate::training::scales::Depth;
use crate::training::{Run, TrainingSet};
use crate::validate::Errors;
use crate::validate::band::{HeldOut, scale_bands};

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

/// The scenarios so far and their paths, whose sizes are the errors that the steps make.
struct Paths {
    /// A row for each: on the unit scale, and as a start.
    points: Mat<f64>,
    starts: Mat<f64>,
    cells: Cells,
    /// Those that kept to the region of the runs, and each column's extent over them. It answers for no others.
    kept: Vec<usize>,
    spans: Vec<(f64, f64)>,
}

impl Paths {
    /// The kept ones that are not from a corner.
    fn ordinary(&self) -> impl Iterator<Item = usize> {
        self.kept.iter().copied().filter(|path| !is_corner(*path, self.points.ncols()))
    }
}

/// A fit to them, and what it gives each without having seen it.
struct Trial {
    warps: Vec<Warp>,
    basis: Reduction,
    scores: Mat<f64>,
    block: Block,
    /// A column of warped values for each path.
    means: Mat<f64>,
    /// Each column's error on the ordinary paths, over that of the steps.
    errors: Vec<f64>,
    /// The largest on any path, over what is allowed there.
    worst: f64,
}

impl Trial {
    fn error(&self) -> f64 {
        self.errors.iter().copied().fold(0.0, f64::max)
    }
}

/// Corners come among the other points, which crowd towards the ends as Chebyshev's do.
fn unit_point(index: usize, dimensions: usize, dimension: usize) -> f64 {
    if is_corner(index, dimensions) {
        // An odd factor visits every corner, and soon varies every dimension.
        return (((index / CORNER_SPACING).wrapping_mul(0x9E37_79B9) >> dimension) & 1) as f64 - 0.5;
    }
    let corners = (index / CORNER_SPACING + 1).min(1 << dimensions);
    -0.5 * (std::f64::consts::PI * sobol_coordinate(index - corners, dimension, 0)).cos()
}

/// Left out, such a path lies beyond all the others, and errs far more than any will once it is among them.
fn is_corner(index: usize, dimensions: usize) -> bool {
    index % CORNER_SPACING == 0 && index / CORNER_SPACING < 1 << dimensions
}

fn is_lost(report: &Report) -> bool {
    report.uninformative.or(report.diverged).is_some()
}

impl Request<'_> {
    fn schedule(&self) -> &Schedule<'_> {
        &self.set.run(0).schedule
    }

    /// With each column's error on the unseen solves. `None` if it would gain little, or could not be accurate enough.
    pub fn learn(&self, context: Context) -> Result<Option<(Direct, Vec<f64>)>> {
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
        // Steps that are far within the tolerance need not be matched.
        let allowed = (NEGLIGIBLE * set.goal.tolerance / self.worst_error()).max(1.0);
        let excess = |trial: &Trial| (trial.error() / allowed).max(trial.worst);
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
            if excess(&trial) <= 1.0 && (trial.error() <= GOAL || doublings == 0 || gain < LEAST_GAIN) {
                let direct = self.assemble(&paths, &trial, features, context)?;
                return Ok(direct.map(|direct| self.validate(direct, context)).transpose()?.flatten());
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

    /// Those that are tried on the first paths. Each column then keeps its best.
    fn scales(&self) -> Vec<Vec<Warp>> {
        let depths = [Depth::Linear, Depth::Mild, Depth::Shallow];
        let mut all = depths.map(|depth| self.set.scales(0..self.error.len(), depth)).to_vec();
        all.dedup();
        all
    }

    fn no_paths(&self, features: &Features, rows: usize) -> Paths {
        let least = SMALLEST_SHARE * self.worst_error();
        let sizes: Vec<f64> =
            self.error.iter().zip(&self.set.sizes).map(|(error, size)| error.max(least) * size).collect();
        let owners: Vec<usize> = (0..rows * sizes.len()).map(|cell| cell / rows).collect();
        Paths {
            points: Mat::zeros(0, features.count()),
            starts: Mat::zeros(0, self.ranges.len()),
            kept: Vec::new(),
            spans: vec![(f64::INFINITY, f64::NEG_INFINITY); sizes.len()],
            cells: Cells { values: Mat::zeros(0, owners.len()), owners, sizes },
        }
    }

    /// Up to `count` in all. Returns whether none was lost.
    fn add_paths(
        &self,
        paths: &mut Paths,
        features: &Features,
        count: usize,
        context: Context,
    ) -> Result<bool> {
        let (known, size) = paths.cells.values.shape();
        let points = Mat::from_fn(count - known, features.count(), |row, k| {
            unit_point(known + row, features.count(), k)
        });
        let mut rows = Mat::from_fn(points.nrows(), self.ranges.len(), |_, place| self.ranges[place].0);
        for (k, &(place, warp)) in features.scalars.iter().enumerate() {
            for row in 0..points.nrows() {
                rows[(row, place)] = warp.undo(features.scaling.to_natural(k, points[(row, k)]));
            }
        }
        let starts: Vec<Start> = rows.row_iter().map(|row| Start::certain(row.as_mat())).collect();
        let mut means = vec![0.0; size * starts.len()];
        let reports =
            self.steps.predict(Method::Ensemble, &starts, self.schedule(), (&mut means, &mut []), context)?;
        let values = MatRef::from_row_major_slice(&means, starts.len(), size);
        paths.cells.values = concat![[paths.cells.values], [values]];
        (paths.points, paths.starts) = (concat![[paths.points], [points]], concat![[paths.starts], [rows]]);
        for (index, path) in
            means.chunks(size).enumerate().filter(|(index, _)| reports[*index].left_region.is_none())
        {
            paths.kept.push(known + index);
            for (series, span) in path.chunks(size / self.error.len()).zip(&mut paths.spans) {
                let (lowest, highest) = extent(series.iter().copied());
                *span = (span.0.min(lowest), span.1.max(highest));
            }
        }
        Ok(!reports.iter().any(is_lost) && 2 * paths.kept.len() > count)
    }

    fn with_components<T>(points: &Mat<f64>, scores: &Mat<f64>, work: impl FnOnce(Components) -> T) -> T {
        let (units, settings) = (Vec::from_iter(0..scores.nrows()), &Settings::default());
        work(Components { points: points.as_ref(), scores: scores.as_ref(), units: &units, settings })
    }

    /// The kernel is tuned, unless one is given.
    fn try_scales(
        &self,
        paths: &Paths,
        warps: Vec<Warp>,
        tuned: Option<&Block>,
        context: Context,
    ) -> Result<Trial> {
        let ((count, dimensions), cells) = (paths.points.shape(), &paths.cells);
        let (basis, scores) = cells.reduce(&warps, ACCURACY, MOST_COMPONENTS.min(count / 2))?;
        let (block, errors) = Self::with_components(&paths.points, &scores, |components| {
            let block = match tuned {
                Some(tuned) => Block { components: 0..basis.rank(), ..tuned.clone() },
                None => components.shared(&Vec::from_iter(0..count), context)?,
            };
            components.left_out(std::slice::from_ref(&block), context.isa).map(|(errors, _)| (block, errors))
        })?;
        let (means, rows) = (expand(&basis, (&scores - errors).as_ref()), cells.owners.len() / warps.len());
        let squares = Mat::from_fn(count, warps.len(), |path, column| {
            let miss = |cell: usize| cells.miss(&warps, (path, cell), means[(cell, path)]);
            (sum(rows, |row| miss(column * rows + row).powi(2)) / rows as f64).min(f64::MAX)
        });
        let of_column = |(column, squares): (usize, ColRef<'_, f64>)| {
            let allowed = |path: usize| if is_corner(path, dimensions) { WIDEST } else { 1.0 };
            let highest =
                paths.kept.iter().map(|&path| squares[path].sqrt() / allowed(path)).fold(0.0, f64::max);
            let worst = highest * cells.sizes[column] / self.set.sizes[column] / self.set.goal.tolerance;
            (mean(paths.ordinary().map(|path| squares[path])).sqrt().min(f64::MAX), worst)
        };
        let (errors, worst): (Vec<f64>, Vec<f64>) = squares.col_iter().enumerate().map(of_column).unzip();
        Ok(Trial { warps, basis, scores, block, means, errors, worst: worst.into_iter().fold(0.0, f64::max) })
    }

    /// The bands are those of the most extreme paths, and of as many ordinary ones. `None` if one is wide.
    fn analogues(&self, paths: &Paths, trial: &Trial, context: Context) -> Result<Option<Analogues>> {
        let (cells, scores) = (&paths.cells, select_rows(trial.scores.as_ref(), &paths.kept));
        let mut runs: Vec<usize> =
            spread_rows(scores.as_ref(), BANDED).into_iter().map(|k| paths.kept[k]).collect();
        runs.extend(paths.ordinary().filter(|path| !runs.contains(path)).take(BANDED).collect::<Vec<_>>());
        let follow = |&path: &usize, context: Context| {
            self.steps.predict_one(
                Method::Path,
                Start::certain(paths.starts.subrows(path, 1)),
                self.schedule(),
                context,
            )
        };
        let banded = context.map(runs.iter().collect(), follow)?;
        let rows = cells.owners.len() / cells.sizes.len();
        let widest = |size: &f64| WIDEST * self.set.goal.tolerance * size * (rows as f64).sqrt();
        for path in &banded {
            let is_narrow =
                path.sd.col_iter().zip(&self.set.sizes).all(|(sds, size)| sds.norm_l2() <= widest(size));
            if is_lost(&path.report) || !is_narrow {
                return Ok(None);
            }
        }
        let square = |path: usize, cell: usize| {
            (cells.warped(&trial.warps, path, cell) - trial.means[(cell, path)]).powi(2)
        };
        let mut errors = Mat::zeros(cells.owners.len(), runs.len());
        for (cell, &column) in cells.owners.iter().enumerate() {
            let own = mean(paths.ordinary().map(|path| square(path, cell)));
            for (k, path) in banded.iter().enumerate() {
                let at = (cell % rows, column);
                errors[(cell, k)] =
                    ((path.sd[at] / trial.warps[column].slope(path.mean[at])).powi(2) + own).sqrt();
            }
        }
        let places = select_rows(paths.points.as_ref(), &runs);
        let analogues =
            Analogues { runs, places, stretches: vec![1.0; paths.points.ncols()], errors, nearest: NEAREST };
        Ok(analogues.errors.is_all_finite().then_some(analogues))
    }

    fn assemble(
        &self,
        paths: &Paths,
        trial: &Trial,
        features: Features,
        context: Context,
    ) -> Result<Option<Direct>> {
        let Some(analogues) = self.analogues(paths, trial, context)? else { return Ok(None) };
        let (schedule, rows) = (self.schedule(), self.set.run(0).truth.nrows());
        let patch = Patch {
            columns: (0..trial.warps.len()).collect(),
            rows: 0..rows,
            features: (0..features.count()).collect(),
            axes: Mat::zeros(features.count(), 0),
            basis: trial.basis.clone(),
            maps: vec![Self::with_components(&paths.points, &trial.scores, |own| {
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
        Ok(Some(Direct {
            ages: (0..rows).map(|row| schedule.age(row)).collect(),
            events: events_of(schedule),
            states: self.set.states(),
            features,
            columns: trial.warps.iter().enumerate().map(series).collect(),
            patches: vec![patch],
            gaps: Vec::new(),
        }))
    }

    /// Its band is widened where it falls short on the unseen solves.
    fn validate(&self, mut direct: Direct, context: Context) -> Result<Option<(Direct, Vec<f64>)>> {
        let (layout, mut held_out) = (Layout::default(), Vec::new());
        let (reader, rows) =
            (Reader::new(&direct, &layout), self.set.run(0).scored_rows().skip(1).collect::<Vec<_>>());
        for run in self.unseen {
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
        let (factors, _) = scale_bands(&mut held_out, &Vec::from_iter(0..self.unseen.len()), &warps);
        direct
            .columns
            .iter_mut()
            .zip(&factors)
            .for_each(|(series, factor)| series.margin.factor = factor.max(1.0));
        let tolerance = self.set.goal.tolerance;
        let limit = (MOST_LOSS * self.worst_error()).clamp(AMPLE * tolerance, tolerance);
        Ok(error.iter().all(|error| *error <= limit).then_some((direct, error)))
    }
}
