//! The paths of the steps that a shortcut learns from, and their scenarios.

use faer::{Mat, MatRef, concat};

use super::Request;
use crate::context::Context;
use crate::design::sobol_coordinate;
use crate::direct::features::Features;
use crate::error::Result;
use crate::policy::shortcut::{CORNER_SPACING, SMALLEST_SHARE};
use crate::propagate::{Method, Predictor, Report, Start};
use crate::select::direct::cells::Cells;
use crate::small::extent;

/// The scenarios so far and their paths, whose sizes are the errors that the steps make.
pub struct Paths {
    /// A row for each: on the unit scale, and as a start.
    pub points: Mat<f64>,
    pub starts: Mat<f64>,
    pub cells: Cells,
    /// Those that kept to the region of the runs, and each column's extent over them. It answers for no others.
    pub kept: Vec<usize>,
    pub spans: Vec<(f64, f64)>,
}

impl Paths {
    /// The kept ones that are not from a corner.
    pub fn ordinary(&self) -> impl Iterator<Item = usize> {
        self.kept.iter().copied().filter(|path| !is_corner(*path, self.points.ncols()))
    }

    pub fn corners(&self) -> impl Iterator<Item = usize> {
        self.kept.iter().copied().filter(|path| is_corner(*path, self.points.ncols()))
    }
}

/// Corners come among the other points, which crowd towards the ends as Chebyshev's do.
fn unit_point(index: usize, dimensions: usize, dimension: usize) -> f64 {
    if is_corner(index, dimensions) {
        // An odd factor visits every corner, and soon varies every dimension.
        return (((index / CORNER_SPACING).wrapping_mul(0x9E37_79B9) >> dimension) & 1) as f64 - 0.5;
    }
    let corners = (index / CORNER_SPACING + 1).min(1 << dimensions);
    -0.5 * (std::f64::consts::PI * sobol_coordinate(index - corners, dimension, 0)).cos()
}

/// Left out, such a path lies beyond all the others, and errs far more than any will once it is among them.
fn is_corner(index: usize, dimensions: usize) -> bool {
    index % CORNER_SPACING == 0 && index / CORNER_SPACING < 1 << dimensions
}

pub fn is_lost(report: &Report) -> bool {
    report.uninformative.or(report.diverged).is_some()
}

impl Request<'_> {
    pub(super) fn no_paths(&self, features: &Features, rows: usize) -> Paths {
        let least = SMALLEST_SHARE * self.worst_error();
        let sizes: Vec<f64> =
            self.error.iter().zip(&self.set.sizes).map(|(error, size)| error.max(least) * size).collect();
        let owners: Vec<usize> = (0..rows * sizes.len()).map(|cell| cell / rows).collect();
        Paths {
            points: Mat::zeros(0, features.count()),
            starts: Mat::zeros(0, self.ranges.len()),
            kept: Vec::new(),
            spans: vec![(f64::INFINITY, f64::NEG_INFINITY); sizes.len()],
            cells: Cells { values: Mat::zeros(0, owners.len()), owners, sizes },
        }
    }

    /// Up to `count` in all. Returns whether none was lost.
    pub(super) fn add_paths(
        &self,
        paths: &mut Paths,
        features: &Features,
        count: usize,
        context: Context,
    ) -> Result<bool> {
        let (known, size) = paths.cells.values.shape();
        let points = Mat::from_fn(count - known, features.count(), |row, k| {
            unit_point(known + row, features.count(), k)
        });
        let mut rows = Mat::from_fn(points.nrows(), self.ranges.len(), |_, place| self.ranges[place].0);
        for (k, &(place, warp)) in features.scalars.iter().enumerate() {
            for row in 0..points.nrows() {
                rows[(row, place)] = warp.undo(features.scaling.to_natural(k, points[(row, k)]));
            }
        }
        let starts: Vec<Start> = rows.row_iter().map(|row| Start::certain(row.as_mat())).collect();
        let mut means = vec![0.0; size * starts.len()];
        let reports =
            self.steps.predict(Method::Ensemble, &starts, self.schedule(), (&mut means, &mut []), context)?;
        let values = MatRef::from_row_major_slice(&means, starts.len(), size);
        paths.cells.values = concat![[paths.cells.values], [values]];
        (paths.points, paths.starts) = (concat![[paths.points], [points]], concat![[paths.starts], [rows]]);
        for (index, path) in
            means.chunks(size).enumerate().filter(|(index, _)| reports[*index].left_region.is_none())
        {
            paths.kept.push(known + index);
            for (series, span) in path.chunks(size / self.error.len()).zip(&mut paths.spans) {
                let (lowest, highest) = extent(series.iter().copied());
                *span = (span.0.min(lowest), span.1.max(highest));
            }
        }
        Ok(!reports.iter().any(is_lost) && 2 * paths.kept.len() > count)
    }
}
