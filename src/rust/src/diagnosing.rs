//! The diagnostics that a prediction from a fit to a box asks for.

use dynemurs_core::context::Context;
use dynemurs_core::diagnostics::{Assessment, Finding, Paths};
use dynemurs_core::error::{Result, require};
use dynemurs_core::faer::MatRef;
use extendr_api::prelude::*;

/// `table` has a row for each state, and a column for each field of `Assessment`. Returns `NULL` if all is well.
pub fn diagnose(paths: &Paths, table: MatRef<'_, f64>, context: Context) -> Result<Robj> {
    require(table.ncols() == 4, "its assessment is not valid")?;
    let states = table.row_iter().map(|row| Assessment {
        width: row[0],
        widest_sd: row[1],
        miss: row[2],
        nonnegative: row[3] > 0.0,
    });
    Ok(match paths.diagnose(&states.collect::<Vec<_>>(), context)? {
        Some(Finding::GrowsFromRest { state, from }) => {
            list!(state = (state + 1) as f64, grows_from = from).into()
        }
        Some(Finding::FallsBelowZero { state, to }) => {
            list!(state = (state + 1) as f64, falls_to = to).into()
        }
        None => r!(NULL),
    })
}
