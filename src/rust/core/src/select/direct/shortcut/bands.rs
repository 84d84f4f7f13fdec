//! A shortcut's band: that of the steps at a few scenarios nearby, and its own error there.

use faer::Mat;

use super::Request;
use super::paths::{Paths, is_lost};
use super::trial::Trial;
use crate::context::Context;
use crate::design::{select_rows, spread_rows};
use crate::direct::analogues::Analogues;
use crate::error::Result;
use crate::policy::shortcut::{BANDED, BANDED_CORNERS, MOST_BANDED, NEAREST, NEIGHBOURS, WIDEST};
use crate::propagate::{Method, Prediction, Predictor, Start};
use crate::small::sum;
use crate::strategy::shortcut::distance;

/// The paths whose bands have been followed by steps.
pub struct Survey {
    pub narrow: Vec<(usize, Prediction)>,
    pub wide: Vec<usize>,
}

impl Request<'_> {
    /// The steps' bands on the most extreme paths, the corners and some ordinary ones. Around a wide one, those of
    /// its neighbours show how far that reaches. `None` if it reaches too far, or if a band says nothing.
    pub(super) fn survey(&self, paths: &Paths, trial: &Trial, context: Context) -> Result<Option<Survey>> {
        let extremes = spread_rows(select_rows(trial.scores.as_ref(), &trial.served).as_ref(), BANDED);
        let mut seen: Vec<usize> = extremes.into_iter().map(|k| trial.served[k]).collect();
        let served = |path: &usize| trial.served.contains(path);
        let corners = paths.corners().filter(served).take(BANDED_CORNERS);
        for path in corners.chain(paths.ordinary().filter(served).take(BANDED)) {
            if !seen.contains(&path) {
                seen.push(path);
            }
        }
        let follow = |&path: &usize, context: Context| {
            let start = Start::certain(paths.starts.subrows(path, 1));
            self.steps.predict_one(Method::Path, start, self.schedule(), context).map(|band| (path, band))
        };
        let is_narrow = |band: &Prediction| {
            let widest = WIDEST * self.set.goal.tolerance * (band.sd.nrows() as f64).sqrt();
            band.sd.col_iter().zip(&self.set.sizes).all(|(sds, size)| sds.norm_l2() <= widest * size)
        };
        let (mut narrow, mut wide) = (Vec::new(), Vec::new());
        while narrow.len() + wide.len() < seen.len() {
            if seen.len() > MOST_BANDED {
                return Ok(None);
            }
            for (path, band) in context.map(seen[narrow.len() + wide.len()..].iter().collect(), follow)? {
                if is_lost(&band.report) {
                    return Ok(None);
                } else if is_narrow(&band) {
                    narrow.push((path, band));
                } else {
                    let point: Vec<f64> = paths.points.row(path).iter().copied().collect();
                    let distance =
                        |other: &usize| distance(&trial.block.kernel, &point, paths.points.row(*other));
                    let mut others = trial.served.clone();
                    others.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
                    others.truncate(1 + NEIGHBOURS * point.len());
                    others.retain(|other| !seen.contains(other));
                    seen.extend(others);
                    wide.push(path);
                }
            }
        }
        Ok(Some(Survey { narrow, wide }))
    }
}

/// Each has the band of the steps, and the shortcut's own errors nearby.
pub fn analogues(paths: &Paths, trial: &Trial, banded: &[(usize, Prediction)]) -> Analogues {
    let runs: Vec<usize> = banded.iter().map(|(path, _)| *path).collect();
    let stretches = trial.block.kernel.theta().iter().map(|theta| theta.recip()).collect();
    let places = select_rows(paths.points.as_ref(), &runs);
    let mut analogues = Analogues { runs, places, stretches, errors: Mat::new(), nearest: NEAREST };
    let own = nearby_squares(paths, trial, &analogues);
    analogues.errors = Mat::from_fn(own.nrows(), own.ncols(), |cell, k| {
        let band = &banded[k].1;
        let at = (cell % band.sd.nrows(), cell / band.sd.nrows());
        ((band.sd[at] / trial.warps[at.1].slope(band.mean[at])).powi(2) + own[(cell, k)]).sqrt()
    });
    analogues
}

/// A column for each analogue, with the mean squared error of each cell on the paths that it counts for.
fn nearby_squares(paths: &Paths, trial: &Trial, analogues: &Analogues) -> Mat<f64> {
    let served = &trial.served;
    let of_path = |&path: &usize| analogues.weights(|k| paths.points[(path, k)], |_| true);
    let weights: Vec<Vec<f64>> = served.iter().map(of_path).collect();
    let totals: Vec<f64> =
        (0..analogues.runs.len()).map(|k| sum(weights.len(), |row| weights[row][k])).collect();
    let squares = Mat::from_fn(trial.means.nrows(), served.len(), |cell, row| {
        (paths.cells.warped(&trial.warps, served[row], cell) - trial.means[(cell, served[row])]).powi(2)
    });
    squares * Mat::from_fn(served.len(), totals.len(), |row, k| weights[row][k] / totals[k])
}
