//! The ways to hold data out: not at all, by whole runs, or by blocks of a record.

use std::ops::Range;

use super::period::period;
use super::{Segment, ValidationSet};
use crate::policy::record::{
    BLOCKS, FOLDS, HORIZONS, LONGEST_RUN, LONGEST_WHOLE_RUN, MOST_SEGMENTS, SCORED_STEPS, STRETCH,
};
use crate::small::{extent, thin};
use crate::training::record::Record;
use crate::training::{Run, TrainingSet, scattered};

impl<'a> ValidationSet<'a> {
    /// Runs that the emulator of the whole training set follows. They may be new ones.
    pub fn of_runs(set: &'a TrainingSet, runs: &[Run<'a>]) -> Self {
        let segments = runs.iter().enumerate().map(|(unit, run)| whole(run, unit, 0)).collect();
        Self { segments, ..Self::by_run(set, &[], 0, &[]) }
    }

    /// Deals the `held_out` runs to at most so many folds. The `kept` ones are followed too, but learned from.
    pub fn by_run(set: &'a TrainingSet, held_out: &[usize], most_folds: usize, kept: &[usize]) -> Self {
        let folds = most_folds.min(held_out.len());
        let mut fold_of = vec![folds; set.whole_runs().len()];
        held_out.iter().enumerate().for_each(|(turn, &run)| fold_of[run] = turn % folds);
        let segment = |&run: &usize| whole(set.run(run), run, fold_of[run]);
        let mut segments: Vec<Segment> = held_out.iter().chain(kept).map(segment).collect();
        segments.sort_by_key(|segment| segment.fold);
        let groups = set.places.iter().map(|&(run, _)| (run, *fold_of.get(run).unwrap_or(&folds))).collect();
        Self { set, folds, segments, groups, stretches: Vec::new(), stops: Vec::new() }
    }

    /// Cuts a record, or each period of one that repeats itself, into `blocks`, which the folds take in turn.
    /// Every segment leaves room for `reach` earlier rows, so that all candidates face the same ones.
    pub fn by_block(
        set: &'a TrainingSet,
        record: &'a Record,
        reach: usize,
        blocks: usize,
        lead_in: bool,
    ) -> Self {
        let cuts = Cuts::new(record, reach, blocks);
        let longest = cuts.longest();
        let mut segments = Vec::new();
        for (horizon, power) in HORIZONS.into_iter().enumerate() {
            let length = (longest as f64).powf(power).round() as usize;
            let steps = if horizon == 0 {
                (FOLDS * LONGEST_RUN).min(BLOCKS * longest.max(128))
            } else {
                SCORED_STEPS
            };
            let count = (steps / length).clamp(blocks, MOST_SEGMENTS);
            segments.extend(
                cuts.segments(length, count).into_iter().map(|segment| Segment { horizon, ..segment }),
            );
        }
        // A driven system stays predictable however long it runs, and a slow drift shows only over all of it.
        if lead_in && record.inputs > 0 && record.values.nrows() <= LONGEST_WHOLE_RUN {
            segments.retain(|segment| segment.horizon > 0);
            segments.extend(cuts.whole_series());
        }
        segments.sort_by_key(|segment| segment.fold);
        let block_of = |&(run, step): &(usize, usize)| cuts.block(record.series[run].start + step);
        let groups = set.places.iter().map(block_of).map(|block| (block, block % FOLDS)).collect();
        let stretches = cuts.segments(longest.min(STRETCH), MOST_SEGMENTS);
        Self { set, folds: FOLDS, segments, groups, stretches, stops: record.stops.clone() }
    }
}

fn whole<'a>(run: &Run<'a>, unit: usize, fold: usize) -> Segment<'a> {
    Segment { run: run.clone(), origin: (unit, 0), fold, horizon: 0, unit }
}

struct Cuts<'a> {
    record: &'a Record<'a>,
    /// The rows that a segment may start from.
    starts: Vec<usize>,
    /// The first row of each block but the first.
    boundaries: Vec<usize>,
}

