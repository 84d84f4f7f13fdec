//! An emulator of the expected observations around one mode, on the noise's scale.
//!
//! It is a direct emulator whose components are weighted by what the data can resolve. The covariance of its
//! leave-one-out errors is part of the likelihood, which so allows for a random simulator's scatter too.
//!
//! Where the process's variance is higher than usual, the log likelihood is its expectation, so the posterior fades
//! where the runs end. A wider likelihood there would draw it away from them, whenever the data stray from the model.

use faer::{Mat, MatRef};

use super::region::{Chart, Region};
use super::runs::{Link, Runs};
use crate::calibrate::emulator_error::EmulatorError;
use crate::calibrate::likelihood::{Doubt, Explained};
use crate::calibrate::{Likelihood, Noise, Observation};
use crate::context::Context;
use crate::coordinates::Reduction;
use crate::design::{select_rows, spread_rows};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, condition_together, tune};
use crate::gp::posterior::{Posterior, Whitened};
use crate::gp::steady::Steady;
use crate::gp::surface::{Sites, Surface, means_at_tile};
use crate::kernel::{Family, Kernel};
use crate::policy::calibration::{BASIS_ACCURACY, KNEE_SHARE, MOST_COMPONENTS, TUNING_RUNS};
use crate::policy::direct::{THETA_SPREADS, TUNING_COMPONENTS};
use crate::simd::{Isa, TILE, Tile};
use crate::small::{mean, quantile};

pub struct Local {
    pub region: Region,
    pub chart: Chart,
    outputs: Outputs,
    sites: Sites,
    processes: Vec<Process>,
    posterior: Posterior,
    /// At a point whose variance is `usual_variance`.
    error: EmulatorError,
    usual_variance: f64,
    /// See `EmulatorError::freedom`.
    freedom: f64,
}

/// How the observations become scores of components.
struct Outputs {
    links: Vec<Link>,
    /// The data on those scales.
    targets: Vec<f64>,
    /// What a unit on each does to its residual.
    slopes: Vec<f64>,
    basis: Reduction,
}

/// One point, as the emulator has it.
pub struct Guess {
    pub means: Vec<f64>,
    pub explained: Explained,
    /// Over the usual one.
    pub variance: f64,
}

/// A kernel in a chart, with the runs' leave-one-out errors and their relative variances.
struct Tuned {
    chart: Chart,
    points: Mat<f64>,
    kernel: Kernel,
    nugget: f64,
    errors: Mat<f64>,
    variances: Vec<f64>,
}

impl Outputs {
    /// Also returns the members' values on its scales, a row each.
    fn new(runs: &Runs, region: &Region) -> Result<(Self, Mat<f64>)> {
        let (likelihood, core) = (&runs.likelihood, &region.members[..region.core]);
        let link = |(i, (noise, observation)): (usize, (Noise, &Observation))| {
            let sizes = core.iter().map(|run| runs.all[*run].means[i].abs());
            let usual =
                quantile(sizes.clone(), 0.5).max(0.1 * mean(sizes)).max(0.1 * observation.target(noise));
            // Random counts reach zero, which a deep knee would make an outlier.
            let share = if runs.replicates.is_some() { 1.0 } else { KNEE_SHARE };
            Link { knee: if noise == Noise::Normal || usual == 0.0 { f64::INFINITY } else { share * usual } }
        };
        let links: Vec<Link> = likelihood.observations().enumerate().map(link).collect();
        let targets =
            likelihood.observations().zip(&links).map(|((noise, own), link)| link.apply(own.target(noise)));
        let basis = Reduction { centre: Vec::new(), sizes: Vec::new(), vectors: Mat::new() };
        let mut outputs = Self { targets: targets.collect(), slopes: vec![0.0; links.len()], links, basis };
        let values = Mat::from_fn(region.members.len(), outputs.links.len(), |k, i| {
            outputs.links[i].apply(runs.all[region.members[k]].means[i])
        });
        let variables = likelihood.natural(&runs.all[core[0]].point);
        for (row, run) in values.row_iter().zip(core) {
            let (linked, means): (Vec<f64>, _) = (row.iter().copied().collect(), &runs.all[*run].means);
            let stretches = outputs.stretches(likelihood, &linked, means);
            for (i, misfit) in likelihood.misfits(means, &variables).iter().enumerate() {
                outputs.slopes[i] += (misfit.slope * stretches[i]).powi(2) / core.len() as f64;
            }
        }
        outputs.slopes.iter_mut().for_each(|slope| *slope = slope.sqrt().max(1e-150));
        let sizes = outputs.slopes.iter().map(|slope| slope.recip()).collect();
        let accuracy = BASIS_ACCURACY / (values.ncols() as f64).sqrt();
        outputs.basis = Reduction::of(values.as_ref(), sizes, accuracy, MOST_COMPONENTS)?;
        Ok((outputs, values))
    }

