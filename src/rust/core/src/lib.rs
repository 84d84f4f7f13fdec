//! Gaussian-process emulation of dynamic simulators.
//!
//! Data flows one way: model -> runs -> processes for a step or for whole series -> path.
//! The modules are listed in that order, and each uses only those before it.

#![forbid(unsafe_code)]

pub use faer;

// Foundations.
pub mod error;

pub mod simd;

pub mod context;
pub mod policy;
mod random;
mod small;
mod special;

// From a model to runs.
pub mod design;
pub mod ode;

// From runs to an emulator.
pub mod kernel;

pub mod gp;

pub mod coordinates;
pub mod signals;
pub mod step;

pub mod grid;

pub mod emulator;

pub mod boxed;
pub mod cran;

// From an emulator to paths.
pub mod propagate;

pub mod direct;

pub mod strategy;

// What builds on paths.
pub mod changepoint;
pub mod diagnostics;

// From whole runs to a validated fit.
pub mod training;

pub mod support;
pub mod validate;

pub mod select;

pub mod acquire;

// What people emulate for.
pub mod unknowns;

pub mod calibrate;
pub mod sobol;

/// The most columns that an emulator may have: its states and inputs, at all their lags.
pub const MOST_COLUMNS: usize = 256;
