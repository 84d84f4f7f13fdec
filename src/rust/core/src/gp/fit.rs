//! Chooses a process's length-scales and nugget, and conditions it on the runs.

use faer::{Col, ColRef, MatRef};

use super::Process;
use super::band::Band;
use super::factor::Solution;
use super::likelihood::{Criterion, Evaluation, Likelihood};
use super::optimise::{Effort, Optimum, maximise};
use crate::context::Context;
use crate::design::{select_rows, spread_rows};
use crate::error::Result;
use crate::kernel::{Family, Kernel};
use crate::simd::Isa;
use crate::small::{dot, mean};

/// Most simulators are exact, and a few runs of one can look noisy. So noise must raise the
/// log-likelihood by this much, which real noise does as soon as it matters.
const NOISE_EVIDENCE: f64 = 6.0;
/// With more runs than this, the several starts use a subset, and only the best sees them all.
const PILOT_RUNS: usize = 64;
const THOROUGH: Effort = Effort { evaluations: 150, least_gain: 1e-7, patience: 8 };
/// For a subset, which only has to find the right hill, and for many runs, where each evaluation is dear.
const ROUGH: Effort = Effort { evaluations: 30, least_gain: 1e-3, patience: 3 };

#[derive(Clone, Debug)]
pub struct Settings {
    pub family: Family,
    pub criterion: Criterion,
    /// `None` lets the nugget follow the simulator's noise.
    pub nugget: Option<f64>,
    pub theta_bounds: (f64, f64),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            family: Family::Gaussian,
            criterion: Criterion::Restricted,
            nugget: None,
            theta_bounds: (1e-3, 1e8),
        }
    }
}

/// The log of the smallest nugget that rounding allows, relative to the covariance's magnitude.
fn log_nugget_floor(runs: usize) -> f64 {
    (1.5e-15 * (runs as f64).sqrt()).ln()
}

pub fn fit(
    points: MatRef<'_, f64>,
    values: ColRef<'_, f64>,
    settings: &Settings,
    context: Context,
) -> Result<Process> {
    fit_near(points, values, None, settings, context)
}

/// Where the runs are too many for several starts, `near` saves finding one on a subset of them.
pub fn fit_near(
    points: MatRef<'_, f64>,
    values: ColRef<'_, f64>,
    near: Option<&Kernel>,
    settings: &Settings,
    context: Context,
) -> Result<Process> {
    let (kernel, nugget) = search(points, values, near, &THOROUGH, settings, context)?;
    context.advance(1.0)?;
    condition(context.isa, points, values, settings.criterion, kernel, nugget)
}

/// Like `fit`, with one climb from a kernel that is thought to be near.
pub fn refit(
    points: MatRef<'_, f64>,
    values: ColRef<'_, f64>,
    start: &Kernel,
    settings: &Settings,
    context: Context,
) -> Result<Process> {
    Ok(refit_together(points, values.as_mat(), &[1.0], start, settings, context)?.swap_remove(0))
}

/// Processes with one kernel, which share most of their work in fitting and in prediction. `sizes` say how much
/// an error in each column of `values` counts.
pub fn refit_together(
    points: MatRef<'_, f64>,
    values: MatRef<'_, f64>,
    sizes: &[f64],
    start: &Kernel,
    settings: &Settings,
    context: Context,
) -> Result<Vec<Process>> {
    let sized = values * ColRef::from_slice(sizes).as_diagonal();
    let search = Search::new(points, sized.as_ref(), settings, context);
    // An evaluation costs the cube of the runs, and with many runs the earlier kernel is already close.
    let evaluations =
        (3_000_000 * sizes.len().min(2) / points.nrows().pow(2)).clamp(6 * sizes.len().min(2), 40);
    let best = search.polish(start, 1e4, &Effort { evaluations, least_gain: 1e-3, patience: 4 })?;
    let (kernel, nugget) = search.parameters(&best.at);
    context.advance(1.0)?;
    condition_together(context.isa, points, values, settings.criterion, &kernel, nugget)
}

