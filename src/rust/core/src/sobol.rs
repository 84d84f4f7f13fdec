//! Sobol indices, by pick and freeze.
//!
//! A base point has two independent settings of the unknowns, A and B, and for each unknown a third: A with that
//! one taken from B. First-order indices use the estimator of Saltelli et al. (2010), centred, and total ones
//! Jansen's. The points come from independently scrambled Sobol sequences, whose scatter gives the standard errors.
//! Only sums are kept, so memory does not grow with the points.

use rand::RngExt;

use crate::context::Context;
use crate::design::sobol_coordinate;
use crate::error::{Result, require};
use crate::policy::sobol::FEW_PATHS;
use crate::random::stream;
use crate::simd::TILE;
use crate::unknowns::Unknowns;

pub const REPLICATES: usize = 16;
/// The length of one sequence.
const MOST_POINTS: usize = 1 << 16;
/// The numbers in the paths that are held at once, unless one base point has more.
const BLOCK_CELLS: usize = 1 << 20;
/// A quantity whose sd is below this share of its size varies only by rounding.
const ROUNDING: f64 = 1e-12;

/// The base points of each replicate double from `least` to `most`, until no standard error is above `goal`.
pub struct Effort {
    pub least: usize,
    pub most: usize,
    pub goal: f64,
    pub seed: u64,
}

#[derive(Default)]
pub struct Indices {
    /// Unknown after unknown, for each quantity: the index and its standard error. NaN where nothing varies.
    pub first: Vec<[f64; 2]>,
    pub total: Vec<[f64; 2]>,
    /// Of each quantity, over the ranges.
    pub sd: Vec<f64>,
    /// The base points of all replicates.
    pub points: usize,
    /// The paths that left the region that the runs cover.
    pub strayed: usize,
    /// The unknowns of a path that diverged, which ends the work.
    pub diverged: Option<Vec<f64>>,
}

/// Turns paths, one after another, into the same number of quantities for each.
pub type Summarise<'a> = &'a dyn Fn(&[f64]) -> Result<Vec<f64>>;

/// One replicate's sums, of differences from a shared origin so that no digits cancel.
#[derive(Clone)]
struct Sums {
    /// For each quantity: the first four powers of A and B.
    plain: Vec<[f64; 4]>,
    /// For each unknown and quantity: the change from A, that times B, and its square.
    changes: Vec<[f64; 3]>,
}

impl Sums {
    /// `values` has the quantities at A, at B, and at each mixture.
    fn add(&mut self, values: &[f64], origin: &[f64]) {
        let size = origin.len();
        self.plain.resize(size, [0.0; 4]);
        self.changes.resize(values.len() - 2 * size, [0.0; 3]);
        for (quantity, sums) in self.plain.iter_mut().enumerate() {
            let [a, b] = [0, size].map(|first| values[first + quantity] - origin[quantity]);
            let (aa, bb) = (a * a, b * b);
            *sums =
                [sums[0] + a + b, sums[1] + aa + bb, sums[2] + aa * a + bb * b, sums[3] + aa * aa + bb * bb];
        }
        for (sums, mixed) in self.changes.chunks_mut(size).zip(values[2 * size..].chunks(size)) {
            for (quantity, sums) in sums.iter_mut().enumerate() {
                let (change, b) =
                    (mixed[quantity] - values[quantity], values[size + quantity] - origin[quantity]);
                *sums = [sums[0] + change, sums[1] + change * b, sums[2] + change * change];
            }
        }
    }
}

