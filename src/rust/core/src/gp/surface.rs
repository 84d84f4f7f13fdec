//! A process's mean, laid out for evaluation at one point or at a tile of them.
//!
//! The Gaussian exponent -sum r (x - z)^2 is expanded into a part for x, a part for z and the product of 2 r x with z,
//! which takes one multiply-add a column instead of three operations. Its rounding is relative to the kernel's
//! magnitude, like that of the covariance that was fitted.

use std::array::from_fn;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use faer::MatRef;

use super::Process;
use super::steady::Steady;
use crate::kernel::Family;
use crate::simd::{
    Isa, LANES, Lanes, Pack, Simd, TILE, Tile, Vector, combine, dispatch, pack_rows, splat, to_lanes,
};
use crate::small::dot;

/// Beyond this sum of rates, the expanded exponent would lose digits that the differences keep.
const MOST_RATES: f64 = 64.0;
/// The most columns of an expanded exponent.
const MOST_EXPANDED: usize = 48;
/// The groups of sites that are worked on together, so that none waits for another.
const SIDE_BY_SIDE: usize = TILE / LANES;
/// The sites whose excess at a tile is held at once, while several sums are taken of it.
const HELD: usize = 16;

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
        let columns = points.ncols();
        let mut rows = vec![0.0; points.nrows() * columns];
        faer::MatMut::from_row_major_slice_mut(&mut rows, points.nrows(), columns).copy_from(points);
        Self { columns, rows, packed: pack_rows(points) }
    }
}

pub struct Surface<'a> {
    pub process: Cow<'a, Process>,
    /// Padded with zeros, so that the padding of `Sites` adds nothing.
    pub weights: Vec<Lanes>,
    total: OnceLock<f64>,
    own: OnceLock<Vec<Lanes>>,
}

impl<'a> Surface<'a> {
    pub fn new(process: &'a Process) -> Self {
        let (weights, process) = (to_lanes(&process.weights), Cow::Borrowed(process));
        Self { process, weights, total: OnceLock::new(), own: OnceLock::new() }
    }

