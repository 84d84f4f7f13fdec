//! Paths from a direct emulator.

use std::array::from_fn;
use std::sync::{Arc, OnceLock};

use faer::{ColRef, Mat};

use super::times::Spot;
use super::{Direct, Patch, Series};
use crate::context::Context;
use crate::emulator::Map;
use crate::error::{Result, require};
use crate::gp::posterior::{Posterior, Whitened};
use crate::propagate::{Abilities, Method, Prediction, Predictor, Report, Schedule, Start, Surfaces};
use crate::random::{normal, stream};
use crate::simd::{Isa, Pack, TILE, Tile};
use crate::small::sum;

/// For each patch, those of its maps. They cost a factorisation each, and so wait until a band is asked for.
pub type LazyPosteriors = Arc<OnceLock<Result<Vec<Vec<Posterior>>>>>;

/// A direct emulator laid out for reading paths.
pub struct Reader<'a> {
    pub direct: &'a Direct,
    /// For each patch, those of its maps.
    surfaces: Vec<Vec<Surfaces<'a>>>,
    posteriors: LazyPosteriors,
}

/// What the processes give one patch at a tile of starts.
struct Scored {
    /// What its maps read, and then the scores of its components.
    place: Vec<Tile>,
    /// The expected squared error, if a band is asked for.
    variance: Tile,
}

impl Direct {
    /// Fills one path from `warped` means and their `variances`, which have every age. `sd` may be empty.
    pub fn read(
        &self,
        spots: &[Spot],
        (warped, variances): (&[f64], &[f64]),
        (mean, sd): (&mut [f64], &mut [f64]),
    ) {
        let (rows, mut sds) = (self.ages.len(), sd.chunks_mut(spots.len()));
        for (column, (series, means)) in self.columns.iter().zip(mean.chunks_mut(spots.len())).enumerate() {
            let (warp, mut sds) = (series.warp, sds.next());
            let value = |row: usize| warp.undo(warped[column * rows + row]);
            let error = |row: usize| {
                let gap = self.gaps.get(column * rows + row).unwrap_or(&0.0);
                (warp.slope(value(row)) * series.margin.sd(variances[column * rows + row])).hypot(*gap)
            };
            for (place, (spot, mean)) in spots.iter().zip(means).enumerate() {
                let (read, between) = spot.read(&self.ages, value);
                *mean = warp.hold(read);
                if let Some(sds) = &mut sds {
                    sds[place] = spot.rows().map(error).fold(0.0, f64::max).hypot(between);
                }
            }
        }
    }
}

impl<'a> Reader<'a> {
    pub fn new(direct: &'a Direct, posteriors: LazyPosteriors) -> Self {
        let surfaces = direct.patches.iter().map(|patch| patch.maps.iter().map(Surfaces::new).collect());
        Self { direct, surfaces: surfaces.collect(), posteriors }
    }

    fn posteriors(&self, isa: Isa) -> Result<&Vec<Vec<Posterior>>> {
        let of_map = |map: &Map| Posterior::of_band(isa, &map.processes[0], map.points.as_ref());
        let of_patch = |patch: &Patch| patch.maps.iter().map(of_map).collect();
        let factorise = || self.direct.patches.iter().map(of_patch).collect();
        self.posteriors.get_or_init(factorise).as_ref().map_err(Clone::clone)
    }

    /// For each patch, at up to a tile of starts.
    fn scores(&self, starts: &[Start], schedule: &Schedule, banded: bool, isa: Isa) -> Result<Vec<Scored>> {
        let Direct { features, ages, patches, .. } = self.direct;
        let mut all = vec![Tile::ZERO; features.count()];
        for (lane, start) in starts.iter().enumerate() {
            all.iter_mut()
                .zip(features.point(start, schedule, ages))
                .for_each(|(tile, at)| tile.0[lane] = at);
        }
        let posteriors = if banded { &self.posteriors(isa)?[..] } else { &[] };
        let of_patch = |(index, (patch, surfaces)): (usize, (&Patch, &Vec<Surfaces>))| {
            let mut points: Vec<Tile> = patch.features.iter().map(|feature| all[*feature]).collect();
            for axis in patch.axes.col_iter() {
                points.push(Pack(from_fn(|lane| sum(axis.nrows(), |k| axis[k] * points[k].0[lane]))));
            }
            let (mut place, mut whitened) = (points.clone(), Whitened::default());
            for own in surfaces {
                let first = place.len();
                place.resize(first + own.each.len(), Tile::ZERO);
                own.at_tile(isa, &points, &mut place[first..]);
            }
            let mut variance = Pack([patch.left_out; TILE]);
            for ((posterior, own), scale) in
                posteriors.get(index).into_iter().flatten().zip(surfaces).zip(&patch.scales)
            {
                posterior.evaluate(isa, &own.sites, &points, &mut whitened);
                let lanes = variance.0.iter_mut().zip(whitened.variance.0);
                lanes.for_each(|(variance, own)| *variance += scale * (own + posterior.nugget));
            }
            Scored { place, variance }
        };
        Ok(patches.iter().zip(&self.surfaces).enumerate().map(of_patch).collect())
    }

