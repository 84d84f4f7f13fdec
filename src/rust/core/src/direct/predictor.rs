//! Paths from a direct emulator.

use std::sync::OnceLock;

use faer::{ColRef, Mat};

use super::tiles::Terms;
use super::times::Spot;
use super::{Direct, Patch, Series};
use crate::context::Context;
use crate::error::{Result, require};
use crate::gp::posterior::{Posterior, Whitened};
use crate::gp::steady::Steady;
use crate::propagate::{
    Abilities, Method, Prediction, Predictor, Report, Schedule, Start, Surfaces, each_path,
};
use crate::random::{normal, stream};
use crate::simd::{Isa, TILE, dispatch, pack_rows};
use crate::small::sum;

/// The cells that are held at once beside the result.
const MOST_HELD: usize = 1 << 18;

/// What is worked out once for each patch, when it is first needed.
#[derive(Default)]
pub struct Layout {
    surfaces: OnceLock<Vec<Vec<Surfaces<'static>>>>,
    means: OnceLock<Vec<Terms>>,
    bands: OnceLock<Result<Vec<PatchBand>>>,
}

struct PatchBand {
    variances: Terms,
    /// For each map whose variance counts.
    posteriors: Vec<Option<Posterior>>,
}

/// A direct emulator laid out for reading paths.
pub struct Reader<'a> {
    pub direct: &'a Direct,
    /// For each patch, those of its maps.
    surfaces: &'a [Vec<Surfaces<'static>>],
    layout: &'a Layout,
}

impl Direct {
    /// Fills one path from the `value` and the `error` of each cell of the whole grid. `sd` may be empty.
    pub fn read(
        &self,
        spots: &[Spot],
        (value, error): (impl Fn(usize) -> f64, impl Fn(usize) -> f64),
        (mean, sd): (&mut [f64], &mut [f64]),
    ) {
        let (rows, mut sds) = (self.ages.len(), sd.chunks_mut(spots.len()));
        for (column, (series, means)) in self.columns.iter().zip(mean.chunks_mut(spots.len())).enumerate() {
            let (first, mut sds) = (column * rows, sds.next());
            let error = |row: usize| match self.gaps.get(first + row) {
                Some(gap) => error(first + row).hypot(*gap),
                None => error(first + row),
            };
            for (place, (spot, mean)) in spots.iter().zip(means).enumerate() {
                let (read, between) = spot.read(&self.ages, |row| value(first + row));
                *mean = series.warp.hold(read);
                if let Some(sds) = &mut sds {
                    let own = spot.rows().map(error).fold(0.0, f64::max);
                    sds[place] = if between == 0.0 { own } else { own.hypot(between) };
                }
            }
        }
    }

    /// The rows of these spots, if each is one at which every column is known.
    fn plain_rows(&self, spots: &[Spot]) -> Option<Vec<usize>> {
        let row = |spot: &Spot| if let Spot::At(row) = spot { Some(*row) } else { None };
        spots.iter().map(row).collect::<Option<_>>().filter(|_| self.is_whole())
    }
}

impl<'a> Reader<'a> {
    pub fn new(direct: &'a Direct, layout: &'a Layout) -> Self {
        let of_patch = |patch: &Patch| patch.maps.iter().map(|map| Surfaces::new(map).into_owned()).collect();
        let surfaces = layout.surfaces.get_or_init(|| direct.patches.iter().map(of_patch).collect());
        Self { direct, surfaces, layout }
    }

    fn bands(&self, isa: Isa) -> Result<&[PatchBand]> {
        let of_patch = |patch: &Patch| {
            let posteriors = patch.maps.iter().zip(&patch.scales).map(|(map, scale)| {
                (*scale > 0.0)
                    .then(|| Posterior::of_band(isa, &map.processes[0], map.points.as_ref()))
                    .transpose()
            });
            Ok(PatchBand {
                variances: Terms::of_variances(patch),
                posteriors: posteriors.collect::<Result<_>>()?,
            })
        };
        let factorise = || self.direct.patches.iter().map(of_patch).collect();
        self.layout.bands.get_or_init(factorise).as_deref().map_err(Clone::clone)
    }

    /// For each patch, a column for each of up to a tile of starts: what its maps read, and then their scores.
    fn places(&self, method: Method, starts: &[Start], schedule: &Schedule, isa: Isa) -> Vec<Mat<f64>> {
        let Direct { features, ages, patches, .. } = self.direct;
        let all: Vec<Vec<f64>> = starts.iter().map(|start| features.point(start, schedule, ages)).collect();
        let mut scratch = Vec::new();
        let of_patch = |(patch, surfaces): (&Patch, &Vec<Surfaces>)| {
            let (plain, read) = (patch.features.len(), patch.maps[0].columns.len());
            let mut places = Mat::from_fn(read + patch.basis.rank(), starts.len(), |k, lane| {
                let feature = |k: usize| all[lane][patch.features[k]];
                match k {
                    _ if k < plain => feature(k),
                    _ if k < read => sum(plain, |j| patch.axes[(j, k - plain)] * feature(j)),
                    _ => 0.0,
                }
            });
            let mut first = read;
            for own in surfaces {
                if method == Method::Ensemble {
                    let scores = own.at_rows(isa, places.subrows(0, read).transpose());
                    places.subrows_mut(first, own.each.len()).copy_from(scores.transpose());
                } else {
                    dispatch!(isa, s => for lane in 0..starts.len() {
                        let (point, scores) = places.col_as_slice_mut(lane).split_at_mut(first);
                        own.at(s, &point[..read], &mut scores[..own.each.len()], (&mut Steady::none(), &mut scratch));
                    });
                }
                first += own.each.len();
            }
            places
        };
        patches.iter().zip(self.surfaces).map(of_patch).collect()
    }