    /// What turns an error on each link's scale into one on that of the noise's slope. For counts, both are secants.
    fn stretches(&self, likelihood: &Likelihood, linked: &[f64], means: &[f64]) -> Vec<f64> {
        let stretch = |(i, (noise, observation)): (usize, (Noise, &Observation))| {
            let gap = self.targets[i] - linked[i];
            if noise.is_count() && gap.abs() > 1e-6 && !observation.below {
                (observation.target(noise) - means[i]) / gap
            } else {
                self.links[i].slope(means[i]) * observation.error_scale(noise, means[i])
            }
        };
        likelihood.observations().enumerate().map(stretch).collect()
    }

    fn scores(&self, values: MatRef<'_, f64>) -> Mat<f64> {
        let Reduction { centre, sizes, vectors } = &self.basis;
        Mat::from_fn(values.nrows(), values.ncols(), |k, i| (values[(k, i)] - centre[i]) / sizes[i]) * vectors
    }
}

impl Tuned {
    fn new(
        chart: Chart,
        family: Family,
        runs: &Runs,
        region: &Region,
        scores: MatRef<'_, f64>,
        context: Context,
    ) -> Result<Self> {
        let points = chart.places(region.members.iter().map(|run| &runs.all[*run].shares[..]));
        let rows = spread_rows(points.as_ref(), TUNING_RUNS.max(8 * runs.unknowns));
        let leading = select_rows(scores.subcols(0, scores.ncols().min(TUNING_COMPONENTS)), &rows);
        let (sites, settings) =
            (select_rows(points.as_ref(), &rows), Settings { family, ..Settings::default() });
        let (kernel, nugget) =
            tune(sites.as_ref(), leading.as_ref(), None, THETA_SPREADS[0], &settings, context)?;
        let whitener = Kriging::anchored(context.isa, &kernel, points.as_ref(), nugget)?.whitener();
        let variances: Vec<f64> =
            whitener.col_iter().map(|own| own.squared_norm_l2().max(1e-8).recip()).collect();
        let weights = whitener.transpose() * (&whitener * scores);
        let errors =
            Mat::from_fn(weights.nrows(), weights.ncols(), |run, k| weights[(run, k)] * variances[run]);
        Ok(Self { chart, points, kernel, nugget, errors, variances })
    }

    /// The mean log of the errors of the first runs, which a few that are far from all others do not decide.
    fn score(&self, runs: usize) -> f64 {
        mean(self.errors.row_iter().take(runs).map(|error| (error.norm_l2() + BASIS_ACCURACY).ln()))
    }
}

impl Local {
    /// Runs that were left out as poor join in, if the emulator would take them for good.
    pub fn fit(runs: &Runs, region: Region, context: Context) -> Result<Self> {
        let local = Self::of_members(runs, region, context)?;
        let others = &local.region.others;
        let points: Vec<Vec<f64>> =
            others.iter().map(|&run| local.region.with_usual_noise(runs, run)).collect();
        let views: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
        let guesses = local.guess(&runs.likelihood, &views, |guess| guess.explained.log_density, context)?;
        let usual = local.region.lowest_density(runs);
        let flattered = |k: &usize| guesses[*k] + runs.log_prior(&runs.all[others[*k]].shares) > usual;
        let flattered: Vec<usize> = (0..others.len()).filter(flattered).map(|k| others[k]).collect();
        if flattered.is_empty() {
            return Ok(local);
        }
        let mut region = local.region;
        region.take_in(runs, &flattered);
        Self::of_members(runs, region, context)
    }

