//! An emulator as the plain list that a fit stores. Saved fits hold this layout: see CONTRIBUTING.md
//! before changing it.

use dynemurs_core::coordinates::{Coordinates, Reduction, Scaling, Totals, Warp};
use dynemurs_core::emulator::{Column, Emulator, Map, Margin};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::{Mat, MatRef};
use dynemurs_core::gp::Process;
use dynemurs_core::gp::band::Band;
use dynemurs_core::kernel::Kernel;
use dynemurs_core::propagate::Prepared;
use dynemurs_core::propagate::average::{Average, Stops};
use dynemurs_core::signals::Signals;
use dynemurs_core::step::{Driver, Step};
use extendr_api::prelude::*;

use crate::convert::{Fields, counts, family_name, matrix, numbers};

/// The first six parts are all of format 1. The others are left out where they would say nothing.
pub fn write(emulator: &Emulator) -> Robj {
    List::from_pairs(parts(emulator)).into()
}

/// An average is its heaviest member, with the `others` and the `weights` of all as further parts.
pub fn write_average(average: &Average) -> Robj {
    let mut parts = parts(&average.members[0]);
    if average.as_one().is_none() {
        parts.push(("weights", numbers(&average.weights)));
        parts.push(("others", List::from_values(average.members[1..].iter().map(write)).into()));
        let stops = average.stops.iter().map(|stops| [stops.lower, stops.upper]);
        parts.extend((!average.stops.is_empty()).then(|| ("stops", table(stops))));
    }
    List::from_pairs(parts).into()
}

fn parts(emulator: &Emulator) -> Vec<(&'static str, Robj)> {
    let Emulator { coordinates, step, region, margins, .. } = emulator;
    let mut parts = vec![
        ("centre", numbers(&coordinates.scaling.centre)),
        ("range", numbers(&coordinates.scaling.range)),
    ];
    parts.extend(write_map(&emulator.change));
    let mut warps = coordinates.inputs.iter().chain(&coordinates.outputs);
    let plain = coordinates.is_affine() && warps.all(|warp| *warp == Warp::LINEAR);
    if !plain || !coordinates.outputs.is_empty() || !step.drivers.is_empty() {
        parts.push(("coordinates", write_coordinates(coordinates)));
    }
    parts.extend((!step.drivers.is_empty() || !step.rest.is_empty()).then(|| ("step", write_step(step))));
    parts.extend(emulator.outputs.as_ref().map(|map| ("outputs", List::from_pairs(write_map(map)).into())));
    parts.extend(
        (!region.is_empty()).then(|| ("region", table(region.iter().map(|&(lower, upper)| [lower, upper])))),
    );
    let margin = |margin: &Margin| [margin.factor, margin.floor];
    parts.extend((!margins.is_empty()).then(|| ("margins", table(margins.iter().map(margin)))));
    parts
}

/// A matrix with a row for each item.
fn table<const COLUMNS: usize>(rows: impl Iterator<Item = [f64; COLUMNS]>) -> Robj {
    let values: Vec<f64> = rows.flatten().collect();
    matrix(MatRef::from_row_major_slice(&values, values.len() / COLUMNS, COLUMNS))
}

fn read_table<const COLUMNS: usize>(fields: &Fields, name: &str) -> Result<Vec<[f64; COLUMNS]>> {
    let Some(table) = fields.optional_matrix(name)? else { return Ok(Vec::new()) };
    require(table.ncols() == COLUMNS, "one of its tables has the wrong shape")?;
    Ok(table.row_iter().map(|row| std::array::from_fn(|column| row[column])).collect())
}

