//! Fitting to runs, and checking a fit.

use dynemurs_core::boxed;
use dynemurs_core::coordinates::Warp;
use dynemurs_core::error::Result;
use dynemurs_core::gp::fit::Settings;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::matrix;
use crate::read::{Fields, Matrix, from_r};
use crate::stored;

pub fn settings(request: &Fields) -> Result<Settings> {
    Ok(Settings {
        family: request.family()?,
        nugget: request.optional("nugget").map(|_| request.number("nugget")).transpose()?,
        theta_bounds: (request.number("lowest_theta")?, request.number("highest_theta")?),
        ..Settings::default()
    })
}

from_r! {
    struct Runs { before: Matrix, after: Matrix }

    /// `offsets` are those of the log scales, with NaN for a linear one. `emulator` is an earlier fit to start from.
    struct Fit { offsets: Vec<f64>, emulator: Option<Robj>, outputs: Option<Outputs> }

    struct Fitted { emulator: Robj }

    struct Outputs { values: Matrix, offsets: Vec<f64> }
}

fn warps(offsets: &[f64]) -> Vec<Warp> {
    offsets.iter().map(|offset| if offset.is_nan() { Warp::LINEAR } else { Warp::log(*offset) }).collect()
}

#[extendr]
fn rust_fit(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Runs { before, after }, fit): (_, Fit), context| {
        let (before, after, settings) = (before.view(), after.view(), settings(&Fields::of(&request)?)?);
        let earlier = fit.emulator.as_ref().map(stored::read).transpose()?;
        let mut emulator =
            boxed::fit_runs(before, after, &warps(&fit.offsets), earlier.as_ref(), &settings, context)?;
        if let Some(Outputs { values, offsets }) = fit.outputs {
            boxed::add_outputs(
                &mut emulator,
                before,
                (values.view(), &warps(&offsets)),
                &settings,
                context.part(0.0),
            )?;
        }
        Ok(stored::write(&emulator))
    })
}

#[extendr]
fn rust_leave_one_out(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Runs { before, after }, Fitted { emulator }), context| {
        let emulator = stored::read(&emulator)?;
        let [error, sd] = boxed::leave_one_out(&emulator, before.view(), after.view(), context.isa)?;
        Ok(list!(error = matrix(error.as_ref()), sd = matrix(sd.as_ref())).into())
    })
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_leave_one_out;
}
