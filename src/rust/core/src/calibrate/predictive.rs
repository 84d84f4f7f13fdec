//! The posterior predictive distribution: each draw's mean path gains the emulator's error, and perhaps noise.

use std::f64::consts::{SQRT_2, TAU};

use super::Noise;
use crate::error::{Result, require};
use crate::random::stream;

/// How a column is observed: its noise, and that noise's scale in each draw.
pub type Observed<'a> = Option<(Noise, &'a [f64])>;

/// `paths` is an array time x column x draw, and `sds` the same for a few draws. What is unknown stays so.
///
/// The errors are normal quantiles in the order of the golden ratio's multiples, so only the noise is random.
pub fn add_errors(
    paths: &mut [f64],
    sds: &[f64],
    rows: usize,
    columns: &[Observed],
    seed: u64,
) -> Result<()> {
    let cells = rows * columns.len();
    let whole = |values: &[f64]| values.len().checked_rem(cells) == Some(0);
    let scaled = columns.iter().flatten().all(|(_, scales)| scales.len() * cells == paths.len());
    require(whole(paths) && whole(sds) && scaled, "its draws do not match its paths")?;
    let draws = paths.len() / cells;
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let errors: Vec<f64> = (1..=draws).map(|draw| normal_quantile((draw as f64 * golden).fract())).collect();
    let centre = errors.iter().sum::<f64>() / draws as f64;
    for (column, observed) in columns.iter().enumerate() {
        let mut random = stream(seed, column);
        let signed =
            paths.chunks(rows).skip(column).step_by(columns.len()).flatten().any(|value| *value < 0.0);
        for cell in column * rows..(column + 1) * rows {
            let variances = sds[cell..].iter().step_by(cells).map(|sd| sd * sd);
            let sd = (variances.sum::<f64>() / (sds.len() / cells) as f64).sqrt();
            for (draw, value) in paths[cell..].iter_mut().step_by(cells).enumerate() {
                *value += sd * (errors[draw] - centre);
                if *value < 0.0 && !signed {
                    *value = 0.0;
                }
                if let Some((noise, scales)) = observed.filter(|_| !value.is_nan()) {
                    *value = noise.draw(*value, scales[draw], &mut random);
                }
            }
        }
    }
    Ok(())
}

/// Newton's method from zero, which never overshoots. It serves for shares above 1e-9.
fn normal_quantile(share: f64) -> f64 {
    (0..30).fold(0.0, |x, _| x - (0.5 * libm::erfc(-x / SQRT_2) - share) * TAU.sqrt() * (0.5 * x * x).exp())
}
