//! The posterior predictive distribution: each draw's mean path gains the emulator's error, the model's discrepancy,
//! and perhaps noise.

use faer::MatRef;

use super::{Discrepancy, Noise, Observation, Scale};
use crate::error::{Result, require};
use crate::random::stream;
use crate::special::normal_quantile;

/// How one column of the paths is observed.
pub struct Series {
    pub noise: Noise,
    /// One for each time. It is empty if no noise is to be drawn.
    pub scales: Vec<Scale>,
    pub discrepancy: Option<Discrepancy>,
    /// What is known of that. Their cells are rows of the paths, in their order.
    pub observations: Vec<Observation>,
}

/// `paths` is an array time x column x draw, and `sds` the same for a few draws. `draws` has a row of variables for
/// each path. What is unknown stays so.
///
/// The emulator's errors are normal quantiles in the order of the golden ratio's multiples, so they are not random.
pub fn add_errors(
    (paths, sds): (&mut [f64], &[f64]),
    times: &[f64],
    columns: &[Option<Series>],
    draws: MatRef<'_, f64>,
    seed: u64,
) -> Result<()> {
    let (rows, count) = (times.len(), draws.nrows());
    let cells = rows * columns.len();
    let known = |scale: &Scale| !matches!(scale, Scale::Variable(variable) if *variable >= draws.ncols());
    let sound = |series: &Series| {
        [0, rows].contains(&series.scales.len())
            && series.scales.iter().chain(series.observations.iter().map(|own| &own.scale)).all(known)
            && series.discrepancy.is_none_or(|own| own.sd.max(own.time) < draws.ncols())
    };
    let whole = paths.len() == count * cells && sds.len().checked_rem(cells) == Some(0);
    require(whole && columns.iter().flatten().all(sound), "its draws do not match its paths")?;
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let errors: Vec<f64> = (1..=count).map(|draw| normal_quantile((draw as f64 * golden).fract())).collect();
    let centre = errors.iter().sum::<f64>() / count as f64;
    for (column, series) in columns.iter().enumerate() {
        let mut random = stream(seed, column);
        let signed =
            paths.chunks(rows).skip(column).step_by(columns.len()).flatten().any(|value| *value < 0.0);
        let sd = |cell: usize| {
            let variances = sds[cell..].iter().step_by(cells).map(|sd| sd * sd);
            (variances.sum::<f64>() / (sds.len() / cells) as f64).sqrt()
        };
        let sds: Vec<f64> = (column * rows..(column + 1) * rows).map(sd).collect();
        for (draw, path) in paths.chunks_mut(rows).skip(column).step_by(columns.len()).enumerate() {
            for (value, sd) in path.iter_mut().zip(&sds) {
                *value += sd * (errors[draw] - centre);
                if *value < 0.0 && !signed {
                    *value = 0.0;
                }
            }
            let Some(Series { noise, scales, discrepancy, observations }) = series else { continue };
            let variables: Vec<f64> = draws.row(draw).iter().copied().collect();
            if let Some(filter) = discrepancy.map(|own| own.filter(&variables)) {
                let shifts = filter.draw((*noise, observations), (path, &variables), times, &mut random);
                let known = path.iter_mut().zip(shifts).filter(|(value, _)| !value.is_nan());
                known.for_each(|(value, by)| *value = noise.shifted(*value, by));
            }
            for (value, scale) in path.iter_mut().zip(scales).filter(|(value, _)| !value.is_nan()) {
                *value = noise.draw(*value, scale.of(&variables), &mut random);
            }
        }
    }
    Ok(())
}
