//! A finished fit that is asked again and again.

use super::Strategy;
use super::blend::{Blender, Share};
use super::shape::{Shape, Shaped};
use super::shortcut::{Atlas, Shortcut};
use crate::direct::{Direct, Layout, Reader};
use crate::emulator::Emulator;
use crate::error::{Error, Result, require};
use crate::propagate::average::{Average, Averager};
use crate::propagate::{LazyBands, Predictor, Stepper};

/// One emulator of steps, or an average of several.
pub struct Stepwise {
    average: Average,
    is_average: bool,
    bands: Vec<LazyBands>,
}

impl Stepwise {
    pub fn one(emulator: Emulator) -> Self {
        Self { is_average: false, ..Self::average(Average::of_one(emulator)) }
    }

    pub fn average(average: Average) -> Self {
        Self {
            bands: average.members.iter().map(|_| LazyBands::default()).collect(),
            average,
            is_average: true,
        }
    }

    /// The heaviest first.
    pub fn members(&self) -> &[Emulator] {
        &self.average.members
    }

    pub fn stepper(&self, member: usize) -> Stepper<'_> {
        Stepper::with_bands(&self.average.members[member], self.bands[member].clone())
    }

    pub fn predictor(&self) -> Box<dyn Predictor + '_> {
        if !self.is_average {
            return Box::new(self.stepper(0));
        }
        let steppers = (0..self.bands.len()).map(|member| self.stepper(member)).collect();
        Box::new(Averager { average: &self.average, steppers })
    }
}

/// It owns its emulators and lets none be changed, so the factors of their bands can never go stale.
pub struct Prepared {
    stepwise: Option<Stepwise>,
    direct: Option<Direct>,
    shortcut: Option<Atlas>,
    /// Those of the direct emulator and of the shortcut.
    layouts: [Layout; 2],
    blend: Option<Vec<Share>>,
    shape: Option<Shape>,
}

fn lacking() -> Error {
    Error::Invalid("it lacks the emulator that it names".into())
}

impl Prepared {
    /// Each emulator must have been checked already.
    pub fn new(
        stepwise: Option<Stepwise>,
        direct: Option<Direct>,
        shortcut: Option<Atlas>,
        blend: Option<Vec<Share>>,
        shape: Option<Shape>,
    ) -> Result<Self> {
        let of_steps = stepwise.as_ref().map(|own| &own.members()[0].coordinates);
        let of_steps = of_steps.map(|coordinates| (coordinates.states.len(), coordinates.columns()));
        let of_series = [direct.as_ref(), shortcut.as_ref().map(|atlas| &atlas.direct)];
        let of_series = of_series.map(|own| own.map(|own| (own.states, own.columns.len())));
        let (states, columns) = of_steps.or(of_series[0]).ok_or_else(lacking)?;
        require(
            of_series.iter().flatten().all(|own| *own == (states, columns))
                && blend.as_ref().is_none_or(|all| all.len() == columns && all.iter().all(Share::is_valid))
                && shape.as_ref().is_none_or(|shape| shape.is_valid(states, columns)),
            "its strategies do not match",
        )?;
        Ok(Self { stepwise, direct, shortcut, layouts: Default::default(), blend, shape })
    }

    pub fn stepwise(&self) -> Result<&Stepwise> {
        self.stepwise.as_ref().ok_or_else(lacking)
    }

    pub fn direct(&self) -> Result<&Direct> {
        self.direct.as_ref().ok_or_else(lacking)
    }

    /// The runs' signs and monotony, and the shortcut, hold only for a scenario that is `like_runs`.
    pub fn predictor(&self, strategy: Strategy, like_runs: bool) -> Result<Box<dyn Predictor + '_>> {
        let reader = || self.direct().map(|direct| Reader::new(direct, &self.layouts[0]));
        let shortcut = self.shortcut.as_ref().filter(|_| like_runs);
        let inner: Box<dyn Predictor> = match (strategy, shortcut) {
            (Strategy::Stepwise, None) => self.stepwise()?.predictor(),
            (Strategy::Stepwise, Some(atlas)) => {
                let series = Reader::new(&atlas.direct, &self.layouts[1]);
                Box::new(Shortcut { steps: self.stepwise()?, atlas, series })
            }
            (Strategy::Direct, _) => Box::new(reader()?),
            (Strategy::Blend, _) => {
                let shares = self.blend.as_ref().ok_or_else(lacking)?;
                Box::new(Blender::new(self.stepwise()?.predictor(), reader()?, shares))
            }
        };
        let foresees = strategy == Strategy::Stepwise;
        Ok(match self.shape.as_ref().filter(|_| like_runs) {
            Some(shape) => {
                Box::new(Shaped { inner, shape, foresees, drifts: !foresees || shortcut.is_some() })
            }
            None => inner,
        })
    }
}
