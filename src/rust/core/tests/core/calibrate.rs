//! Posteriors of the line x + t u, against conjugate formulas and quadrature.

use dynemurs_core::calibrate::{
    Calibration, Likelihood, Noise, Observation, Observed, Prior, Problem, Scale, calibrate,
};
use dynemurs_core::context::Context;

use crate::support::{assert_close, at_every_width, with_linear_paths};

const STEPS: [usize; 6] = [0, 1, 2, 4, 7, 10];
const SHAPE: (usize, usize) = (250, 16);

/// The last prior is that of the noise's scale. The emulator's error is an unknown constant in each step.
fn posterior(
    (values, noise): (&[f64; 6], Noise),
    unknown: &[usize],
    priors: Vec<Prior>,
    (error_variance, with_error): (f64, bool),
    context: Context,
) -> Calibration {
    let scale = Scale::Variable(priors.len() - 1);
    let observation = |cell| Observation {
        cell,
        value: values[cell],
        scale,
        below: false,
        time: STEPS[cell] as f64,
        series: 0,
    };
    let column = Observed { noise, discrepancy: None, observations: (0..6).map(observation).collect() };
    let likelihood = Likelihood::new(vec![column], priors).unwrap();
    with_linear_paths((&[0.0, 1.0], error_variance), &STEPS, unknown, |unknowns| {
        calibrate(&Problem { unknowns, likelihood, with_error }, SHAPE, 1, context).unwrap().unwrap()
    })
}

/// Even with a quarter of the draws effective, a mean's standard error is 0.03 sds, and an sd's about the same.
#[track_caller]
fn assert_moments(draws: impl Iterator<Item = f64>, (mean, sd): (f64, f64), what: &str) {
    let standard: Vec<f64> = draws.map(|draw| (draw - mean) / sd).collect();
    let moment = |power| standard.iter().map(|z| z.powi(power)).sum::<f64>() / standard.len() as f64;
    assert_close(moment(1), 0.0, 0.0, 0.12, &format!("the mean of {what}, in sds"));
    assert_close(moment(2).sqrt(), 1.0, 0.1, 0.0, &format!("the sd of {what}, as a share"));
}

fn draws_of(found: &Calibration, variable: usize) -> impl Iterator<Item = f64> {
    found.draws.chunks(SHAPE.0 * SHAPE.1).nth(variable).unwrap().iter().copied()
}

/// An error of variance v in each step cannot be told from the slope, so it adds just v to the slope's variance.
fn a_line_has_the_posterior_of_least_squares_widened_by_the_emulators_error(context: Context) {
    let (values, sd) = ([1.2, 2.7, 5.1, 9.3, 14.8, 21.1], 0.25);
    let (middle, level) = (4.0, values.iter().sum::<f64>() / 6.0);
    let spread: f64 = STEPS.iter().map(|&t| (t as f64 - middle).powi(2)).sum();
    let slope = STEPS.iter().zip(values).map(|(&t, y)| (t as f64 - middle) * y).sum::<f64>() / spread;
    let start = (level - slope * middle, sd * (1.0 / 6.0 + middle * middle / spread).sqrt());
    for (error_variance, with_error) in [(0.0, true), (0.01, false), (0.01, true)] {
        let ends = [[-20.0, 20.0], [-5.0, 5.0], [sd, sd + 1e-6]];
        let priors = ends.iter().map(|ends| Prior::new(ends, &[0.0], false).unwrap()).collect();
        let found =
            posterior((&values, Noise::Normal), &[0, 1], priors, (error_variance, with_error), context);
        let added = if with_error { error_variance } else { 0.0 };
        assert_moments(draws_of(&found, 0), start, "the start");
        assert_moments(draws_of(&found, 1), (slope, (sd * sd / spread + added).sqrt()), "the slope");
        let ratios = STEPS.map(|t| t as f64 * error_variance.sqrt() / sd);
        for (found, exact) in found.ratios.iter().zip(ratios) {
            assert_close(*found, exact, 1e-4, 1e-9, "the error, in sds of the noise");
        }
        let norm = ratios.iter().map(|ratio| ratio * ratio).sum::<f64>().sqrt();
        assert_close(found.strength, norm, 1e-4, 1e-9, "the strength");
    }
}

/// The textbook's, but for the terms in `y` alone.
fn log_density(noise: Noise, y: f64, mean: f64, scale: f64) -> f64 {
    match noise {
        Noise::Normal => -scale.ln() - 0.5 * ((y - mean) / scale).powi(2),
        Noise::Lognormal => log_density(Noise::Normal, y.ln(), mean.ln(), scale),
        Noise::Poisson => y * mean.ln() - mean,
        Noise::Binomial => unreachable!(),
        Noise::NegativeBinomial => {
            let rising: f64 = (0..y as usize).map(|k| (scale + k as f64).ln()).sum();
            rising + scale * (scale / (scale + mean)).ln() + y * (mean / (scale + mean)).ln()
        }
    }
}

#[test]
fn each_noise_has_the_posterior_of_quadrature_under_uneven_priors() {
    // The slope's prior steps down at 2, and the scale's is even in its logarithm.
    let (values, edges, heights, logs) =
        ([2.0, 1.0, 7.0, 6.0, 21.0, 17.0], [0.5, 2.0, 4.5], [0.0, -1.5], [-2.0, 3.0]);
    for noise in [Noise::Normal, Noise::Lognormal, Noise::Poisson, Noise::NegativeBinomial] {
        let priors =
            vec![Prior::new(&edges, &heights, false).unwrap(), Prior::new(&logs, &[0.0], true).unwrap()];
        let found = posterior((&values, noise), &[1], priors, (0.0, true), Context::default());
        let node = |index: usize| {
            let share = |cell: usize| (cell as f64 + 0.5) / 200.0;
            let (slope, log_scale) = (0.5 + 4.0 * share(index / 200), -2.0 + 5.0 * share(index % 200));
            let terms = STEPS
                .iter()
                .zip(values)
                .map(|(&t, y)| log_density(noise, y, 1.0 + slope * t as f64, log_scale.exp()));
            ([slope, log_scale], (terms.sum::<f64>() + heights[usize::from(slope > 2.0)]).exp())
        };
        let nodes: Vec<_> = (0..200 * 200).map(node).collect();
        let exact = |variable: usize| {
            let [mass, first, second] = [0, 1, 2].map(|power| {
                nodes.iter().map(|(point, weight)| weight * point[variable].powi(power)).sum::<f64>()
            });
            (first / mass, (second / mass - (first / mass).powi(2)).sqrt())
        };
        assert_moments(draws_of(&found, 0), exact(0), &format!("the slope under {noise:?}"));
        assert_moments(draws_of(&found, 1).map(f64::ln), exact(1), &format!("the log scale under {noise:?}"));
    }
}

at_every_width!(a_line_has_the_posterior_of_least_squares_widened_by_the_emulators_error);
