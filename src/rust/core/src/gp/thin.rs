//! Approximates processes of one kernel on fewer of their points, for the places where they will be asked.
//!
//! A mean is a sum of the values at the points, each times its share l_i(x). Points go one at a time: always the one
//! whose loss adds the least variance at the places, which is sum w^2 l_i^2 / P_ii for the precision P. The values at
//! the rest are then moved, by least squares, to make up for them. A point that goes hands its share to the others
//! in fixed proportions, so the places are read once, into the shares' Gram matrix.

use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat, MatRef, Side};

use super::Process;
use super::factor::{Kriging, Prior};
use super::fit::condition_together;
use super::likelihood::Criterion;
use crate::design::select_rows;
use crate::error::{Error, Result};
use crate::simd::Isa;

/// How firmly a point keeps its own value, in units of a typical place's squared weight.
const RIDGE: f64 = 0.3;

/// Where the means matter, what they should be there, and how much a miss counts.
pub struct Places<'a> {
    pub points: MatRef<'a, f64>,
    pub targets: MatRef<'a, f64>,
    pub weights: &'a [f64],
}

pub struct Thinning<'a> {
    isa: Isa,
    processes: &'a [Process],
    points: Mat<f64>,
    kriging: Kriging,
    /// A column for each process.
    values: Mat<f64>,
    /// The shares' weighted products over the places: with each other, and with what `values` miss there.
    gram: Mat<f64>,
    misses: Mat<f64>,
    ridge: f64,
}

impl<'a> Thinning<'a> {
    pub fn new(isa: Isa, processes: &'a [Process], points: MatRef<'_, f64>, places: &Places) -> Result<Self> {
        let kriging = Kriging::anchored(isa, &processes[0].kernel, points, processes[0].nugget)?;
        let (values, weights) = (means(isa, processes, points, points), ColRef::from_slice(places.weights));
        let shares = shares(isa, &processes[0], &kriging, points, places.points) * weights.as_diagonal();
        let misses = &shares * (weights.as_diagonal() * places.targets - shares.transpose() * &values);
        let mut sorted = places.weights.to_vec();
        sorted.sort_by(f64::total_cmp);
        let (gram, ridge) = (&shares * shares.transpose(), RIDGE * sorted[sorted.len() / 2].powi(2));
        Ok(Self { isa, processes, points: points.to_owned(), kriging, values, gram, misses, ridge })
    }

    pub fn points(&self) -> MatRef<'_, f64> {
        self.points.as_ref()
    }

    /// Rounding grows with each point that goes, so `count` should be a small part of them.
    pub fn drop_points(&mut self, count: usize) -> Result<()> {
        let (isa, first, kept) = (self.isa, &self.processes[0], self.most_useful(count)?);
        let [points, values] = [&self.points, &self.values].map(|part| select_rows(part.as_ref(), &kept));
        let kriging = Kriging::anchored(isa, &first.kernel, points.as_ref(), first.nugget)?;
        let mut handed = shares(isa, first, &kriging, points.as_ref(), self.points.as_ref());
        for (row, &point) in kept.iter().enumerate() {
            handed.col_mut(point).fill(0.0);
            handed[(row, point)] = 1.0;
        }
        let through = &handed * &self.gram;
        self.misses = &handed * &self.misses + &through * (&self.values - handed.transpose() * &values);
        self.gram = through * handed.transpose();
        (self.points, self.values, self.kriging) = (points, values, kriging);
        Ok(())
    }

    /// The processes on the points that are left. Each keeps the scale of its band, which its runs measured.
    pub fn processes(&self, criterion: Criterion) -> Result<Vec<Process>> {
        let mut gram = self.gram.clone();
        (0..gram.nrows()).for_each(|i| gram[(i, i)] += self.ridge + 1e-6 * gram[(i, i)]);
        let values = &self.values + gram.llt(Side::Lower).map_err(|_| Error::Singular)?.solve(&self.misses);
        let Process { kernel, nugget, .. } = &self.processes[0];
        let thinned =
            condition_together(self.isa, self.points(), values.as_ref(), criterion, kernel, *nugget)?;
        let with_band =
            |(thinned, whole): (Process, &Process)| Process { band: whole.band.clone(), ..thinned };
        Ok(thinned.into_iter().zip(self.processes).map(with_band).collect())
    }

    /// Only the diagonals and the columns of those that go are brought up to date, as in a pivoted Cholesky factor.
    fn most_useful(&self, dropped: usize) -> Result<Vec<usize>> {
        let (whitener, count) = (self.kriging.whitener(), self.gram.nrows());
        let precision = whitener.transpose() * &whitener;
        let [mut precisions, mut squares] =
            [&precision, &self.gram].map(|own| own.diagonal().column_vector().to_owned());
        let [mut columns, mut handed, mut crosses] = [(); 3].map(|()| Mat::<f64>::zeros(count, dropped));
        let mut kept: Vec<usize> = (0..count).collect();
        for done in 0..dropped {
            let cost = |place: &usize| squares[kept[*place]] / precisions[kept[*place]];
            let open = (0..kept.len()).filter(|&place| precisions[kept[place]] > 0.0);
            let i = kept.remove(open.min_by(|a, b| cost(a).total_cmp(&cost(b))).ok_or(Error::Singular)?);
            let so_far =
                |a: &Mat<f64>, b: &Mat<f64>| a.subcols(0, done) * b.row(i).subcols(0, done).transpose();
            let column = precision.col(i) - so_far(&columns, &handed);
            let own = &column / precisions[i];
            let gram = self.gram.col(i) - so_far(&crosses, &handed) - so_far(&handed, &crosses);
            let cross = gram - &own * (0.5 * squares[i]);
            for j in 0..count {
                precisions[j] -= own[j] * column[j];
                squares[j] -= 2.0 * own[j] * cross[j];
                (columns[(j, done)], handed[(j, done)], crosses[(j, done)]) = (column[j], own[j], cross[j]);
            }
        }
        Ok(kept)
    }
}

