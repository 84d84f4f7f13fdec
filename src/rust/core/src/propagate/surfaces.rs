//! The processes of one map, laid out for evaluation. Where they share a kernel, it is evaluated once for all.

use faer::{Mat, MatRef};

use crate::emulator::Map;
use crate::gp::steady::Steady;
use crate::gp::surface::{Sites, Surface, means_at_tile, slopes_at_tile};
use crate::simd::{Isa, Lanes, Simd, TILE, Tile, pack_rows, splat};

pub struct Surfaces<'a> {
    pub sites: Sites,
    pub each: Vec<Surface<'a>>,
    /// How many processes in a row share a kernel and a posterior covariance: all of them, or one.
    pub family: usize,
}

impl<'a> Surfaces<'a> {
    pub fn new(map: &'a Map) -> Self {
        let shared = map.processes.windows(2).all(|pair| pair[0].shares_covariance(&pair[1]));
        Self {
            sites: Sites::new(map.points.as_ref()),
            each: map.processes.iter().map(Surface::new).collect(),
            family: if shared { map.processes.len().max(1) } else { 1 },
        }
    }

    /// With copies of the processes, so that it can be kept beside their map.
    pub fn into_owned(self) -> Surfaces<'static> {
        let Self { sites, each, family } = self;
        Surfaces { sites, each: each.into_iter().map(Surface::into_owned).collect(), family }
    }

    /// Each mean at one point of a path. `scratch` may hold anything.
    #[inline(always)]
    pub fn at<S: Simd>(
        &self,
        s: S,
        point: &[f64],
        means: &mut [f64],
        (steady, scratch): (&mut Steady<f64, Lanes>, &mut Vec<Lanes>),
    ) {
        if self.family == 1 && steady.columns.start == 0 {
            for (mean, surface) in means.iter_mut().zip(&self.each) {
                *mean = surface.at(s, &self.sites, point);
            }
            return;
        }
        scratch.resize(self.each[0].weights.len(), Lanes::ZERO);
        self.each[0].each_group(
            s,
            &self.sites,
            point,
            steady,
            #[inline(always)]
            |p, excess| scratch[p] = excess.pack,
        );
        for (mean, surface) in means.iter_mut().zip(&self.each) {
            let (mut total, mut other) = (splat(s, 0.0), splat(s, 0.0));
            for (excess, weights) in scratch.iter().zip(&surface.weights) {
                (total, other) = (other, excess.on(s).mul_add(weights.on(s), total));
            }
            *mean = surface.trend(point) + (total + other).sum();
        }
    }

    /// Each mean at a tile of points, given as a tile a column.
    pub fn at_tile(&self, isa: Isa, points: &[Tile], means: &mut [Tile]) {
        self.along(isa, points, &mut Steady::none(), means);
    }

    /// A column for each process, with its mean at each row of `points`.
    pub fn at_rows(&self, isa: Isa, points: MatRef<'_, f64>) -> Mat<f64> {
        let (count, mut means) =
            (self.each.len(), vec![Tile::ZERO; points.nrows().div_ceil(TILE) * self.each.len()]);
        for (tile, means) in pack_rows(points).chunks(points.ncols()).zip(means.chunks_mut(count)) {
            self.at_tile(isa, tile, means);
        }
        Mat::from_fn(points.nrows(), count, |row, process| means[row / TILE * count + process].0[row % TILE])
    }

    /// Likewise at one step of a tile of paths.
    pub fn along(&self, isa: Isa, points: &[Tile], steady: &mut Steady<Tile, Tile>, means: &mut [Tile]) {
        for (family, means) in self.each.chunks(self.family).zip(means.chunks_mut(self.family)) {
            means_at_tile(family, isa, (&self.sites, points), steady, means);
        }
    }

    /// Process after process, the derivatives by as many of the first columns as `slopes` has room for.
    pub fn slopes_at_tile(&self, isa: Isa, points: &[Tile], slopes: &mut [Tile]) {
        let size = slopes.len() / self.each.len() * self.family;
        for (family, slopes) in self.each.chunks(self.family).zip(slopes.chunks_mut(size)) {
            slopes_at_tile(family, isa, &self.sites, points, slopes);
        }
    }
}