    fn of_members(runs: &Runs, region: Region, context: Context) -> Result<Self> {
        let (outputs, values) = Outputs::new(runs, &region)?;
        let scores = outputs.scores(values.as_ref());
        let tuned = |(chart, family): (Chart, Family), context: Context| {
            Error::unless_numerical(Tuned::new(chart, family, runs, &region, scores.as_ref(), context))
        };
        let charts = [region.plain.clone(), region.whitened.clone()];
        let options = charts
            .into_iter()
            .flat_map(|chart| [Family::Gaussian, Family::Matern52].map(|own| (chart.clone(), own)));
        let options = context.map(options.collect(), tuned)?.into_iter().flatten();
        let best = options.min_by(|a, b| a.score(region.core).total_cmp(&b.score(region.core)));
        let Tuned { chart, points, kernel, nugget, errors, variances } = best.ok_or(Error::Singular)?;
        let criterion = Settings::default().criterion;
        let processes =
            condition_together(context.isa, points.as_ref(), scores.as_ref(), criterion, &kernel, nugget)?;

        // A random simulator's best runs are the lucky ones, so there all have a say.
        let judges = if runs.replicates.is_some() { region.members.len() } else { region.core };
        let usual_variance = quantile(variances[..judges].iter().copied(), 0.5);
        let (Reduction { centre, sizes, vectors }, share) = (&outputs.basis, (judges as f64).recip());
        let held_out = vectors * (&scores - errors).subrows(0, judges).transpose();
        let factor = Mat::from_fn(centre.len(), judges, |i, k| {
            let error = values[(k, i)] - centre[i] - sizes[i] * held_out[(i, k)];
            error * (share * usual_variance / variances[k]).sqrt()
        });
        // So few errors cannot show every direction, so each observation has a little of its own.
        let own = factor.row_iter().map(|row| 4.0 * share * row.squared_norm_l2()).collect();
        let error = EmulatorError::compress(factor.as_ref(), own, &outputs.slopes);
        Ok(Self {
            freedom: error.freedom(&outputs.slopes),
            error,
            posterior: Posterior::of_band(context.isa, &processes[0], points.as_ref())?,
            sites: Sites::new(points.as_ref()),
            region,
            chart,
            outputs,
            processes,
            usual_variance,
        })
    }

    /// What `keep` makes of the guess at each of some points in the sampler's coordinates.
    pub fn guess<T: Send>(
        &self,
        likelihood: &Likelihood,
        points: &[&[f64]],
        keep: impl Fn(Guess) -> T + Sync,
        context: Context,
    ) -> Result<Vec<T>> {
        let surfaces: Vec<Surface> = self.processes.iter().map(Surface::new).collect();
        let of_tile = |points: &[&[f64]], context: Context| {
            context.advance(0.0)?;
            let (scores, variances) = self.at_tile(&surfaces, points, context.isa);
            let Reduction { centre, sizes, vectors } = &self.outputs.basis;
            let parts = vectors * scores;
            let of_point = |(lane, point): (usize, &&[f64])| {
                let linked: Vec<f64> =
                    (0..centre.len()).map(|i| centre[i] + sizes[i] * parts[(i, lane)]).collect();
                let means: Vec<f64> =
                    self.outputs.links.iter().zip(&linked).map(|(link, at)| link.undo(*at)).collect();
                let variance = (variances.0[lane] + self.posterior.nugget) / self.usual_variance;
                let stretches = self.outputs.stretches(likelihood, &linked, &means);
                let doubt = Doubt { error: &self.error, stretches: &stretches };
                let mut explained = likelihood.explain(&means, &likelihood.natural(point), Some(doubt));
                explained.log_density -= 0.5 * (variance - 1.0).max(0.0) * self.freedom;
                keep(Guess { means, explained, variance })
            };
            Ok(points.iter().enumerate().map(of_point).collect::<Vec<T>>())
        };
        Ok(context.map(points.chunks(TILE).collect(), of_tile)?.into_iter().flatten().collect())
    }

    /// A column of scores for each point, and their variances.
    fn at_tile(&self, surfaces: &[Surface], points: &[&[f64]], isa: Isa) -> (Mat<f64>, Tile) {
        let places = self.chart.places_of_points(points);
        let tiles: Vec<Tile> = (0..places.ncols()).map(|j| Tile::padded(places.col_as_slice(j))).collect();
        let (mut scores, mut whitened) = (vec![Tile::ZERO; surfaces.len()], Whitened::default());
        means_at_tile(surfaces, isa, (&self.sites, &tiles), &mut Steady::none(), &mut scores);
        self.posterior.evaluate(isa, &self.sites, &tiles, &mut whitened);
        (Mat::from_fn(scores.len(), points.len(), |k, lane| scores[k].0[lane]), whitened.variance)
    }

    /// The error at each observation in sds of its noise, and how much it would change a log posterior, where the
    /// variance is so many times the usual one. A random simulator's scatter is no error, and counts as noise.
    pub fn error_at(&self, variance: f64, is_random: bool) -> (Vec<f64>, f64) {
        let ratios = self.error.ratios(&self.outputs.slopes);
        let scatter = if is_random { self.posterior.nugget / self.usual_variance } else { 0.0 };
        let own = |squares: f64| ((variance - scatter).max(0.0) * squares / (1.0 + scatter * squares)).sqrt();
        (
            ratios.iter().map(|ratio| own(ratio * ratio)).collect(),
            own(ratios.iter().map(|ratio| ratio * ratio).sum()),
        )
    }

    /// Places in which a distance says how much one run tells of another.
    pub fn in_length_scales(&self, mut places: Mat<f64>) -> Mat<f64> {
        for (column, theta) in places.col_iter_mut().zip(self.posterior.kernel.theta()) {
            column.iter_mut().for_each(|value| *value /= theta.sqrt());
        }
        places
    }
}
