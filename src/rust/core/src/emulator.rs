//! An emulator: a process for each carried state's change over a step, and one for each output.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::coordinates::{Coordinates, Scaling, Warp};
use crate::design::select_rows;
use crate::error::{Result, require};
use crate::gp::Process;
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, fit_near};
use crate::simd::Isa;
use crate::step::{Driver, Step};

/// One argument of the processes: a variable, `delay` steps before the step's start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    pub variable: usize,
    pub delay: usize,
}

impl Column {
    /// Each variable as it is at the step's start.
    pub fn current(variables: usize) -> Vec<Self> {
        (0..variables).map(|variable| Self { variable, delay: 0 }).collect()
    }
}

/// Processes that share their arguments and the points on which they rest.
#[derive(Clone, Debug)]
pub struct Map {
    /// The current states, then their lags, then the inputs and drivers.
    pub columns: Vec<Column>,
    /// The runs, or the inducing points, with a row each.
    pub points: Mat<f64>,
    pub processes: Vec<Process>,
}

/// What held-out paths showed of one column's band: its variance on the warped scale becomes
/// `factor^2 * variance + floor^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Margin {
    pub factor: f64,
    pub floor: f64,
}

impl Margin {
    pub const NONE: Self = Self { factor: 1.0, floor: 0.0 };
}

#[derive(Clone, Debug)]
pub struct Emulator {
    pub coordinates: Coordinates,
    pub step: Step,
    pub change: Map,
    /// Read from a step's start, and from no lagged state. They never feed back.
    pub outputs: Option<Map>,
    /// For each carried state, the interval that paths may fill, on the unit scale. If it is empty, the
    /// schedule says.
    pub region: Vec<(f64, f64)>,
    /// One for each column of a path, or none.
    pub margins: Vec<Margin>,
}

/// Runs of one step on the unit scale, without repeats and in an order of their own, so that a fit
/// does not depend on the order in which they came.
pub struct Runs {
    pub scaling: Scaling,
    pub points: Mat<f64>,
    pub increments: Mat<f64>,
    /// For each run as given, its row here.
    pub places: Vec<usize>,
}

impl Runs {
    /// `before` has the states and then the inputs; `after` has the states.
    pub fn new(before: MatRef<'_, f64>, after: MatRef<'_, f64>) -> Result<Self> {
        require(
            before.nrows() == after.nrows() && after.ncols() <= before.ncols(),
            "the runs do not pair up",
        )?;
        let table = faer::concat![[before, after]];
        let compare = |a: usize, b: usize| table.row(a).iter().partial_cmp(table.row(b).iter());
        require(table.is_all_finite(), "the runs are not all finite")?;
        let mut order: Vec<usize> = (0..before.nrows()).collect();
        order.sort_by(|&a, &b| compare(a, b).unwrap_or(std::cmp::Ordering::Equal));
        let (mut distinct, mut places) = (Vec::new(), vec![0; order.len()]);
        for row in order {
            if distinct.last().is_none_or(|&last| table.row(last) != table.row(row)) {
                distinct.push(row);
            }
            places[row] = distinct.len() - 1;
        }
        let scaling = Scaling::of(before);
        let points = scaling.unit_matrix(select_rows(before, &distinct).as_ref());
        let increments = increments(
            &scaling,
            select_rows(before, &distinct).as_ref(),
            select_rows(after, &distinct).as_ref(),
        );
        require(points.is_all_finite() && increments.norm_max() < 1e100, "the runs' values are too large")?;
        Ok(Self { scaling, points, increments, places })
    }
}

pub fn increments(scaling: &Scaling, before: MatRef<'_, f64>, after: MatRef<'_, f64>) -> Mat<f64> {
    Mat::from_fn(after.nrows(), after.ncols(), |row, state| {
        (after[(row, state)] - before[(row, state)]) / scaling.range[state]
    })
}

impl Map {
    /// The processes that share a covariance, run by run.
    pub fn families(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let families = self.processes.chunk_by(Process::shares_covariance);
        families.scan(0, |end, family| Some(std::mem::replace(end, *end + family.len())..*end))
    }