fn write_map(map: &Map) -> [(&'static str, Robj); 4] {
    [
        ("variable", counts(map.columns.iter().map(|column| column.variable + 1))),
        ("delay", counts(map.columns.iter().map(|column| column.delay))),
        ("points", matrix(map.points.as_ref())),
        ("processes", List::from_values(map.processes.iter().map(write_process)).into()),
    ]
}

/// A warp is its offset, which is NaN for a linear scale, and its floor.
fn write_coordinates(coordinates: &Coordinates) -> Robj {
    let warps =
        |warps: &[Warp]| table(warps.iter().map(|warp| [warp.offset.unwrap_or(f64::NAN), warp.floor]));
    let reduction =
        coordinates.reduction.as_ref().map_or(r!(NULL), |Reduction { centre, sizes, vectors }| {
            list!(centre = numbers(centre), sizes = numbers(sizes), vectors = matrix(vectors.as_ref())).into()
        });
    list!(
        states = warps(&coordinates.states),
        inputs = warps(&coordinates.inputs),
        outputs = warps(&coordinates.outputs),
        reduction = reduction,
        totals = matrix(coordinates.totals.weights.as_ref()),
        sizes = numbers(&coordinates.totals.sizes)
    )
    .into()
}

fn read_coordinates(stored: &Robj, scaling: Scaling) -> Result<Coordinates> {
    let fields = Fields::of(stored)?;
    let warp =
        |[offset, floor]: [f64; 2]| Warp { offset: Some(offset).filter(|offset| !offset.is_nan()), floor };
    let warps = |name: &str| Ok(read_table(&fields, name)?.into_iter().map(warp).collect());
    let reduction = |stored: &Robj| {
        let parts = Fields::of(stored)?;
        let (centre, sizes) = (parts.numbers("centre")?.to_vec(), parts.numbers("sizes")?.to_vec());
        Ok(Reduction { centre, sizes, vectors: parts.matrix("vectors")?.to_owned() })
    };
    Ok(Coordinates {
        states: warps("states")?,
        inputs: warps("inputs")?,
        outputs: warps("outputs")?,
        reduction: fields.optional("reduction").map(reduction).transpose()?,
        totals: Totals {
            weights: fields.matrix("totals")?.to_owned(),
            sizes: fields.numbers("sizes")?.to_vec(),
        },
        scaling,
    })
}

/// A driver is its kind, the signal or input that it reads, and its constant.
fn write_step(step: &Step) -> Robj {
    let driver = |driver: &Driver| match *driver {
        Driver::Unlogged { state, per } => {
            [7.0, state as f64 + 1.0, per.map_or(0.0, |input| input as f64 + 1.0)]
        }
        Driver::Length { offset } => [1.0, 0.0, offset],
        Driver::Mean { signal } => [2.0, signal as f64 + 1.0, 0.0],
        Driver::Tilt { signal } => [3.0, signal as f64 + 1.0, 0.0],
        Driver::Value { signal } => [4.0, signal as f64 + 1.0, 0.0],
        Driver::Next { input } => [5.0, input as f64 + 1.0, 0.0],
        Driver::Filter { input, memory } => [6.0, input as f64 + 1.0, memory],
    };
    list!(
        drivers = table(step.drivers.iter().map(driver)),
        signals = write_signals(&step.signals),
        rest = numbers(&step.rest),
        saturations = numbers(&step.saturations)
    )
    .into()
}

fn read_step(stored: &Robj) -> Result<Step> {
    let fields = Fields::of(stored)?;
    let driver = |[kind, source, constant]: [f64; 3]| {
        let source = (source as usize).wrapping_sub(1);
        Ok(match kind as usize {
            1 => Driver::Length { offset: constant },
            2 => Driver::Mean { signal: source },
            3 => Driver::Tilt { signal: source },
            4 => Driver::Value { signal: source },
            5 => Driver::Next { input: source },
            6 => Driver::Filter { input: source, memory: constant },
            7 => Driver::Unlogged { state: source, per: (constant as usize).checked_sub(1) },
            _ => return Err(Error::Invalid("its step is not valid".into())),
        })
    };
    Ok(Step {
        drivers: read_table(&fields, "drivers")?.into_iter().map(driver).collect::<Result<_>>()?,
        signals: fields.optional("signals").map(read_signals).transpose()?.unwrap_or_default(),
        rest: fields.numbers("rest")?.to_vec(),
        saturations: fields.numbers("saturations")?.to_vec(),
    })
}

pub fn write_signals(signals: &Signals) -> Robj {
    if signals.count() == 0 {
        return r!(NULL);
    }
    let Signals { breaks, at_breaks, pieces } = signals;
    list!(breaks = numbers(breaks), at_breaks = matrix(at_breaks.as_ref()), pieces = matrix(pieces.as_ref()))
        .into()
}

pub fn read_signals(stored: &Robj) -> Result<Signals> {
    let fields = Fields::of(stored)?;
    let owned = |name: &str| -> Result<Mat<f64>> { Ok(fields.matrix(name)?.to_owned()) };
    Ok(Signals {
        breaks: fields.numbers("breaks")?.to_vec(),
        at_breaks: owned("at_breaks")?,
        pieces: owned("pieces")?,
    })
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

/// Refuses an average of several.
pub fn read(stored: &Robj) -> Result<Emulator> {
    let fields = Fields::of(stored)?;
    require(
        fields.optional("others").is_none_or(|others| others.is_empty()),
        "it is an average of emulators",
    )?;
    read_own(&fields)
}

pub fn prepare(stored: &Robj) -> Result<Prepared> {
    let fields = Fields::of(stored)?;
    if fields.optional("weights").is_none() {
        return read(stored).map(Prepared::one);
    }
    let others = fields.items("others")?;
    let members = std::iter::once(read_own(&fields)).chain(others.iter().map(read));
    let average = Average {
        members: members.collect::<Result<_>>()?,
        weights: fields.numbers("weights")?.to_vec(),
        stops: read_table(&fields, "stops")?
            .into_iter()
            .map(|[lower, upper]| Stops { lower, upper })
            .collect(),
    };
    average.validate()?;
    Ok(Prepared::average(average))
}

fn read_own(fields: &Fields) -> Result<Emulator> {
    let scaling =
        Scaling { centre: fields.numbers("centre")?.to_vec(), range: fields.numbers("range")?.to_vec() };
    let change = read_map(fields)?;
    let emulator = Emulator {
        coordinates: match fields.optional("coordinates") {
            Some(stored) => read_coordinates(stored, scaling)?,
            None => Coordinates::affine(scaling, change.processes.len()),
        },
        step: fields.optional("step").map(read_step).transpose()?.unwrap_or_default(),
        change,
        outputs: fields.optional("outputs").map(|stored| read_map(&Fields::of(stored)?)).transpose()?,
        region: read_table(fields, "region")?.into_iter().map(|[lower, upper]| (lower, upper)).collect(),
        margins: read_table(fields, "margins")?
            .into_iter()
            .map(|[factor, floor]| Margin { factor, floor })
            .collect(),
    };
    emulator.validate()?;
    Ok(emulator)
}

fn read_map(fields: &Fields) -> Result<Map> {
    let (variables, delays) = (fields.counts("variable")?, fields.counts("delay")?);
    require(variables.len() == delays.len() && !variables.contains(&0), "its columns are not valid")?;
    let column = |(variable, delay): (&usize, usize)| Column { variable: variable - 1, delay };
    Ok(Map {
        columns: variables.iter().zip(delays).map(column).collect(),
        points: fields.matrix("points")?.to_owned(),
        processes: fields.items("processes")?.iter().map(read_process).collect::<Result<_>>()?,
    })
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
