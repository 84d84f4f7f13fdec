//! A process's posterior covariance, relative to its prior variance, at tiles of points.
//!
//! With h = (1, x), v = L^-1 k(x) and u = G (h, v), the covariance is k(x, x') - v.v' + u.u'.
//! The last term carries what the runs leave open about the trend, or about the inducing values. With a trend it is
//! the variance of universal kriging: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, 2.7.

use std::array::from_fn;

use faer::{Mat, MatRef, RowRef};

use super::Process;
use super::factor::{Factor, Kriging, Prior, Trend, inverse_lower};
use super::surface::Sites;
use crate::error::Result;
use crate::kernel::Kernel;
use crate::simd::{Isa, Pack, Simd, TILE, Tile, combine, dispatch, is_wide, splat};

/// The smallest nugget with which a stationary covariance keeps a digit or two of the variance.
const STATIONARY_NUGGET: f64 = 1e-14;

/// The factor behind the paper's variance 1 - k'K^-1 k, which takes the trend as known.
pub fn stationary_factor(isa: Isa, process: &Process, points: MatRef<'_, f64>) -> Result<Factor> {
    Factor::new(isa, &process.kernel, Prior::Stationary, points, process.nugget.max(STATIONARY_NUGGET))
}

pub struct Posterior {
    pub kernel: Kernel,
    pub nugget: f64,
    prior: Prior,
    offsets: Vec<f64>,
    /// Row after row of L, negated, each ending in the reciprocal of its diagonal.
    lower: Vec<f64>,
    /// Row after row of G.
    spread: Vec<f64>,
    /// Of those rows without their last zeros. For inducing points, G is a triangle.
    lengths: Vec<usize>,
}

/// What `Posterior::evaluate` finds at a tile of points.
#[derive(Clone)]
pub struct Whitened {
    /// h, v and u, followed by whatever a `Basis` appends.
    pub rows: Vec<Tile>,
    pub offset: Tile,
    pub variance: Tile,
}

impl Default for Whitened {
    fn default() -> Self {
        Self { rows: Vec::new(), offset: Tile::ZERO, variance: Tile::ZERO }
    }
}

impl Posterior {
    /// The variance of the paper and of the moment methods.
    pub fn stationary(isa: Isa, process: &Process, points: MatRef<'_, f64>) -> Result<Self> {
        let factor = stationary_factor(isa, process, points)?;
        Ok(Self::new(&process.kernel, Prior::Stationary, &factor, Mat::new().as_ref()))
    }

    /// The covariance of the emulator's error.
    pub fn of_band(isa: Isa, process: &Process, points: MatRef<'_, f64>) -> Result<Self> {
        let Process { kernel, band, .. } = process;
        let factor = Factor::new(isa, kernel, Prior::Anchored, points, band.nugget)?;
        if let Some(spread) = &band.spread {
            return Ok(Self::new(kernel, Prior::Anchored, &factor, spread.as_ref()));
        }
        let trend = Trend::new(points);
        let kriging = Kriging::new(factor, &trend);
        let whitener = inverse_lower(kriging.r.transpose());
        let first_run = points.ncols() + 1;
        let spread = Mat::from_fn(trend.terms.len(), first_run + points.nrows(), |row, column| match column
            .checked_sub(first_run)
        {
            Some(run) => -kriging.q[(run, row)],
            None => trend.terms.binary_search(&column).map_or(0.0, |term| whitener[(row, term)]),
        });
        Ok(Self::new(kernel, Prior::Anchored, &kriging.factor, spread.as_ref()))
    }

    fn new(kernel: &Kernel, prior: Prior, factor: &Factor, spread: MatRef<'_, f64>) -> Self {
        let l = factor.lower();
        let mut lower = Vec::with_capacity(l.nrows() * (l.nrows() + 1) / 2);
        for i in 0..l.nrows() {
            lower.extend((0..i).map(|j| -l[(i, j)]));
            lower.push(l[(i, i)].recip());
        }
        let length =
            |row: RowRef<'_, f64>| (0..row.ncols()).rfind(|&j| row[j] != 0.0).map_or(0, |last| last + 1);
        let lengths = spread.row_iter().map(length).collect();
        let spread = spread.row_iter().flat_map(|row| row.iter().copied()).collect();
        Self {
            kernel: kernel.clone(),
            nugget: factor.nugget,
            prior,
            offsets: factor.offsets.clone(),
            lower,
            spread,
            lengths,
        }
    }

    /// Where v starts among the coordinates, where u starts, and where it ends.
    pub fn layout(&self) -> [usize; 3] {
        let v = self.kernel.theta().len() + 1;
        let u = v + self.offsets.len();
        [v, u, u + self.spread.len() / u]
    }