/// Each unknown is uniform on its range. Without `summarise`, the quantities are the cells of the path.
pub fn indices(
    unknowns: Unknowns,
    ranges: &[(f64, f64)],
    summarise: Option<Summarise>,
    effort: &Effort,
    context: Context,
) -> Result<Indices> {
    let (count, cells) = (unknowns.count(), unknowns.cells());
    let sized = (1..=effort.most).contains(&effort.least) && effort.most <= MOST_POINTS;
    require(sized && count > 0 && ranges.len() == count, "its ranges are not valid")?;
    let group = count + 2;
    let block = (BLOCK_CELLS / (group * cells)).clamp(1, 8 * TILE);
    let block = if block > TILE { block / TILE * TILE } else { block };
    let mut random = stream(effort.seed, 0);
    let scrambles: [u32; REPLICATES] = std::array::from_fn(|_| random.random());
    let mut sums = vec![Sums { plain: Vec::new(), changes: Vec::new() }; REPLICATES];
    let (mut origin, mut paths, mut strayed) = (Vec::new(), Vec::new(), 0);
    let (mut done, mut wanted) = (0, effort.least);
    loop {
        for first in (done * REPLICATES..wanted * REPLICATES).step_by(block) {
            let points = block.min(wanted * REPLICATES - first);
            let value = |path: usize, unknown: usize| {
                let (point, member) = (first + path / group, path % group);
                let dimension = 2 * unknown + usize::from(member == 1 || member == unknown + 2);
                let (lower, upper) = ranges[unknown];
                lower
                    + (upper - lower)
                        * sobol_coordinate(point / REPLICATES, dimension, scrambles[point % REPLICATES])
            };
            paths.resize(points * group * cells, 0.0);
            let share = points as f64 / (effort.most * REPLICATES) as f64;
            let reports = unknowns.predict(value, &mut paths, context.part(share))?;
            if let Some(path) = reports.iter().position(|report| report.diverged.is_some()) {
                let diverged = Some((0..count).map(|unknown| value(path, unknown)).collect());
                return Ok(Indices { diverged, ..Indices::default() });
            }
            strayed += reports.iter().filter(|report| report.left_region.is_some()).count();
            let summaries = summarise.map(|summarise| summarise(&paths)).transpose()?;
            let values = summaries.as_ref().unwrap_or(&paths);
            if origin.is_empty() {
                origin = values[..values.len() / (points * group)].to_vec();
            }
            let even = !origin.is_empty() && values.len() == origin.len() * points * group;
            require(even, "the summaries differ in length")?;
            for (point, values) in (first..).zip(values.chunks(group * origin.len())) {
                sums[point % REPLICATES].add(values, &origin);
            }
        }
        let result = Indices { strayed, ..estimate(&sums, &origin, wanted) };
        let rough = result.first.iter().chain(&result.total).any(|[_, error]| *error > effort.goal);
        if !rough || wanted == effort.most {
            return Ok(result);
        }
        (done, wanted) = (wanted, (2 * wanted).min(effort.most));
    }
}

fn estimate(sums: &[Sums], origin: &[f64], points: usize) -> Indices {
    let each = points as f64;
    let mut result = Indices { points: points * REPLICATES, ..Indices::default() };
    let mut moments = Vec::new();
    for (quantity, origin) in origin.iter().enumerate() {
        let plain = over(sums, |sums| sums.plain[quantity].map(|sum| sum / (2.0 * each)));
        let mean = average(&plain.map(|[mean, ..]| mean));
        let variances = plain.map(|[own, square, ..]| square - 2.0 * mean * own + mean * mean);
        let sd = average(&variances).max(0.0).sqrt();
        let varies = sd > ROUNDING * (origin + mean).abs();
        result.sd.push(if varies { sd } else { 0.0 });
        let fourths =
            plain.map(|[a, b, c, d]| d - mean * (4.0 * c - mean * (6.0 * b - mean * (4.0 * a - mean))));
        // Kish's effective number of the paths that make up the variance. For a rare event, it counts the events.
        let paths = 2.0 * result.points as f64 * sd.powi(4) / average(&fourths);
        let is_rare = varies && paths > 0.0 && paths < FEW_PATHS;
        let least_error = if is_rare { paths.sqrt().recip() } else { 0.0 };
        moments.push((mean, if varies { variances } else { [f64::NAN; REPLICATES] }, least_error));
    }
    for (place, (mean, variances, least_error)) in
        moments.iter().cycle().take(sums[0].changes.len()).enumerate()
    {
        let changes = over(sums, |sums| sums.changes[place].map(|sum| sum / each));
        let index = |parts: [f64; REPLICATES]| {
            let [index, error] = ratio(&parts, variances);
            [index, if error < *least_error { *least_error } else { error }]
        };
        result.first.push(index(changes.map(|[change, product, _]| product - mean * change)));
        result.total.push(index(changes.map(|[.., square]| 0.5 * square)));
    }
    result
}

fn over<T>(sums: &[Sums], value: impl Fn(&Sums) -> T) -> [T; REPLICATES] {
    std::array::from_fn(|replicate| value(&sums[replicate]))
}

fn average(values: &[f64; REPLICATES]) -> f64 {
    values.iter().sum::<f64>() / REPLICATES as f64
}

/// The ratio of two means, and its standard error to first order.
fn ratio(parts: &[f64; REPLICATES], wholes: &[f64; REPLICATES]) -> [f64; 2] {
    let ratio = average(parts) / average(wholes);
    let squares = std::array::from_fn(|k| ((parts[k] - ratio * wholes[k]) / average(wholes)).powi(2));
    [ratio, (average(&squares) / (REPLICATES - 1) as f64).sqrt()]
}
