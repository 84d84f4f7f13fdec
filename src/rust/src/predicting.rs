//! Paths: predicted, drawn, and analysed.

use dynemurs_core::changepoint;
use dynemurs_core::coordinates::Warp;
use dynemurs_core::diagnostics::{Paths, widest_sds};
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::MatRef;
use dynemurs_core::propagate::{Alert, Closure, Method, Report};
use extendr_api::prelude::*;

use crate::call::answer;
use crate::convert::{blank, counts, matrix, missing, numbers, slice_of};
use crate::diagnosing::diagnose;
use crate::read::{Fields, Matrix, Numbers, from_r};
use crate::scenario::Scenario;
use crate::stored::read_warp;

/// A mean path of more cells than this would spend much of its time on filling its sds with NA.
const SMALL_PATH: usize = 2000;

from_r! {
    struct Predict {
        method: String,
        /// Of the whole ensemble, of which this request may be a piece.
        paths: usize,
        correlated: Option<bool>,
        draws: Option<usize>,
        seed: Option<u64>,
        /// Asks for the ends of a single path's band.
        quantile: Option<f64>,
        /// What multiplies each column's sd.
        sd_shares: Option<Vec<f64>>,
        shape: Fields,
        /// Asks for diagnostics.
        assessment: Option<Matrix>,
    }

    struct Simulate { draws: usize, seed: u64, shape: Fields }

    /// `columns` has a row for each column of the path: the offset and the floor of its scale, and its span.
    struct Band { mean: Numbers, sd: Numbers, columns: Matrix, quantile: f64 }

    struct ChangePoints { series: Numbers, single: bool }
}

impl Predict {
    fn method(&self) -> Result<Method> {
        Ok(match (self.method.as_str(), self.correlated, self.draws.zip(self.seed)) {
            ("mean", ..) => Method::mean_of(self.paths),
            ("path", ..) => Method::Path,
            ("paper", ..) => Method::Moments(Closure::Paper),
            ("moments", Some(correlated), _) => Method::Moments(Closure::Exact { correlated }),
            ("mc", Some(correlated), Some((draws, seed))) => {
                Method::Moments(Closure::MonteCarlo { correlated, draws, seed })
            }
            (other, ..) => {
                return Err(Error::Invalid(format!("the method {other} is unknown or incomplete")));
            }
        })
    }
}

/// A row an alert: the path, the kind (left the region, uninformative, diverged), the step and the state.
fn alerts(reports: &[Report]) -> Robj {
    let mut table = Vec::new();
    for (run, report) in reports.iter().enumerate() {
        for (kind, event) in
            [report.left_region, report.uninformative, report.diverged].into_iter().enumerate()
        {
            if let Some(Alert { step, state }) = event {
                table.extend([run + 1, kind + 1, step, state + 1].map(|value| value as f64));
            }
        }
    }
    matrix(MatRef::from_row_major_slice(&table, table.len() / 4, 4))
}

/// Sets the attributes here, because R would copy an array that a list holds in order to set them.
fn shaped(mut array: Robj, shape: &Fields) -> Result<Robj> {
    for (name, value) in shape.entries() {
        array.set_attrib(*name, value).map_err(|error| Error::Invalid(error.to_string()))?;
    }
    Ok(array)
}

