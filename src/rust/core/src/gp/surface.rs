//! A process's mean, laid out for evaluation at one point or at a tile of them.

use faer::MatRef;

use super::Process;
use crate::simd::{Isa, Lanes, Simd, Tile, dispatch, pack_rows, splat, to_lanes};
use crate::small::dot;

/// The points on which an emulator's processes rest, in both layouts.
pub struct Sites {
    pub columns: usize,
    /// Point after point.
    pub rows: Vec<f64>,
    /// Groups of points, a pack a column.
    pub packed: Vec<Lanes>,
}

impl Sites {
    pub fn new(points: MatRef<'_, f64>) -> Self {
        let rows = points.row_iter().flat_map(|row| row.iter().copied()).collect();
        Self { columns: points.ncols(), rows, packed: pack_rows(points) }
    }
}

pub struct Surface<'a> {
    pub process: &'a Process,
    /// Padded with zeros, so that the padding of `Sites` adds nothing.
    pub weights: Vec<Lanes>,
    pub total_weight: f64,
}

impl<'a> Surface<'a> {
    pub fn new(process: &'a Process) -> Self {
        Self { process, weights: to_lanes(&process.weights), total_weight: process.weights.iter().sum() }
    }

    #[inline(always)]
    pub fn trend(&self, point: &[f64]) -> f64 {
        self.process.trend[0] + dot(&self.process.trend[1..], point)
    }

    #[inline(always)]
    pub fn at<S: Simd>(&self, s: S, sites: &Sites, point: &[f64]) -> f64 {
        let mut total = splat(s, 0.0);
        for (p, weights) in self.weights.iter().enumerate() {
            let group = &sites.packed[p * point.len()..][..point.len()];
            total = self.process.kernel.excess(s, group, point).mul_add(weights.on(s), total);
        }
        self.trend(point) + total.sum()
    }

    /// The mean at a tile of points, given as a tile a column.
    pub fn at_tile(&self, isa: Isa, sites: &Sites, points: &[Tile]) -> Tile {
        let Process { kernel, trend, weights, .. } = self.process;
        dispatch!(isa, s => {
            let mut total = splat(s, 0.0);
            for (site, &weight) in sites.rows.chunks_exact(sites.columns).zip(weights) {
                total = kernel.excess(s, points, site).scale_add(weight, total);
            }
            let mut line = splat(s, trend[0]);
            for (column, &slope) in points.iter().zip(&trend[1..]) {
                line = column.on(s).scale_add(slope, line);
            }
            (line + total).pack
        })
    }

    /// The mean's derivatives by the first `slopes.len()` columns, at a tile of points.
    pub fn slopes_at_tile(&self, isa: Isa, sites: &Sites, points: &[Tile], slopes: &mut [Tile]) {
        let Process { kernel, trend, weights, .. } = self.process;
        dispatch!(isa, s => {
            for (slope, &linear) in slopes.iter_mut().zip(&trend[1..]) {
                *slope = splat(s, linear).pack;
            }
            for (site, &weight) in sites.rows.chunks_exact(sites.columns).zip(weights) {
                let term = kernel.excess(s, points, site).scale_add(weight, splat(s, weight));
                for (column, slope) in slopes.iter_mut().enumerate() {
                    let log_slope = kernel.log_slope(column, points[column].on(s) - site[column]);
                    *slope = log_slope.mul_add(term, slope.on(s)).pack;
                }
            }
        });
    }
}