    pub fn into_owned(self) -> Surface<'static> {
        let Self { process, weights, total, own } = self;
        Surface { process: Cow::Owned(process.into_owned()), weights, total, own }
    }

    #[inline]
    pub fn total_weight(&self) -> f64 {
        *self.total.get_or_init(|| self.process.weights.iter().sum())
    }

    /// Each site's own part of the exponent, or none if that is not expanded.
    #[inline]
    fn own(&self, sites: &Sites) -> &[Lanes] {
        self.own.get_or_init(|| {
            let rates = self.process.kernel.rates();
            // A few groups do not repay a point's own part.
            let expanded = self.process.kernel.family() == Family::Gaussian
                && self.weights.len() > SIDE_BY_SIDE
                && rates.len() <= MOST_EXPANDED
                && rates.iter().sum::<f64>() <= MOST_RATES;
            let of_group = |group: &[Lanes]| {
                let mut own = Lanes::ZERO;
                for (values, rate) in group.iter().zip(rates) {
                    own.0.iter_mut().zip(values.0).for_each(|(own, value)| *own -= rate * value * value);
                }
                own
            };
            if expanded {
                sites.packed.chunks_exact(sites.columns).map(of_group).collect()
            } else {
                Vec::new()
            }
        })
    }

    #[inline(always)]
    pub fn trend(&self, point: &[f64]) -> f64 {
        self.process.trend[0] + dot(&self.process.trend[1..], point)
    }

    /// Calls `visit` with the number of each group of sites, and its excess at a point.
    #[inline(always)]
    pub fn each_group<S: Simd>(
        &self,
        s: S,
        sites: &Sites,
        point: &[f64],
        steady: &mut Steady<f64, Lanes>,
        mut visit: impl FnMut(usize, Vector<S, LANES>),
    ) {
        let (count, columns) = (self.weights.len(), point.len());
        if self.own(sites).is_empty() {
            for p in 0..count {
                visit(p, self.process.kernel.excess(s, &sites.packed[p * columns..][..columns], point));
            }
            return;
        }
        let (mut pulls, mut own) = ([0.0; MOST_EXPANDED], 0.0);
        for ((pull, value), rate) in pulls.iter_mut().zip(point).zip(self.process.kernel.rates()) {
            *pull = 2.0 * rate * value;
            own -= rate * value * value;
        }
        if steady.needs_sums(point) {
            for (group, own) in sites.packed.chunks_exact(columns).zip(self.own(sites)) {
                let mut sum = own.on(s);
                for column in steady.columns.clone() {
                    sum = group[column].on(s).scale_add(pulls[column], sum);
                }
                steady.sums.push(sum.pack);
            }
        }
        let begun = (if steady.sums.is_empty() { self.own(sites) } else { &steady.sums }, &steady.columns);
        let (pulls, whole) = ((&pulls[..columns], own), count / SIDE_BY_SIDE * SIDE_BY_SIDE);
        for first in (0..whole).step_by(SIDE_BY_SIDE) {
            groups::<S, SIDE_BY_SIDE, TILE>(s, sites, first, pulls, begun, &mut visit);
        }
        for first in whole..count {
            groups::<S, 1, LANES>(s, sites, first, pulls, begun, &mut visit);
        }
    }

    #[inline(always)]
    pub fn at<S: Simd>(&self, s: S, sites: &Sites, point: &[f64]) -> f64 {
        let mut total = splat(s, 0.0);
        self.each_group(
            s,
            sites,
            point,
            &mut Steady::none(),
            #[inline(always)]
            |p, excess| total = excess.mul_add(self.weights[p].on(s), total),
        );
        self.trend(point) + total.sum()
    }

    /// Calls `visit` with the range of each few sites, and their excess at a tile of points.
    #[inline(always)]
    fn each_few<S: Simd>(
        &self,
        s: S,
        sites: &Sites,
        points: &[Tile],
        steady: &mut Steady<Tile, Tile>,
        mut visit: impl FnMut(Range<usize>, &[Tile]),
    ) {
        let (Process { kernel, weights, .. }, of_sites) = (&*self.process, self.own(sites));
        let (mut pulls, mut own, mut held) = (Vec::new(), splat(s, 0.0), [Tile::ZERO; HELD]);
        if !of_sites.is_empty() {
            pulls.reserve_exact(points.len());
            for (values, rate) in points.iter().zip(kernel.rates()) {
                pulls.push((values.on(s) * (2.0 * rate)).pack);
                own = (values.on(s) * values.on(s)).scale_add(-rate, own);
            }
            if steady.needs_sums(points) {
                for (i, site) in sites.rows.chunks_exact(sites.columns).enumerate() {
                    let (own, columns) = (splat(s, of_sites[i / LANES].0[i % LANES]), steady.columns.clone());
                    steady.sums.push(combine(s, own, &site[columns.clone()], &pulls[columns]).pack);
                }
            }
        }
        let Range { start, end } = steady.columns;
        for first in (0..weights.len()).step_by(HELD) {
            let few = first..weights.len().min(first + HELD);
            for (i, excess) in few.clone().zip(&mut held) {
                let site = &sites.rows[i * sites.columns..][..sites.columns];
                let begun = match (steady.sums.get(i), of_sites.get(i / LANES)) {
                    (Some(sum), _) => sum.on(s),
                    (None, Some(group)) => splat(s, group.0[i % LANES]),
                    (None, None) => {
                        *excess = kernel.excess(s, points, site).pack;
                        continue;
                    }
                };
                let later = combine(s, begun, &site[end..], &pulls[end..]);
                *excess = (combine(s, later, &site[..start], &pulls) + own).exp_and_expm1().1.pack;
            }
            visit(few.clone(), &held[..few.len()]);
        }
    }

    /// The mean at a tile of points, given as a tile a column.
    pub fn at_tile(&self, isa: Isa, sites: &Sites, points: &[Tile]) -> Tile {
        let mut mean = [Tile::ZERO];
        means_at_tile(std::slice::from_ref(self), isa, (sites, points), &mut Steady::none(), &mut mean);
        mean[0]
    }
}