    pub(crate) fn validate(&self, carried: usize, variables: usize) -> Result<()> {
        let (sites, columns) = (self.points.nrows(), self.columns.len());
        let finite = |values: &[f64], count: usize| {
            values.len() == count && values.iter().all(|value| value.is_finite())
        };
        let known = self.columns.iter().all(|column| column.variable < variables && column.delay < 1 << 20);
        let ordered = self.columns.starts_with(&Column::current(carried))
            && self.columns.is_sorted_by_key(|column| column.variable >= carried);
        require(known && ordered && columns <= crate::MOST_COLUMNS, "its columns are not valid")?;
        require(
            sites > 0 && self.points.ncols() == columns && self.points.is_all_finite(),
            "its points are not valid",
        )?;
        for Process { kernel, trend, weights, nugget, variance, band, .. } in &self.processes {
            require(
                finite(kernel.theta(), columns) && kernel.theta().iter().all(|theta| *theta > 0.0),
                "a length-scale is missing or not positive",
            )?;
            require(
                finite(trend, columns + 1) && finite(weights, sites),
                "a coefficient is missing or not finite",
            )?;
            let variances = [*nugget, *variance, band.nugget, band.variance, band.noise];
            require(
                variances.iter().all(|value| value.is_finite() && *value >= 0.0),
                "a variance is not valid",
            )?;
            let fits = |spread: &Mat<f64>| spread.ncols() == columns + 1 + sites && spread.is_all_finite();
            require(band.spread.as_ref().is_none_or(fits), "a band's matrix is not valid")?;
        }
        Ok(())
    }
}

impl Emulator {
    /// With states and inputs that are only scaled, one length of step, and no outputs.
    pub fn plain(scaling: Scaling, change: Map) -> Self {
        Self {
            coordinates: Coordinates::affine(scaling, change.processes.len()),
            step: Step::default(),
            change,
            outputs: None,
            region: Vec::new(),
            margins: Vec::new(),
        }
    }

    pub fn fit(runs: &Runs, settings: &Settings, context: Context) -> Result<Self> {
        Self::fit_after(&[], runs, settings, context)
    }

    /// Starts from the `earlier` processes, if there are any: those of some of the same runs.
    pub fn fit_after(
        earlier: &[Process],
        runs: &Runs,
        settings: &Settings,
        context: Context,
    ) -> Result<Self> {
        let processes =
            context.map(runs.increments.col_iter().enumerate().collect(), |(state, values), context| {
                let near = earlier.get(state).map(|process| &process.kernel);
                let near = near.filter(|kernel| kernel.theta().len() == runs.points.ncols());
                fit_near(runs.points.as_ref(), values, near, settings, context)
            })?;
        let columns = Column::current(runs.points.ncols());
        Ok(Self::plain(runs.scaling.clone(), Map { columns, points: runs.points.clone(), processes }))
    }

    /// The carried states.
    pub fn states(&self) -> usize {
        self.change.processes.len()
    }

    /// The carried states, the inputs and the drivers.
    pub fn variables(&self) -> usize {
        self.coordinates.variables()
    }

    pub fn maps(&self) -> impl Iterator<Item = &Map> {
        std::iter::once(&self.change).chain(&self.outputs)
    }

    pub fn maps_mut(&mut self) -> impl Iterator<Item = &mut Map> {
        std::iter::once(&mut self.change).chain(&mut self.outputs)
    }

    /// For an emulator that has none yet.
    pub fn add_outputs(&mut self, map: Map, warps: &[Warp], scaling: &Scaling) {
        self.coordinates.scaling.centre.extend(&scaling.centre);
        self.coordinates.scaling.range.extend(&scaling.range);
        (self.coordinates.outputs, self.outputs) = (warps.to_vec(), Some(map));
    }

    /// Without the parts of its step that no process reads, which a walk would compute for nothing.
    pub fn without_idle_drivers(mut self) -> Self {
        let first = self.variables() - self.step.drivers.len();
        for variable in (first..self.variables()).rev() {
            if self.maps().flat_map(|map| &map.columns).all(|column| column.variable != variable) {
                self.step.drivers.remove(variable - first);
                self.coordinates.scaling.centre.remove(variable);
                self.coordinates.scaling.range.remove(variable);
                let columns = self.maps_mut().flat_map(|map| &mut map.columns);
                columns.for_each(|column| column.variable -= usize::from(column.variable > variable));
            }
        }
        let reads_signal = |driver: &Driver| {
            matches!(driver, Driver::Mean { .. } | Driver::Tilt { .. } | Driver::Value { .. })
        };
        if !self.step.drivers.iter().any(reads_signal) {
            self.step.signals = Default::default();
        }
        let reads_past = |column: &Column| column.delay > 0 && column.variable >= self.states();
        if self.step.drivers.is_empty() && !self.maps().flat_map(|map| &map.columns).any(reads_past) {
            self.step.rest.clear();
        }
        self
    }

    /// The rows of history that a step reads, its own start included.
    pub fn depth(&self) -> usize {
        self.maps().flat_map(|map| &map.columns).map(|column| column.delay + 1).max().unwrap_or(1)
    }

