//! The scale of one column: linear, or log(x + offset).

use crate::simd::{Simd, Vector, splat};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Warp {
    /// `None` for a linear scale.
    pub offset: Option<f64>,
    /// What the column cannot go below.
    pub floor: f64,
}

impl Warp {
    pub const LINEAR: Self = Self { offset: None, floor: f64::NEG_INFINITY };

    pub fn log(offset: f64) -> Self {
        Self { offset: Some(offset), floor: 0.0 }
    }

    /// A value with no logarithm lands far below all that was fitted, where a path raises its alert.
    #[inline]
    pub fn apply(self, natural: f64) -> f64 {
        match self.offset {
            Some(offset) if natural + offset > 0.0 || natural.is_nan() => (natural + offset).ln(),
            Some(_) => f64::MIN_POSITIVE.ln(),
            None => natural,
        }
    }

    #[inline]
    pub fn undo(self, warped: f64) -> f64 {
        self.hold(self.offset.map_or(warped, |offset| warped.exp().clamp(0.0, 1e300) - offset))
    }

    /// `undo` and `slope` for a vector of values.
    #[inline(always)]
    pub fn undo_all<S: Simd, const N: usize>(self, warped: Vector<S, N>) -> Vector<S, N> {
        let natural = match self.offset {
            Some(offset) => warped.at_most(690.0).exp_and_expm1().0 - offset,
            None => warped,
        };
        // The limits would turn NaN into a number.
        warped.scale_add(0.0, natural.at_least(self.floor))
    }

    #[inline(always)]
    pub fn slopes<S: Simd, const N: usize>(self, s: S, natural: Vector<S, N>) -> Vector<S, N> {
        match self.offset {
            Some(offset) => (natural + offset).at_least(f64::MIN_POSITIVE),
            None => splat(s, 1.0),
        }
    }

    /// At or above the floor. NaN stays.
    #[inline]
    pub fn hold(self, natural: f64) -> f64 {
        if natural < self.floor { self.floor } else { natural }
    }

    /// The derivative of the natural value by the warped one.
    #[inline]
    pub fn slope(self, natural: f64) -> f64 {
        self.offset.map_or(1.0, |offset| (natural + offset).max(f64::MIN_POSITIVE))
    }

    /// The ends of a band that is symmetric on this scale. `reach` is its half-width, to first order. A log scale
    /// would make a wide one go far beyond the `span` of the runs, so there it goes on in a straight line.
    #[inline]
    pub fn band(self, mean: f64, reach: f64, (lowest, highest): (f64, f64)) -> (f64, f64) {
        let (below, above) = if self.offset.is_some() {
            let slope = self.slope(mean);
            let rise = (reach / slope).clamp(0.0, 300.0).exp_m1();
            (
                slope * rise / (1.0 + rise),
                (slope * rise).min(reach.max(2.0 * highest.max(mean) - lowest - mean)),
            )
        } else {
            (reach, reach)
        };
        (if mean - below < self.floor { self.floor.min(mean) } else { mean - below }, mean + above)
    }

    /// As `Predictor::band`, for a path whose columns have these scales and spans.
    pub fn bands(
        columns: impl ExactSizeIterator<Item = (Self, (f64, f64))>,
        quantile: f64,
        (mean, sd): (&[f64], &[f64]),
        (lower, upper): (&mut [f64], &mut [f64]),
    ) {
        let rows = mean.len() / columns.len();
        for (column, (warp, span)) in columns.enumerate() {
            for place in column * rows..(column + 1) * rows {
                let (mean, sd) = (mean[place], sd[place]);
                // Arithmetic could turn R's NA into a plain NaN.
                (lower[place], upper[place]) =
                    if sd.is_nan() { (sd, sd) } else { warp.band(mean, quantile * sd, span) };
            }
        }
    }

    pub fn is_valid(&self) -> bool {
        self.floor < f64::INFINITY && self.offset.is_none_or(|offset| offset.is_finite() && offset >= 0.0)
    }
}
