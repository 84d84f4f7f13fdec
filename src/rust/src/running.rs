//! Designs, and the ODE solver calling back into R.

use dynemurs_core::design::maximin_hypercube;
use dynemurs_core::error::Error;
use dynemurs_core::ode::{self, Problem};
use dynemurs_core::simd::Isa;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{matrix, numbers};
use crate::read::{Numbers, from_r};

from_r! {
    struct Design { runs: usize, columns: usize, seed: u64 }

    struct Solve {
        /// It catches its own conditions, and returns anything but the derivative to stop the solver.
        derivative: Robj,
        start: Numbers,
        times: Numbers,
        scale: Numbers,
        rtol: f64,
        atol: f64,
        longest_gap: f64,
        if_short: bool,
    }
}

#[extendr]
fn rust_design(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Design { runs, columns, seed }, context| {
        Ok(matrix(maximin_hypercube(runs, columns, seed, context)?.as_ref()))
    })
}

#[extendr]
fn rust_solve(request: Robj, job: Robj) -> List {
    answer(&request, &job, |request: Solve, _| {
        let function = &request.derivative;
        let derivative = |time: f64, state: &[f64], out: &mut [f64]| {
            let value = function.call(pairlist!(time, numbers(state))).map_err(|_| Error::Interrupted)?;
            let slopes = value.as_real_slice().filter(|slopes| slopes.len() == out.len());
            slopes.map(|slopes| out.copy_from_slice(slopes)).ok_or(Error::Interrupted)
        };
        let problem = Problem {
            start: &request.start,
            times: &request.times,
            scale: &request.scale,
            relative_tolerance: request.rtol,
            absolute_tolerance: request.atol,
            longest_gap: request.longest_gap,
        };
        if request.if_short {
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
