//! Whether the runs stand for a request that lies within their ranges.
//!
//! Held-out runs share every gap of their design, so no validation can see one: a parameter at two levels, parameters
//! that were varied one at a time, or forcings that never last. The gaps are found from the design alone.

mod blind;
mod spells;

use crate::context::Context;
use crate::error::{Result, require};
use crate::propagate::{Predictor, Schedule, Start};
use crate::training::Run;
pub use blind::{Axis, BlindSpot};
pub use spells::Spell;

#[derive(Clone, Debug, Default)]
pub struct Support {
    pub blind_spots: Vec<BlindSpot>,
    pub spells: Vec<Spell>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GapKind {
    /// The runs had a variable only near so many levels.
    Between(usize),
    /// They never had these variables in such a combination.
    Together,
    /// Their forcing never stayed so high or so low for so long.
    Lasting,
    /// It never changed so much in one step.
    Sudden,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub kind: GapKind,
    /// Places among the states and the inputs.
    pub variables: Vec<usize>,
    /// How many lie in it.
    pub paths: usize,
}

/// Some paths, and for each of their columns the error that their fit is already known to have.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub predictor: &'a dyn Predictor,
    pub starts: &'a [Start<'a>],
    pub schedule: &'a Schedule<'a>,
    pub allowed: &'a [f64],
}

impl Support {
    /// Steps know of every state that the runs pass through, and a direct emulator only of their starts.
    pub fn of(runs: &[Run], by_steps: bool) -> Result<Self> {
        Ok(Self { blind_spots: blind::find(runs, by_steps)?, spells: spells::find(runs) })
    }

    /// The first that some of the paths lie in.
    pub fn gap(&self, request: &Request, context: Context) -> Result<Option<Gap>> {
        let Request { starts, schedule, predictor, allowed } = *request;
        let (variables, inputs) = (starts[0].history.ncols(), schedule.inputs.len());
        require(
            inputs <= variables
                && allowed.len() == predictor.columns()
                && self.blind_spots.iter().all(|spot| spot.is_valid(variables))
                && self.spells.iter().all(|spell| spell.input < inputs),
            "its support is not valid",
        )?;
        schedule.check((variables - inputs, inputs), starts)?;
        for spot in &self.blind_spots {
            let Some((path, paths)) = deepest(starts.iter().map(|start| spot.depth(start, schedule))) else {
                continue;
            };
            if !spot.is_bridged(request, starts[path], context)? {
                let kind =
                    if spot.axes.len() > 1 { GapKind::Together } else { GapKind::Between(spot.levels.len()) };
                let variables = spot.axes.iter().map(|axis| axis.variable).collect();
                return Ok(Some(Gap { kind, variables, paths }));
            }
        }
        let of_spell = |spell: &Spell| {
            // A forcing that all paths share is followed once.
            let values = schedule.inputs[spell.input].values;
            let distinct = if values.nrows() > 0 && values.ncols() == 1 { &starts[..1] } else { starts };
            let (_, paths) = deepest(distinct.iter().map(|start| spell.depth(start, schedule)))?;
            Some(Gap {
                kind: if spell.memory > 0.0 { GapKind::Lasting } else { GapKind::Sudden },
                variables: vec![variables - inputs + spell.input],
                paths: paths * starts.len() / distinct.len(),
            })
        };
        Ok(self.spells.iter().find_map(of_spell))
    }
}

/// The place of the greatest of some depths, and how many are above zero, if any is.
fn deepest(depths: impl Iterator<Item = f64>) -> Option<(usize, usize)> {
    let inside: Vec<(usize, f64)> = depths.enumerate().filter(|(_, depth)| *depth > 0.0).collect();
    inside.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(path, _)| (*path, inside.len()))
}

/// The steps at which an input may take another value, and the first.
fn changes<'a>(schedule: &'a Schedule, inputs: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
    let varies = inputs.iter().any(|input| schedule.inputs[*input].values.nrows() > 1);
    let later = 1..if varies { schedule.steps() } else { 0 };
    std::iter::once(0)
        .chain(later.filter(|step| inputs.iter().any(|input| schedule.input_changes(*input, *step))))
}