/// A column for each process, with its mean at each row of `at`.
pub fn means(isa: Isa, processes: &[Process], points: MatRef<'_, f64>, at: MatRef<'_, f64>) -> Mat<f64> {
    let weights = Mat::from_fn(points.nrows(), processes.len(), |i, j| processes[j].weights[i]);
    let slopes = Mat::from_fn(points.ncols(), processes.len(), |i, j| processes[j].trend[i + 1]);
    let levels = Mat::from_fn(at.nrows(), processes.len(), |_, j| processes[j].trend[0]);
    processes[0].kernel.excess_matrix(isa, at, points) * weights + at * slopes + levels
}

/// A column for each row of `at`, with each point's share in the mean there.
fn shares(
    isa: Isa,
    process: &Process,
    kriging: &Kriging,
    points: MatRef<'_, f64>,
    at: MatRef<'_, f64>,
) -> Mat<f64> {
    let (Kriging { factor, trend, q, r }, mut shares) =
        (kriging, process.kernel.excess_matrix(isa, points, at));
    for (row, offset) in Prior::Anchored.offsets(isa, &process.kernel, at).iter().enumerate() {
        shares
            .col_as_slice_mut(row)
            .iter_mut()
            .zip(&factor.offsets)
            .for_each(|(entry, own)| *entry += own + offset);
    }
    factor.lower().solve_lower_triangular_in_place(&mut shares);
    let term = |k: usize, row: usize| trend.terms[k].checked_sub(1).map_or(1.0, |column| at[(row, column)]);
    let mut terms = Mat::from_fn(trend.terms.len(), at.nrows(), term);
    r.transpose().solve_lower_triangular_in_place(&mut terms);
    shares += q * (terms - q.transpose() * &shares);
    factor.lower().transpose().solve_upper_triangular_in_place(&mut shares);
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Family, Kernel};

    #[test]
    fn points_far_from_the_places_go_and_the_rest_follow_the_function_there() -> Result<()> {
        let line = |count: usize, from: f64, width: f64| {
            Mat::from_fn(count, 1, |i, _| from + width * i as f64 / (count - 1) as f64)
        };
        let truth = |at: &Mat<f64>| Mat::from_fn(at.nrows(), 2, |i, j| (12.0 * at[(i, 0)] + j as f64).sin());
        let (isa, points, asked) = (Isa::best(), line(21, -0.5, 1.0), line(80, 0.1, 0.3));
        let (kernel, criterion) = (Kernel::new(Family::Gaussian, vec![0.01]), Criterion::Restricted);
        let whole =
            condition_together(isa, points.as_ref(), truth(&points).as_ref(), criterion, &kernel, 1e-10)?;
        let targets = truth(&asked);
        let places = Places { points: asked.as_ref(), targets: targets.as_ref(), weights: &[1.0; 80] };
        let mut thinning = Thinning::new(isa, &whole, points.as_ref(), &places)?;
        (0..4).try_for_each(|_| thinning.drop_points(3))?;
        let (kept, between) = (thinning.points().to_owned(), line(33, 0.1, 0.3));
        assert!(kept.nrows() == 9 && kept.col(0).iter().all(|x| *x > -0.01), "{kept:?}");
        let error = |processes: &[Process]| {
            (means(isa, processes, kept.as_ref(), between.as_ref()) - truth(&between)).norm_l2()
        };
        let plain = condition_together(isa, kept.as_ref(), truth(&kept).as_ref(), criterion, &kernel, 1e-10)?;
        let (moved, unmoved) = (error(&thinning.processes(criterion)?), error(&plain));
        assert!(moved < 0.02 && moved < 0.9 * unmoved, "{moved} {unmoved}");
        Ok(())
    }
}
