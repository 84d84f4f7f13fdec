//! The tuning constants: numbers that were chosen by trial, and that no formula dictates. There is a module a topic.

/// New runs along one path.
pub mod acquire {
    /// The points of the path among which runs are chosen.
    pub const CANDIDATES: usize = 512;
    /// About this many of the path's times make up its summed variance.
    pub const TIMES: usize = 200;
    /// The path guides new runs only until its sd reaches this share of a state's range...
    pub const TRUSTED_SD: f64 = 0.1;
    /// ...or it lies this many ranges from the runs' centre. A later round can go further.
    pub const TRUSTED_DISTANCE: f64 = 3.0;
    /// Points closer than this, on the unit scale, are the same run.
    pub const SAME: f64 = 1e-5;
    /// How far beside the path the reserve candidates lie...
    pub const BESIDE: f64 = 0.03;
    /// ...and how much less they count.
    pub const BESIDE_WEIGHT: f64 = 0.1;
}

/// What speaks against a path of a fit to a box.
pub mod diagnostics {
    /// A state has set off once it has moved by this share of its range...
    pub const SET_OFF: f64 = 0.02;
    /// ...and is far away at this one.
    pub const FAR: f64 = 0.1;
    /// Under exponential growth, an sd of this share of the growth so far misplaces the band's ends by the same share
    /// of its half-width.
    pub const LINEAR_SHARE: f64 = 0.2;
    /// Errors have been amplified once the sd is this many times the sum of the steps' own.
    pub const AMPLIFIED: f64 = 1.5;
    /// The rows of the band that is computed to look at a start more closely.
    pub const CLOSE_ROWS: usize = 2000;
    /// A state may fall below zero by this share of its range, beside two sds...
    pub const BELOW_ZERO: f64 = 1e-4;
    /// ...or, in a path without a band, by the share that so many steps miss by.
    pub const MISSED_STEPS: f64 = 10.0;
}
