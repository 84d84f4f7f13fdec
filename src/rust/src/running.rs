//! Designs, and the ODE solver calling back into R.

use dynemurs_core::design::maximin_hypercube;
use dynemurs_core::error::Error;
use dynemurs_core::ode::{self, Problem};
use dynemurs_core::simd::Isa;
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, matrix, numbers};

#[extendr]
fn rust_design(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let seed = request.count("seed")? as u64;
        Ok(matrix(
            maximin_hypercube(request.count("runs")?, request.count("columns")?, seed, context)?.as_ref(),
        ))
    })
}

// `derivative` catches its own conditions, and returns anything but the derivative to stop the solver.
#[extendr]
fn rust_solve(request: Robj, job: Robj) -> List {
    framed(&job, |_| {
        let request = Fields::of(&request)?;
        let function = request.get("derivative")?;
        let derivative = |time: f64, state: &[f64], out: &mut [f64]| {
            let value = function.call(pairlist!(time, numbers(state))).map_err(|_| Error::Interrupted)?;
            let slopes = value.as_real_slice().filter(|slopes| slopes.len() == out.len());
            slopes.map(|slopes| out.copy_from_slice(slopes)).ok_or(Error::Interrupted)
        };
        let problem = Problem {
            start: request.numbers("start")?,
            times: request.numbers("times")?,
            scale: request.numbers("scale")?,
            relative_tolerance: request.number("rtol")?,
            absolute_tolerance: request.number("atol")?,
            longest_gap: request.number("longest_gap")?,
        };
        if request.flag("if_short")? {
            return Ok(ode::solve_if_short(derivative, &problem)?.map_or(().into(), |end| numbers(&end)));
        }
        Ok(matrix(ode::solve(derivative, &problem)?.as_ref()))
    })
}

#[extendr]
fn rust_instruction_set() -> &'static str {
    Isa::best().name()
}

extendr_module! {
    mod running;
    fn rust_design;
    fn rust_solve;
    fn rust_instruction_set;
}