    fn follow_tile(
        &self,
        starts: &[Start],
        (schedule, spots): (&Schedule, &[Spot]),
        (mean, sd): (&mut [f64], &mut [f64]),
        isa: Isa,
    ) -> Result<()> {
        let (direct, banded) = (self.direct, !sd.is_empty());
        let (scored, rows) = (self.scores(starts, schedule, banded, isa)?, direct.ages.len());
        let (mut warped, mut own) = (vec![f64::NAN; rows * self.columns()], Vec::new());
        let mut variances = vec![f64::NAN; if banded { warped.len() } else { 0 }];
        let size = spots.len() * self.columns();
        let sds = sd.chunks_mut(size).chain(std::iter::repeat_with(Default::default));
        for (lane, ((start, mean), sd)) in starts.iter().zip(mean.chunks_mut(size)).zip(sds).enumerate() {
            for (patch, Scored { place, variance }) in direct.patches.iter().zip(&scored) {
                own.resize(patch.basis.centre.len(), 0.0);
                patch.basis.expand(|k| place[patch.maps[0].columns.len() + k].0[lane], &mut own);
                patch.places(rows).zip(&own).for_each(|(place, value)| warped[place] = *value);
                if banded {
                    let own =
                        patch.analogues.variances(&patch.analogues.weights(|k| place[k].0[lane], |_| true));
                    patch
                        .places(rows)
                        .zip(own)
                        .for_each(|(place, own)| variances[place] = own * variance.0[lane]);
                }
            }
            direct.read(spots, (&warped, &variances), (mean, sd));
            for place in (0..size).filter(|place| mean[*place].is_nan()).collect::<Vec<_>>() {
                mean[place] = schedule.missing;
                sd.get_mut(place).into_iter().for_each(|sd| *sd = schedule.missing);
            }
            for state in 0..direct.states {
                mean[state * spots.len()] = start.latest(state);
                sd.get_mut(state * spots.len()).into_iter().for_each(|sd| *sd = 0.0);
            }
        }
        Ok(())
    }

    /// A row of length one for each of `cells`, whose products are the correlations of their errors.
    fn directions(&self, start: Start, schedule: &Schedule, cells: &[usize], isa: Isa) -> Result<Mat<f64>> {
        let (patches, spots) = (&self.direct.patches, self.direct.spots(schedule));
        let runs = patches.iter().flat_map(|patch| &patch.analogues.runs).max().map_or(0, |last| last + 1);
        let mut directions = Mat::zeros(cells.len(), runs);
        for (patch, Scored { place, .. }) in
            patches.iter().zip(self.scores(&[start], schedule, false, isa)?)
        {
            let (analogues, mut first) = (&patch.analogues, vec![None; self.columns()]);
            let weights = analogues.weights(|k| place[k].0[0], |_| true);
            patch
                .columns
                .iter()
                .enumerate()
                .for_each(|(k, column)| first[*column] = Some(k * patch.rows.len()));
            for (index, cell) in cells.iter().enumerate() {
                let row = spots[cell % spots.len()].rows().last().filter(|row| patch.rows.contains(row));
                let Some((first, row)) = first[cell / spots.len()].zip(row) else { continue };
                for (k, (run, weight)) in analogues.runs.iter().zip(&weights).enumerate() {
                    directions[(index, *run)] =
                        weight.sqrt() * analogues.errors[(first + row - patch.rows.start, k)];
                }
            }
        }
        for mut row in directions.row_iter_mut() {
            match row.norm_l2() {
                length if length.is_normal() => row.iter_mut().for_each(|part| *part /= length),
                // Only the floor and the interpolation err there.
                _ => row[0] = 1.0,
            }
        }
        Ok(directions)
    }

