//! Many states as a few: their leading singular vectors over a set of snapshots.

use faer::{ColRef, Mat, MatRef, Side};

use crate::error::{Error, Result};

/// A warped state is `centre + sizes * (vectors x carried)`.
#[derive(Clone, Debug)]
pub struct Reduction {
    pub centre: Vec<f64>,
    pub sizes: Vec<f64>,
    /// Orthonormal columns.
    pub vectors: Mat<f64>,
}

impl Reduction {
    /// The fewest vectors, up to `most`, that give each state to a root mean square of `accuracy` times its
    /// size. `snapshots` has a row for each.
    pub fn of(snapshots: MatRef<'_, f64>, sizes: Vec<f64>, accuracy: f64, most: usize) -> Result<Self> {
        let (count, states) = snapshots.shape();
        let centre: Vec<f64> = snapshots.col_iter().map(|column| column.sum() / count as f64).collect();
        let scaled = Mat::from_fn(count, states, |row, j| (snapshots[(row, j)] - centre[j]) / sizes[j]);
        // The smaller of the two Gram matrices gives the same vectors as an SVD, down to 1e-7 of the first.
        let wide = states > count;
        let gram = if wide { &scaled * scaled.transpose() } else { scaled.transpose() * &scaled };
        let eigen = gram
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::Unsolved("the states' eigendecomposition did not converge"))?;
        let leading = eigen.U().reverse_cols().subcols(0, most.min(gram.nrows()));
        let vectors =
            if wide { (scaled.transpose() * leading).qr().compute_thin_Q() } else { leading.to_owned() };

        let mut left: Vec<f64> = scaled.col_iter().map(|column| column.squared_norm_l2()).collect();
        let energies = eigen.S().column_vector().reverse_rows();
        let enough = (0..vectors.ncols()).find(|&k| {
            left.iter_mut().enumerate().for_each(|(j, left)| *left -= energies[k] * vectors[(j, k)].powi(2));
            left.iter().all(|left| *left <= accuracy * accuracy * count as f64)
        });
        let rank = enough.map_or(vectors.ncols(), |k| k + 1);
        Ok(Self { centre, sizes, vectors: vectors.subcols(0, rank).to_owned() })
    }

    pub fn rank(&self) -> usize {
        self.vectors.ncols()
    }

    pub fn project(&self, warped: &[f64]) -> Vec<f64> {
        let scaled: Vec<f64> =
            (0..warped.len()).map(|j| (warped[j] - self.centre[j]) / self.sizes[j]).collect();
        (self.vectors.transpose() * ColRef::from_slice(&scaled)).iter().copied().collect()
    }

    pub fn expand(&self, carried: impl Fn(usize) -> f64, warped: &mut [f64]) {
        warped.fill(0.0);
        for k in 0..self.rank() {
            let weight = carried(k);
            warped
                .iter_mut()
                .zip(self.vectors.col_as_slice(k))
                .for_each(|(total, part)| *total += weight * part);
        }
        for ((value, centre), size) in warped.iter_mut().zip(&self.centre).zip(&self.sizes) {
            *value = centre + size * *value;
        }
    }

    /// The state that the vectors give worst, and by what share of its size they miss it.
    pub fn worst_miss(&self, warped: &[f64]) -> (usize, f64) {
        let (carried, mut back) = (self.project(warped), vec![0.0; warped.len()]);
        self.expand(|k| carried[k], &mut back);
        let misses = (0..warped.len()).map(|j| (j, (back[j] - warped[j]).abs() / self.sizes[j]));
        misses.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    pub fn leading_state(&self, carried: usize) -> usize {
        let loading = |j: &usize| self.vectors[(*j, carried)].abs();
        (0..self.centre.len()).max_by(|a, b| loading(a).total_cmp(&loading(b))).unwrap_or(0)
    }

    pub fn is_valid(&self, states: usize) -> bool {
        [self.centre.len(), self.sizes.len(), self.vectors.nrows()] == [states; 3]
            && self.vectors.is_all_finite()
            && self.centre.iter().all(|centre| centre.is_finite())
            && self.sizes.iter().all(|size| size.is_finite() && *size > 0.0)
    }
}