impl<'a> Cuts<'a> {
    fn new(record: &'a Record, reach: usize, blocks: usize) -> Self {
        let usable = record.series.iter().flat_map(|series| series.start + reach..series.end - 1);
        let starts: Vec<usize> = usable.filter(|&row| record.has_states(row)).collect();
        let boundaries = match period(record) {
            Some(period) => (1..)
                .map(|block| block * period / blocks)
                .take_while(|&row| row < record.values.nrows())
                .collect(),
            None => thin(&starts, blocks).into_iter().skip(1).collect(),
        };
        Self { record, starts, boundaries }
    }

    fn block(&self, row: usize) -> usize {
        self.boundaries.partition_point(|&boundary| boundary <= row)
    }

    fn last_row(&self, start: usize) -> usize {
        self.record.series[self.record.series_of(start)].end - 1
    }

    /// The steps from the first start of each series to its end.
    fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts
            .chunk_by(|a, b| self.last_row(*a) == self.last_row(*b))
            .map(|starts| starts[0]..self.last_row(starts[0]))
    }

    fn longest(&self) -> usize {
        let (total, longest) =
            self.spans().fold((0, 1), |(total, longest), span| (total + span.len(), span.len().max(longest)));
        total.div_ceil(FOLDS).min(longest).clamp(1, LONGEST_RUN)
    }

    fn segment(&self, steps: Range<usize>, fold: usize) -> Segment<'a> {
        let series = self.record.series_of(steps.start);
        let origin = (series, steps.start - self.record.series[series].start);
        Segment { run: self.record.free_run(steps), origin, fold, horizon: 0, unit: fold }
    }

    /// Up to `count` of the runs of this length that follow each other and stay within a block.
    fn segments(&self, length: usize, count: usize) -> Vec<Segment<'a>> {
        let mut all: Vec<Range<usize>> = Vec::new();
        for &start in &self.starts {
            let boundary = self.boundaries.get(self.block(start)).copied().unwrap_or(usize::MAX);
            let steps = start..(start + length).min(self.last_row(start)).min(boundary);
            if all.last().is_none_or(|last| start >= last.end)
                && steps.clone().any(|row| self.record.has_states(row + 1))
            {
                all.push(steps);
            }
        }
        thin(&all, count)
            .into_iter()
            .map(|steps| self.segment(steps.clone(), self.block(steps.start) % FOLDS))
            .collect()
    }

    /// For each series and fold, a run from the series' start that is scored in that fold's blocks.
    fn whole_series(&self) -> impl Iterator<Item = Segment<'a>> {
        self.spans().flat_map(|span| (0..FOLDS).map(move |fold| (span.clone(), fold))).filter_map(
            |(span, fold)| {
                let scored: Vec<usize> =
                    (1..=span.len()).filter(|row| self.block(span.start + row - 1) % FOLDS == fold).collect();
                let segment = self.segment(span.start..span.start + scored.last()?, fold);
                Some(Segment { run: Run { scored, ..segment.run }, ..segment })
            },
        )
    }
}

/// The runs to keep and those to hold out, scattered. A run that alone marks an end of a range would then be an
/// extrapolation, which a prediction within the ranges is not. So those are kept, if they are fewer than a third.
pub fn split_runs(set: &TrainingSet) -> (Vec<usize>, Vec<usize>) {
    let runs = set.whole_runs();
    let mut outer = vec![false; runs.len()];
    for column in 0..set.states() + set.inputs() {
        let first = |run: &usize| runs[*run].start.latest(column);
        let (lower, upper) = extent((0..runs.len()).map(|run| first(&run)));
        for end in [lower, upper] {
            if let [run] = (0..runs.len()).filter(|run| first(run) == end).collect::<Vec<_>>()[..] {
                outer[run] = true;
            }
        }
    }
    let few = 3 * outer.iter().filter(|outer| **outer).count() < runs.len();
    scattered(runs.len()).into_iter().partition(|&run| few && outer[run])
}
