//! Weighs the stepwise emulator against the direct one and their blend, on runs that none of them has seen.

use faer::Mat;

pub use super::direct::Scatter;
use super::direct::{Learned, learn};
use crate::context::Context;
use crate::direct::Direct;
use crate::direct::times::Spot;
use crate::error::{Result, require};
use crate::kernel::Family;
use crate::policy::direct::{MOST_ANALOGUES, SLACK, STRATEGY_GAIN};
use crate::policy::search::AMPLE;
use crate::small::{mean, sum};
use crate::strategy::Strategy;
use crate::strategy::blend::{Share, blended_scale};
use crate::strategy::shape::Shape;
use crate::training::TrainingSet;
use crate::training::ensemble::Ensemble;
use crate::training::profile::with_floors;
use crate::validate::Errors;
use crate::validate::band::{HeldOut, Validated, scale_bands};

pub struct Request<'a> {
    pub set: &'a TrainingSet<'a>,
    /// As `Goal::kinds`, but for the outputs too.
    pub kinds: &'a [usize],
    /// The kernels that a direct emulator may have.
    pub families: &'a [Family],
    /// Without it, one is fitted only to measure the scatter of replicates.
    pub wants_direct: bool,
    /// For a first look at its error.
    pub hasty: bool,
    pub most_runs: usize,
    /// Its held-out paths are of the set's whole runs.
    pub stepwise: Option<&'a Validated<()>>,
}

pub struct Strategies {
    /// The best first.
    pub ranking: Vec<Strategy>,
    pub direct: Option<Validated<Direct>>,
    pub blend: Option<Validated<Vec<Share>>>,
    pub shape: Shape,
    /// Each column's error if a run were predicted by the mean of the others.
    pub plain_mean: Vec<f64>,
    pub scatter: Option<Scatter>,
}

pub fn weigh(request: &Request, context: Context) -> Result<Strategies> {
    let Request { set, kinds, families, stepwise, .. } = *request;
    let matches = |own: &Validated<()>| {
        let fits = |path: &HeldOut| {
            let rows = set.whole_runs().get(path.origin.0).map_or(0, |run| run.truth.nrows());
            let shape = (path.rows.len(), kinds.len());
            rows > 0
                && path.rows.iter().all(|row| *row < rows)
                && [&path.truth, &path.mean, &path.sd].map(Mat::shape) == [shape; 3]
        };
        [own.error.len(), own.sizes.len()] == [kinds.len(); 2] && own.held_out.iter().all(fits)
    };
    require(
        kinds.len() == set.sizes.len() && stepwise.is_none_or(matches),
        "its runs do not match its columns",
    )?;
    let (tolerance, sizes) = (set.goal.tolerance, with_floors(set.sizes.clone(), kinds));
    let judged: Vec<usize> =
        stepwise.iter().flat_map(|own| &own.held_out).map(|path| path.origin.0).collect();
    let ensemble = Ensemble::new(set, &judged, request.most_runs)?;
    let (mut direct, mut blend, mut scatter) = (None, None, None);
    let has_replicates = ensemble.units.windows(2).any(|pair| pair[0] == pair[1]);
    let wanted = (request.wants_direct || has_replicates) && !families.is_empty();
    let learned = wanted.then(|| learn(&ensemble, (kinds, &sizes), (families, request.hasty), context));
    if let Some(mut learned) = learned.transpose()?.flatten() {
        let validated = learned.validate(context)?;
        scatter = learned.scatter(&validated.error);
        // A blend takes as long as both, which only a fit that misses its tolerance should pay.
        let inaccurate =
            stepwise.filter(|own| request.wants_direct && own.worst().min(validated.worst()) > tolerance);
        blend = inaccurate.and_then(|stepwise| stack(&learned, stepwise));
        direct = request.wants_direct.then(|| validated.with(learned.direct));
    }
    let rank = |errors: &[f64]| (errors.iter().any(|error| *error > tolerance), score(errors, tolerance));
    let mut ranked: Vec<_> = stepwise.map(|own| (rank(&own.error), Strategy::Stepwise)).into_iter().collect();
    // Steps answer every request, with paths that agree with each other. So they stay unless there is much to gain.
    let ample = stepwise.is_some_and(|own| own.worst() <= AMPLE * tolerance);
    let handicapped = |(misses, score): (bool, f64)| (misses || ample, score + STRATEGY_GAIN);
    ranked.extend(direct.as_ref().map(|own| (handicapped(rank(&own.error)), Strategy::Direct)));
    ranked.sort_by(|a, b| a.0.0.cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1)));
    let ranking = blend.iter().map(|_| Strategy::Blend).chain(ranked.iter().map(|own| own.1)).collect();
    let slack = |column: usize| {
        stepwise.map_or(0.0, |own| (SLACK * own.error[column]).max(tolerance) * own.sizes[column])
    };
    Ok(Strategies {
        ranking,
        direct,
        blend,
        shape: set.shape(slack),
        plain_mean: plain_mean(&ensemble, &sizes),
        scatter,
    })
}

