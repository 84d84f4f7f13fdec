//! An emulator as the plain list that a fit stores. Saved fits hold this layout: see CONTRIBUTING.md
//! before changing it.

use dynemurs_core::emulator::{Column, Emulator, Scaling};
use dynemurs_core::error::{Result, require};
use dynemurs_core::gp::Process;
use dynemurs_core::gp::band::Band;
use dynemurs_core::kernel::Kernel;
use extendr_api::prelude::*;

use crate::convert::{Fields, counts, family_name, matrix, numbers};

pub fn write(emulator: &Emulator) -> Robj {
    list!(
        centre = numbers(&emulator.scaling.centre),
        range = numbers(&emulator.scaling.range),
        variable = counts(emulator.columns.iter().map(|column| column.variable + 1)),
        delay = counts(emulator.columns.iter().map(|column| column.delay)),
        points = matrix(emulator.points.as_ref()),
        processes = List::from_values(emulator.processes.iter().map(write_process))
    )
    .into()
}

fn write_process(process: &Process) -> List {
    let band = &process.band;
    list!(
        kernel = family_name(process.kernel.family()),
        theta = numbers(process.kernel.theta()),
        trend = numbers(&process.trend),
        weights = numbers(&process.weights),
        nugget = process.nugget,
        variance = process.variance,
        log_likelihood = process.log_likelihood,
        band = list!(
            nugget = band.nugget,
            variance = band.variance,
            noise = band.noise,
            spread = band.spread.as_ref().map_or(r!(NULL), |spread| matrix(spread.as_ref()))
        )
    )
}

pub fn read(stored: &Robj) -> Result<Emulator> {
    let fields = Fields::of(stored)?;
    let (variables, delays) = (fields.counts("variable")?, fields.counts("delay")?);
    require(variables.len() == delays.len() && !variables.contains(&0), "its columns are not valid")?;
    let emulator = Emulator {
        scaling: Scaling {
            centre: fields.numbers("centre")?.to_vec(),
            range: fields.numbers("range")?.to_vec(),
        },
        columns: variables
            .iter()
            .zip(delays)
            .map(|(variable, delay)| Column { variable: variable - 1, delay })
            .collect(),
        points: fields.matrix("points")?.to_owned(),
        processes: fields.items("processes")?.iter().map(read_process).collect::<Result<_>>()?,
    };
    emulator.validate()?;
    Ok(emulator)
}

fn read_process(stored: &Robj) -> Result<Process> {
    let fields = Fields::of(stored)?;
    let band = Fields::of(fields.get("band")?)?;
    Ok(Process {
        kernel: Kernel::new(fields.family()?, fields.numbers("theta")?.to_vec()),
        trend: fields.numbers("trend")?.to_vec(),
        weights: fields.numbers("weights")?.to_vec(),
        nugget: fields.number("nugget")?,
        variance: fields.number("variance")?,
        log_likelihood: fields.number("log_likelihood")?,
        band: Band {
            nugget: band.number("nugget")?,
            variance: band.number("variance")?,
            noise: band.number("noise")?,
            spread: band.optional_matrix("spread")?.map(|spread| spread.to_owned()),
        },
    })
}