#[extendr]
fn rust_predict(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, request): (Scenario, Predict), context| {
        let (predictor, starts, schedule) = (scenario.predictor()?, scenario.starts()?, scenario.schedule());
        let (method, size) = (request.method()?, schedule.keep.len() * predictor.columns() * starts.len());
        let without_sd = !method.has_band() && (starts.len() > 1 || size > SMALL_PATH);
        let (mut mean, mut sd) = (blank(size), if without_sd { missing(size) } else { blank(size) });
        let out = (slice_of(&mut mean), if without_sd { &mut [] } else { slice_of(&mut sd) });
        let reports = predictor.predict(method, &starts, &schedule, out, context)?;
        let is_own_error = matches!(method, Method::Path) && starts[0].covariance.is_none();
        let spread =
            is_own_error.then(|| widest_sds(slice_of(&mut sd), schedule.keep.len(), predictor.columns()));
        if let Some(shares) = request.sd_shares.as_ref().filter(|_| method.has_band()) {
            for (column, share) in
                slice_of(&mut sd).chunks_mut(schedule.keep.len()).zip(shares.iter().cycle())
            {
                column.iter_mut().filter(|sd| !sd.is_nan()).for_each(|sd| *sd *= share);
            }
        }
        let finding = request.assessment.as_ref().map(|table| {
            let (mean, sd) =
                (&*slice_of(&mut mean), if method.has_band() { &*slice_of(&mut sd) } else { &[] });
            let paths = Paths { predictor: &*predictor, starts: &starts, schedule: &schedule, mean, sd };
            diagnose(&paths, table.view(), context.part(0.0))
        });
        let finding = finding.transpose()?.unwrap_or(r!(NULL));
        let shaped = |array: Robj| shaped(array, &request.shape);
        let [lower, upper] = match request.quantile {
            Some(_) if !method.has_band() => [sd.clone(), sd.clone()],
            Some(quantile) => {
                let (mut lower, mut upper) = (blank(size), blank(size));
                let ends = (slice_of(&mut lower), slice_of(&mut upper));
                predictor.band(quantile, slice_of(&mut mean), slice_of(&mut sd), ends);
                [shaped(lower)?, shaped(upper)?]
            }
            None => [r!(NULL), r!(NULL)],
        };
        let (mean, sd) = (shaped(mean)?, shaped(sd)?);
        Ok(list!(
            mean = mean,
            sd = sd,
            lower = lower,
            upper = upper,
            alerts = alerts(&reports),
            spread = spread.map_or(r!(NULL), |spread| numbers(&spread)),
            finding = finding
        )
        .into())
    })
}

#[extendr]
fn rust_simulate(request: Robj, job: Robj) -> List {
    answer(&request, &job, |(scenario, Simulate { draws, seed, shape }): (Scenario, _), context| {
        let (predictor, start, schedule) =
            (scenario.predictor()?, scenario.starts()?[0], scenario.schedule());
        let mut paths = blank(schedule.keep.len() * predictor.columns() * draws);
        let reports = predictor.simulate(start, &schedule, (draws, seed), slice_of(&mut paths), context)?;
        Ok(list!(paths = shaped(paths, &shape)?, alerts = alerts(&reports)).into())
    })
}

// The ends of the band of a path that is known already.
#[extendr]
fn rust_band(request: Robj, job: Robj) -> List {
    answer(&request, &job, |Band { mean, sd, columns, quantile }, _| {
        let columns = columns.view();
        let fits = columns.ncols() == 4 && mean.len().checked_rem(columns.nrows()) == Some(0);
        require(fits && sd.len() == mean.len(), "its held-out runs do not match its columns")?;
        let columns = columns.row_iter().map(|row| (read_warp([row[0], row[1]]), (row[2], row[3])));
        let (mut lower, mut upper) = (blank(mean.len()), blank(mean.len()));
        Warp::bands(columns, quantile, (&mean, &sd), (slice_of(&mut lower), slice_of(&mut upper)));
        Ok(list!(lower = lower, upper = upper).into())
    })
}

#[extendr]
fn rust_change_points(request: Robj, job: Robj) -> List {
    answer(&request, &job, |ChangePoints { series, single }, context| {
        Ok(if single {
            counts(changepoint::amoc(&series))
        } else {
            counts(changepoint::pelt(&series, context)?)
        })
    })
}

extendr_module! {
    mod predicting;
    fn rust_predict;
    fn rust_simulate;
    fn rust_band;
    fn rust_change_points;
}