    /// For each of a patch's `places` in turn, each analogue's weight times the expected squared error there.
    fn error_weights(&self, index: usize, places: &Mat<f64>, isa: Isa) -> Result<Vec<f64>> {
        let (patch, mut whitened) = (&self.direct.patches[index], Whitened::default());
        let points = pack_rows(places.subrows(0, patch.maps[0].columns.len()).transpose());
        let mut expected = [patch.left_out; TILE];
        for ((posterior, own), scale) in
            self.bands(isa)?[index].posteriors.iter().zip(&self.surfaces[index]).zip(&patch.scales)
        {
            let Some(posterior) = posterior else { continue };
            posterior.evaluate(isa, &own.sites, &points, &mut whitened);
            let lanes = expected.iter_mut().zip(whitened.variance.0);
            lanes.for_each(|(expected, own)| *expected += scale * (own + posterior.nugget));
        }
        let of_place = |(place, expected): (ColRef<'_, f64>, f64)| {
            patch.analogues.weights(|k| place[k], |_| true).into_iter().map(move |weight| weight * expected)
        };
        Ok(places.col_iter().zip(expected).flat_map(of_place).collect())
    }

    /// Fills a whole grid for each start. `sds` may be empty.
    fn write_grids(
        &self,
        method: Method,
        (starts, schedule): (&[Start], &Schedule),
        (means, sds): (&mut [f64], &mut [f64]),
        isa: Isa,
    ) -> Result<()> {
        let (direct, all) = (self.direct, self.places(method, starts, schedule, isa));
        let terms = self.layout.means.get_or_init(|| direct.patches.iter().map(Terms::of_means).collect());
        for (index, (patch, places)) in direct.patches.iter().zip(&all).enumerate() {
            let scores =
                (0..starts.len()).map(|lane| &places.col_as_slice(lane)[patch.maps[0].columns.len()..]);
            terms[index].write_means(isa, (direct, patch), &scores.collect::<Vec<_>>().concat(), means);
            if !sds.is_empty() {
                let weights = self.error_weights(index, places, isa)?;
                self.bands(isa)?[index].variances.write_sds(isa, (direct, patch), &weights, (means, sds));
            }
        }
        Ok(())
    }

    fn follow_tile(
        &self,
        method: Method,
        starts: &[Start],
        (schedule, spots): (&Schedule, &[Spot]),
        (mean, sd): (&mut [f64], &mut [f64]),
        isa: Isa,
    ) -> Result<()> {
        let (direct, size) = (self.direct, mean.len() / starts.len());
        let plain = direct.plain_rows(spots);
        if plain.as_ref().is_some_and(|rows| rows.iter().copied().eq(0..direct.ages.len())) {
            self.write_grids(method, (starts, schedule), (mean, sd), isa)?;
        } else {
            let mut means = vec![f64::NAN; starts.len() * direct.cells()];
            let mut sds = if sd.is_empty() { Vec::new() } else { means.clone() };
            self.write_grids(method, (starts, schedule), (&mut means, &mut sds), isa)?;
            if let Some(rows) = plain {
                for (grids, paths) in [(&means, &mut *mean), (&sds, &mut *sd)] {
                    for (all, kept) in grids.chunks(direct.ages.len()).zip(paths.chunks_mut(rows.len())) {
                        kept.iter_mut().zip(&rows).for_each(|(kept, row)| *kept = all[*row]);
                    }
                }
            } else {
                for (first, (mean, sd)) in (0..).step_by(direct.cells()).zip(each_path((mean, sd), size)) {
                    direct.read(spots, (|cell| means[first + cell], |cell| sds[first + cell]), (mean, sd));
                    for (place, mean) in mean.iter_mut().enumerate().filter(|(_, mean)| mean.is_nan()) {
                        *mean = schedule.missing;
                        sd.get_mut(place).into_iter().for_each(|sd| *sd = schedule.missing);
                    }
                }
            }
        }
        for (start, (mean, sd)) in starts.iter().zip(each_path((mean, sd), size)) {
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
        for (patch, place) in patches.iter().zip(self.places(Method::Path, &[start], schedule, isa)) {
            let (analogues, mut first) = (&patch.analogues, vec![None; self.columns()]);
            let weights = analogues.weights(|k| place[(k, 0)], |_| true);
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
    pub fn band(columns: &[Self], quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        crate::coordinates::Warp::bands(
            columns.iter().map(|own| (own.warp, own.span)),
            quantile,
            (mean, sd),
            ends,
        );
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
        if !method.has_band() {
            sd.fill(schedule.missing);
        }
        let sd = if method.has_band() { sd } else { &mut [] };
        let together = (MOST_HELD / self.direct.cells()).clamp(1, TILE);
        let tiles = starts.chunks(together).zip(each_path((mean, sd), together * size));
        context.map(tiles.collect(), |(starts, out), context| {
            self.follow_tile(method, starts, (schedule, &spots), out, context.isa)?;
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
