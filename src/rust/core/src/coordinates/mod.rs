//! The way from a user's values to the processes' variables, and back.
//!
//! A value is warped (left as it is, or logged); many states are then reduced to a few; and each variable is
//! scaled to unit range. On the way back, the states are also made to keep their conserved totals.

mod reduction;
mod scaling;
mod totals;
mod warp;

use faer::{Mat, MatRef};

use crate::error::{Result, require};
pub use reduction::Reduction;
pub use scaling::Scaling;
pub use totals::Totals;
pub use warp::Warp;

#[derive(Clone, Debug)]
pub struct Coordinates {
    /// One for each of the user's states, inputs and outputs.
    pub states: Vec<Warp>,
    pub inputs: Vec<Warp>,
    pub outputs: Vec<Warp>,
    pub reduction: Option<Reduction>,
    pub totals: Totals,
    /// Of the carried states, the inputs, the step's drivers, and then the outputs.
    pub scaling: Scaling,
}

impl Coordinates {
    /// The scaling alone, of so many states and then the inputs.
    pub fn affine(scaling: Scaling, states: usize) -> Self {
        Self {
            states: vec![Warp::LINEAR; states],
            inputs: vec![Warp::LINEAR; scaling.centre.len().saturating_sub(states)],
            outputs: Vec::new(),
            reduction: None,
            totals: Totals::none(),
            scaling,
        }
    }

    /// The states that a path carries from step to step: the user's own, or those of the reduction.
    pub fn carried(&self) -> usize {
        self.reduction.as_ref().map_or(self.states.len(), Reduction::rank)
    }

    /// The variables that a process can read: the carried states, the inputs and the drivers.
    pub fn variables(&self) -> usize {
        self.scaling.centre.len() - self.outputs.len()
    }

    /// The columns of a path: the user's states, and then the outputs.
    pub fn columns(&self) -> usize {
        self.states.len() + self.outputs.len()
    }

    pub fn warp(&self, column: usize) -> Warp {
        column
            .checked_sub(self.states.len())
            .map_or_else(|| self.states[column], |output| self.outputs[output])
    }

    /// A column's lowest and highest fitted values. Those of a reduced state are not known.
    pub fn span(&self, column: usize) -> (f64, f64) {
        let variable = match column.checked_sub(self.states.len()) {
            Some(output) => self.variables() + output,
            None if self.reduction.is_some() => return (f64::NEG_INFINITY, f64::INFINITY),
            None => column,
        };
        let end = |unit: f64| self.warp(column).undo(self.scaling.to_natural(variable, unit));
        (end(-0.5), end(0.5))
    }

    /// Whether each state is only scaled.
    pub fn is_affine(&self) -> bool {
        self.reduction.is_none()
            && self.totals.count() == 0
            && self.states.iter().all(|warp| *warp == Warp::LINEAR)
    }

    pub fn encode_states(&self, natural: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut carried = Vec::new();
        self.encode_states_into(natural, &mut carried);
        carried
    }

    pub fn encode_states_into(&self, natural: impl Fn(usize) -> f64, carried: &mut Vec<f64>) {
        carried.clear();
        carried.extend(self.states.iter().enumerate().map(|(j, warp)| warp.apply(natural(j))));
        if let Some(reduction) = &self.reduction {
            *carried = reduction.project(carried);
        }
        carried
            .iter_mut()
            .enumerate()
            .for_each(|(state, value)| *value = self.scaling.to_unit(state, *value));
    }

    /// The user's states, before they are made to keep any totals.
    pub fn decode_states(&self, unit: &[f64], natural: &mut [f64]) {
        let carried = |state: usize| self.scaling.to_natural(state, unit[state]);
        match &self.reduction {
            Some(reduction) => reduction.expand(carried, natural),
            None => natural.iter_mut().enumerate().for_each(|(state, value)| *value = carried(state)),
        }
        natural.iter_mut().zip(&self.states).for_each(|(value, warp)| *value = warp.undo(*value));
    }

    #[inline]
    pub fn encode_input(&self, input: usize, natural: f64) -> f64 {
        self.scaling.to_unit(self.carried() + input, self.inputs[input].apply(natural))
    }

    pub fn encode_output(&self, output: usize, natural: f64) -> f64 {
        self.scaling.to_unit(self.variables() + output, self.outputs[output].apply(natural))
    }

    #[inline]
    pub fn decode_output(&self, output: usize, unit: f64) -> f64 {
        self.outputs[output].undo(self.scaling.to_natural(self.variables() + output, unit))
    }

    /// The slopes of the warped states, a row each, by the carried ones on the unit scale.
    pub fn warped_by_carried(&self) -> Mat<f64> {
        Mat::from_fn(self.states.len(), self.carried(), |j, k| {
            let loading =
                self.reduction.as_ref().map(|reduction| reduction.sizes[j] * reduction.vectors[(j, k)]);
            loading.unwrap_or(crate::small::identity(j, k)) * self.scaling.range[k]
        })
    }

    /// The slopes of the carried states on the unit scale, a row each, by the user's at `natural`.
    pub fn carried_by_natural(&self, natural: impl Fn(usize) -> f64) -> Mat<f64> {
        Mat::from_fn(self.carried(), self.states.len(), |k, j| {
            let loading =
                self.reduction.as_ref().map(|reduction| reduction.vectors[(j, k)] / reduction.sizes[j]);
            loading.unwrap_or(crate::small::identity(j, k))
                / self.states[j].slope(natural(j))
                / self.scaling.range[k]
        })
    }

    /// A covariance of the user's states at `natural`, carried over to first order.
    pub fn encode_covariance(&self, natural: impl Fn(usize) -> f64, covariance: MatRef<'_, f64>) -> Mat<f64> {
        if self.reduction.is_none() {
            let unit = |state: usize| self.states[state].slope(natural(state)) * self.scaling.range[state];
            return Mat::from_fn(self.carried(), self.carried(), |a, b| {
                covariance[(a, b)] / unit(a) / unit(b)
            });
        }
        let slopes = self.carried_by_natural(natural);
        &slopes * covariance * slopes.transpose()
    }

    /// The ends of one path's band, `quantile` sds from its mean on each column's own scale.
    pub fn band(&self, quantile: f64, mean: &[f64], sd: &[f64], ends: (&mut [f64], &mut [f64])) {
        let columns = (0..self.columns()).map(|column| (self.warp(column), self.span(column)));
        Warp::bands(columns, quantile, (mean, sd), ends);
    }

    /// The user's state that a carried one mostly stands for.
    pub fn leading_state(&self, carried: usize) -> usize {
        self.reduction.as_ref().map_or(carried, |reduction| reduction.leading_state(carried))
    }

    pub fn validate(&self) -> Result<()> {
        let known = self.carried() + self.inputs.len() + self.outputs.len();
        require(self.scaling.is_valid(known.max(self.scaling.centre.len())), "its scaling is not valid")?;
        let mut warps = self.states.iter().chain(&self.inputs).chain(&self.outputs);
        require(warps.all(Warp::is_valid), "its scales are not valid")?;
        require(self.totals.is_valid(self.states.len()), "its conserved totals are not valid")?;
        require(
            self.reduction.as_ref().is_none_or(|reduction| reduction.is_valid(self.states.len())),
            "its reduced basis is not valid",
        )
    }
}