    pub fn state_columns(&self) -> &[Column] {
        let columns = &self.change.columns;
        &columns[..columns.partition_point(|column| column.variable < self.states())]
    }

    pub fn driver(&self, variable: usize) -> Option<Driver> {
        (variable + self.step.drivers.len())
            .checked_sub(self.variables())
            .map(|index| self.step.drivers[index])
    }

    /// The variable of each `Driver::Unlogged`, with its state.
    pub fn unlogged(&self) -> impl Iterator<Item = (usize, usize)> {
        let drivers = (self.variables() - self.step.drivers.len()..).zip(&self.step.drivers);
        drivers.map_while(|(variable, driver)| {
            if let Driver::Unlogged { state, .. } = *driver { Some((variable, state)) } else { None }
        })
    }

    /// Such a variable, from the states and inputs, which `unit` gives on the unit scale.
    #[inline]
    pub fn unlog(&self, (variable, state): (usize, usize), unit: impl Fn(usize) -> f64) -> f64 {
        let scaling = &self.coordinates.scaling;
        let log = |variable: usize| scaling.to_natural(variable, unit(variable));
        let divisor = match self.driver(variable) {
            Some(Driver::Unlogged { per: Some(input), .. }) => log(self.coordinates.carried() + input),
            _ => 0.0,
        };
        scaling.to_unit(variable, (log(state) - divisor).min(200.0).exp())
    }

    pub fn margin(&self, column: usize) -> Margin {
        self.margins.get(column).copied().unwrap_or(Margin::NONE)
    }

    /// Whether a step is a function of the current states and inputs alone.
    pub fn has_plain_step(&self) -> bool {
        self.change.columns == Column::current(self.variables()) && self.step.drivers.is_empty()
    }

    /// Checks an emulator that was stored elsewhere, so that nothing later need distrust it.
    pub fn validate(&self) -> Result<()> {
        let Self { coordinates, step, outputs, .. } = self;
        coordinates.validate()?;
        let (carried, inputs) = (coordinates.carried(), coordinates.inputs.len());
        let output_processes = outputs.as_ref().map_or(0, |outputs| outputs.processes.len());
        require(
            carried > 0 && self.states() == carried && output_processes == coordinates.outputs.len(),
            "it has the wrong number of processes",
        )?;
        step.validate(carried, inputs)?;
        require(carried + inputs + step.drivers.len() == self.variables(), "its scaling is not valid")?;
        self.maps().try_for_each(|map| map.validate(carried, self.variables()))?;
        let lagged = |map: &Map, variables: std::ops::Range<usize>| {
            map.columns.iter().any(|column| column.delay > 0 && variables.contains(&column.variable))
        };
        require(
            !self.maps().any(|map| lagged(map, carried + inputs..self.variables()))
                && !outputs.as_ref().is_some_and(|map| lagged(map, 0..carried)),
            "its columns are not valid",
        )?;
        let unlogs = |map: &Map| {
            let later = map.columns.iter().skip_while(|column| column.variable < carried);
            later
                .map(|column| column.variable)
                .take(self.unlogged().count())
                .eq(self.unlogged().map(|(variable, _)| variable))
        };
        require(self.maps().all(unlogs), "its columns are not valid")?;
        let sound = |margin: &Margin| margin.factor >= 0.0 && margin.floor >= 0.0;
        require(
            [0, coordinates.columns()].contains(&self.margins.len()) && self.margins.iter().all(sound),
            "its margins are not valid",
        )?;
        require(
            self.region.len() == carried || (self.region.is_empty() && coordinates.reduction.is_none()),
            "its region is not valid",
        )
    }

    /// Each run's error when predicted from the others, and the standard deviation that the band
    /// gives it, in natural units. The length-scales stay as fitted to all runs.
    pub fn leave_one_out(&self, isa: Isa, runs: &Runs) -> Result<(Mat<f64>, Mat<f64>)> {
        require(
            runs.increments.ncols() == self.states() && runs.points.ncols() == self.change.columns.len(),
            "its runs are not valid",
        )?;
        let mut errors = Mat::zeros(runs.places.len(), self.states());
        let mut deviations = errors.clone();
        for (state, (process, range)) in self.change.processes.iter().zip(&runs.scaling.range).enumerate() {
            let kriging = Kriging::anchored(isa, &process.kernel, runs.points.as_ref(), process.nugget)?;
            let left_out = kriging.leave_one_out(runs.increments.col(state));
            for (run, &place) in runs.places.iter().enumerate() {
                let (error, variance) = left_out[place];
                errors[(run, state)] = error * range;
                deviations[(run, state)] = (process.band.variance * variance).sqrt() * range;
            }
        }
        Ok((errors, deviations))
    }
}
