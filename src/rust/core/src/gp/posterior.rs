//! A process's posterior covariance, relative to its prior variance, at tiles of points.
//!
//! With h = (1, x), v = L^-1 k(x) and u = G (h, v), the covariance is k(x, x') - v.v' + u.u'.
//! The last term carries what the runs leave open about the trend, or about the inducing values.

use faer::{Mat, MatRef};

use super::Process;
use super::factor::{Factor, Kriging, Prior, Trend, inverse_lower};
use super::surface::Sites;
use crate::error::Result;
use crate::kernel::Kernel;
use crate::simd::{Isa, Simd, TILE, Tile, Vector, dispatch, is_wide, splat};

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
        let spread = spread.row_iter().flat_map(|row| row.iter().copied()).collect();
        Self {
            kernel: kernel.clone(),
            nugget: factor.nugget,
            prior,
            offsets: factor.offsets.clone(),
            lower,
            spread,
        }
    }

    pub fn numbers(&self) -> usize {
        self.offsets.len() + self.lower.len() + self.spread.len()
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
            // Only wide registers leave room for the sums of several rows.
            let blocked = if is_wide(s) { self.solve::<_, 4>(s, v, 0) } else { 0 };
            self.solve::<_, 1>(s, v, blocked);
            let mut variance = offset * 2.0;
            for solved in v.iter() {
                variance = variance - solved.on(s) * solved.on(s);
            }
            for (u, row) in u.iter_mut().zip(self.spread.chunks_exact(u_start)) {
                let value = combine(s, splat(s, 0.0), row, known);
                variance = value.mul_add(value, variance);
                *u = value.pack;
            }
            (offset.pack, variance.at_least(0.0).pack)
        });
    }

    /// Forward substitution from row `first`, for as long as there are whole blocks of rows. Returns the rows done.
    /// A block reads each earlier tile once, which counts when they no longer fit the nearest cache.
    #[inline(always)]
    fn solve<S: Simd, const ROWS: usize>(&self, s: S, v: &mut [Tile], mut first: usize) -> usize {
        while first + ROWS <= v.len() {
            let rows: [&[f64]; ROWS] =
                std::array::from_fn(|k| &self.lower[(first + k) * (first + k + 1) / 2..][..first + k + 1]);
            let mut sums: [_; ROWS] = std::array::from_fn(|k| v[first + k].on(s));
            let earlier = rows.map(|row| &row[..first]);
            for (j, tile) in v[..first].iter().enumerate() {
                for k in 0..ROWS {
                    sums[k] = tile.on(s).scale_add(earlier[k][j], sums[k]);
                }
            }
            for k in 0..ROWS {
                let sum = combine(s, sums[k], &rows[k][first..first + k], &v[first..]);
                v[first + k] = (sum * rows[k][first + k]).pack;
            }
            first += ROWS;
        }
        first
    }
}

/// `start` plus the sum of each coefficient times its tile.
#[inline(always)]
pub fn combine<S: Simd>(
    s: S,
    start: Vector<S, TILE>,
    coefficients: &[f64],
    tiles: &[Tile],
) -> Vector<S, TILE> {
    let mut total = start;
    for (&coefficient, tile) in coefficients.iter().zip(tiles) {
        total = tile.on(s).scale_add(coefficient, total);
    }
    total
}
