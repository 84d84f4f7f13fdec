//! Fits to runs that fill a box, on scales that the user chose, and the outputs at their starts.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::coordinates::{Scaling, Warp};
use crate::emulator::{Emulator, Map, Runs};
use crate::error::{Result, require};
use crate::gp::fit::{Settings, fit};
use crate::simd::Isa;

fn warped(values: MatRef<'_, f64>, warps: &[Warp]) -> Mat<f64> {
    Mat::from_fn(values.nrows(), values.ncols(), |row, column| {
        warps[column].apply(values[(row, column)].max(warps[column].floor))
    })
}

fn runs(before: MatRef<'_, f64>, after: MatRef<'_, f64>, warps: &[Warp]) -> Result<Runs> {
    require(warps.len() == before.ncols() && after.ncols() <= warps.len(), "its runs are not valid")?;
    Runs::new(warped(before, warps).as_ref(), warped(after, warps).as_ref())
}

fn warps_of(emulator: &Emulator) -> Vec<Warp> {
    [&emulator.coordinates.states[..], &emulator.coordinates.inputs].concat()
}

/// `before` has the states and then the inputs, with one of `warps` for each.
pub fn fit_runs(
    before: MatRef<'_, f64>,
    after: MatRef<'_, f64>,
    warps: &[Warp],
    earlier: Option<&Emulator>,
    settings: &Settings,
    context: Context,
) -> Result<Emulator> {
    let earlier = earlier.map_or(&[][..], |emulator| &emulator.change.processes);
    let mut emulator = Emulator::fit_after(earlier, &runs(before, after, warps)?, settings, context)?;
    let (states, inputs) = warps.split_at(after.ncols());
    (emulator.coordinates.states, emulator.coordinates.inputs) = (states.to_vec(), inputs.to_vec());
    Ok(emulator)
}

/// Adds a process for each column of `values`, which has the outputs at each row of `before`.
pub fn add_outputs(
    emulator: &mut Emulator,
    before: MatRef<'_, f64>,
    (values, warps): (MatRef<'_, f64>, &[Warp]),
    settings: &Settings,
    context: Context,
) -> Result<()> {
    let points = emulator.coordinates.scaling.unit_matrix(warped(before, &warps_of(emulator)).as_ref());
    let values = warped(values, warps);
    let scaling = Scaling::of(values.as_ref());
    let targets = scaling.unit_matrix(values.as_ref());
    let processes = context.map(targets.col_iter().collect(), |values, context| {
        fit(points.as_ref(), values, settings, context)
    })?;
    emulator.add_outputs(
        Map { columns: emulator.change.columns.clone(), points, processes },
        warps,
        &scaling,
    );
    Ok(())
}

/// `Emulator::leave_one_out`, in the user's units to first order.
pub fn leave_one_out(
    emulator: &Emulator,
    before: MatRef<'_, f64>,
    after: MatRef<'_, f64>,
    isa: Isa,
) -> Result<[Mat<f64>; 2]> {
    let warps = warps_of(emulator);
    let (errors, deviations) = emulator.leave_one_out(isa, &runs(before, after, &warps)?)?;
    let slope = |run: usize, state: usize| warps[state].slope(after[(run, state)]);
    Ok([errors, deviations].map(|part| {
        Mat::from_fn(part.nrows(), part.ncols(), |run, state| part[(run, state)] * slope(run, state))
    }))
}
