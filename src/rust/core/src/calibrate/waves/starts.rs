//! Points from which a climb may start.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::runs::Runs;
use crate::context::Context;
use crate::design::maximin_hypercube;
use crate::error::Result;
use crate::random::Stream;

/// Some runs with their relative errors, the least first.
pub fn by_error(runs: &Runs, chosen: impl Iterator<Item = usize>) -> Vec<(f64, usize)> {
    let mut errors: Vec<(f64, usize)> = chosen.map(|run| (runs.relative_error(run), run)).collect();
    errors.sort_by(|a, b| a.0.total_cmp(&b.0));
    errors
}

/// A run with two unknowns exchanged, for a few of the pairs whose ranges allow that. Rates in a chain can often trade
/// places, which makes a mode whose basin may be small.
pub fn swapped(runs: &Runs, run: usize, random: &mut Stream) -> Vec<Vec<f64>> {
    let (priors, own) = (&runs.likelihood.priors, &runs.all[run].shares);
    let swap = |(i, j): (usize, usize)| {
        let mut shares = own.clone();
        shares[i] = priors[i].share_of(priors[j].natural_at(own[j]));
        shares[j] = priors[j].share_of(priors[i].natural_at(own[i]));
        shares.iter().all(|share| 0.0 < *share && *share < 1.0).then_some(shares)
    };
    let mut all: Vec<Vec<f64>> =
        (0..own.len()).flat_map(|j| (0..j).map(move |i| (i, j))).filter_map(swap).collect();
    all.shuffle(random);
    all.truncate(2 * own.len());
    all
}

/// A Latin hypercube, of which every other point follows the priors and the rest the ranges.
pub fn scout(runs: &Runs, count: usize, random: &mut Stream, context: Context) -> Result<Vec<Vec<f64>>> {
    let design = maximin_hypercube(count, runs.unknowns, random.random(), context.part(0.0))?;
    let share = |row: usize, j: usize| match row % 2 {
        0 => design[(row, j)],
        _ => runs.likelihood.priors[j].quantile(design[(row, j)]),
    };
    Ok((0..count).map(|row| (0..runs.unknowns).map(|j| share(row, j)).collect()).collect())
}
