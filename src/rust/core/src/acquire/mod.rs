//! Where the simulator should run next. There is a file for each criterion.

pub mod path;
mod prune;
pub mod rounds;
pub mod steps;
