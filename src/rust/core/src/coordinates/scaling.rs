//! Maps each variable to a range of 1 around 0.

use faer::{Mat, MatRef};

use crate::small::extent;

#[derive(Clone, Debug, Default)]
pub struct Scaling {
    pub centre: Vec<f64>,
    pub range: Vec<f64>,
}

impl Scaling {
    /// A variable a column.
    pub fn of(values: MatRef<'_, f64>) -> Self {
        let mut scaling = Self::default();
        values.col_iter().for_each(|column| scaling.push(column.iter().copied()));
        scaling
    }

    /// Leaves so many variables as they are.
    pub fn identity(variables: usize) -> Self {
        Self { centre: vec![0.0; variables], range: vec![1.0; variables] }
    }

    /// Adds a variable that takes these values. Missing ones are passed over, and a variable that is constant,
    /// but for rounding, is scaled by its own size.
    pub fn push(&mut self, values: impl Iterator<Item = f64>) {
        let (lower, upper) = extent(values);
        let varies = upper - lower > 16.0 * f64::EPSILON * upper.abs();
        self.centre.push(0.5 * lower + 0.5 * upper);
        self.range.push(if varies {
            upper - lower
        } else {
            Some(upper.abs()).filter(|size| *size > 0.0).unwrap_or(1.0)
        });
    }

    #[inline]
    pub fn to_unit(&self, variable: usize, value: f64) -> f64 {
        (value - self.centre[variable]) / self.range[variable]
    }

    #[inline]
    pub fn to_natural(&self, variable: usize, unit: f64) -> f64 {
        self.centre[variable] + unit * self.range[variable]
    }

    pub fn is_valid(&self, variables: usize) -> bool {
        [self.centre.len(), self.range.len()] == [variables; 2]
            && self.centre.iter().chain(&self.range).all(|value| value.is_finite())
            && self.range.iter().all(|range| *range > 0.0)
    }

    pub fn unit_matrix(&self, values: MatRef<'_, f64>) -> Mat<f64> {
        Mat::from_fn(values.nrows(), values.ncols(), |row, variable| {
            self.to_unit(variable, values[(row, variable)])
        })
    }
}
