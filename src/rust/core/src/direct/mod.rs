//! The direct strategy: whole series as a function of what differs between runs.
//!
//! Series are reduced to their principal components, and processes give each component's score (Higdon et al. 2008).
//! Errors do not add up from step to step, and no state need be known. But it knows only the times, the events and the
//! kinds of forcing that its runs had.

pub mod analogues;
pub mod features;
mod predictor;
mod tiles;
pub mod times;

use std::ops::Range;

use faer::Mat;

use crate::coordinates::{Reduction, Warp};
use crate::emulator::{Map, Margin};
use crate::error::{Result, require};
use crate::propagate::{Schedule, Start};
use analogues::Analogues;
use features::Features;
pub use predictor::{Layout, Reader};
use times::Spot;

#[derive(Clone, Debug)]
pub struct Direct {
    /// The times since the start at which series are known. That of an event comes twice.
    pub ages: Vec<f64>,
    /// The runs' events: see `events_of`.
    pub events: Vec<[f64; 4]>,
    /// The first columns of a path, which begin at a start's values.
    pub states: usize,
    pub features: Features,
    pub columns: Vec<Series>,
    /// A cell that is in none is unknown.
    pub patches: Vec<Patch>,
    /// For each cell, or for none: the sd of filling it in, where the runs had that column only at other times.
    pub gaps: Vec<f64>,
}

/// How one column of a path is read.
#[derive(Clone, Copy, Debug)]
pub struct Series {
    pub warp: Warp,
    /// The lowest and the highest value of any run.
    pub span: (f64, f64),
    /// For its analogues' error. The floor is the solver's own, which no run shows.
    pub margin: Margin,
}

/// Some columns over some rows, from the runs that have them all. Its cells go column after column.
#[derive(Clone, Debug)]
pub struct Patch {
    pub columns: Vec<usize>,
    pub rows: Range<usize>,
    /// Its maps read these, and then their products with each of the `axes`.
    pub features: Vec<usize>,
    pub axes: Mat<f64>,
    pub basis: Reduction,
    /// Their processes give the components in turn. Those of one map share a kernel.
    pub maps: Vec<Map>,
    /// A run's squared error, summed over the components, is expected to be each map's posterior variance times its
    /// scale, plus what the basis leaves out. That says how much larger errors are at one point than at another.
    pub scales: Vec<f64>,
    pub left_out: f64,
    pub analogues: Analogues,
}

/// Why a request is not one of those that the runs stand for, the gravest first. Settings and inputs go by their places.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Objection {
    /// A start, a parameter or the first time differs from the one that all runs had.
    Fixed(usize),
    Later,
    Events,
    /// A parameter changes over time.
    Changing(usize),
    /// A forcing differs from the one that all runs had.
    OtherForcing(usize),
    /// A forcing, or else the start, is far from the patterns that make up those of the runs.
    Unlike(Option<usize>),
    /// Too few runs had some column at some time.
    Unknown,
    Between,
}

impl Objection {
    /// Whether there is no answer at all.
    pub fn is_fatal(self) -> bool {
        !matches!(self, Self::Unlike(_) | Self::Unknown | Self::Between)
    }
}

/// The age, state, factor and addend of each jump.
pub fn events_of(schedule: &Schedule) -> Vec<[f64; 4]> {
    let jumps = schedule.jumps.iter().filter(|jump| jump.step < schedule.steps());
    jumps.map(|jump| [schedule.age(jump.step), jump.state as f64, jump.factor, jump.addend]).collect()
}

impl Series {
    /// The value that lies so many sds from the mean.
    pub fn away(&self, mean: f64, sd: f64, sds: f64) -> f64 {
        let (lower, upper) = self.warp.band(mean, sds.abs() * sd, self.span);
        if sds < 0.0 { lower } else { upper }
    }
}

impl Patch {
    /// Where each of its cells lies in a whole grid of so many rows.
    pub fn places(&self, rows: usize) -> impl Iterator<Item = usize> + Clone {
        self.columns.iter().flat_map(move |column| self.rows.clone().map(move |row| column * rows + row))
    }

