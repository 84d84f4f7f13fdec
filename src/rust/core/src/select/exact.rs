//! Interpolations of records that have little or no noise.
//!
//! A kernel can pass through a little noise, and then claims to know each of the record's own rows exactly. So
//! wherever noise cannot be ruled out, a step's band is at least as wide as a typical leave-one-out error.

use faer::linalg::solvers::SolveLstsq;
use faer::{Col, ColRef};

use super::draft::{Draft, Fit};
use crate::emulator::{Column, Map};
use crate::error::Result;
use crate::gp::Process;
use crate::gp::factor::Kriging;
use crate::policy::record::{EXACT_POINTS, SHOCKS, UNEXPLAINED};
use crate::simd::Isa;
use crate::small::{mean, quantile};

/// Errors below this share of a state's range are rounding.
const ROUNDING: f64 = 1e-12;
/// The median size of a standard normal value.
const MEDIAN_SIZE: f64 = 0.6745;

/// All the steps up to a limit, and beyond it half as many.
pub fn most_points(steps: usize) -> usize {
    if steps <= EXACT_POINTS[1] { EXACT_POINTS[1] } else { EXACT_POINTS[1] / 2 }
}

fn typical_change(fit: &Fit, state: usize) -> f64 {
    let change = |place: usize| {
        fit.frame.next(place, state) - fit.frame.value(place, Column { variable: state, delay: 0 })
    };
    mean((0..fit.frame.places()).map(|place| change(place).powi(2))).sqrt().max(1e-9)
}

/// The worst state's noise in a regression, as a share of a step's change.
pub fn unexplained(fit: &Fit) -> f64 {
    let share = |(state, process): (usize, &Process)| process.band.noise.sqrt() / typical_change(fit, state);
    fit.map().processes.iter().enumerate().map(share).fold(0.0, f64::max)
}

/// The worst state's typical error in an interpolation, as a share of a step's change: at its points when each is left
/// out, and at other steps, which may repeat a point and yet disagree with it.
pub fn left_out_error(draft: &Draft, fit: &Fit, isa: Isa) -> Result<f64> {
    let (map, others) =
        (fit.map(), draft.pairs(&draft.usable[..draft.usable.len().min(2 * EXACT_POINTS[0])]));
    let mut worst = 0.0f64;
    for (state, process) in map.processes.iter().enumerate() {
        let elsewhere =
            others.targets.col(state) - process.mean(isa, map.points.as_ref(), others.points.as_ref());
        let error = size(left_out(map, process, isa)?.0.as_ref(), 0.75).max(size(elsewhere.as_ref(), 0.75));
        // Quantiles alone would miss rare shocks.
        let shocks = SHOCKS * elsewhere.norm_l2() / (elsewhere.nrows() as f64).sqrt();
        worst = worst.max(error.max(shocks) / typical_change(fit, state));
    }
    Ok(worst)
}

/// One that is `trusted` is taken to have no noise, unless its kernel explains little of what its trend misses.
pub fn allow_for_noise(map: &mut Map, trusted: bool, isa: Isa) -> Result<()> {
    for index in 0..map.processes.len() {
        let (errors, off_trend) = left_out(map, &map.processes[index], isa)?;
        let (error, band) = (size(errors.as_ref(), 0.5), &mut map.processes[index].band);
        if error.is_finite()
            && error > ROUNDING
            && (!trusted || error > UNEXPLAINED * size(off_trend.as_ref(), 0.5))
        {
            band.noise = band.noise.max((error / MEDIAN_SIZE).powi(2));
        }
    }
    Ok(())
}

/// At each point, the leave-one-out error and what a linear trend alone misses.
fn left_out(map: &Map, process: &Process, isa: Isa) -> Result<(Col<f64>, Col<f64>)> {
    let points = map.points.as_ref();
    let kriging = Kriging::anchored(isa, &process.kernel, points, process.nugget)?;
    let values = process.mean(isa, points, points) + ColRef::from_slice(&process.weights) * process.nugget;
    let (errors, basis) = (kriging.leave_one_out(values.as_ref()), &kriging.trend.basis);
    Ok((
        Col::from_fn(errors.len(), |point| errors[point].0),
        &values - basis * basis.qr().solve_lstsq(&values),
    ))
}

fn size(errors: ColRef<'_, f64>, share: f64) -> f64 {
    quantile(errors.iter().map(|error| error.abs()), share)
}
