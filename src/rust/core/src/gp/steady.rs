//! The part of each site's exponent that stays the same along a path, as that of most inputs does.
//!
//! An exponent is summed from the first of these columns on, and then over those before it. What is kept here is
//! the start of that sum, so it rounds alike however many of the columns turn out to be steady.

use std::ops::Range;

/// `P` holds a column's value, and `T` the sums of one site or of a group of them.
pub struct Steady<P, T> {
    pub columns: Range<usize>,
    values: Vec<P>,
    pub sums: Vec<T>,
}

impl<P: Copy + PartialEq, T> Steady<P, T> {
    pub fn among(columns: Range<usize>) -> Self {
        Self { columns, values: Vec::new(), sums: Vec::new() }
    }

    pub fn none() -> Self {
        Self::among(0..0)
    }

    /// Gives up the columns from the first that has changed, and says whether the sums must be made for the rest.
    #[inline(always)]
    pub fn needs_sums(&mut self, point: &[P]) -> bool {
        let now = &point[self.columns.clone()];
        if now.is_empty() || self.values == now {
            return false;
        }
        let same = self.values.iter().zip(now).take_while(|(before, now)| before == now).count();
        self.values = now[..if self.sums.is_empty() { now.len() } else { same }].to_vec();
        self.columns.end = self.columns.start + self.values.len();
        self.sums.clear();
        !self.values.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use faer::{Col, Mat};

    use super::*;
    use crate::error::Result;
    use crate::gp::fit::condition;
    use crate::gp::likelihood::Criterion;
    use crate::gp::surface::{Sites, Surface, means_at_tile};
    use crate::kernel::{Family, Kernel};
    use crate::simd::{Isa, Pack, TILE, Tile, dispatch};

    #[test]
    fn means_stay_right_as_one_column_after_another_starts_to_move() -> Result<()> {
        let (isa, points) =
            (Isa::best(), Mat::from_fn(75, 4, |i, j| 0.5 * ((i * i + 7 * i * j + j) as f64).sin()));
        let (values, kernel) =
            (Col::from_fn(75, |i| (i as f64).cos()), Kernel::new(Family::Gaussian, vec![0.2; 4]));
        let process = condition(isa, points.as_ref(), values.as_ref(), Criterion::Restricted, kernel, 1e-4)?;
        let (sites, surface) = (Sites::new(points.as_ref()), [Surface::new(&process)]);
        let path = Mat::from_fn(8, 4, |step, j| 0.1 + 0.05 * step.saturating_sub([0, 6, 4, 2][j]) as f64);
        let (mut one, mut many, mut mean) = (Steady::among(1..4), Steady::among(1..4), [Tile::ZERO]);
        for (point, expected) in path.row_iter().zip(process.mean(isa, points.as_ref(), path.as_ref()).iter())
        {
            let point: Vec<f64> = point.iter().copied().collect();
            let tiles: Vec<Tile> = point.iter().map(|value| Pack([*value; TILE])).collect();
            means_at_tile(&surface, isa, (&sites, &tiles), &mut many, &mut mean);
            let mut single = surface[0].trend(&point);
            dispatch!(isa, s => surface[0].each_group(s, &sites, &point, &mut one, |group, excess| {
                single += (excess * surface[0].weights[group].on(s)).sum();
            }));
            assert!((mean[0].0[5] - expected).abs() < 1e-9 && (single - expected).abs() < 1e-9);
            let mut anew = [Tile::ZERO];
            means_at_tile(&surface, isa, (&sites, &tiles), &mut Steady::among(1..4), &mut anew);
            assert_eq!(mean, anew);
        }
        assert!(one.columns.is_empty() && many.columns.is_empty());
        Ok(())
    }
}