    fn validate(&self, direct: &Direct) -> Result<()> {
        let cells = self.columns.len() * self.rows.len();
        let components: usize = self.maps.iter().map(|map| map.processes.len()).sum();
        let read = self.features.len() + self.axes.ncols();
        let alike = |map: &Map| !map.processes.is_empty() && map.columns.len() == read;
        require(
            cells > 0
                && self.rows.end <= direct.ages.len()
                && self.columns.iter().all(|column| *column < direct.columns.len())
                && !self.features.is_empty()
                && self.features.iter().all(|feature| *feature < direct.features.count())
                && self.axes.nrows() == self.features.len()
                && self.axes.is_all_finite()
                && self.basis.is_valid(cells)
                && components == self.basis.rank()
                && !self.maps.is_empty()
                && self.scales.len() == self.maps.len()
                && self.scales.iter().chain([&self.left_out]).all(|scale| scale.is_finite() && *scale >= 0.0)
                && self.maps.iter().all(alike)
                && self.analogues.is_valid(cells, read + components),
            "its series are not valid",
        )?;
        self.maps.iter().try_for_each(|map| map.validate(0, read))
    }
}

impl Direct {
    pub fn inputs(&self) -> usize {
        self.features.fixed.len() - self.states - 1
    }

    /// Those of a whole grid: every column at every age.
    pub fn cells(&self) -> usize {
        self.ages.len() * self.columns.len()
    }

    /// Whether the runs had every column at every age.
    fn is_whole(&self) -> bool {
        self.gaps.is_empty()
            && self.patches.iter().map(|patch| patch.basis.centre.len()).sum::<usize>() == self.cells()
    }

    /// Where each kept step lies among the ages.
    pub fn spots(&self, schedule: &Schedule) -> Vec<Spot> {
        // Most requests are for the runs' own steps, which need no search.
        let is_own = |step: usize, age: f64| {
            self.ages.get(step) == Some(&age) && (step == 0 || self.ages[step - 1] < age)
        };
        let spot = |&step: &usize| match schedule.age(step) {
            age if is_own(step, age) => Spot::At(step),
            age => Spot::of(&self.ages, age),
        };
        schedule.keep.iter().map(spot).collect()
    }

    /// The gravest, if there is any.
    pub fn objection(&self, starts: &[Start], schedule: &Schedule) -> Result<Option<Objection>> {
        schedule.check((self.states, self.inputs()), starts)?;
        let (spots, end) = (self.spots(schedule), schedule.age(schedule.steps()));
        let slack = 1e-9 * self.ages[self.ages.len() - 1];
        let (own, asked) = (self.events.iter().filter(|event| event[0] < end - slack), events_of(schedule));
        let same = |(a, b): (&[f64; 4], &[f64; 4])| (a[0] - b[0]).abs() <= slack && a[1..] == b[1..];
        let mut known = vec![0; self.ages.len()];
        for patch in &self.patches {
            known[patch.rows.clone()].iter_mut().for_each(|count| *count += patch.columns.len());
        }
        let of_spot = |spot: &Spot| match *spot {
            Spot::Outside => Some(Objection::Later),
            _ if spot.rows().any(|row| known[row] < self.columns.len()) => Some(Objection::Unknown),
            Spot::Between { .. } => Some(Objection::Between),
            Spot::At(row) => self
                .gaps
                .iter()
                .skip(row)
                .step_by(known.len())
                .any(|gap| *gap > 0.0)
                .then_some(Objection::Between),
        };
        let other_events = own.clone().count() != asked.len() || !own.zip(&asked).all(same);
        let of_starts =
            starts.iter().filter_map(|start| self.features.objection(start, schedule, &self.ages));
        let is_whole = self.is_whole();
        let doubtful = spots.iter().filter(|spot| !(is_whole && matches!(spot, Spot::At(_))));
        let all = doubtful.filter_map(of_spot).chain(other_events.then_some(Objection::Events));
        Ok(all.chain(of_starts).reduce(|a, b| if b < a { b } else { a }))
    }

    pub fn validate(&self) -> Result<()> {
        let sound = |series: &Series| {
            series.warp.is_valid()
                && [series.margin.factor, series.margin.floor].iter().all(|x| x.is_finite() && *x >= 0.0)
        };
        require(
            self.ages.len() > 1
                && self.ages.is_sorted()
                && self.states <= self.columns.len()
                && !self.patches.is_empty()
                && [0, self.cells()].contains(&self.gaps.len())
                && self.columns.iter().all(sound),
            "its series are not valid",
        )?;
        require(self.features.is_valid(self.states, self.ages.len()), "its features are not valid")?;
        self.patches.iter().try_for_each(|patch| patch.validate(self))
    }
}