/// A log of the error, half of it for the worst column and half for the typical one. Errors well within the
/// tolerance earn little more credit.
fn score(errors: &[f64], tolerance: f64) -> f64 {
    let log = |error: &f64| error.min(1e3).hypot(AMPLE * tolerance).ln();
    0.5 * (errors.iter().map(log).fold(f64::NEG_INFINITY, f64::max) + mean(errors.iter().map(log)))
}

/// The blend with the least squared error, if it is clearly better than the direct path. It need only match the stepwise
/// one, whose rare runaways it holds back, and there a better band counts as much as a smaller error. Each run is judged
/// with the weights that the others give.
fn stack(learned: &Learned, stepwise: &Validated<()>) -> Option<Validated<Vec<Share>>> {
    let (ensemble, columns) = (learned.ensemble, &learned.direct.columns);
    let with_direct = |own: &'_ HeldOut| {
        let index = ensemble.runs[..learned.held()].iter().position(|run| *run == own.origin.0)?;
        Some((ensemble.units[index], learned.held_out(index, own.rows.clone())))
    };
    let pairs: Vec<_> = stepwise.held_out.iter().filter_map(|own| Some((own, with_direct(own)?))).collect();
    let mut reaches = vec![0.0f64; columns.len()];
    for index in 0..learned.held() {
        let HeldOut { truth, mean, .. } = learned.held_out(index, ensemble.run(index).path_rows().collect());
        for (reach, misses) in reaches.iter_mut().zip((truth - mean).col_iter()) {
            *reach = misses.iter().fold(*reach, |most, miss| most.max(miss.abs()));
        }
    }
    let blended = |pair: usize, weight: &dyn Fn(usize) -> f64| {
        let (own, (_, direct)) = &pairs[pair];
        let at = |row: usize, column: usize| {
            let parts = [*own, direct].map(|path| (path.mean[(row, column)], path.sd[(row, column)]));
            Share { weight: weight(column), reach: reaches[column], factor: 1.0 }.blend(parts[0], parts[1])
        };
        let (rows, count) = direct.truth.shape();
        let (mean, sd) =
            (Mat::from_fn(rows, count, |i, j| at(i, j).0), Mat::from_fn(rows, count, |i, j| at(i, j).1));
        HeldOut { origin: own.origin, rows: own.rows.clone(), truth: direct.truth.clone(), mean, sd }
    };
    // For each run and column, the two sums whose ratio is the weight of least squares.
    let sums = |pair: usize| {
        let (far, direct) = (blended(pair, &|_| 1.0).mean, &pairs[pair].1.1);
        let of_column = |j: usize| {
            let terms = (0..far.nrows())
                .map(|i| (direct.truth[(i, j)] - direct.mean[(i, j)], far[(i, j)] - direct.mean[(i, j)]));
            terms
                .filter(|(miss, _)| !miss.is_nan())
                .fold((0.0, 0.0), |sums, (miss, gap)| (sums.0 + miss * gap, sums.1 + gap * gap))
        };
        (0..columns.len()).map(of_column).collect::<Vec<(f64, f64)>>()
    };
    let (sums, units): (Vec<_>, Vec<usize>) =
        (0..pairs.len()).map(|pair| (sums(pair), pairs[pair].1.0)).unzip();
    let weights = |without: Option<usize>| {
        let total = |part: &dyn Fn(usize) -> f64| {
            sum(pairs.len(), |pair| if Some(units[pair]) == without { 0.0 } else { part(pair) })
        };
        let weight = |j: usize| {
            (total(&|pair| sums[pair][j].0) / total(&|pair| sums[pair][j].1).max(1e-300)).clamp(0.0, 1.0)
        };
        (0..columns.len()).map(weight).collect::<Vec<f64>>()
    };
    let of_others = |pair: usize| {
        let weights = weights(Some(units[pair]));
        blended(pair, &|column| weights[column])
    };
    let mut held_out: Vec<HeldOut> = (0..pairs.len()).map(of_others).collect();
    let errors = |paths: &mut dyn Iterator<Item = &HeldOut>| {
        paths.map(|path| path.misses(learned.sizes)).sum::<Errors>().known()
    };
    let (error, tolerance) = (errors(&mut held_out.iter()), ensemble.set.goal.tolerance);
    let parts =
        [errors(&mut pairs.iter().map(|pair| pair.0)), errors(&mut pairs.iter().map(|pair| &pair.1.1))];
    let [over_steps, over_direct] = parts.map(|part| score(&part, tolerance) - score(&error, tolerance));
    if pairs.len() < 3 || over_direct < STRATEGY_GAIN {
        return None;
    }
    let (factors, coverage) =
        scale_bands(&mut held_out, &units, &columns.iter().map(blended_scale).collect::<Vec<_>>());
    let of_bands = |paths: &mut dyn Iterator<Item = &HeldOut>| {
        let roots = paths.map(|path| path.interval_scores(learned.sizes)).sum::<Errors>().known();
        score(&Vec::from_iter(roots.iter().map(|root| root * root)), tolerance)
    };
    let over_band = of_bands(&mut pairs.iter().map(|pair| pair.0)) - of_bands(&mut held_out.iter());
    if over_steps + over_band.max(0.0) < -STRATEGY_GAIN {
        return None;
    }
    let model = weights(None)
        .into_iter()
        .zip(reaches)
        .zip(factors)
        .map(|((weight, reach), factor)| Share { weight, reach, factor })
        .collect();
    Some(Validated { model, error, coverage, sizes: learned.sizes.to_vec(), held_out })
}

fn plain_mean(ensemble: &Ensemble, sizes: &[f64]) -> Vec<f64> {
    let (ages, count) = (&ensemble.ages, ensemble.runs.len());
    let spots = |index: usize| {
        let run = ensemble.run(index);
        run.scored_rows().map(|row| (row, Spot::of(ages, run.schedule.age(row)))).collect::<Vec<_>>()
    };
    let spots: Vec<_> = (0..count.min(MOST_ANALOGUES)).map(spots).collect();
    let of_column = |(column, size): (usize, &f64)| {
        let means: Vec<f64> =
            ensemble.series(&[column]).col_iter().map(|all| mean(all.iter().copied())).collect();
        let squares = spots.iter().enumerate().flat_map(|(index, spots)| {
            let (truth, means) = (ensemble.run(index).truth, &means);
            spots
                .iter()
                .map(move |(row, spot)| (truth[(*row, column)] - spot.read(ages, |row| means[row]).0).powi(2))
        });
        // The mean of the others is this much further from a run than that of all.
        mean(squares).sqrt() / size * count as f64 / (count - 1) as f64
    };
    sizes.iter().enumerate().map(of_column).collect()
}
