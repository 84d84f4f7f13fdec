//! Quadratic forms in K^-1, as sums of squares through L^-1. K^-1 itself has entries near 1e14.

use std::sync::OnceLock;

use faer::{Mat, MatRef};

use crate::error::Result;
use crate::gp::Process;
use crate::gp::factor::inverse_lower;
use crate::gp::posterior::stationary_factor;
use crate::simd::{Isa, LANES, Lanes, Simd, Vector, splat};

pub struct Whitener {
    runs: usize,
    /// For each group of rows of L^-1, its columns up to the diagonal, padded to whole groups.
    packed: Vec<Lanes>,
    inverse: OnceLock<Vec<Lanes>>,
}

impl Whitener {
    pub fn new(isa: Isa, process: &Process, points: MatRef<'_, f64>) -> Result<Self> {
        let inverse = inverse_lower(stationary_factor(isa, process, points)?.lower());
        let runs = points.nrows();
        let pack = |first: usize, column: usize| {
            if column < runs { Lanes::padded(&inverse.col_as_slice(column)[first..]) } else { Lanes::ZERO }
        };
        let packed = (0..runs)
            .step_by(LANES)
            .flat_map(|first| (0..first + LANES).map(move |column| pack(first, column)));
        Ok(Self { runs, packed: packed.collect(), inverse: OnceLock::new() })
    }

    /// The sum of |L^-1 c|^2 over the vectors c that lie one after another in `vectors`.
    #[inline(always)]
    pub fn squares<S: Simd>(&self, s: S, vectors: &[Lanes]) -> f64 {
        let groups = self.runs.div_ceil(LANES);
        let mut total = splat(s, 0.0);
        // Several vectors at once share each load of the matrix, and their sums overlap.
        for batch in vectors.chunks(4 * groups) {
            total = total
                + match batch.len() {
                    length if length == groups => self.batch::<S, 1>(s, batch, groups),
                    length if length == 2 * groups => self.batch::<S, 2>(s, batch, groups),
                    length if length == 3 * groups => self.batch::<S, 3>(s, batch, groups),
                    _ => self.batch::<S, 4>(s, batch, groups),
                };
        }
        total.sum()
    }

    #[inline(always)]
    fn batch<S: Simd, const K: usize>(&self, s: S, vectors: &[Lanes], groups: usize) -> Vector<S, LANES> {
        let mut blocks = self.packed.chunks_exact(LANES);
        let mut total = splat(s, 0.0);
        for row_group in 0..groups {
            let mut sums = [splat(s, 0.0); K];
            for (group, block) in blocks.by_ref().take(row_group + 1).enumerate() {
                for (k, sum) in sums.iter_mut().enumerate() {
                    let values = &vectors[k * groups + group].0;
                    let mut part = block[0].on(s) * values[0];
                    for lane in 1..LANES {
                        part = block[lane].on(s).scale_add(values[lane], part);
                    }
                    *sum = *sum + part;
                }
            }
            for sum in sums {
                total = sum.mul_add(sum, total);
            }
        }
        total
    }

    /// K^-1, row after row in padded groups, for the sums that cannot be written as squares.
    pub fn inverse(&self) -> &[Lanes] {
        self.inverse.get_or_init(|| {
            let lower = Mat::from_fn(self.runs, self.runs, |row, column| {
                let group = row / LANES;
                if column <= row {
                    self.packed[LANES * group * (group + 1) / 2 + column].0[row % LANES]
                } else {
                    0.0
                }
            });
            let inverse = lower.transpose() * &lower;
            (0..self.runs).flat_map(|row| crate::simd::to_lanes(inverse.col_as_slice(row))).collect()
        })
    }
}
