//! Fitting to runs, and checking a fit.

use dynemurs_core::emulator::{Emulator, Runs};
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

fn runs(request: &Fields) -> Result<Runs> {
    Runs::new(request.matrix("before")?, request.matrix("after")?)
}

#[extendr]
fn rust_fit(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        Ok(stored::write(&Emulator::fit(&runs(&request)?, &settings(&request)?, context)?))
    })
}

#[extendr]
fn rust_leave_one_out(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let (error, sd) =
            stored::read(request.get("emulator")?)?.leave_one_out(context.isa, &runs(&request)?)?;
        Ok(list!(error = matrix(error.as_ref()), sd = matrix(sd.as_ref())).into())
    })
}

#[extendr]
fn rust_validate(request: Robj, job: Robj) -> List {
    framed(&job, |_| stored::read_average(Fields::of(&request)?.get("emulator")?).map(|_| r!(NULL)))
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_leave_one_out;
    fn rust_validate;
}
