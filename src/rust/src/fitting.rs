//! Fitting to runs, and checking a fit.

use dynemurs_core::boxed;
use dynemurs_core::coordinates::Warp;
use dynemurs_core::error::Result;
use dynemurs_core::gp::fit::Settings;
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, matrix};
use crate::stored;

pub fn settings(request: &Fields) -> Result<Settings> {
    Ok(Settings {
        family: request.family()?,
        nugget: request.optional("nugget").map(|_| request.number("nugget")).transpose()?,
        theta_bounds: (request.number("lowest_theta")?, request.number("highest_theta")?),
        ..Settings::default()
    })
}

/// `offsets` has NaN for a linear scale. Without it, so many `columns` are all linear.
fn warps(request: &Fields, columns: usize) -> Result<Vec<Warp>> {
    let warp = |offset: &f64| if offset.is_nan() { Warp::LINEAR } else { Warp::log(*offset) };
    match request.optional("offsets") {
        Some(_) => Ok(request.numbers("offsets")?.iter().map(warp).collect()),
        None => Ok(vec![Warp::LINEAR; columns]),
    }
}

#[extendr]
fn rust_fit(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let (before, after) = (request.matrix("before")?, request.matrix("after")?);
        let warps = warps(&request, before.ncols())?;
        let earlier = request.optional("emulator").map(stored::read).transpose()?;
        Ok(stored::write(&boxed::fit_runs(
            before,
            after,
            &warps,
            earlier.as_ref(),
            &settings(&request)?,
            context,
        )?))
    })
}

#[extendr]
fn rust_add_outputs(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let (mut emulator, values) = (stored::read(request.get("emulator")?)?, request.matrix("values")?);
        let outputs = (values, &warps(&request, values.ncols())?[..]);
        boxed::add_outputs(&mut emulator, request.matrix("before")?, outputs, &settings(&request)?, context)?;
        Ok(stored::write(&emulator))
    })
}

#[extendr]
fn rust_leave_one_out(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let (emulator, before) = (stored::read(request.get("emulator")?)?, request.matrix("before")?);
        let [error, sd] = boxed::leave_one_out(&emulator, before, request.matrix("after")?, context.isa)?;
        Ok(list!(error = matrix(error.as_ref()), sd = matrix(sd.as_ref())).into())
    })
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_leave_one_out;
    fn rust_add_outputs;
}
