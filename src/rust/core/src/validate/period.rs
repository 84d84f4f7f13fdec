//! Whether a record repeats itself, as an experiment does that plays one input several times.
//!
//! A stretch of it is not unseen while its copies are fitted, and a model that only recalls them would win.

use crate::policy::record::{ALIKE, PARTED, SHORTEST_PERIOD};
use crate::small::mean;
use crate::training::record::Record;

/// The pairs of rows that are compared at each distance.
const SAMPLE: usize = 128;

/// The rows after which the inputs and the states first all repeat.
pub fn period(record: &Record) -> Option<usize> {
    if record.inputs == 0 {
        return None;
    }
    let rows = record.values.nrows();
    let with_variance = |column: usize| {
        let values = record.bridged.col_as_slice(column);
        let centre = mean(values.iter().copied());
        (values, mean(values.iter().map(|value| (value - centre).powi(2))))
    };
    let columns: Vec<(&[f64], f64)> = (0..record.states + record.inputs).map(with_variance).collect();
    // Steps of the golden ratio fall in with no period.
    let places: Vec<f64> = (0..SAMPLE).map(|index| (0.618_033_988_749_895 * index as f64).fract()).collect();
    let unlike = |distance: usize| {
        let of_column = |(values, variance): &(&[f64], f64)| {
            let firsts = places.iter().map(|place| (place * (rows - distance) as f64) as usize);
            mean(firsts.map(|row| (values[row + distance] - values[row]).powi(2))) / (2.0 * variance)
        };
        columns.iter().map(of_column).fold(0.0, f64::max)
    };
    // The second period may be incomplete. A finer search than this would cost more than the fit of a long record.
    let distances = std::iter::successors(Some(1), |distance| Some(distance + 1 + distance / 20_000));
    let by_distance = distances.take_while(|distance| 3 * distance <= 2 * rows).map(|own| (own, unlike(own)));
    let dip = by_distance
        .skip_while(|(_, share)| *share < PARTED)
        .skip_while(|(_, share)| *share > ALIKE)
        .take_while(|(_, share)| *share < PARTED);
    dip.min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(period, _)| period)
        .filter(|period| *period >= SHORTEST_PERIOD)
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;

    fn period_of(value: impl Fn(usize, usize) -> f64) -> Option<usize> {
        period(&Record::new(Mat::from_fn(1000, 2, value).as_ref(), 1, 1, &[1000]).unwrap())
    }

    fn chirp(row: usize, column: usize) -> f64 {
        (1e-3 * (row * row) as f64 + column as f64).sin()
    }

    #[test]
    fn only_a_long_repeat_of_every_column_is_a_period() {
        assert_eq!(period_of(|row, column| chirp(row % 237, column) + 0.05 * chirp(7 * row, 0)), Some(237));
        assert_eq!(period_of(chirp), None);
        assert_eq!(period_of(|row, column| chirp(if column == 0 { row } else { row % 237 }, column)), None);
        assert_eq!(period_of(|row, column| chirp(5 * (row % 24), column)), None);
        assert_eq!(period_of(|row, _| row as f64), None);
    }
}
