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
