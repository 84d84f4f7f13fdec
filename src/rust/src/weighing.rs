//! The strategies of a fit to whole runs: which there are, and whether the direct one can answer a request.

use dynemurs_core::direct::Objection;
use dynemurs_core::error::require;
use dynemurs_core::kernel::Family;
use dynemurs_core::select::strategy::{Request, Strategies, weigh};
use dynemurs_core::training::TrainingSet;
use dynemurs_core::validate::band::Validated;
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::numbers;
use crate::read::from_r;
use crate::scenario::Scenario;
use crate::stored_strategies::{strategy_name, write_blend, write_direct, write_shape};
use crate::training::{Judged, Solve, whole_runs, write_validated};

from_r! {
    struct Weigh {
        solves: Vec<Solve>,
        column_kinds: Vec<usize>,
        families: Vec<Family>,
        wants_direct: bool,
        hasty: bool,
        most_runs: usize,
        stepwise: Option<Judged>,
    }
}

#[extendr]
fn rust_weigh(request: Robj, job: Robj) -> List {
    answer(
        &request,
        &job,
        |(Weigh { solves, column_kinds, families, wants_direct, hasty, most_runs, stepwise }, goal),
         context| {
            require(solves.len() >= 2, "there are too few runs")?;
            let set = &TrainingSet::of_saved(whole_runs(&solves)?, &goal);
            let stepwise: Option<Validated<()>> = stepwise.map(Judged::into_validated);
            let request = Request {
                set,
                kinds: &column_kinds,
                families: &families,
                wants_direct,
                hasty,
                most_runs,
                stepwise: stepwise.as_ref(),
            };
            let Strategies { ranking, direct, blend, shape, plain_mean, scatter } = weigh(&request, context)?;
            Ok(list!(
                ranking = ranking.into_iter().map(strategy_name).collect::<Vec<_>>(),
                direct = direct.map_or(r!(NULL), |own| write_validated(&own, write_direct(&own.model))),
                blend = blend.map_or(r!(NULL), |own| write_validated(&own, write_blend(&own.model))),
                scatter = scatter.map_or(r!(NULL), |own| list!(
                    noise = numbers(&own.noise),
                    least_error = numbers(&own.least_error)
                )
                .into()),
                shape = write_shape(&shape),
                plain_mean = numbers(&plain_mean)
            )
            .into())
        },
    )
}

// `NULL`, or the objection's `kind`, whether it is `fatal`, and the `place` from 1 of the setting or input that it names.
#[extendr]
fn rust_object(request: Robj, job: Robj) -> List {
    answer(&request, &job, |scenario: Scenario, _| {
        let Some(objection) = scenario.direct()?.objection(&scenario.starts()?, &scenario.schedule())? else {
            return Ok(r!(NULL));
        };
        let (kind, place) = match objection {
            Objection::Fixed(setting) => ("fixed", Some(setting)),
            Objection::Later => ("later", None),
            Objection::Events => ("events", None),
            Objection::Changing(input) => ("changing", Some(input)),
            Objection::OtherForcing(input) => ("other forcing", Some(input)),
            Objection::Unlike(input) => ("unlike", input),
            Objection::Unknown => ("unknown", None),
            Objection::Between => ("between", None),
        };
        let place = place.map_or(0.0, |place| place as f64 + 1.0);
        Ok(list!(kind = kind, place = place, fatal = objection.is_fatal()).into())
    })
}

extendr_module! {
    mod weighing;
    fn rust_weigh;
    fn rust_object;
}