/// One kernel and nugget for all columns of `values`, by one climb from `near` or from the best of a coarse grid.
///
/// With few runs for each column, the likelihood alone switches inputs off by chance. So the log thetas have a normal
/// prior with the sd `spread`, around those of `near` or around each other, whatever their common level.
pub fn tune(
    points: MatRef<'_, f64>,
    values: MatRef<'_, f64>,
    near: Option<(&Kernel, f64)>,
    spread: f64,
    settings: &Settings,
    context: Context,
) -> Result<(Kernel, f64)> {
    let mut search = Search::new(points, values, settings, context);
    let log = |theta: &f64| theta.clamp(settings.theta_bounds.0, settings.theta_bounds.1).ln();
    let centre: Vec<f64> = match near {
        Some((kernel, _)) => kernel.theta().iter().map(log).collect(),
        None => vec![log(&(points.ncols() as f64)); points.ncols()],
    };
    let own = near.map_or(-18.0, |(kernel, nugget)| (nugget / kernel.magnitude()).ln().max(search.floor));
    let mut start = Optimum { at: Vec::new(), value: f64::NEG_INFINITY };
    for (shift, nugget) in [(0.0, own), (-2.5, own), (2.5, own), (0.0, -8.0), (-2.5, -4.0), (0.0, -2.0)] {
        let at: Vec<f64> = centre.iter().map(|own| log(&(own + shift).exp())).chain([nugget]).collect();
        let (kernel, nugget) = search.parameters(&at);
        let value = search.likelihood.evaluate(&kernel, nugget)?.log_likelihood;
        start = if start.at.is_empty() {
            Optimum { at, value }
        } else {
            better(start, Optimum { at, value }, 0.0)
        };
    }
    start.at.truncate(points.ncols() + usize::from(settings.nugget.is_none()));
    search.prior = Some((centre, spread));
    let effort = Effort { evaluations: 40, least_gain: 1e-3, patience: 4 };
    Ok(search.parameters(&search.climb(&start.at, &effort)?.at))
}

/// The kernel and the nugget of highest likelihood.
fn search(
    points: MatRef<'_, f64>,
    values: ColRef<'_, f64>,
    near: Option<&Kernel>,
    effort: &Effort,
    settings: &Settings,
    context: Context,
) -> Result<(Kernel, f64)> {
    let all = Search::new(points, values.as_mat(), settings, context);
    let pilot_runs = PILOT_RUNS.max(12 * points.ncols());
    let best = if points.nrows() <= pilot_runs + pilot_runs / 4 {
        all.explore(effort)?
    } else if let Some(near) = near {
        all.polish(near, 100.0, &ROUGH)?
    } else {
        let rows = spread_rows(points, pilot_runs.max(points.nrows() / 3));
        let values = Col::from_fn(rows.len(), |i| values[rows[i]]);
        let (kernel, _) =
            search(select_rows(points, &rows).as_ref(), values.as_ref(), None, &ROUGH, settings, context)?;
        all.polish(&kernel, 100.0, &ROUGH)?
    };
    Ok(all.parameters(&best.at))
}

/// The process with this kernel and nugget, given the runs.
pub fn condition(
    isa: Isa,
    points: MatRef<'_, f64>,
    values: ColRef<'_, f64>,
    criterion: Criterion,
    kernel: Kernel,
    nugget: f64,
) -> Result<Process> {
    Ok(condition_together(isa, points, values.as_mat(), criterion, &kernel, nugget)?.swap_remove(0))
}

/// Likewise for each column of `values`.
pub fn condition_together(
    isa: Isa,
    points: MatRef<'_, f64>,
    values: MatRef<'_, f64>,
    criterion: Criterion,
    kernel: &Kernel,
    nugget: f64,
) -> Result<Vec<Process>> {
    let likelihood = Likelihood::new(isa, criterion, points, values);
    let Evaluation { kriging, solutions, .. } = likelihood.evaluate(kernel, nugget)?;
    let process = |(solution, band): (&Solution, Band)| {
        let weights: Vec<f64> = solution.weights.iter().copied().collect();
        let mut trend = vec![0.0; points.ncols() + 1];
        for (&term, coefficient) in likelihood.trend.terms.iter().zip(solution.coefficients.iter()) {
            trend[term] = *coefficient;
        }
        trend[0] += dot(&weights, &kriging.factor.offsets);
        let (variance, log_likelihood) = likelihood.profiled(&kriging, solution.sum_of_squares);
        let (kernel, nugget) = (kernel.clone(), kriging.factor.nugget);
        Process { kernel, trend, weights, nugget, variance, log_likelihood, band }
    };
    Ok(solutions.iter().zip(Band::calibrate(&kriging, &solutions)).map(process).collect())
}

/// The search runs over the log of each theta and then, if the nugget is free, over the log of the
/// nugget relative to the covariance's magnitude.
struct Search<'a> {
    likelihood: Likelihood<'a>,
    columns: usize,
    floor: f64,
    /// The centre and the sd of a prior on the log thetas: see `tune`.
    prior: Option<(Vec<f64>, f64)>,
    settings: &'a Settings,
    context: Context<'a>,
}

