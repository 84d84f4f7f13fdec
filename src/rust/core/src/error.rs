//! The ways in which the core can fail.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    /// The caller's monitor asked to stop.
    Interrupted,
    /// No nugget made the correlation matrix factorise.
    Singular,
    /// Another numerical method than a factorisation ended without a result, for this cause.
    Unsolved(&'static str),
    /// The request contradicts itself or the emulator.
    Invalid(String),
    /// The ODE solver gave up at this time.
    Solver { time: f64, cause: &'static str },
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interrupted => write!(f, "interrupted"),
            Self::Singular => write!(f, "the runs' correlation matrix cannot be factorised"),
            Self::Unsolved(cause) => write!(f, "{cause}"),
            Self::Invalid(cause) => write!(f, "{cause}"),
            Self::Solver { time, cause } => write!(f, "the solver stopped at time {}: {cause}", *time as f32),
        }
    }
}

impl std::error::Error for Error {}

impl Error {
    /// For work that has other options: a numerical failure only rules this one out.
    pub fn unless_numerical<T>(outcome: Result<T>) -> Result<Option<T>> {
        if outcome.as_ref().is_err_and(|error| matches!(error, Self::Singular | Self::Unsolved(_))) {
            Ok(None)
        } else {
            outcome.map(Some)
        }
    }
}

/// Fails with `cause` unless `condition` holds.
pub fn require(condition: bool, cause: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(cause.into())) }
}
