//! What tells one candidate from another: its scales, the regressors that its processes read, and how they are fitted.
//!
//! Lags and filters make up for states that were not saved or measured, as in a NARX model (Billings 2013).

use crate::coordinates::Warp;
use crate::emulator::{Column, Emulator};
use crate::kernel::Family;
use crate::step::Driver;
use crate::training::frame::Layout;

/// A column by its meaning, which is the same in every frame.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Regressor {
    State { delay: usize, state: usize },
    Input { delay: usize, input: usize },
    Driver(Driver),
}

impl Regressor {
    pub fn unlogged(state: usize) -> Self {
        Self::Driver(Driver::Unlogged { state, per: None })
    }

    pub fn of(frame: &Emulator, Column { variable, delay }: Column) -> Self {
        match (frame.driver(variable), variable.checked_sub(frame.coordinates.carried())) {
            (Some(Driver::Unlogged { state, .. }), _) => Self::unlogged(state),
            (Some(driver), _) => Self::Driver(driver),
            (None, Some(input)) => Self::Input { input, delay },
            (None, None) => Self::State { state: variable, delay },
        }
    }

    fn column(self, frame: &Emulator) -> Option<Column> {
        let (carried, drivers) = (frame.coordinates.carried(), &frame.step.drivers);
        match self {
            Self::State { state, delay } => (state < carried).then_some(Column { variable: state, delay }),
            Self::Input { input, delay } => Some(Column { variable: carried + input, delay }),
            Self::Driver(driver) => drivers
                .iter()
                .position(|known| *known == driver)
                .map(|index| Column { variable: frame.variables() - drivers.len() + index, delay: 0 }),
        }
    }
}

/// The columns that a kernel with one length-scale reads. The trend reads them all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    All,
    /// These two give Wiener and Hammerstein models.
    States,
    Inputs,
}

/// How the processes of an interpolation get their length-scales.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernels {
    /// One for all is nearly as accurate as one each, and several times as fast.
    Shared,
    Separate,
    /// One each, from several starts.
    Thorough,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Estimator {
    /// Through a few of the steps. That is exact where a step follows from its columns.
    Interpolation(Kernels),
    /// Hidden states act like noise, and regressions over all the steps then do better: with a linear trend alone,
    #[default]
    Linear,
    /// with a kernel on inducing points, whose squared length-scale is `theta` for each column that it reads,
    Isotropic { scope: Scope, theta: f64 },
    /// or with a length-scale for each column and process, by automatic relevance determination.
    Automatic,
}

/// A model of the states' change over a step, or of the outputs at its start.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Candidate {
    pub layout: Layout,
    /// The scales of the outputs. A model of the change has none.
    pub outputs: Vec<Warp>,
    /// What it reads beside the current states and inputs, sorted.
    pub regressors: Vec<Regressor>,
    /// Columns that a map must have, but that its processes ignore.
    pub muted: Vec<Regressor>,
    /// If not, the next states follow from the inputs alone, and so need no earlier measurement.
    pub feeds_back: bool,
    pub estimator: Estimator,
    pub family: Family,
    /// The most steps that it interpolates, or the most inducing points.
    pub points: usize,
    /// How hard the slopes of the inputs and drivers are drawn to zero.
    pub ridge: f64,
    /// Whether it is fitted to free runs as well as to single steps.
    pub polished: bool,
}

impl Candidate {
    /// Of the change, from the current states and inputs.
    pub fn plain(layout: Layout, estimator: Estimator, family: Family, points: usize) -> Self {
        Self { layout, estimator, family, points, feeds_back: true, ..Self::default() }
    }

    pub fn is_change(&self) -> bool {
        self.outputs.is_empty()
    }

    pub fn interpolates(&self) -> bool {
        matches!(self.estimator, Estimator::Interpolation(_))
    }

    /// A copy with one change.
    pub fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut next = self.clone();
        change(&mut next);
        for list in [&mut next.regressors, &mut next.muted] {
            list.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
            list.dedup();
        }
        let Layout { states, inputs, divisors, .. } = &mut next.layout;
        for (divisor, state) in divisors.iter_mut().zip(states) {
            divisor.take_if(|input| state.offset.is_none() || inputs[*input].offset.is_none());
        }
        next
    }

    pub fn columns(&self, frame: &Emulator) -> Vec<Column> {
        let standing = |column: &Column| match frame.driver(column.variable) {
            None | Some(Driver::Unlogged { .. }) => true,
            Some(driver) => self.is_change() && matches!(driver, Driver::Length { .. }),
        };
        let mut columns: Vec<Column> =
            Column::current(frame.variables()).into_iter().filter(standing).collect();
        columns.extend(self.regressors.iter().filter_map(|regressor| regressor.column(frame)));
        let unlogged =
            |column: &Column| matches!(frame.driver(column.variable), Some(Driver::Unlogged { .. }));
        columns.sort_by_key(|column| (column.variable >= frame.coordinates.carried(), !unlogged(column)));
        columns
    }

    pub fn ignores(&self, regressor: Regressor) -> bool {
        let of_states =
            matches!(regressor, Regressor::State { .. } | Regressor::Driver(Driver::Unlogged { .. }));
        self.muted.contains(&regressor) || (of_states && !self.feeds_back)
    }
}

/// Adds a group to a list, or takes it away if all of it is there.
pub fn toggle(list: &mut Vec<Regressor>, group: &[Regressor]) {
    if group.iter().all(|regressor| list.contains(regressor)) {
        list.retain(|regressor| !group.contains(regressor));
    } else {
        list.extend(group);
    }
}
