//! The processes of CRAN's dynemu, under its own field names.

use dynemurs_core::cran::{self, CorrelationBounds, CranProcess};
use dynemurs_core::error::Result;
use extendr_api::prelude::*;

use crate::call::framed;
use crate::convert::{Fields, matrix, numbers};
use crate::stored;

#[extendr]
fn rust_cran_fit(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let bounds = CorrelationBounds {
            quantile: request.number("p")?,
            lowest: request.number("min_cor")?,
            highest: request.number("max_cor")?,
        };
        let (before, after) = (request.matrix("before")?, request.matrix("after")?);
        let processes = cran::fit_processes(before, after, request.number("g")?, &bounds, context)?;
        let design = request.get("before")?;
        let write = |process: &CranProcess| {
            list!(
                Ki = matrix(process.inverse.as_ref()),
                X = design.clone(),
                y = numbers(&process.next),
                theta = numbers(&process.theta),
                beta = numbers(&process.beta),
                g = process.nugget,
                tau2hat = process.variance,
                constant = true
            )
        };
        Ok(List::from_values(processes.iter().map(write)).into())
    })
}

#[extendr]
fn rust_cran_import(request: Robj, job: Robj) -> List {
    framed(&job, |context| {
        let request = Fields::of(&request)?;
        let read = |process: &Robj| -> Result<CranProcess> {
            let fields = Fields::of(process)?;
            Ok(CranProcess {
                inverse: fields.matrix("Ki")?.to_owned(),
                next: fields.numbers("y")?.to_vec(),
                theta: fields.numbers("theta")?.to_vec(),
                beta: fields.numbers("beta")?.to_vec(),
                nugget: fields.number("g")?,
                variance: fields.number("tau2hat")?,
            })
        };
        let processes: Vec<CranProcess> =
            request.items("processes")?.iter().map(read).collect::<Result<_>>()?;
        let design = request.matrix("design")?;
        let mut emulator = cran::import(design, &processes)?;
        if request.flag("complete")? {
            cran::complete(&mut emulator, design, &processes, context.isa)?;
        }
        Ok(stored::write(&emulator))
    })
}

extendr_module! {
    mod cran;
    fn rust_cran_fit;
    fn rust_cran_import;
}
