//! The further parts of a stored emulator: its `direct` one, their `blend`, the steps' `shortcut`, and the `shape` that
//! the runs share. Saved fits hold this layout: see CONTRIBUTING.md before changing it. Places count from 0.

use dynemurs_core::coordinates::{Scaling, Totals, Warp};
use dynemurs_core::direct::analogues::Analogues;
use dynemurs_core::direct::features::{Features, Patterns};
use dynemurs_core::direct::{Direct, Patch, Series};
use dynemurs_core::emulator::Margin;
use dynemurs_core::error::Result;
use dynemurs_core::strategy::blend::Share;
use dynemurs_core::strategy::shape::{Habit, Shape};
use dynemurs_core::strategy::shortcut::Atlas;
use dynemurs_core::strategy::{Prepared, Strategy};
use extendr_api::prelude::*;

use crate::convert::{counts, matrix, numbers};
use crate::read::{Fields, FromFields, from_r};
use crate::stored::{read_stepwise, read_warp, table, warp_row, write_map, write_reduction};

from_r! {
    impl Analogues { runs, places, stretches, errors, nearest }
}

pub fn strategy_name(strategy: Strategy) -> &'static str {
    match strategy {
        Strategy::Stepwise => "stepwise",
        Strategy::Direct => "direct",
        Strategy::Blend => "blend",
    }
}

pub fn prepare(stored: &Robj) -> Result<Prepared> {
    let fields = Fields::of(stored)?;
    let direct: Option<Direct> = fields.read("direct")?;
    let has_steps = direct.is_none() || fields.optional("processes").is_some();
    let blend = fields.rows("blend", |[weight, reach, factor]| Share { weight, reach, factor })?;
    Prepared::new(
        has_steps.then(|| read_stepwise(&fields)).transpose()?,
        direct,
        fields.read("shortcut")?,
        Some(blend).filter(|shares| !shares.is_empty()),
        fields.read("shape")?,
    )
}

pub fn write_blend(shares: &[Share]) -> Robj {
    table(shares.iter().map(|share| [share.weight, share.reach, share.factor]))
}

pub fn write_shape(Shape { states, habits, totals }: &Shape) -> Robj {
    let row = |habit: &Habit| {
        [habit.floor, habit.ceiling, habit.never_falls.into(), habit.never_rises.into(), habit.slack]
    };
    list!(
        states = *states as f64,
        habits = table(habits.iter().map(row)),
        totals = matrix(totals.weights.as_ref()),
        sizes = numbers(&totals.sizes)
    )
    .into()
}

impl FromFields for Shape {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let habit = |[floor, ceiling, never_falls, never_rises, slack]: [f64; 5]| Habit {
            floor,
            ceiling,
            never_falls: never_falls > 0.0,
            never_rises: never_rises > 0.0,
            slack,
        };
        Ok(Self {
            states: fields.read("states")?,
            habits: fields.rows("habits", habit)?,
            totals: Totals { weights: fields.read("totals")?, sizes: fields.read("sizes")? },
        })
    }
}

pub fn write_direct(Direct { ages, events, states, features, columns, patches, gaps }: &Direct) -> Robj {
    let column = |Series { warp, span, margin }: &Series| {
        [warp_row(warp)[0], warp.floor, span.0, span.1, margin.factor, margin.floor]
    };
    let scalar = |(place, warp): &(usize, Warp)| [*place as f64, warp_row(warp)[0], warp.floor];
    let patterns = |Patterns { forcing, basis, most_misses }: &Patterns| {
        list!(
            forcing = forcing.map_or(r!(NULL), |input| r!(input as f64)),
            basis = write_reduction(basis),
            most_misses = table([*most_misses].into_iter())
        )
    };
    let patch =
        |Patch { columns, rows, features, axes, basis, maps, scales, left_out, analogues }: &Patch| {
            list!(
                columns = counts(columns.iter().copied()),
                first_row = rows.start as f64,
                end_row = rows.end as f64,
                features = counts(features.iter().copied()),
                axes = matrix(axes.as_ref()),
                basis = write_reduction(basis),
                maps = List::from_values(maps.iter().map(|map| List::from_pairs(write_map(map)))),
                scales = numbers(scales),
                left_out = *left_out,
                runs = counts(analogues.runs.iter().copied()),
                places = matrix(analogues.places.as_ref()),
                stretches = numbers(&analogues.stretches),
                errors = matrix(analogues.errors.as_ref()),
                nearest = analogues.nearest as f64
            )
        };
    list!(
        ages = numbers(ages),
        gaps = numbers(gaps),
        events = table(events.iter().copied()),
        states = *states as f64,
        columns = table(columns.iter().map(column)),
        fixed = numbers(&features.fixed),
        scalars = table(features.scalars.iter().map(scalar)),
        patterns = List::from_values(features.patterns.iter().map(patterns)),
        centre = numbers(&features.scaling.centre),
        range = numbers(&features.scaling.range),
        patches = List::from_values(patches.iter().map(patch))
    )
    .into()
}

impl FromFields for Direct {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let column = |[offset, least, lowest, highest, factor, floor]: [f64; 6]| Series {
            warp: read_warp([offset, least]),
            span: (lowest, highest),
            margin: Margin { factor, floor },
        };
        let direct = Self {
            ages: fields.read("ages")?,
            gaps: fields.read("gaps")?,
            events: fields.rows("events", |event| event)?,
            states: fields.read("states")?,
            features: Features {
                fixed: fields.read("fixed")?,
                scalars: fields
                    .rows("scalars", |[place, offset, floor]| (place as usize, read_warp([offset, floor])))?,
                patterns: fields.read("patterns")?,
                scaling: Scaling::from_fields(fields)?,
            },
            columns: fields.rows("columns", column)?,
            patches: fields.read("patches")?,
        };
        direct.validate().map(|()| direct)
    }
}

pub fn write_shortcut(Atlas { direct, avoided }: &Atlas) -> Robj {
    list!(series = write_direct(direct), avoided = counts(avoided.iter().copied())).into()
}

impl FromFields for Atlas {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let atlas = Self { direct: fields.read("series")?, avoided: fields.read("avoided")? };
        atlas.validate().map(|()| atlas)
    }
}

impl FromFields for Patterns {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let most_misses = fields.rows("most_misses", |misses| misses)?.pop().unwrap_or_default();
        Ok(Self { forcing: fields.read("forcing")?, basis: fields.read("basis")?, most_misses })
    }
}

impl FromFields for Patch {
    fn from_fields(fields: &Fields) -> Result<Self> {
        Ok(Self {
            columns: fields.read("columns")?,
            rows: fields.read("first_row")?..fields.read("end_row")?,
            features: fields.read("features")?,
            axes: fields.read("axes")?,
            basis: fields.read("basis")?,
            maps: fields.read("maps")?,
            scales: fields.read("scales")?,
            left_out: fields.read("left_out")?,
            analogues: Analogues::from_fields(fields)?,
        })
    }
}
