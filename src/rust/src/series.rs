//! Fitting to recorded series.

use dynemurs_core::error::{Error, Result};
use dynemurs_core::series::{Delays, Kind, Record, Scale, fit};
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, counts, numbers};
use crate::fitting::settings;
use crate::stored;

/// `None` leaves them to the search.
fn delays(request: &Fields) -> Result<Option<Delays>> {
    let given = |_| {
        let (states, inputs) = (request.counts("state_delays")?, request.counts("input_delays")?);
        Ok(Delays { states, inputs, at_once: request.flag("at_once")? })
    };
    request.optional("state_delays").map(given).transpose()
}

fn scale(code: usize) -> Result<Scale> {
    let known = [Scale::Auto, Scale::Linear, Scale::Log].get(code.wrapping_sub(1)).copied();
    known.ok_or_else(|| Error::Invalid("there is no such scale".into()))
}

#[extendr]
fn rust_fit_series(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let (states, inputs) = (request.count("states")?, request.count("inputs")?);
        let record = Record::new(request.matrix("values")?, states, inputs, &request.counts("lengths")?)?;
        let scales: Vec<Scale> = request.counts("scales")?.into_iter().map(scale).collect::<Result<_>>()?;
        let fit = fit(&record, delays(&request)?, &scales, &settings(&request)?, context)?;
        let kind = match fit.leader.kind {
            Kind::Exact => "exact",
            Kind::Inducing => "inducing",
            Kind::Linear => "linear",
        };
        Ok(list!(
            emulator = stored::write_average(&fit.average),
            kind = kind,
            complete = fit.leader.complete as f64,
            pairs = fit.leader.pairs as f64,
            shrunk = fit.leader.shrunk as f64,
            log_slopes = fit.leader.log_slopes,
            unstable = fit.unstable,
            rows = counts(fit.held_out.rows.iter().map(|row| row + 1)),
            runs = counts(fit.held_out.runs.iter().map(|run| run + 1)),
            scored = fit.held_out.scored,
            mean = numbers(&fit.held_out.mean),
            sd = numbers(&fit.held_out.sd)
        )
        .into())
    })
}

extendr_module! {
    mod series;
    fn rust_fit_series;
}