/// Visits `COUNT` groups, which hold `WIDTH` sites. `sums` has their exponents over the `steady` columns.
#[inline(always)]
fn groups<S: Simd, const COUNT: usize, const WIDTH: usize>(
    s: S,
    sites: &Sites,
    first: usize,
    (pulls, own): (&[f64], f64),
    (sums, steady): (&[Lanes], &Range<usize>),
    visit: &mut impl FnMut(usize, Vector<S, LANES>),
) {
    let columns = pulls.len();
    let groups: [&[Lanes]; COUNT] = from_fn(|k| &sites.packed[(first + k) * columns..][..columns]);
    let mut exponents = [splat(s, 0.0); COUNT];
    for (exponent, sum) in exponents.iter_mut().zip(&sums[first..first + COUNT]) {
        *exponent = sum.on(s);
    }
    for rest in [steady.end..columns, 0..steady.start.min(columns)] {
        for column in rest {
            for k in 0..COUNT {
                exponents[k] = groups[k][column].on(s).scale_add(pulls[column], exponents[k]);
            }
        }
    }
    let mut joined = Pack::<WIDTH>::ZERO;
    for (k, exponent) in exponents.iter().enumerate() {
        joined.0[k * LANES..][..LANES].copy_from_slice(&exponent.pack.0);
    }
    let excess = (joined.on(s) + own).exp_and_expm1().1.pack;
    for k in 0..COUNT {
        visit(first + k, Lanes::padded(&excess.0[k * LANES..]).on(s));
    }
}

/// The means of surfaces that share a kernel.
pub fn means_at_tile(
    family: &[Surface],
    isa: Isa,
    (sites, points): (&Sites, &[Tile]),
    steady: &mut Steady<Tile, Tile>,
    means: &mut [Tile],
) {
    dispatch!(isa, s => {
        means.fill(Tile::ZERO);
        family[0].each_few(s, sites, points, steady, #[inline(always)] |few, excess| {
            for (mean, surface) in means.iter_mut().zip(family) {
                *mean = combine(s, mean.on(s), &surface.process.weights[few.clone()], excess).pack;
            }
        });
        for (mean, trend) in means.iter_mut().zip(family.iter().map(|surface| &surface.process.trend)) {
            *mean = (combine(s, splat(s, trend[0]), &trend[1..], points) + mean.on(s)).pack;
        }
    });
}

/// Their derivatives by the first columns, surface after surface.
pub fn slopes_at_tile(family: &[Surface], isa: Isa, sites: &Sites, points: &[Tile], slopes: &mut [Tile]) {
    let (kernel, columns) = (&family[0].process.kernel, slopes.len() / family.len());
    dispatch!(isa, s => {
        for (place, slope) in slopes.iter_mut().enumerate() {
            *slope = splat(s, family[place / columns].process.trend[1 + place % columns]).pack;
        }
        let mut terms = [Tile::ZERO; HELD];
        family[0].each_few(s, sites, points, &mut Steady::none(), #[inline(always)] |few, excess| {
            for (column, values) in points[..columns].iter().enumerate() {
                for ((term, excess), i) in terms.iter_mut().zip(excess).zip(few.clone()) {
                    let log_slope = kernel.log_slope(column, values.on(s) - sites.rows[i * sites.columns + column]);
                    *term = log_slope.mul_add(excess.on(s), log_slope).pack;
                }
                for (slopes, surface) in slopes.chunks_exact_mut(columns).zip(family) {
                    let weights = &surface.process.weights[few.clone()];
                    slopes[column] = combine(s, slopes[column].on(s), weights, &terms).pack;
                }
            }
        });
    });
}
