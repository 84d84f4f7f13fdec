//! A few functions phi whose products phi(x).phi(x') give a posterior covariance near chosen points.
//! They are the columns of a pivoted Cholesky factorisation, extended to any point.

use super::posterior::{Posterior, Whitened};
use super::surface::Sites;
use crate::simd::{Isa, Simd, TILE, Tile, combine, dispatch};

pub const MOST_PIVOTS: usize = 159;
/// Pivots are added until this share of the variance is left at each candidate.
const TARGET: f64 = 1e-3;
/// Elsewhere this share may be left, so that points between the candidates rarely cost a pivot.
const TOLERATED: f64 = 1e-2;

struct Pivot {
    point: Vec<f64>,
    offset: f64,
    /// What multiplies a point's v, u and earlier features in its covariance with this pivot.
    coefficients: Vec<f64>,
    scale: f64,
}

pub struct Basis<'a> {
    isa: Isa,
    sites: &'a Sites,
    posterior: &'a Posterior,
    pivots: Vec<Pivot>,
    /// A variance below this is rounding error.
    floor: f64,
}

/// A basis evaluated at a tile of points.
#[derive(Clone)]
pub struct Features {
    pub whitened: Whitened,
    /// The variance that the features leave out.
    pub residual: Tile,
}

impl Default for Features {
    fn default() -> Self {
        Self { whitened: Whitened::default(), residual: Tile::ZERO }
    }
}

impl<'a> Basis<'a> {
    pub fn new(isa: Isa, sites: &'a Sites, posterior: &'a Posterior) -> Self {
        let floor = 8.0 * f64::EPSILON * posterior.kernel.magnitude();
        Self { isa, sites, posterior, pivots: Vec::new(), floor }
    }

    /// A basis that describes the covariance among these tiles of points, and its features there.
    pub fn over(
        isa: Isa,
        sites: &'a Sites,
        posterior: &'a Posterior,
        points: &[Tile],
    ) -> (Self, Vec<Features>) {
        let mut basis = Self::new(isa, sites, posterior);
        let mut features = basis.evaluate_all(points);
        basis.cover(&mut features);
        (basis, features)
    }

    /// Whether `features` are already what `evaluate` would make them.
    pub fn has_evaluated(&self, points: &[Tile], features: &Features) -> bool {
        let rows = &features.whitened.rows;
        rows.len() == self.posterior.layout()[2] + self.pivots.len()
            && points.iter().zip(&rows[1..]).all(|(a, b)| a.0 == b.0)
    }

    pub fn evaluate(&self, points: &[Tile], features: &mut Features) {
        self.posterior.evaluate(self.isa, self.sites, points, &mut features.whitened);
        features.residual = features.whitened.variance;
        self.catch_up(features);
    }

    /// Appends the features of the pivots that `features` lacks.
    fn catch_up(&self, features: &mut Features) {
        let missing = &self.pivots[self.values(features).len()..];
        dispatch!(self.isa, s => for pivot in missing {
            self.append(s, pivot, features);
        });
    }

    /// The basis at each tile of `points`.
    pub fn evaluate_all(&self, points: &[Tile]) -> Vec<Features> {
        let evaluate = |tile: &[Tile]| {
            let mut features = Features::default();
            self.evaluate(tile, &mut features);
            features
        };
        points.chunks_exact(self.sites.columns).map(evaluate).collect()
    }

    pub fn values<'f>(&self, features: &'f Features) -> &'f [Tile] {
        &features.whitened.rows[self.posterior.layout()[2]..]
    }

    /// One more feature, for what is left beyond the tolerated share once the pivots have run out, and for
    /// the nugget. The runs cannot tell noise from fine but smooth detail, which does not average out along
    /// a path. So both are treated as the same at every point, which errs on the wide side.
    pub fn remainder(&self, features: &Features) -> Tile {
        dispatch!(self.isa, s => {
            let beyond = features.whitened.variance.on(s).scale_add(-TOLERATED, features.residual.on(s));
            ((beyond - self.floor).at_least(0.0) + self.posterior.nugget).sqrt().pack
        })
    }

    /// Adds pivots among the candidates until the basis describes them all. Residuals only fall, so a tile need
    /// not take the new pivots until it seems the worst. It then takes several while it is in the cache.
    fn cover(&mut self, candidates: &mut [Features]) {
        while let Some((tile, lane)) =
            self.worst(candidates, TARGET).filter(|_| self.pivots.len() < MOST_PIVOTS)
        {
            if self.values(&candidates[tile]).len() == self.pivots.len() {
                self.pivots.push(self.pivot_at(&candidates[tile], lane, 0.0));
            }
            self.catch_up(&mut candidates[tile]);
        }
        candidates.iter_mut().for_each(|features| self.catch_up(features));
    }

    /// Like `cover`, but only if some point is described worse than can be tolerated.
    pub fn mend(&mut self, candidates: &mut [Features]) {
        if self.worst(candidates, TOLERATED).is_some() {
            self.cover(candidates);
        }
    }

    /// The tile and lane of the largest residual among those above `share` of their variance.
    fn worst(&self, candidates: &[Features], share: f64) -> Option<(usize, usize)> {
        let (mut largest, mut worst) = (0.0, None);
        for (tile, features) in candidates.iter().enumerate() {
            for lane in 0..TILE {
                let residual = features.residual.0[lane];
                if residual > largest && residual > share * features.whitened.variance.0[lane] + self.floor {
                    (largest, worst) = (residual, Some((tile, lane)));
                }
            }
        }
        worst
    }

    /// Conditions on the value at one candidate, as if it were observed with variance `noise`.
    /// Returns the reciprocal of that observation's sd.
    pub fn add_pivot(&mut self, candidates: &mut [Features], tile: usize, lane: usize, noise: f64) -> f64 {
        let pivot = self.pivot_at(&candidates[tile], lane, noise);
        let scale = pivot.scale;
        self.pivots.push(pivot);
        candidates.iter_mut().for_each(|features| self.catch_up(features));
        scale
    }

    fn pivot_at(&self, Features { whitened, residual }: &Features, lane: usize, noise: f64) -> Pivot {
        let [v_start, u_start, end] = self.posterior.layout();
        let signed =
            |row: usize| whitened.rows[row].0[lane] * if (u_start..end).contains(&row) { 1.0 } else { -1.0 };
        Pivot {
            point: whitened.rows[1..v_start].iter().map(|column| column.0[lane]).collect(),
            offset: whitened.offset.0[lane],
            coefficients: (v_start..whitened.rows.len()).map(signed).collect(),
            scale: (residual.0[lane].max(self.floor) + noise).sqrt().recip(),
        }
    }

    #[inline(always)]
    fn append<S: Simd>(&self, s: S, pivot: &Pivot, features: &mut Features) {
        let Whitened { rows, offset, .. } = &mut features.whitened;
        let (trend, known) = rows.split_at(pivot.point.len() + 1);
        let prior =
            self.posterior.kernel.excess(s, &trend[1..], &pivot.point) + (offset.on(s) + pivot.offset);
        let feature = combine(s, prior, &pivot.coefficients, known) * pivot.scale;
        features.residual = (features.residual.on(s) - feature * feature).pack;
        rows.push(feature.pack);
    }
}