impl<'a> Search<'a> {
    fn new(
        points: MatRef<'a, f64>,
        values: MatRef<'a, f64>,
        settings: &'a Settings,
        context: Context<'a>,
    ) -> Self {
        let likelihood = Likelihood::new(context.isa, settings.criterion, points, values);
        Self {
            likelihood,
            columns: points.ncols(),
            floor: log_nugget_floor(points.nrows()),
            prior: None,
            settings,
            context,
        }
    }

    fn parameters(&self, at: &[f64]) -> (Kernel, f64) {
        let kernel =
            Kernel::new(self.settings.family, at[..self.columns].iter().map(|log| log.exp()).collect());
        let relative = at.get(self.columns).unwrap_or(&self.floor).exp();
        let nugget = self.settings.nugget.unwrap_or(relative * kernel.magnitude());
        (kernel, nugget)
    }

    fn climb(&self, start: &[f64], effort: &Effort) -> Result<Optimum> {
        let freedom = self.likelihood.degrees_of_freedom();
        let objective = |at: &[f64]| {
            self.context.advance(0.0)?;
            let (kernel, nugget) = self.parameters(at);
            let evaluation = self.likelihood.evaluate(&kernel, nugget)?;
            let mut gradient = self.likelihood.gradient(&kernel, &evaluation);
            if self.settings.nugget.is_none() {
                for column in 0..self.columns {
                    gradient[column] += gradient[self.columns] * kernel.magnitude_slope(column);
                }
            }
            let mut value = evaluation.log_likelihood;
            if let Some((centre, sd)) = &self.prior {
                let level = mean(at.iter().zip(centre).map(|(at, centre)| at - centre));
                for ((at, centre), slope) in at.iter().zip(centre).zip(&mut gradient) {
                    value -= 0.5 * ((at - centre - level) / sd).powi(2);
                    *slope -= (at - centre - level) / (sd * sd);
                }
            }
            Ok((value / freedom, gradient[..at.len()].iter().map(|g| g / freedom).collect()))
        };
        let (lower, upper) = self.settings.theta_bounds;
        let mut bounds = vec![(lower.ln(), upper.ln()); self.columns];
        bounds.push((self.floor, 100f64.ln()));
        maximise(&objective, start, &bounds[..start.len()], effort)
    }

    /// Several starts without noise, and then some with it.
    fn explore(&self, effort: &Effort) -> Result<Optimum> {
        let (lower, upper) = self.settings.theta_bounds;
        let start = |theta: f64| vec![theta.clamp(lower, upper).ln(); self.columns];
        let mut exact = self.climb(&start(0.2), effort)?;
        for theta in [2.0, 20.0, 200.0] {
            exact = better(exact, self.climb(&start(theta), effort)?, 0.0);
        }
        if self.settings.nugget.is_some() {
            return Ok(exact);
        }
        let with_noise =
            |log_theta: &[f64], nugget: f64| self.climb(&[log_theta, &[nugget.ln()]].concat(), effort);
        let mut noisy = with_noise(&exact.at, 1e-9)?;
        for (theta, nugget) in [(10.0, 1e-7), (1.0, 1e-2)] {
            noisy = better(noisy, with_noise(&start(theta), nugget)?, 0.0);
        }
        Ok(better(exact, noisy, NOISE_EVIDENCE / self.likelihood.degrees_of_freedom()))
    }

    /// One climb from a subset's kernel. Denser runs can show noise that the subset could not.
    /// It starts with no theta more than `spread` times the smallest.
    fn polish(&self, kernel: &Kernel, spread: f64, effort: &Effort) -> Result<Optimum> {
        // A column that the subset found idle may matter now, but at a huge theta nothing would pull it back.
        let ceiling = spread * kernel.theta().iter().copied().fold(f64::INFINITY, f64::min);
        let log_theta: Vec<f64> = kernel.theta().iter().map(|theta| theta.min(ceiling).ln()).collect();
        if self.settings.nugget.is_some() {
            return self.climb(&log_theta, effort);
        }
        let mut start = Optimum { at: Vec::new(), value: f64::NEG_INFINITY };
        for step in 0..7 {
            self.context.advance(0.0)?;
            let at = [&log_theta[..], &[self.floor * (1.0 - step as f64 / 6.0)]].concat();
            let (kernel, nugget) = self.parameters(&at);
            let value = self.likelihood.evaluate(&kernel, nugget)?.log_likelihood;
            if step > 0 && value < start.value {
                break;
            }
            start = Optimum { at, value };
        }
        self.climb(&start.at, effort)
    }
}

fn better(incumbent: Optimum, challenger: Optimum, margin: f64) -> Optimum {
    if challenger.value > incumbent.value + margin { challenger } else { incumbent }
}
