//! Fitting to runs, and checking a fit.

use dynemurs_core::boxed;
use dynemurs_core::coordinates::Warp;
use dynemurs_core::emulator::Emulator;
use dynemurs_core::error::Result;
use dynemurs_core::gp::fit::Settings;
use dynemurs_core::kernel::Family;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::matrix;
use crate::read::{Fields, FromFields, Matrix, from_r};
use crate::stored;

impl FromFields for Settings {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let Control { kernel, nugget, lowest_theta, highest_theta } = Control::from_fields(fields)?;
        Ok(Self { family: kernel, nugget, theta_bounds: (lowest_theta, highest_theta), ..Self::default() })
    }
}

from_r! {
    struct Control { kernel: Family, nugget: Option<f64>, lowest_theta: f64, highest_theta: f64 }

    struct Runs { before: Matrix, after: Matrix }

    /// `offsets` are those of the log scales, with NaN for a linear one. `emulator` is an earlier fit to start from.
    struct Fit { offsets: Vec<f64>, emulator: Option<Emulator>, outputs: Option<Outputs> }

    struct Fitted { emulator: Emulator }

    struct Outputs { values: Matrix, offsets: Vec<f64> }
}

fn warps(offsets: &[f64]) -> Vec<Warp> {
    offsets.iter().map(|offset| if offset.is_nan() { Warp::LINEAR } else { Warp::log(*offset) }).collect()
}

#[extendr]
fn rust_fit(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Runs { before, after }, (fit, settings)): (_, (Fit, _)), context| {
        let (before, after) = (before.view(), after.view());
        let mut emulator =
            boxed::fit_runs(before, after, &warps(&fit.offsets), fit.emulator.as_ref(), &settings, context)?;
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
        let [error, sd] = boxed::leave_one_out(&emulator, before.view(), after.view(), context.isa)?;
        Ok(list!(error = matrix(error.as_ref()), sd = matrix(sd.as_ref())).into())
    })
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_leave_one_out;
}
