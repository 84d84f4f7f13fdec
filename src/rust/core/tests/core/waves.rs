//! Waves on models whose posteriors are known.

use dynemurs_core::calibrate::waves::Waves;
use dynemurs_core::calibrate::{Likelihood, Noise, Observation, Observed, Prior, Scale};
use dynemurs_core::context::Context;

use crate::support::{assert_close, at_every_width};

const DRAWS: usize = 4000;

/// The draws of each unknown, and the runs that were made. The priors are even in the logarithms, from 1e-3 to 1e3.
fn follow(
    model: impl Fn(&[f64], f64) -> f64,
    truth: &[f64],
    noise: (Noise, f64),
    context: Context,
) -> (Vec<Vec<f64>>, usize) {
    let times = [0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 8.0, 12.0];
    let observation = |(cell, time): (usize, f64)| Observation {
        cell,
        value: model(truth, time),
        scale: Scale::Known(noise.1),
        below: false,
        time,
        series: 0,
    };
    let observations = times.into_iter().enumerate().map(observation).collect();
    let priors =
        truth.iter().map(|_| Prior::new(&[1e-3_f64.ln(), 1e3_f64.ln()], &[0.0], true).unwrap()).collect();
    let likelihood =
        Likelihood::new(vec![Observed { noise: noise.0, discrepancy: None, observations }], priors);
    let (mut waves, mut runs) = (Waves::new(likelihood.unwrap(), truth.len(), 1).unwrap(), 0);
    loop {
        let batch = waves.ask(600, context).unwrap();
        if batch.is_empty() {
            break;
        }
        runs += batch.len();
        waves
            .answer(batch.iter().map(|point| Some(times.map(|time| model(point, time)).to_vec())).collect())
            .unwrap();
    }
    assert!(waves.is_settled);
    let draws = waves.posterior((DRAWS / 32, 32), 2, context).unwrap().unwrap().calibration.draws;
    (draws.chunks(DRAWS).map(<[f64]>::to_vec).collect(), runs)
}

/// Its logs are linear in those of the unknowns, so their posterior is that of least squares.
fn a_power_law_has_the_posterior_of_a_regression(context: Context) {
    let model = |p: &[f64], time: f64| p[0] * p[1].powf(time);
    let (draws, runs) = follow(model, &[40.0, 0.7], (Noise::Lognormal, 0.1), context);
    let (total, squares): (f64, f64) = (31.75, 247.3125);
    let determinant = 8.0 * squares - total * total;
    for (draws, (truth, variance)) in
        draws.iter().zip([(40.0_f64, squares / determinant), (0.7, 8.0 / determinant)])
    {
        let standard = |draw: &f64| (draw.ln() - truth.ln()) / (0.1 * variance.sqrt());
        let moment = |power| draws.iter().map(|draw| standard(draw).powi(power)).sum::<f64>() / DRAWS as f64;
        assert_close(moment(1), 0.0, 0.0, 0.12, "the mean, in sds");
        assert_close(moment(2).sqrt(), 1.0, 0.1, 0.0, "the sd, as a share");
    }
    assert!(runs < 300, "{runs}");
}

#[test]
fn two_rates_that_can_trade_places_give_two_equal_modes() {
    let model = |p: &[f64], time: f64| (-p[0] * time).exp() + (-p[1] * time).exp();
    let (draws, _) = follow(model, &[2.0, 0.1], (Noise::Normal, 0.01), Context::default());
    let share = draws[0].iter().zip(&draws[1]).filter(|(a, b)| a > b).count() as f64 / DRAWS as f64;
    assert_close(share, 0.5, 0.0, 0.08, "the share of one mode");
}

at_every_width!(a_power_law_has_the_posterior_of_a_regression);
