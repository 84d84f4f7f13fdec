//! Chooses the steps for an ODE: the user's times, halved wherever a path bends too much within one.
//!
//! The map of a step that hides a whole transient is too steep to learn, and says nothing of the times inside.

use faer::MatRef;

use crate::signals::Signals;
use crate::small::extent;

/// Within a step, a path may leave its chord by this share of its range.
const BEND: f64 = 0.1;
/// How many times the interval after a restart is halved towards it, where stiff transients lie.
const GRADES: i32 = 24;

/// The times at which to solve, so that `plan` can see inside each interval of `knots`: up to about `most`.
/// `restarts` are the start, the events and the signals' jumps, which are all among the knots.
pub fn dense_times(knots: &[f64], restarts: &[f64], most: usize) -> Vec<f64> {
    let intervals = knots.len() - 1;
    let parts = (4096 / intervals).max(16).min(most / intervals).max(1);
    let parts = 1usize << parts.ilog2();
    let mut times = vec![knots[0]];
    for ends in knots.windows(2) {
        let grades =
            if restarts.binary_search_by(|time| time.total_cmp(&ends[0])).is_ok() { GRADES } else { 0 };
        let graded = (0..grades)
            .rev()
            .flat_map(|grade| [0.5, 0.75].map(|share| share * 0.5f64.powi(grade) / parts as f64));
        for share in graded.chain((1..parts).map(|part| part as f64 / parts as f64)) {
            let time = ends[0] + share * (ends[1] - ends[0]);
            if time - times[times.len() - 1] > 1e-12 * time.abs() {
                times.push(time);
            }
        }
        times.push(ends[1]);
    }
    times
}

pub struct Grid {
    pub knots: Vec<f64>,
    /// The shortest step that halving made, or infinity.
    pub shortest: f64,
}

/// `solutions` are at `times`, which come from `dense_times` with each event's time given twice.
/// A bend is judged against each state's range, or its least size if that is larger.
pub fn plan(
    knots: &[f64],
    restarts: &[f64],
    (times, solutions): (&[f64], &[MatRef<'_, f64>]),
    least_sizes: &[f64],
    signals: &Signals,
    most: usize,
) -> Grid {
    let size = |(column, least): (faer::ColRef<'_, f64>, &f64)| {
        let (lower, upper) = extent(column.iter().copied());
        (upper - lower).max(1e-3 * upper.abs()).max(*least).max(f64::MIN_POSITIVE)
    };
    let rows = |ends: &[f64]| {
        (times.partition_point(|t| *t <= ends[0]) - 1, times.partition_point(|t| *t < ends[1]))
    };
    let mut needs = Vec::new();
    for &values in solutions {
        let sizes = values.col_iter().zip(least_sizes).map(size).collect();
        let solution = Solution { times, values, sizes, signals };
        knots.windows(2).for_each(|ends| solution.halve(rows(ends), ends[1] - ends[0], &mut needs));
    }

    // Other parameters move a spike, and the more so the later it is. So a short step spreads to the times from
    // half to twice as long after the latest restart.
    let spread = |&(from, to, length): &(f64, f64, f64)| {
        let latest = restarts.partition_point(|time| *time <= from) - 1;
        let (origin, end) = (restarts[latest], restarts.get(latest + 1).copied().unwrap_or(f64::INFINITY));
        (origin + 0.5 * (from - origin), end.min(origin + 2.0 * (to - origin)), length)
    };
    let needs: Vec<(f64, f64, f64)> = needs.iter().map(spread).collect();
    let mut floor = 0.0;
    loop {
        let mut grid = Grid { knots: vec![knots[0]], shortest: f64::INFINITY };
        if knots.windows(2).all(|ends| grid.extend(ends[0], ends[1], &needs, floor, most.max(knots.len()))) {
            return grid.evened(knots, most);
        }
        // Too many steps: give up the shortest, which leaves a harder map that validation will judge.
        floor = 2.0 * floor.max(grid.shortest.min(knots[knots.len() - 1] - knots[0]));
    }
}

impl Grid {
    /// Steps of one length are much easier to learn, so the shortest is used throughout if that adds few.
    fn evened(self, knots: &[f64], most: usize) -> Self {
        let (mut even, everywhere) =
            (Self { knots: vec![knots[0]], shortest: f64::INFINITY }, [(f64::MIN, f64::MAX, self.shortest)]);
        let most = most.min(self.knots.len() * 3 / 2);
        if knots.windows(2).all(|ends| even.extend(ends[0], ends[1], &everywhere, 0.0, most)) {
            even
        } else {
            self
        }
    }

    fn extend(&mut self, from: f64, to: f64, needs: &[(f64, f64, f64)], floor: f64, most: usize) -> bool {
        let half = 0.5 * (to - from);
        let too_long =
            |&(first, last, length): &(f64, f64, f64)| first < to && last > from && half > 0.7 * length;
        if half < floor || !needs.iter().any(too_long) {
            self.knots.push(to);
            return self.knots.len() <= most;
        }
        self.shortest = self.shortest.min(half);
        self.extend(from, from + half, needs, floor, most) && self.extend(from + half, to, needs, floor, most)
    }
}

struct Solution<'a> {
    times: &'a [f64],
    values: MatRef<'a, f64>,
    sizes: Vec<f64>,
    signals: &'a Signals,
}

impl Solution<'_> {
    /// Lists the start, end and length of each gentle part of these rows that is shorter than `whole`.
    fn halve(&self, (first, last): (usize, usize), whole: f64, needs: &mut Vec<(f64, f64, f64)>) {
        let (from, to) = (self.times[first], self.times[last]);
        if last - first > 1 && self.bends(first, last) {
            let middle = self
                .times
                .partition_point(|time| *time < from + 0.499 * (to - from))
                .clamp(first + 1, last - 1);
            self.halve((first, middle), whole, needs);
            self.halve((middle, last), whole, needs);
        } else if to - from < whole {
            needs.push((from, to, to - from));
        }
    }

    fn bends(&self, first: usize, last: usize) -> bool {
        let (from, to) = (self.times[first], self.times[last]);
        let share = |row: usize| (self.times[row] - from) / (to - from);
        let state_bends = |(column, size): (faer::ColRef<'_, f64>, &f64)| {
            let chord = |row: usize| column[first] + share(row) * (column[last] - column[first]);
            (first + 1..last).any(|row| (column[row] - chord(row)).abs() > BEND * size)
        };
        let signal_bends = |signal: usize| {
            let (mean, tilt) = self.signals.mean_and_tilt(signal, from, to);
            let line = |row: usize| mean + tilt * (share(row) - 0.5);
            (first + 1..last)
                .any(|row| (self.signals.value(signal, self.times[row]) - line(row)).abs() > BEND)
        };
        self.values.col_iter().zip(&self.sizes).any(state_bends)
            || (0..self.signals.count()).any(signal_bends)
    }
}
