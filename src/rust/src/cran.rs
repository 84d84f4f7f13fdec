//! The processes of CRAN's dynemu, under its own field names.

use dynemurs_core::cran::{self, CorrelationBounds, CranProcess};
use dynemurs_core::faer::Mat;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{matrix, numbers};
use crate::read::{Matrix, from_r};
use crate::stored;

from_r! {
    struct Fit { before: Matrix, after: Matrix, g: f64, p: f64, min_cor: f64, max_cor: f64 }

    struct Import { design: Matrix, processes: Vec<Process>, complete: bool }

    #[allow(non_snake_case)]
    struct Process { Ki: Mat<f64>, y: Vec<f64>, theta: Vec<f64>, beta: Vec<f64>, g: f64, tau2hat: f64 }
}

#[extendr]
fn rust_cran_fit(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Fit { before, after, g, p, min_cor, max_cor }, context| {
        let bounds = CorrelationBounds { quantile: p, lowest: min_cor, highest: max_cor };
        let processes = cran::fit_processes(before.view(), after.view(), g, &bounds, context)?;
        let write = |process: &CranProcess| {
            list!(
                Ki = matrix(process.inverse.as_ref()),
                X = before.stored.clone(),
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
    answer(&request, &job, |Import { design, processes, complete }, context| {
        let read = |Process { Ki: inverse, y: next, theta, beta, g: nugget, tau2hat: variance }| {
            CranProcess { inverse, next, theta, beta, nugget, variance }
        };
        let processes: Vec<CranProcess> = processes.into_iter().map(read).collect();
        let mut emulator = cran::import(design.view(), &processes)?;
        if complete {
            cran::complete(&mut emulator, design.view(), &processes, context.isa)?;
        }
        Ok(stored::write(&emulator))
    })
}

extendr_module! {
    mod cran;
    fn rust_cran_fit;
    fn rust_cran_import;
}
