//! What every `Predictor` promises.

use dynemurs_core::context::Context;
use dynemurs_core::emulator::{Emulator, Margin};
use dynemurs_core::faer::mat;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::propagate::average::Average;
use dynemurs_core::propagate::{Closure, Method, Schedule, Start};
use dynemurs_core::step::Jump;
use dynemurs_core::strategy::Stepwise;

use crate::support::{assert_close, at_every_width, swing_emulator};

/// The band of the first column is all floor, and that of the second is stretched.
fn with_margins(context: Context) -> Emulator {
    let margins = vec![Margin { factor: 0.0, floor: 0.01 }, Margin { factor: 3.0, floor: 0.0 }];
    Emulator { margins, ..swing_emulator(30, &Settings::default(), context) }
}

fn each_kind(context: Context) -> [Stepwise; 2] {
    let average =
        Average { members: vec![with_margins(context); 2], weights: vec![0.7, 0.3], stops: Vec::new() };
    [Stepwise::one(with_margins(context)), Stepwise::average(average)]
}

#[test]
fn draws_spread_as_the_band_does_and_stay_smooth() {
    let context = Context::default();
    let (history, keep, draws) = (mat![[0.6, 0.0]], (0..=100).collect::<Vec<_>>(), 2000);
    let (start, schedule) = (Start::certain(history.as_ref()), Schedule::even(&keep));
    for fit in each_kind(context) {
        let path = fit.predictor().predict_one(Method::Path, start, &schedule, context).unwrap();
        let mut paths = vec![0.0; 202 * draws];
        fit.predictor().simulate(start, &schedule, (draws, 7), &mut paths, context).unwrap();
        let spread = |error: &dyn Fn(&[f64]) -> f64| {
            (paths.chunks(202).map(|draw| error(draw).powi(2)).sum::<f64>() / draws as f64).sqrt()
        };
        for (row, column) in [0, 1, 20, 100].into_iter().flat_map(|row| [(row, 0), (row, 1)]) {
            let found = spread(&|draw| draw[101 * column + row] - path.mean[(row, column)]);
            assert_close(found, path.sd[(row, column)], 0.07, 0.0, "the draws' sd");
        }
        // White noise would move by 1.4 floors from one step to the next.
        let moved = spread(&|draw| draw[51] - draw[50] - (path.mean[(51, 0)] - path.mean[(50, 0)]));
        assert!(moved < 0.2 * 0.01, "{moved}");
    }
}

fn loadings_have_the_margins_factor_and_not_its_floor(context: Context) {
    let (history, keep) = (mat![[0.6, 0.0]], [0, 30]);
    let (start, schedule) = (Start::certain(history.as_ref()), Schedule::even(&keep));
    for fit in each_kind(context) {
        let path = fit.predictor().predict_one(Method::Path, start, &schedule, context).unwrap();
        let loadings = fit.predictor().error_loadings(start, &schedule, &[1, 3], context).unwrap();
        assert_eq!(loadings.row(0).norm_l2(), 0.0);
        assert_close(loadings.row(1).norm_l2(), path.sd[(1, 1)], 0.01, 0.0, "the loadings' length");
    }
}

fn what_cannot_be_answered_is_refused(context: Context) {
    let (history, jumps) = (mat![[0.6, 0.0]], [Jump { step: 0, state: 0, factor: 1.0, addend: 0.1 }]);
    let (start, method) = (Start::certain(history.as_ref()), Method::Moments(Closure::Paper));
    for fit in each_kind(context) {
        let answers = |jumps| {
            let schedule = Schedule { jumps, ..Schedule::even(&[0, 2]) };
            fit.predictor().predict_one(method, start, &schedule, context).is_ok()
        };
        assert!(fit.predictor().abilities().moments && answers(&[]) && !answers(&jumps));
    }
}

at_every_width!(loadings_have_the_margins_factor_and_not_its_floor, what_cannot_be_answered_is_refused,);
