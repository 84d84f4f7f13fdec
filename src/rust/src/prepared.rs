//! An emulator as a handle that R keeps (see `R/fit-prepared.R`), and in words.

use dynemurs_core::step::{Driver, Step};
use extendr_api::prelude::*;

use crate::call::answer;
use crate::read::from_r;
use crate::{stored, stored_strategies};

from_r! {
    struct Prepare { emulator: Robj }

    struct Describe { step: Option<Step>, states: Option<Vec<String>>, inputs: Option<Vec<String>> }
}

#[extendr]
fn rust_prepare(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Prepare { emulator }, _| {
        Ok(ExternalPtr::new(stored_strategies::prepare(&emulator)?).into())
    })
}

// The columns of `driver_table()`.
#[extendr]
fn rust_describe(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Describe { step, states, inputs }, _| {
        let name = |names: &Option<Vec<String>>, place: usize| {
            names.iter().flatten().nth(place).cloned().unwrap_or_default()
        };
        let (state_name, input_name) = (|state| name(&states, state), |input| name(&inputs, input));
        let words = |driver: &Driver| match *driver {
            Driver::Length { .. } => ("length", "log_step".into()),
            Driver::Mean { signal } => ("mean", format!("signal{}.mean", signal + 1)),
            Driver::Tilt { signal } => ("tilt", format!("signal{}.tilt", signal + 1)),
            Driver::Value { signal } => ("value", format!("signal{}.value", signal + 1)),
            Driver::Next { input } => ("next", input_name(input) + ".lag0"),
            Driver::Filter { input, memory: f64::INFINITY } => ("filter", input_name(input) + ".sum"),
            Driver::Filter { input, memory } => {
                let rounded: f64 = format!("{memory:.3e}").parse().unwrap_or(memory);
                ("filter", format!("{}.memory{rounded}", input_name(input)))
            }
            Driver::Unlogged { state, per: None } => ("unlogged", state_name(state) + ".unlogged"),
            Driver::Unlogged { state, per: Some(input) } => {
                ("unlogged", state_name(state) + ".per." + &input_name(input))
            }
        };
        let drivers = step.unwrap_or_default().drivers;
        let (kind, label): (Vec<&str>, Vec<String>) = drivers.iter().map(words).unzip();
        let [source, constant] = [1, 2].map(|column| {
            drivers.iter().map(|driver| stored::driver_row(driver)[column]).collect::<Vec<_>>()
        });
        Ok(list!(kind = kind, label = label, source = source, constant = constant).into())
    })
}

extendr_module! {
    mod prepared;
    fn rust_prepare;
    fn rust_describe;
}