    pub fn evaluate(&self, isa: Isa, sites: &Sites, points: &[Tile], out: &mut Whitened) {
        const ORIGIN: [f64; crate::MOST_COLUMNS] = [0.0; crate::MOST_COLUMNS];
        let [v_start, u_start, end] = self.layout();
        out.rows.resize(end, Tile::ZERO);
        out.rows[0].0.fill(1.0);
        out.rows[1..v_start].copy_from_slice(points);
        let (known, u) = out.rows.split_at_mut(u_start);
        (out.offset, out.variance) = dispatch!(isa, s => {
            let offset = match self.prior {
                Prior::Stationary => splat(s, 0.5),
                Prior::Anchored => self.kernel.excess(s, points, &ORIGIN) * -1.0,
            };
            let v = &mut known[v_start..];
            for ((v, site), &site_offset) in v.iter_mut().zip(sites.rows.chunks_exact(sites.columns)).zip(&self.offsets) {
                *v = (self.kernel.excess(s, points, site) + (offset + site_offset)).pack;
            }
            // The sums of a block of rows must fit the registers.
            if is_wide(s) { self.whiten::<_, 4, TILE>(s, known, u) } else { self.whiten::<_, 6, 8>(s, known, u) }
            let mut variance = offset * 2.0;
            for solved in &known[v_start..] {
                variance = variance - solved.on(s) * solved.on(s);
            }
            for value in u.iter() {
                variance = value.on(s).mul_add(value.on(s), variance);
            }
            (offset.pack, variance.at_least(0.0).pack)
        });
    }

    /// Turns the covariances at the end of `known` into v, and sets u. Rows are taken in blocks, which read each tile
    /// once: that counts when the tiles no longer fit the nearest cache.
    #[inline(always)]
    fn whiten<S: Simd, const ROWS: usize, const WIDTH: usize>(
        &self,
        s: S,
        known: &mut [Tile],
        u: &mut [Tile],
    ) {
        let [v_start, u_start, _] = self.layout();
        let (v, of_lower) = (&mut known[v_start..], |i: usize| &self.lower[i * (i + 1) / 2..][..=i]);
        for first in (0..v.len()).step_by(ROWS) {
            let (whole, end) = (first + ROWS <= v.len(), v.len().min(first + ROWS));
            let done = if whole { first } else { 0 };
            if whole {
                let (solved, block) = v.split_at_mut(first);
                add_products::<S, ROWS, WIDTH>(s, from_fn(|k| of_lower(first + k)), solved, block);
            }
            for i in first..end {
                let row = of_lower(i);
                v[i] = (combine(s, v[i].on(s), &row[done..i], &v[done..]) * row[i]).pack;
            }
        }
        let of_spread = |i: usize| &self.spread[i * u_start..][..u_start];
        for ((block, lengths), first) in
            u.chunks_mut(ROWS).zip(self.lengths.chunks(ROWS)).zip((0..).step_by(ROWS))
        {
            let used = &known[..lengths.iter().copied().max().unwrap_or(0)];
            block.fill(Tile::ZERO);
            if block.len() == ROWS {
                add_products::<S, ROWS, WIDTH>(s, from_fn(|k| of_spread(first + k)), used, block);
            } else {
                for (k, value) in block.iter_mut().enumerate() {
                    *value = combine(s, splat(s, 0.0), of_spread(first + k), used).pack;
                }
            }
        }
    }
}

/// Adds to each of the first tiles of `block` its row's combination of `tiles`, so many lanes at a time.
#[inline(always)]
fn add_products<S: Simd, const ROWS: usize, const WIDTH: usize>(
    s: S,
    rows: [&[f64]; ROWS],
    tiles: &[Tile],
    block: &mut [Tile],
) {
    let rows = rows.map(|row| &row[..tiles.len()]);
    for lane in (0..TILE).step_by(WIDTH) {
        let mut sums = [splat::<_, WIDTH>(s, 0.0); ROWS];
        for k in 0..ROWS {
            sums[k] = Pack::padded(&block[k].0[lane..lane + WIDTH]).on(s);
        }
        for (j, tile) in tiles.iter().enumerate() {
            let part = Pack::padded(&tile.0[lane..lane + WIDTH]).on(s);
            for k in 0..ROWS {
                sums[k] = part.scale_add(rows[k][j], sums[k]);
            }
        }
        for k in 0..ROWS {
            block[k].0[lane..lane + WIDTH].copy_from_slice(&sums[k].pack.0);
        }
    }
}
