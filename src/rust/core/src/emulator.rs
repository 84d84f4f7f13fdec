//! An emulator: a process for each state's increment, over columns scaled to unit range.

use faer::{Mat, MatRef};

use crate::context::Context;
use crate::design::select_rows;
use crate::error::{Result, require};
use crate::gp::Process;
use crate::gp::factor::Kriging;
use crate::gp::fit::{Settings, fit};
use crate::simd::Isa;

/// Maps each variable, states first and then inputs, to a range of 1 around 0.
#[derive(Clone, Debug)]
pub struct Scaling {
    pub centre: Vec<f64>,
    pub range: Vec<f64>,
}

impl Scaling {
    /// Missing values are passed over. A constant variable is scaled by its own size.
    pub fn of(values: MatRef<'_, f64>) -> Self {
        let (centre, range) = values
            .col_iter()
            .map(|column| {
                let lower = column.iter().copied().fold(f64::INFINITY, f64::min);
                let upper = column.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let range =
                    [upper - lower, upper.abs()].into_iter().find(|range| *range > 0.0).unwrap_or(1.0);
                (0.5 * lower + 0.5 * upper, range)
            })
            .unzip();
        Self { centre, range }
    }

    #[inline]
    pub fn to_unit(&self, variable: usize, value: f64) -> f64 {
        (value - self.centre[variable]) / self.range[variable]
    }

    #[inline]
    pub fn to_natural(&self, variable: usize, unit: f64) -> f64 {
        self.centre[variable] + unit * self.range[variable]
    }

    pub fn unit_matrix(&self, values: MatRef<'_, f64>) -> Mat<f64> {
        Mat::from_fn(values.nrows(), values.ncols(), |row, variable| {
            self.to_unit(variable, values[(row, variable)])
        })
    }
}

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

#[derive(Clone, Debug)]
pub struct Emulator {
    pub scaling: Scaling,
    /// The current states, then their lags, then the inputs.
    pub columns: Vec<Column>,
    /// The runs, or the inducing points, with a row each.
    pub points: Mat<f64>,
    pub processes: Vec<Process>,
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

impl Emulator {
    pub fn fit(runs: &Runs, settings: &Settings, context: Context) -> Result<Self> {
        let states = runs.increments.col_iter().collect();
        let processes =
            context.map(states, |values, context| fit(runs.points.as_ref(), values, settings, context))?;
        let columns = Column::current(runs.points.ncols());
        Ok(Self { scaling: runs.scaling.clone(), columns, points: runs.points.clone(), processes })
    }

    pub fn states(&self) -> usize {
        self.processes.len()
    }

    pub fn variables(&self) -> usize {
        self.scaling.centre.len()
    }

    /// The rows of history that a step reads, its own start included.
    pub fn depth(&self) -> usize {
        self.columns.iter().map(|column| column.delay + 1).max().unwrap_or(1)
    }

    pub fn state_columns(&self) -> &[Column] {
        &self.columns[..self.columns.partition_point(|column| column.variable < self.states())]
    }

    /// Checks an emulator that was stored elsewhere, so that nothing later need distrust it.
    pub fn validate(&self) -> Result<()> {
        let (sites, columns, states) = (self.points.nrows(), self.columns.len(), self.states());
        let finite = |values: &[f64], count: usize| {
            values.len() == count && values.iter().all(|value| value.is_finite())
        };
        let positive =
            |values: &[f64], count: usize| finite(values, count) && values.iter().all(|value| *value > 0.0);
        let variables = self.variables();
        require((1..=variables).contains(&states), "it has the wrong number of processes")?;
        require(
            finite(&self.scaling.centre, variables) && positive(&self.scaling.range, variables),
            "its scaling is not valid",
        )?;
        let known = self.columns.iter().all(|column| column.variable < variables && column.delay < 1 << 20);
        let ordered = self.columns.starts_with(&Column::current(states))
            && self.columns.is_sorted_by_key(|column| column.variable >= states);
        require(
            known && ordered && (states..=crate::MOST_COLUMNS).contains(&columns),
            "its columns are not valid",
        )?;
        require(
            sites > 0 && self.points.ncols() == columns && self.points.is_all_finite(),
            "its points are not valid",
        )?;
        for Process { kernel, trend, weights, nugget, variance, band, .. } in &self.processes {
            require(positive(kernel.theta(), columns), "a length-scale is missing or not positive")?;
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

    /// Each run's error when predicted from the others, and the standard deviation that the band
    /// gives it, in natural units. The length-scales stay as fitted to all runs.
    pub fn leave_one_out(&self, isa: Isa, runs: &Runs) -> Result<(Mat<f64>, Mat<f64>)> {
        require(
            runs.increments.ncols() == self.states() && runs.points.ncols() == self.columns.len(),
            "its runs are not valid",
        )?;
        let mut errors = Mat::zeros(runs.places.len(), self.states());
        let mut deviations = errors.clone();
        for (state, (process, range)) in self.processes.iter().zip(&self.scaling.range).enumerate() {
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
