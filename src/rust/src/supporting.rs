//! The gaps of a design, and whether a request lies in one. Saved fits hold this layout: see CONTRIBUTING.md before
//! changing it. Places count from 0.

use dynemurs_core::error::{Result, require};
use dynemurs_core::support::{Axis, BlindSpot, Gap, GapKind, Request, Spell, Support};
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{counts, numbers};
use crate::read::{Fields, FromFields, from_r};
use crate::scenario::Scenario;
use crate::stored::{read_warp, table, warp_row};
use crate::training::{Solve, whole_runs};

from_r! {
    struct FindSupport { solves: Vec<Solve>, by_steps: bool }

    struct FindGap { support: Support, allowed: Vec<f64> }
}

fn write_support(Support { blind_spots, spells }: &Support) -> Robj {
    let axis = |Axis { variable, warp, ends }: &Axis| {
        [*variable as f64, warp_row(warp)[0], warp.floor, ends.0, ends.1]
    };
    let spot = |BlindSpot { axes, coefficients, limit, levels }: &BlindSpot| {
        list!(
            axes = table(axes.iter().map(axis)),
            coefficients = numbers(coefficients),
            limit = *limit,
            levels = numbers(levels)
        )
    };
    let spell =
        |Spell { input, memory, usual, limits }: &Spell| [*input as f64, *memory, *usual, limits.0, limits.1];
    list!(
        blind_spots = List::from_values(blind_spots.iter().map(spot)),
        spells = table(spells.iter().map(spell))
    )
    .into()
}

impl FromFields for Support {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let spell = |[input, memory, usual, lower, upper]: [f64; 5]| Spell {
            input: input as usize,
            memory,
            usual,
            limits: (lower, upper),
        };
        Ok(Self { blind_spots: fields.read("blind_spots")?, spells: fields.rows("spells", spell)? })
    }
}

impl FromFields for BlindSpot {
    fn from_fields(fields: &Fields) -> Result<Self> {
        let axis = |[variable, offset, floor, lower, upper]: [f64; 5]| Axis {
            variable: variable as usize,
            warp: read_warp([offset, floor]),
            ends: (lower, upper),
        };
        Ok(Self {
            axes: fields.rows("axes", axis)?,
            coefficients: fields.read("coefficients")?,
            limit: fields.read("limit")?,
            levels: fields.read("levels")?,
        })
    }
}

// `NULL` if the runs leave no gap.
#[extendr]
fn rust_find_support(request: Robj, job: Robj) -> List {
    answer(&request, &job, |FindSupport { solves, by_steps }, _| {
        require(!solves.is_empty(), "there are too few runs")?;
        let support = Support::of(&whole_runs(&solves)?, by_steps)?;
        Ok(if support.blind_spots.is_empty() && support.spells.is_empty() {
            r!(NULL)
        } else {
            write_support(&support)
        })
    })
}

// `NULL`, or the fields of a `Gap`, with places from 1.
#[extendr]
fn rust_find_gap(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, FindGap { support, allowed }): (Scenario, _), context| {
        let (predictor, starts, schedule) = (scenario.predictor()?, scenario.starts()?, scenario.schedule());
        let request =
            Request { predictor: &*predictor, starts: &starts, schedule: &schedule, allowed: &allowed };
        let Some(Gap { kind, variables, paths }) = support.gap(&request, context)? else {
            return Ok(r!(NULL));
        };
        let (kind, levels) = match kind {
            GapKind::Between(levels) => ("between", levels),
            GapKind::Together => ("together", 0),
            GapKind::Lasting => ("lasting", 0),
            GapKind::Sudden => ("sudden", 0),
        };
        Ok(list!(
            kind = kind,
            levels = levels as f64,
            variables = counts(variables.iter().map(|variable| variable + 1)),
            paths = paths as f64
        )
        .into())
    })
}

extendr_module! {
    mod supporting;
    fn rust_find_support;
    fn rust_find_gap;
}
