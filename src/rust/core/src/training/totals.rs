//! The totals that whole runs conserve.

use faer::Mat;

use super::TrainingSet;
use crate::coordinates::Totals;
use crate::policy::training::MOST_FOR_TOTALS;
use crate::small::identity;

/// Each step is compared with the state since the latest jump before it.
pub fn conserved(set: &TrainingSet) -> Totals {
    let (states, places, kinds, precision) =
        (set.states(), set.path_places(), &set.goal.kinds, set.goal.precision);
    let sizes: Vec<f64> =
        set.profiles[..states].iter().map(|profile| profile.magnitude().max(1e-300)).collect();
    let change = |place: usize, state: usize| {
        let (run, step) = (set.run(places[place].0), places[place].1);
        let jumps = run.schedule.jumps;
        let since =
            jumps[..jumps.partition_point(|jump| jump.step < step)].last().map_or(0, |jump| jump.step + 1);
        run.truth[(step + 1, state)] - run.truth[(since, state)]
    };
    if states <= MOST_FOR_TOTALS {
        return Totals::find(Mat::from_fn(places.len(), states, change).as_ref(), &sizes, precision);
    }
    let count = kinds.iter().max().map_or(0, |last| last + 1);
    let (mut changes, mut kind_sizes) = (Mat::zeros(places.len(), count), vec![0.0; count]);
    for (state, &kind) in kinds.iter().enumerate() {
        (0..places.len()).for_each(|place| changes[(place, kind)] += change(place, state));
        kind_sizes[kind] += sizes[state];
    }
    let found = if count <= MOST_FOR_TOTALS {
        Totals::find(changes.as_ref(), &kind_sizes, precision)
    } else {
        Totals::none()
    };
    let is_still = |kind: &usize| changes.col(*kind).norm_max() <= precision * kind_sizes[*kind];
    let still: Vec<usize> = (0..count.min(MOST_FOR_TOTALS)).filter(is_still).collect();
    let weight = |state: usize, total: usize| match still.get(total) {
        Some(&kind) => identity(kind, kinds[state]),
        None => found.weights[(kinds[state], total - still.len())],
    };
    Totals { weights: Mat::from_fn(states, still.len() + found.count(), weight), sizes }
}
