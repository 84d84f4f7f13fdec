//! The parametrisation of CRAN's dynemu: natural units, next states instead of increments, and K^-1.

use faer::{Col, Mat, MatRef};

use crate::context::Context;
use crate::coordinates::Scaling;
use crate::emulator::{Column, Emulator, Map, increments};
use crate::error::{Result, require};
use crate::gp::Process;
use crate::gp::band::Band;
use crate::gp::factor::{Factor, Prior};
use crate::gp::fit::{Settings, fit};
use crate::gp::likelihood::{Criterion, Likelihood};
use crate::kernel::{Family, Kernel};
use crate::simd::Isa;
use crate::small::{identity, sum};

pub struct CranProcess {
    pub inverse: Mat<f64>,
    pub next: Vec<f64>,
    pub theta: Vec<f64>,
    pub beta: Vec<f64>,
    pub nugget: f64,
    pub variance: f64,
}

/// Bounds a length-scale by the correlations allowed at the design's near and far distances.
pub struct CorrelationBounds {
    pub quantile: f64,
    pub lowest: f64,
    pub highest: f64,
}

impl CorrelationBounds {
    fn theta(&self, points: MatRef<'_, f64>) -> Result<(f64, f64)> {
        let mut distances: Vec<f64> = (0..points.nrows())
            .flat_map(|a| (0..a).map(move |b| (points.row(a) - points.row(b)).squared_norm_l2()))
            .filter(|distance| *distance > 0.0)
            .collect();
        require(!distances.is_empty(), "the design has a single distinct point")?;
        distances.sort_by(f64::total_cmp);
        // R's default quantile.
        let quantile = |share: f64| {
            let position = share * (distances.len() - 1) as f64;
            let (below, above) = (distances[position.floor() as usize], distances[position.ceil() as usize]);
            below + position.fract() * (above - below)
        };
        Ok((-quantile(self.quantile) / self.lowest.ln(), -quantile(1.0 - self.quantile) / self.highest.ln()))
    }
}

pub fn fit_processes(
    design: MatRef<'_, f64>,
    next: MatRef<'_, f64>,
    nugget: f64,
    bounds: &CorrelationBounds,
    context: Context,
) -> Result<Vec<CranProcess>> {
    let scaling = Scaling::of(design);
    let points = scaling.unit_matrix(design);
    let increments = increments(&scaling, design, next);
    let theta_bounds = bounds.theta(points.as_ref())?;
    let settings = Settings {
        family: Family::Gaussian,
        criterion: Criterion::Profile,
        nugget: Some(nugget),
        theta_bounds,
    };
    let Scaling { centre, range } = &scaling;
    context.map((0..next.ncols()).collect(), |state, context| {
        let process = fit(points.as_ref(), increments.col(state), &settings, context)?;
        let slope = |l: usize| process.trend[l + 1] * range[state] / range[l];
        let level = (process.trend[0] - process.weights.iter().sum::<f64>()) * range[state];
        let intercept = level - sum(range.len(), |l| slope(l) * centre[l]);
        Ok(CranProcess {
            inverse: Factor::new(
                context.isa,
                &process.kernel,
                Prior::Stationary,
                points.as_ref(),
                process.nugget,
            )?
            .inverse(),
            next: next.col(state).iter().copied().collect(),
            theta: process
                .kernel
                .theta()
                .iter()
                .zip(range)
                .map(|(theta, range)| theta * range * range)
                .collect(),
            beta: [intercept]
                .into_iter()
                .chain((0..range.len()).map(|l| slope(l) + identity(l, state)))
                .collect(),
            nugget: process.nugget,
            variance: process.variance * range[state].powi(2),
        })
    })
}

/// The emulator with exactly these processes' means and variances, as far as moment matching needs it.
pub fn import(design: MatRef<'_, f64>, processes: &[CranProcess]) -> Result<Emulator> {
    let (runs, states) = design.shape();
    let complete = |process: &CranProcess| {
        process.inverse.shape() == (runs, runs)
            && (process.next.len(), process.theta.len(), process.beta.len()) == (runs, states, states + 1)
    };
    require(processes.len() == states && processes.iter().all(complete), "its parts differ in size")?;
    let scaling = Scaling::of(design);
    let Scaling { centre, range } = &scaling;
    let points = scaling.unit_matrix(design);
    let convert = |(state, cran): (usize, &CranProcess)| {
        // K^-1 magnifies rounding, so these sums run in the order of the reference BLAS, which CRAN's package uses.
        let line = |at: &dyn Fn(usize) -> f64| {
            (0..states).fold(cran.beta[0], |total, l| total + cran.beta[l + 1] * at(l))
        };
        let residuals = Col::from_fn(runs, |run| cran.next[run] - line(&|l| design[(run, l)]));
        let weights =
            Col::from_fn(runs, |i| sum(runs, |k| cran.inverse[(i, k)] * residuals[k]) / range[state]);
        let intercept = scaling.to_unit(state, line(&|l| centre[l])) + weights.sum();
        let slopes = (0..states).map(|l| (cran.beta[l + 1] - identity(l, state)) * range[l] / range[state]);
        let theta = cran.theta.iter().zip(range).map(|(theta, range)| theta / (range * range));
        let kernel = Kernel::new(Family::Gaussian, theta.collect());
        let (nugget, variance) = (cran.nugget, cran.variance / range[state].powi(2));
        Process {
            trend: [intercept].into_iter().chain(slopes).collect(),
            weights: weights.iter().copied().collect(),
            band: Band { nugget, variance, noise: 0.0, spread: None },
            kernel,
            nugget,
            variance,
            log_likelihood: f64::NAN,
        }
    };
    let processes = processes.iter().enumerate().map(convert).collect();
    let emulator = Emulator::plain(scaling, Map { columns: Column::current(states), points, processes });
    emulator.validate()?;
    Ok(emulator)
}

/// Gives an imported emulator its likelihood and its calibrated band.
pub fn complete(
    emulator: &mut Emulator,
    design: MatRef<'_, f64>,
    processes: &[CranProcess],
    isa: Isa,
) -> Result<()> {
    let (points, runs) = (emulator.change.points.as_ref(), design.nrows());
    let next = Mat::from_fn(runs, processes.len(), |run, state| processes[state].next[run]);
    let increments = increments(&emulator.coordinates.scaling, design, next.as_ref());
    for (process, values) in emulator.change.processes.iter_mut().zip(increments.col_iter()) {
        let likelihood = Likelihood::new(isa, Criterion::Profile, points, values.as_mat());
        let evaluation = likelihood.evaluate(&process.kernel, process.nugget)?;
        process.log_likelihood = evaluation.log_likelihood;
        process.band = Band::calibrate(&evaluation.kriging, &evaluation.solutions).swap_remove(0);
    }
    Ok(())
}
