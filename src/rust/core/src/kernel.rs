//! Correlation functions, as products over the columns.
//!
//! They return the *excess* k - 1. Smooth maps have long length-scales, where k is so close to 1 that
//! k itself would lose the digits that matter.

use faer::{Mat, MatRef};

use crate::simd::{Isa, LANES, Lanes, Simd, Vector, dispatch, pack_rows, splat};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Family {
    /// exp(-d^2 / theta)
    #[default]
    Gaussian,
    /// (1 + r + r^2 / 3) exp(-r) with r = sqrt(5 d^2 / theta)
    Matern52,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Kernel {
    family: Family,
    theta: Vec<f64>,
    /// What multiplies a column's squared difference (Gaussian) or its absolute one (Matern).
    rates: Vec<f64>,
}

impl Kernel {
    pub fn new(family: Family, theta: Vec<f64>) -> Self {
        let rate = |theta: &f64| match family {
            Family::Gaussian => theta.recip(),
            Family::Matern52 => (5.0 / theta).sqrt(),
        };
        Self { family, rates: theta.iter().map(rate).collect(), theta }
    }

    pub fn family(&self) -> Family {
        self.family
    }

    /// The squared length-scales.
    pub fn theta(&self) -> &[f64] {
        &self.theta
    }

    pub fn rates(&self) -> &[f64] {
        &self.rates
    }

    /// The size of the terms that make up an excess within the unit cube. Rounding is relative to it.
    pub fn magnitude(&self) -> f64 {
        let total: f64 = self.rates.iter().sum();
        total / (1.0 + total)
    }

    /// The derivative of the log of `magnitude()` by the log of a column's theta.
    pub fn magnitude_slope(&self, column: usize) -> f64 {
        let total: f64 = self.rates.iter().sum();
        let power = if self.family == Family::Gaussian { -1.0 } else { -0.5 };
        power * self.rates[column] / (total * (1.0 + total))
    }

    /// k - 1 between each of the points in `packed`, a pack a column, and `point`.
    #[inline(always)]
    pub fn excess<S: Simd, const N: usize>(
        &self,
        s: S,
        packed: &[crate::simd::Pack<N>],
        point: &[f64],
    ) -> Vector<S, N> {
        let columns = packed.iter().zip(point).zip(&self.rates);
        let mut exponent = splat(s, 0.0);
        match self.family {
            Family::Gaussian => {
                for ((values, &at), rate) in columns {
                    let difference = values.on(s) - at;
                    exponent = (difference * difference).scale_add(-rate, exponent);
                }
                exponent.exp_and_expm1().1
            }
            Family::Matern52 => {
                let mut polynomial_excess = splat(s, 0.0);
                for ((values, &at), &rate) in columns {
                    let r = ((values.on(s) - at).abs() * rate).at_most(100.0);
                    let factor_excess = (r * r).scale_add(1.0 / 3.0, r);
                    polynomial_excess =
                        polynomial_excess.mul_add(factor_excess, polynomial_excess + factor_excess);
                    exponent = exponent - r;
                }
                // Where the exponential is cut off, the polynomial must be too.
                let (exp, expm1) = exponent.exp_and_expm1();
                polynomial_excess.at_most(1e100).mul_add(exp, expm1)
            }
        }
    }

    /// The derivative of log k by the difference in one column.
    #[inline(always)]
    pub fn log_slope<S: Simd, const N: usize>(
        &self,
        column: usize,
        difference: Vector<S, N>,
    ) -> Vector<S, N> {
        let rate = self.rates[column];
        match self.family {
            Family::Gaussian => difference * (-2.0 * rate),
            Family::Matern52 => {
                let r = difference.abs() * rate;
                difference * (r + 1.0) * (-rate * rate) / (r * (r + 3.0) + 3.0)
            }
        }
    }

    /// k - 1 between the rows of `a` and the rows of `b`.
    pub fn excess_matrix(&self, isa: Isa, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
        self.excess_from(isa, a, b, |_| 0)
    }

    /// k - 1 among the points, in each column from the group of `LANES` rows that holds its diagonal.
    pub fn lower_excess(&self, isa: Isa, points: MatRef<'_, f64>) -> Mat<f64> {
        self.excess_from(isa, points, points, |column| column / LANES)
    }

    fn excess_from(
        &self,
        isa: Isa,
        a: MatRef<'_, f64>,
        b: MatRef<'_, f64>,
        first_group: fn(usize) -> usize,
    ) -> Mat<f64> {
        let packed: Vec<Lanes> = pack_rows(a);
        let mut matrix = Mat::zeros(a.nrows(), b.nrows());
        let mut point = vec![0.0; b.ncols()];
        for j in 0..b.nrows() {
            point.iter_mut().zip(b.row(j).iter()).for_each(|(at, value)| *at = *value);
            let first = first_group(j);
            let (column, packed) =
                (&mut matrix.col_as_slice_mut(j)[first * LANES..], &packed[first * point.len()..]);
            dispatch!(isa, s => {
                for (out, group) in column.chunks_mut(LANES).zip(packed.chunks_exact(point.len())) {
                    let excess = self.excess(s, group, &point).pack.0;
                    match out.first_chunk_mut() {
                        Some(whole) => *whole = excess,
                        None => out.copy_from_slice(&excess[..out.len()]),
                    }
                }
            });
        }
        matrix
    }

    /// k - 1 between each row and the origin.
    pub fn excess_at_origin(&self, isa: Isa, points: MatRef<'_, f64>) -> Vec<f64> {
        self.excess_matrix(isa, points, Mat::zeros(1, points.ncols()).as_ref()).col_as_slice(0).to_vec()
    }
}