    /// Fills `paths` with draws around any `path` of this scenario, whose errors go together as the direct ones do.
    pub fn draw_around(
        &self,
        (path, columns): (&Prediction, &[Series]),
        (start, schedule): (Start, &Schedule),
        seed: u64,
        paths: &mut [f64],
        context: Context,
    ) -> Result<()> {
        let (rows, size) = (schedule.keep.len(), schedule.keep.len() * self.columns());
        let directions = self.directions(start, schedule, &(0..size).collect::<Vec<_>>(), context.isa)?;
        let draw = |(draw, values): (usize, &mut [f64]), context: Context| {
            let mut random = stream(seed, draw);
            let amounts: Vec<f64> = (0..directions.ncols()).map(|_| normal(&mut random)).collect();
            let sds = &directions * ColRef::from_slice(&amounts);
            for (cell, value) in values.iter_mut().enumerate() {
                let (mean, sd) = (path.mean[(cell % rows, cell / rows)], path.sd[(cell % rows, cell / rows)]);
                *value = if mean.is_nan() { mean } else { columns[cell / rows].away(mean, sd, sds[cell]) };
            }
            context.advance(1.0)
        };
        context.map(paths.chunks_mut(size).enumerate().collect(), draw).map(drop)
    }

    /// Likewise its loadings: see `Predictor::error_loadings`.
    pub fn loadings_around(
        &self,
        path: &Prediction,
        (start, schedule): (Start, &Schedule),
        cells: &[usize],
        isa: Isa,
    ) -> Result<Mat<f64>> {
        let sd = |cell: &usize| path.sd[(cell % schedule.keep.len(), cell / schedule.keep.len())];
        let sds: Vec<f64> = cells.iter().map(sd).collect();
        Ok(ColRef::from_slice(&sds).as_diagonal() * self.directions(start, schedule, cells, isa)?)
    }
}

impl Series {
    /// As `Predictor::band`, for a path of these columns.
    pub fn band(
        columns: &[Self],
        quantile: f64,
        mean: &[f64],
        sd: &[f64],
        (lower, upper): (&mut [f64], &mut [f64]),
    ) {
        let rows = mean.len() / columns.len();
        for (place, (&mean, &sd)) in mean.iter().zip(sd).enumerate() {
            // Arithmetic could turn R's NA into a plain NaN.
            let end = |sds: f64| if sd.is_nan() { sd } else { columns[place / rows].away(mean, sd, sds) };
            (lower[place], upper[place]) = (end(-quantile), end(quantile));
        }
    }
}

impl Predictor for Reader<'_> {
    fn columns(&self) -> usize {
        self.direct.columns.len()
    }

    /// The events must be those of the runs: see `Direct::objection`.
    fn abilities(&self) -> Abilities {
        Abilities { moments: false, events: !self.direct.events.is_empty(), uncertain_starts: false }
    }

    fn predict(
        &self,
        method: Method,
        starts: &[Start],
        schedule: &Schedule,
        (mean, sd): (&mut [f64], &mut [f64]),
        context: Context,
    ) -> Result<Vec<Report>> {
        // All starts share the times and the events, and a caller that varies the rest has asked before.
        let objection = self.direct.objection(&starts[..starts.len().min(1)], schedule)?;
        require(!objection.is_some_and(|own| own.is_fatal()), "its runs do not stand for this scenario")?;
        schedule.check((self.direct.states, self.direct.inputs()), starts)?;
        self.abilities().require(method, starts, schedule)?;
        let (spots, size) = (self.direct.spots(schedule), schedule.keep.len() * self.columns());
        let sized = mean.len() == size * starts.len() && (sd.len() == mean.len() || !method.has_band());
        require(sized, "the result has the wrong size")?;
        sd.fill(schedule.missing);
        let sd = if method.has_band() { sd } else { &mut [] };
        let sds = sd.chunks_mut(TILE * size).chain(std::iter::repeat_with(Default::default));
        let tiles = starts.chunks(TILE).zip(mean.chunks_mut(TILE * size).zip(sds));
        context.map(tiles.collect(), |(starts, out), context| {
            self.follow_tile(starts, (schedule, &spots), out, context.isa)?;
            context.advance(1.0)
        })?;
        Ok(vec![Report::default(); starts.len()])
    }

    fn simulate(
        &self,
        start: Start,
        schedule: &Schedule,
        (draws, seed): (usize, u64),
        paths: &mut [f64],
        context: Context,
    ) -> Result<Vec<Report>> {
        let path = self.predict_one(Method::Path, start, schedule, context.part(0.0))?;
        self.draw_around((&path, &self.direct.columns), (start, schedule), seed, paths, context)?;
        Ok(vec![path.report; draws])
    }

    fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        Series::band(&self.direct.columns, quantile, mean, sd, ends);
    }

    fn error_loadings(
        &self,
        start: Start,
        schedule: &Schedule,
        cells: &[usize],
        context: Context,
    ) -> Result<Mat<f64>> {
        let path = self.predict_one(Method::Path, start, schedule, context)?;
        self.loadings_around(&path, (start, schedule), cells, context.isa)
    }
}
