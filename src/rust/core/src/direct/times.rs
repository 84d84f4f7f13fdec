//! Reads a series between its times: by a local cubic, with the gaps between the parabolas nearby as its error.

/// A time this share of an interval from its end is that end.
const ROUNDING: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spot {
    At(usize),
    /// After this row, and before the next.
    Between {
        row: usize,
        age: f64,
    },
    Outside,
}

impl Spot {
    /// Of two rows at one age, it is the first: as in deSolve, a path shows the states before an event.
    pub fn of(ages: &[f64], age: f64) -> Self {
        let next = ages.partition_point(|known| *known < age).min(ages.len() - 1);
        let row = next.saturating_sub(1);
        let slack = ROUNDING * (ages[next] - ages[row]) + 1e-13 * age.abs();
        if (ages[next] - age).abs() <= slack {
            Self::At(next)
        } else if (age - ages[row]).abs() <= slack {
            Self::At(ages.partition_point(|known| *known < ages[row]))
        } else if ages[row] < age && age < ages[next] {
            Self::Between { row, age }
        } else {
            Self::Outside
        }
    }

    /// Those that it lies at or between.
    pub fn rows(self) -> std::ops::Range<usize> {
        match self {
            Self::At(row) => row..row + 1,
            Self::Between { row, .. } => row..row + 2,
            Self::Outside => 0..0,
        }
    }

    /// A series there, and the sd of the interpolation's error. One that is positive nearby is read on a log scale, if
    /// it is smoother so.
    #[inline]
    pub fn read(self, ages: &[f64], value: impl Fn(usize) -> f64) -> (f64, f64) {
        let Self::Between { row, age } = self else {
            return (self.rows().next().map_or(f64::NAN, value), 0.0);
        };
        let (mut at, mut values) = ([f64::NAN; 6], [f64::NAN; 6]);
        // No polynomial reaches across an event.
        let before = (row.saturating_sub(2)..row).rev().take_while(|outer| ages[*outer] < ages[outer + 1]);
        let after = (row + 2..ages.len().min(row + 4)).take_while(|outer| ages[outer - 1] < ages[*outer]);
        for near in before.chain([row, row + 1]).chain(after) {
            (at[near + 2 - row], values[near + 2 - row]) = (ages[near] - age, value(near));
        }
        let plain = cubic(at, values);
        if values.iter().any(|value| *value <= 0.0) {
            return plain;
        }
        let (log, error) = cubic(at, values.map(f64::ln));
        let logged = (log.exp(), error * values[2].max(values[3]).max(log.exp()));
        if logged.1 < plain.1 { logged } else { plain }
    }
}

/// The value at zero, which lies between the middle two of `at`. The outer values may be NaN. The error is such that a
/// jump between the middle two is within two sds.
fn cubic(at: [f64; 6], values: [f64; 6]) -> (f64, f64) {
    let slope = |i: usize| (values[i + 1] - values[i]) / (at[i + 1] - at[i]);
    let line = values[2] - at[2] * slope(2);
    let bend = |i: usize| at[2] * at[3] * (slope(i + 1) - slope(i)) / (at[i + 2] - at[i]);
    let (value, error) = match [bend(1), bend(2)] {
        [left, right] if left.is_nan() && right.is_nan() => {
            (line, 0.5 * (-at[2] * at[3]).sqrt() * slope(2).abs())
        }
        [only, other] | [other, only] if other.is_nan() => (line + only, 2.0 * only.abs()),
        [left, right] => (line + (at[4] * left - at[1] * right) / (at[4] - at[1]), (left - right).abs()),
    };
    // The middle parabolas agree on a peak that is symmetric, however sharp.
    (value, error.max(0.5 * (bend(0) - bend(1)).abs()).max(0.5 * (bend(2) - bend(3)).abs()))
}
