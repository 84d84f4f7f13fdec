//! What first solves of an ODE settle: its signals, its steps, and how small each column gets.

use dynemurs_core::error::{Error, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::grid;
use dynemurs_core::signals::Signals;
use dynemurs_core::signals::discover::discover;
use dynemurs_core::training::profile::{Profile, sizes};
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::numbers;
use crate::read::{Numbers, from_r};
use crate::stored;
use crate::training::{Solve, whole_runs};

from_r! {
    /// `probe` catches its own conditions, and returns anything but a matrix to stop the search.
    struct FindSignals { probe: Robj, breaks: Numbers, hints: Numbers, spare: usize }
    struct Knots { knots: Numbers, restarts: Numbers, most: usize }
    struct DenseSolves { solves: Vec<Solve>, kinds: Vec<usize>, signals: Option<Signals> }
    struct Depths { solves: Vec<Solve>, precision: f64 }
}

#[extendr]
fn rust_find_signals(request: Robj, job: Robj) -> List {
    answer(&request, &job, |FindSignals { probe, breaks, hints, spare }, _| {
        let mut traces = |times: &[f64]| {
            let traces = probe.call(pairlist!(numbers(times))).map_err(|_| Error::Interrupted)?;
            let values = traces.as_real_slice().ok_or(Error::Interrupted)?;
            let rows = values.len() / times.len();
            Ok(MatRef::from_column_major_slice(&values[..rows * times.len()], rows, times.len()).to_owned())
        };
        let found = discover(&mut traces, &breaks, &hints, spare)?;
        Ok(list!(signals = stored::write_signals(&found.signals), jumps = numbers(&found.jumps)).into())
    })
}

#[extendr]
fn rust_dense_times(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Knots { knots, restarts, most }, _| {
        Ok(numbers(&grid::dense_times(&knots, &restarts, most)))
    })
}

#[extendr]
fn rust_plan_steps(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(Knots { knots, restarts, most }, DenseSolves { solves, kinds, signals }), _| {
        let runs = whole_runs(&solves)?;
        require(!runs.is_empty(), "it has no whole runs")?;
        let dense = (runs[0].schedule.knots, &runs.iter().map(|run| run.truth).collect::<Vec<_>>()[..]);
        let grid =
            grid::plan(&knots, &restarts, dense, &sizes(&runs, &kinds), &signals.unwrap_or_default(), most);
        Ok(list!(knots = numbers(&grid.knots), shortest = grid.shortest).into())
    })
}

// For each column, the smallest value at which relative errors still matter.
#[extendr]
fn rust_depths(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Depths { solves, precision }, _| {
        let runs = whole_runs(&solves)?;
        let columns = 0..runs.first().map_or(0, |run| run.truth.ncols());
        Ok(numbers(&columns.map(|column| Profile::of(&runs, column, precision).depth()).collect::<Vec<_>>()))
    })
}

extendr_module! {
    mod planning;
    fn rust_find_signals;
    fn rust_dense_times;
    fn rust_plan_steps;
    fn rust_depths;
}
