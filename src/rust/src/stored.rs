//! An emulator as the plain list that a fit stores. Saved fits hold this layout: see CONTRIBUTING.md
//! before changing it.

use dynemurs_core::coordinates::{Coordinates, Reduction, Scaling, Totals, Warp};
use dynemurs_core::emulator::{Column, Emulator, Map, Margin};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::gp::Process;
use dynemurs_core::gp::band::Band;
use dynemurs_core::kernel::Kernel;
use dynemurs_core::propagate::average::{Average, Stops};
use dynemurs_core::signals::Signals;
use dynemurs_core::step::{Driver, Step};
use dynemurs_core::strategy::Stepwise;
use extendr_api::prelude::*;

use crate::convert::{counts, family_name, matrix, numbers};
use crate::read::{Fields, FromFields, from_r};

from_r! {
    impl Band { nugget, variance, noise, spread }
    impl Reduction { centre, sizes, vectors }
    impl Scaling { centre, range }
    impl Signals { breaks, at_breaks, pieces }
}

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
pub fn table<const COLUMNS: usize>(rows: impl Iterator<Item = [f64; COLUMNS]>) -> Robj {
    let values: Vec<f64> = rows.flatten().collect();
    matrix(MatRef::from_row_major_slice(&values, values.len() / COLUMNS, COLUMNS))
}

pub fn write_map(map: &Map) -> [(&'static str, Robj); 4] {
    [
        ("variable", counts(map.columns.iter().map(|column| column.variable + 1))),
        ("delay", counts(map.columns.iter().map(|column| column.delay))),
        ("points", matrix(map.points.as_ref())),
        ("processes", List::from_values(map.processes.iter().map(write_process)).into()),
    ]
}

/// A warp is its offset, which is NaN for a linear scale, and its floor.
pub fn warp_row(warp: &Warp) -> [f64; 2] {
    [warp.offset.unwrap_or(f64::NAN), warp.floor]
}

pub fn read_warp([offset, floor]: [f64; 2]) -> Warp {
    Warp { offset: Some(offset).filter(|offset| !offset.is_nan()), floor }
}

pub fn write_reduction(Reduction { centre, sizes, vectors }: &Reduction) -> Robj {
    list!(centre = numbers(centre), sizes = numbers(sizes), vectors = matrix(vectors.as_ref())).into()
}

fn write_coordinates(coordinates: &Coordinates) -> Robj {
    let warps = |warps: &[Warp]| table(warps.iter().map(warp_row));
    let reduction = coordinates.reduction.as_ref().map_or(r!(NULL), write_reduction);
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

fn read_coordinates(fields: &Fields, scaling: Scaling) -> Result<Coordinates> {
    Ok(Coordinates {
        states: fields.rows("states", read_warp)?,
        inputs: fields.rows("inputs", read_warp)?,
        outputs: fields.rows("outputs", read_warp)?,
        reduction: fields.read("reduction")?,
        totals: Totals { weights: fields.read("totals")?, sizes: fields.read("sizes")? },
        scaling,
    })
}

/// A driver is its kind, the signal or input that it reads, and its constant.
pub fn driver_row(driver: &Driver) -> [f64; 3] {
    match *driver {
        Driver::Unlogged { state, per } => {
            [7.0, state as f64 + 1.0, per.map_or(0.0, |input| input as f64 + 1.0)]
        }
        Driver::Length { offset } => [1.0, 0.0, offset],
        Driver::Mean { signal } => [2.0, signal as f64 + 1.0, 0.0],
        Driver::Tilt { signal } => [3.0, signal as f64 + 1.0, 0.0],
        Driver::Value { signal } => [4.0, signal as f64 + 1.0, 0.0],
        Driver::Next { input } => [5.0, input as f64 + 1.0, 0.0],
        Driver::Filter { input, memory } => [6.0, input as f64 + 1.0, memory],
    }
}

fn write_step(step: &Step) -> Robj {
    list!(
        drivers = table(step.drivers.iter().map(driver_row)),
        signals = write_signals(&step.signals),
        rest = numbers(&step.rest),
        saturations = numbers(&step.saturations)
    )
    .into()
}

impl FromFields for Step {
    fn from_fields(fields: &Fields) -> Result<Self> {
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
        Ok(Self {
            drivers: fields.rows("drivers", driver)?.into_iter().collect::<Result<_>>()?,
            signals: fields.read::<Option<_>>("signals")?.unwrap_or_default(),
            rest: fields.read("rest")?,
            saturations: fields.read("saturations")?,
        })
    }
}

pub fn write_signals(signals: &Signals) -> Robj {
    if signals.count() == 0 {
        return r!(NULL);
    }
    let Signals { breaks, at_breaks, pieces } = signals;
    list!(breaks = numbers(breaks), at_breaks = matrix(at_breaks.as_ref()), pieces = matrix(pieces.as_ref()))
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

/// Refuses an average of several.
impl FromFields for Emulator {
    fn from_fields(fields: &Fields) -> Result<Self> {
        require(
            fields.optional("others").is_none_or(|others| others.is_empty()),
            "it is an average of emulators",
        )?;
        read_own(fields)
    }
}

pub fn read_stepwise(fields: &Fields) -> Result<Stepwise> {
    let Some(weights) = fields.read("weights")? else {
        return Emulator::from_fields(fields).map(Stepwise::one);
    };
    let average = Average {
        members: std::iter::once(read_own(fields)?).chain(fields.read::<Vec<_>>("others")?).collect(),
        weights,
        stops: fields.rows("stops", |[lower, upper]| Stops { lower, upper })?,
    };
    average.validate()?;
    Ok(Stepwise::average(average))
}

fn read_own(fields: &Fields) -> Result<Emulator> {
    let (scaling, change) = (Scaling::from_fields(fields)?, Map::from_fields(fields)?);
    let emulator = Emulator {
        coordinates: match fields.read("coordinates")? {
            Some(stored) => read_coordinates(&stored, scaling)?,
            None => Coordinates::affine(scaling, change.processes.len()),
        },
        step: fields.read::<Option<_>>("step")?.unwrap_or_default(),
        change,
        outputs: fields.read("outputs")?,
        region: fields.rows("region", |[lower, upper]| (lower, upper))?,
        margins: fields.rows("margins", |[factor, floor]| Margin { factor, floor })?,
    };
    emulator.validate()?;
    Ok(emulator)
}

impl FromFields for Map {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let (variables, delays): (Vec<usize>, Vec<usize>) = (fields.read("variable")?, fields.read("delay")?);
        require(variables.len() == delays.len() && !variables.contains(&0), "its columns are not valid")?;
        let column = |(variable, delay): (&usize, usize)| Column { variable: variable - 1, delay };
        let columns = variables.iter().zip(delays).map(column).collect();
        Ok(Self { columns, points: fields.read("points")?, processes: fields.read("processes")? })
    }
}

impl FromFields for Process {
    fn from_fields(fields: &Fields) -> Result<Self> {
        Ok(Self {
            kernel: Kernel::new(fields.read("kernel")?, fields.read("theta")?),
            trend: fields.read("trend")?,
            weights: fields.read("weights")?,
            nugget: fields.read("nugget")?,
            variance: fields.read("variance")?,
            log_likelihood: fields.read("log_likelihood")?,
            band: fields.read("band")?,
        })
    }
}
