//! Learns from whole runs of a simulator, and from single steps near them.
//!
//! Real paths fill a thin, curved part of their box and span decades. So the whole runs decide the coordinates
//! and lend their own steps, and free runs over them choose among the candidates and say where to add points.

mod frame;
mod grow;
mod outputs;
pub mod pilots;
pub mod saved;
mod shed;
pub mod survey;
mod tube;

use crate::gp::fit::Settings;
use crate::holdout::Trial;
pub use shed::shed;
pub use tube::next_runs;

/// With more states than this, a reduced basis stands for them.
pub const FEW_STATES: usize = 12;

/// All that is known about a simulator. Each trial keeps every one of its steps.
pub struct Lesson<'a> {
    pub solves: &'a [Trial<'a>],
    /// Trials of one step.
    pub runs: &'a [Trial<'a>],
    /// For each state, a number that it shares with the states of its kind, such as the cells of one field.
    pub kinds: &'a [usize],
    /// For each state, input and output: whether its scale must be a log, must not, or is left open.
    pub logs: &'a [Option<bool>],
    /// The error to reach, in each column's size.
    pub tolerance: f64,
    /// The simulator's own relative error.
    pub precision: f64,
    pub settings: &'a Settings,
}

impl Lesson<'_> {
    pub fn states(&self) -> usize {
        self.kinds.len()
    }

    pub fn inputs(&self) -> usize {
        self.solves[0].schedule.inputs.len()
    }

    pub fn outputs(&self) -> usize {
        self.solves[0].truth.ncols() - self.states()
    }
}
