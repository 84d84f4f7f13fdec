//! The ways in which a finished fit can answer: step by step, directly, or by a blend of the two.

pub mod blend;
mod prepared;
pub mod shape;
pub mod shortcut;

pub use prepared::{Prepared, Stepwise};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    Stepwise,
    Direct,
    Blend,
}
