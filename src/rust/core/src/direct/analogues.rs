//! The error of a direct emulator, from the errors that it made on runs that it had not seen.
//!
//! Runs whose predicted series resemble the one in hand count most, as in an analogue ensemble (Delle Monache et al.
//! 2013). So the band is wide where that series has its front or its peak, and draws go together over times and columns
//! as real errors did.

use faer::Mat;

use crate::small::sum;

#[derive(Clone, Debug)]
pub struct Analogues {
    /// Numbers that tell the runs apart, and are the same in every patch.
    pub runs: Vec<usize>,
    /// A row for each run, with the features that its maps read, and then the leading scores that were predicted for it.
    pub places: Mat<f64>,
    /// What multiplies the squared difference in each of those, to make a distance.
    pub stretches: Vec<f64>,
    /// A column for each run, with its warped error in each cell over the root of its expected squared error.
    pub errors: Mat<f64>,
    /// Weights fall off within the distance to so many runs. If there are no more, all count alike.
    pub nearest: usize,
}

impl Analogues {
    /// For a series at this `place`. They sum to one over the runs that `count`.
    pub fn weights(&self, place: impl Fn(usize) -> f64, count: impl Fn(usize) -> bool) -> Vec<f64> {
        let distance = |run: usize| match count(run) {
            true => {
                sum(self.places.ncols(), |k| self.stretches[k] * (place(k) - self.places[(run, k)]).powi(2))
                    .min(1e300)
            }
            false => f64::INFINITY,
        };
        let distances: Vec<f64> = (0..self.runs.len()).map(distance).collect();
        let reach = (self.nearest < distances.len())
            .then(|| *distances.clone().select_nth_unstable_by(self.nearest, f64::total_cmp).1);
        let weight = |own: &f64| match reach.filter(|reach| reach.is_normal()) {
            Some(reach) => (1.0 + own / reach).powi(-4),
            None => f64::from(own.is_finite()),
        };
        let total: f64 = distances.iter().map(weight).sum();
        distances.iter().map(|own| weight(own) / total).collect()
    }

    /// Each cell's weighted mean square.
    pub fn variances(&self, weights: &[f64]) -> Vec<f64> {
        let mut variances = vec![0.0; self.errors.nrows()];
        for (run, weight) in weights.iter().enumerate() {
            let cells = variances.iter_mut().zip(self.errors.col_as_slice(run));
            cells.for_each(|(variance, error)| *variance += weight * error * error);
        }
        variances
    }

    pub(super) fn is_valid(&self, cells: usize, most_places: usize) -> bool {
        let runs = self.runs.len();
        runs > 0
            && self.runs.iter().all(|run| *run < 1 << 16)
            && self.errors.shape() == (cells, runs)
            && self.places.nrows() == runs
            && self.places.ncols() <= most_places
            && self.stretches.len() == self.places.ncols()
            && self.stretches.iter().all(|stretch| stretch.is_finite() && *stretch >= 0.0)
            && self.errors.is_all_finite()
            && self.places.is_all_finite()
    }
}
