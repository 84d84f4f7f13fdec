//! Fitting to runs and to recorded series, and checking a fit.

use dynemurs_core::emulator::{Emulator, Runs};
use dynemurs_core::error::Result;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::series::{self, Delays, Kind, Record};
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, counts, matrix, numbers};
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
fn rust_fit_series(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let record =
            Record::new(request.matrix("values")?, request.count("states")?, &request.counts("lengths")?)?;
        let delays = match request.optional("state_delays") {
            Some(_) => Some(Delays {
                states: request.counts("state_delays")?,
                inputs: request.counts("input_delays")?,
            }),
            None => None,
        };
        let fit = series::fit(&record, delays, &settings(&request)?, context)?;
        let kind = match fit.kind {
            Kind::Exact => "exact",
            Kind::Inducing => "inducing",
            Kind::Linear => "linear",
        };
        Ok(list!(
            emulator = stored::write(&fit.emulator),
            kind = kind,
            pairs = fit.pairs as f64,
            rows = counts(fit.held_out.rows.iter().map(|row| row + 1)),
            runs = counts(fit.held_out.runs.iter().map(|run| run + 1)),
            mean = numbers(&fit.held_out.mean),
            sd = numbers(&fit.held_out.sd)
        )
        .into())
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
    framed(&job, |_| stored::read(Fields::of(&request)?.get("emulator")?).map(|_| r!(NULL)))
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_fit_series;
    fn rust_leave_one_out;
    fn rust_validate;
}
