//! A finished fit that is asked again and again.

use super::average::{Average, Averager};
use super::{LazyBands, Predictor, Stepper};
use crate::emulator::Emulator;

/// It owns its emulators and lets none be changed, so the factors of their bands can never go stale.
pub struct Prepared {
    average: Average,
    is_average: bool,
    bands: Vec<LazyBands>,
}

impl Prepared {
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
