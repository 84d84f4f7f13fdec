//! Every constant that tunes a method, as opposed to one that follows from the arithmetic or from the hardware.
//!
//! Scores are logs of an error, so a gain of 0.05 is 5%. `inst/benchmarks/generated.R` measures what a change does.

/// What is read from whole runs.
pub mod training {
    /// A column keeps its sign or direction only if the runs break that by less than this share of its range.
    pub const EXCUSED_BREACH: f64 = 1e-4;
    /// With more states than this, a reduced basis stands for them.
    pub const FEW_STATES: usize = 12;
    /// That basis: its most modes and snapshots, and the share of the tolerance that it may use up.
    pub const MOST_MODES: usize = 40;
    pub const MOST_SNAPSHOTS: usize = 800;
    pub const POD_ACCURACY: f64 = 0.05;
    /// A mode's range counts as at least this share of the first one's, so that the runs around it are wider than the
    /// errors that the leading modes hand on to it.
    pub const LEAST_MODE_RANGE: f64 = 0.03;
    /// Beyond this many states, only the plain sums of their kinds are tried as totals.
    pub const MOST_FOR_TOTALS: usize = 60;
    /// The steps that a search looks at: of each pilot, and of all the runs. Stored fits number the former.
    pub const PLACES_A_RUN: usize = 250;
    pub const MOST_PLACES: usize = 12_000;
    /// Candidates from pilot solves are compared over so many steps in all, but on at least so many solves.
    pub const JUDGED_STEPS: usize = 100_000;
    pub const FEWEST_JUDGES: usize = 4;
    /// A path may leave the span of the runs by this share of it without an alert.
    pub const GRAZING: f64 = 0.15;
    /// Growth that ends below this share of the highest value does not show, and may be the solver's noise.
    pub const NOTABLE: f64 = 1e-3;
}

pub mod scales {
    /// A simulator's column whose highest value is this many times its lowest is worth trying on a log scale.
    pub const SPAN_TO_TRY_LOG: f64 = 2.0;
    /// At this many, that is the first choice for a parameter, and worth trying for a measurement.
    pub const SPAN_FOR_LOG: f64 = 4.0;
}

pub mod validation {
    /// A path that diverges counts as this many sizes off.
    pub const WORST_ERROR: f64 = 10.0;
    /// Squared errors below this share of the longest runs' earn little more credit.
    pub const NEGLIGIBLE: f64 = 0.02;
    /// At most this many errors of a column, and this many of a record's short runs, go into its band's factor.
    pub const MOST_ERRORS: usize = 4000;
    pub const SHORT_RUNS: usize = 48;
    /// Likewise the errors of all columns together, and the horizons, which leaves out single steps.
    pub const MOST_VALUES: usize = 4_000_000;
    pub const BANDED_HORIZONS: usize = 3;
    /// The confidence with which a band holds its share. A record's noise renews itself, so one standard error will do.
    pub const RUN_CONFIDENCE: f64 = 0.95;
    pub const RECORD_CONFIDENCE: f64 = 0.84;
    /// Hidden states pass for noise, which can make a process's own band far too wide.
    pub const LEAST_FACTOR: f64 = 1e-3;
}

/// The gaps of a design. Polynomials have a root mean square of one over the ranges.
pub mod support {
    /// One that is this small at the runs vanishes there, or the second if they are too few to rule out chance.
    pub const BLIND: f64 = 0.02;
    pub const EXACTLY_BLIND: f64 = 1e-4;
    /// A request lies in its gap if it is this many times as large there as at any run.
    pub const BEYOND_RUNS: f64 = 5.0;
    /// From more levels than this, a process learns how smooth the response is, and its band can speak.
    pub const MOST_LEVELS: usize = 5;
    /// These bound the time: the variables whose pairs are looked at, and the rows.
    pub const MOST_PAIRED: usize = 40;
    pub const MOST_ROWS: usize = 1000;
    /// The memories of a forcing's running means, as shares of the longest run.
    pub const MEMORIES: [f64; 3] = [1.0 / 27.0, 1.0 / 9.0, 1.0 / 3.0];
    /// Those may go this many times as far beyond all runs as one run goes beyond the others.
    pub const BEYOND_OTHERS: f64 = 2.0;
}

pub mod search {
    /// The share of the tolerance beyond which more work is wasted. Outputs add the states' errors to their own.
    pub const AMPLE: f64 = 0.1;
    pub const AMPLE_FOR_OUTPUTS: f64 = 0.02;
    /// A fit with this error in some column leaves half of its variance unexplained.
    pub const HOPELESS_ERROR: f64 = 0.7;
    /// With more columns of one sort than this, they change together instead of one by one.
    pub const MOST_APART: usize = 4;
    /// Points are spread among this many steps for each.
    pub const SPREAD_AMONG: usize = 12;
    /// Twice the inducing points make a prediction twice as slow, so they must gain this much.
    pub const POINTS_GAIN: f64 = 0.02;
    /// A finalist is at most this far behind the best.
    pub const BEHIND: f64 = 1.0;
    /// Added to the score of an unstable trend, which then wins only where all are unstable.
    pub const UNSTABLE: f64 = 100.0;
}

/// On inducing points.
pub mod regression {
    /// While it competes, it reads so many steps for each point, and at least so many.
    pub const STEPS_A_POINT: usize = 30;
    pub const LEAST_PAIRS: usize = 3000;
    /// Its length-scales come from a smaller one, with this share of the points, up to a limit, over so many folds.
    pub const TUNING_SHARE: f64 = 0.4;
    pub const MOST_TUNING_POINTS: usize = 160;
    pub const TUNING_FOLDS: usize = 8;
    /// Free runs may move the nugget by so many powers of ten. A smaller one is less safe where a path leaves the
    /// steps, so each power down must gain this much.
    pub const DECADES: i32 = 4;
    pub const ROUGHER_GAIN: f64 = 0.04;
    /// They start from this many times the nugget of the smaller regression, and only if it is not this far behind
    /// the candidate that it came from.
    pub const SMOOTHER: f64 = 30.0;
    pub const HOPELESS: f64 = 0.15;
}

/// Fitting to free runs.
pub mod polish {
    pub const ROUNDS: usize = 3;
    /// The shares of a Gauss-Newton step that are tried in turn, until one lowers the runs' errors.
    pub const STRIDES: [f64; 3] = [1.0, 0.4, 0.1];
    /// Free runs count in full if one in this many of their errors is independent.
    pub const TRUST: f64 = 2.0;
}

/// Fits from pilot solves.
pub mod pilots {
    use crate::select::Effort;

    pub const EFFORT: Effort = Effort { trials: 4, ..Effort::SINGLE };
    /// A round runs half as many steps again, and at least so many, and so many for each column.
    pub const LEAST_BATCH: usize = 30;
    pub const STEPS_A_COLUMN: usize = 8;
    /// The rounds end after so many in a row that gain less than this, and sooner for a fit that is hopeless.
    pub const PATIENCE: usize = 3;
    pub const HOPELESS_PATIENCE: usize = 2;
    pub const LEAST_PROGRESS: f64 = 0.1;
    /// Other scales are tried until so many steps have been run.
    pub const RESCALING_STEPS: usize = 450;
    /// The solves to validate on.
    pub const UNSEEN: usize = 8;
    /// The first points of the outputs, for each column.
    pub const OUTPUT_POINTS: usize = 6;
    /// The steps that are proposed near the pilots, and about as many on new paths, of up to so many steps in all.
    pub const PROPOSALS: usize = 1200;
    pub const PREDICTED_STEPS: usize = 100_000;
    /// How far a step is shaken, and how far beyond the pilots a predicted path is believed, in shares of their span.
    pub const SHAKE: f64 = 0.02;
    pub const FARTHEST: f64 = 0.3;
    /// The share of the proposals that take only part of their step, as a prediction between the times does.
    pub const PARTIAL: f64 = 0.25;
}

/// Dropping the points of a finished fit from pilot solves.
pub mod pruning {
    /// Below this many points, a prediction's time is spent elsewhere.
    pub const FEW_POINTS: usize = 64;
    /// The probes for each point, where the whole fit stands in for the truth, and a pilot's step's weight beside one.
    pub const PROBES: usize = 10;
    pub const KNOWN: f64 = 3.0;
    /// The factors by which the error may grow: on the pilots, and on the unseen solves.
    pub const SLACK: f64 = 1.1;
    pub const MOST_LOSS: f64 = 1.25;
}

/// Fits to saved runs.
pub mod saved {
    use crate::select::Effort;

    pub const EFFORT: Effort =
        Effort { trials: 48, least_gain: 0.04, patience: 12, behind: 0.2, ..Effort::SINGLE };
    /// The points on which candidates are compared.
    pub const SEARCH_POINTS: usize = 240;
    /// The most runs to hold out, and their folds: to choose, and then to validate.
    pub const MOST_RUNS: [usize; 2] = [24, 40];
    pub const FOLDS: [usize; 2] = [6, 20];
    pub const MOST_LAGS: usize = 4;
    /// A state's share of a parameter is worth trying if its log has at most this share of the sd of the state's own.
    pub const PROPORTIONAL: f64 = 0.8;
    /// The shares of a state's sd that other states may leave unexplained, for it to count as redundant.
    pub const REDUNDANT: [f64; 3] = [0.3, 0.1, 0.02];
}

/// The direct strategy, and its blend with the stepwise one.
pub mod direct {
    /// Up to so many columns have components of their own. More are grouped.
    pub const MOST_GROUPS: usize = 12;
    /// The components of a group: the most, and the share of the tolerance, or of 1%, that they may leave out.
    pub const MOST_COMPONENTS: usize = 48;
    pub const ACCURACY: f64 = 0.02;
    /// The patterns of each forcing that are tried as features, the runs that each takes, and the share of the
    /// forcing's spread that is too small to need one.
    pub const PATTERNS: [usize; 3] = [2, 4, 8];
    pub const RUNS_A_PATTERN: usize = 6;
    pub const PATTERN_ACCURACY: f64 = 1e-3;
    /// A request is unlike the runs if the patterns leave this many times more of it out than of any run.
    pub const UNLIKE: f64 = 2.0;
    /// A setting whose highest value is this many times its lowest is worth trying on a log scale.
    pub const SPAN_TO_TRY_LOG: f64 = 1.2;
    /// The distinct runs that are needed beside one for each feature.
    pub const SPARE_RUNS: usize = 4;
    /// A piece of the times keeps this share of the runs that are known anywhere in it.
    pub const KEPT_RUNS: f64 = 0.8;
    /// Candidates are compared on so many cells, and must gain this much.
    pub const SEARCH_CELLS: usize = 2000;
    pub const LEAST_GAIN: f64 = 0.02;
    /// The most indices that join the features, and the ridge of their regression, for features of unit range.
    pub const INDICES: usize = 2;
    pub const INDEX_RIDGE: f64 = 0.01;
    /// The first component of each block that shares a kernel.
    pub const BLOCKS: [usize; 6] = [0, 1, 2, 4, 8, 16];
    /// The prior sd of the log thetas: of one kernel for all blocks, and of each block's around that.
    pub const THETA_SPREADS: [f64; 2] = [4.0, 1.5];
    /// Kernels are tuned on so many components and runs. If that would leave too few others to validate on, they are
    /// tuned on all, and again without each of so many folds.
    pub const TUNING_COMPONENTS: usize = 8;
    pub const TUNING_RUNS: usize = 160;
    pub const LEAST_UNTUNED: usize = 60;
    pub const FOLDS: usize = 5;
    /// The same for a hasty fit, which only says whether more runs are needed.
    pub const HASTY_RUNS: usize = 64;
    /// The held-out runs whose errors are kept, the scores by which they are found, and how many may count as near.
    pub const FEWEST_ANALOGUES: usize = 24;
    pub const MOST_ANALOGUES: usize = 200;
    pub const ANALOGUE_SCORES: usize = 8;
    pub const NEAREST: [usize; 4] = [6, 12, 24, 48];
    /// That is judged on so many cells.
    pub const BAND_CELLS: usize = 100;
    /// What the direct path must gain over the stepwise one, and a blend over the direct one.
    pub const STRATEGY_GAIN: f64 = 0.02;
    /// A stepwise path may break the runs' signs or monotony by chance, by up to so many times its validated error.
    pub const SLACK: f64 = 10.0;
}

/// A direct emulator of an accurate stepwise one's paths.
pub mod shortcut {
    /// A path that evaluates its kernels fewer times than this costs less than the call from R.
    pub const LEAST_KERNELS: usize = 2500;
    /// The first and the most paths, those that the kernel is tuned on, and the most cells in them all.
    pub const PATHS: [usize; 2] = [64, 512];
    pub const TUNING_PATHS: usize = 128;
    pub const MOST_CELLS: usize = 8_000_000;
    pub const MOST_VARYING: usize = 16;
    /// What multiplies the kernel's thetas and its nugget at each try, and the share of the error that a try must gain.
    pub const SHARPENINGS: [[f64; 2]; 2] = [[0.6, 1.0], [1.0, 0.03]];
    pub const LEAST_SHARPENING: f64 = 0.05;
    /// One in so many paths is from a corner of the ranges, until each has had one.
    pub const CORNER_SPACING: usize = 4;
    /// The error to reach, and what the components may leave out of a cell, in the error of the steps. That counts in
    /// each column as at least the last share of the worst one's.
    pub const GOAL: f64 = 0.5;
    pub const ACCURACY: f64 = 0.5;
    pub const SMALLEST_SHARE: f64 = 0.25;
    pub const MOST_COMPONENTS: usize = 128;
    /// What twice the paths are hoped to divide the error by, until that has been seen, and what is worth going on for.
    pub const FIRST_GAIN: f64 = 6.0;
    pub const LEAST_GAIN: f64 = 2.0;
    /// Where the goal is out of reach, its error may be about that of the steps, or this share of the tolerance.
    pub const ALLOWED_SHARE: f64 = 0.5;
    /// The share of the paths that it may miss by more than the tolerance, and leave to the steps.
    pub const MOST_AVOIDED: f64 = 0.125;
    /// It may miss no ordinary path by more tolerances than this, which is where a prediction warns of its band. It
    /// avoids a path whose band by steps is half as wide.
    pub const FARTHEST: f64 = 5.0;
    pub const WIDEST: f64 = FARTHEST / 2.0;
    /// The extreme paths whose bands it keeps, and as many ordinary ones; the corners; and how many count as near.
    pub const BANDED: usize = 6;
    pub const BANDED_CORNERS: usize = 16;
    pub const NEAREST: usize = 2;
    /// Around a wide band, it looks at so many more for each dimension, and at most so many in all.
    pub const NEIGHBOURS: usize = 2;
    pub const MOST_BANDED: usize = 64;
}

/// Fits to measured records.
pub mod record {
    use crate::select::Effort;

    pub const EFFORT: Effort = Effort {
        starts: 3,
        trials: 60,
        finalists: 20,
        alike: 2,
        most_points: 127,
        shares: 8,
        ..Effort::SINGLE
    };
    /// The inducing points while candidates compete, and at most. The origin makes one more.
    pub const SEARCH_POINTS: usize = 63;
    pub const LONG_RECORD_POINTS: usize = 255;
    /// The ladders: lags and their spacing; the filters' memories, in steps; squared length-scales for each column that
    /// a kernel reads; and how hard the inputs' slopes are drawn to zero.
    pub const COUNTS: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 24];
    pub const SPACINGS: [usize; 8] = [1, 2, 3, 4, 6, 9, 14, 24];
    pub const MEMORIES: [f64; 6] = [3.0, 9.0, 27.0, 81.0, 243.0, 729.0];
    pub const THETAS: [f64; 6] = [0.03, 0.12, 0.5, 2.0, 8.0, 32.0];
    pub const RIDGES: [f64; 3] = [0.0, 3e-5, 1e-3];
    pub const MOST_COLUMNS: usize = 40;
    /// A filter can be learned from series that are this many times as long as its memory.
    pub const MEMORIES_A_SERIES: f64 = 6.0;
    /// Where a smaller share of the measurements follow another, a driven record's states do not feed back.
    pub const LEAST_CONSECUTIVE: f64 = 0.25;
    /// What each of these must gain: a kernel, a doubling of the columns, a log scale, and an interpolation.
    pub const KERNEL_PENALTY: f64 = 0.05;
    pub const COLUMN_PENALTY: f64 = 0.02;
    pub const LOG_PENALTY: f64 = 0.01;
    pub const EXACT_PENALTY: f64 = 0.2;
    /// The leaders that are also fitted to free runs, of up to so many steps each.
    pub const POLISHED: usize = 6;
    pub const STRETCH: usize = 128;

    /// The folds, and the blocks that they take in turn from a driven record of up to so many rows.
    pub const FOLDS: usize = 4;
    pub const BLOCKS_OF_SHORT: usize = 12;
    pub const SHORT_RECORD: usize = 2000;
    /// Runs are scored whose length is the longest to these powers.
    pub const HORIZONS: [f64; 4] = [1.0, 0.7, 0.35, 0.0];
    /// These bound a search's time: the longest run; how many of that length; and at each shorter horizon, the steps
    /// and the runs.
    pub const LONGEST_RUN: usize = 8192;
    pub const BLOCKS: usize = 32;
    pub const SCORED_STEPS: usize = 1500;
    pub const MOST_SEGMENTS: usize = 128;
    /// Runs over a whole driven record are scored too, up to this many rows.
    pub const LONGEST_WHOLE_RUN: usize = 32_768;
    /// The rows after a missing input in which a run's error says more about that input than about the model.
    pub const AFTERMATH: usize = 6;
    /// Rows a period apart differ by less than this share of the mean square by which any two rows do...
    pub const ALIKE: f64 = 0.05;
    /// ...after they have differed by this one, so that their likeness is more than smoothness.
    pub const PARTED: f64 = 0.5;
    /// A shorter period cannot be cut into blocks that test a free run.
    pub const SHORTEST_PERIOD: usize = 100;

    /// Errors below these shares of a step's change mean that a record holds the whole state without noise, that it
    /// nearly does, and that an interpolation is worth trying.
    pub const NOISE_FREE: f64 = 1e-4;
    pub const NEARLY_NOISE_FREE: f64 = 3e-2;
    pub const PROMISING: f64 = 0.15;
    /// Those errors are upper quartiles, or this share of a root mean square if that is more.
    pub const SHOCKS: f64 = 0.01;
    /// The points of an interpolation while it competes, and at most.
    pub const EXACT_POINTS: [usize; 2] = [250, 2000];
    /// A kernel that leaves more than this share of what the trend misses may be passing through noise.
    pub const UNEXPLAINED: f64 = 0.1;

    /// The log of the growth that a trend is allowed over a series, since an estimated unit root may lie just above 1,
    /// and the fewest and the most steps over which it is measured.
    pub const TOLERATED_GROWTH: f64 = 0.25;
    pub const GROWTH_STEPS: (usize, usize) = (1000, 20_000);

    /// A stop holds a state for at least so many steps, and so many times as often as any of the nearest other values,
    /// which rounding alone would not do.
    pub const FEWEST_AT_STOP: usize = 5;
    pub const PILE: usize = 4;
    /// Over so many steps, a state runs into it at this share of its usual speed or more. One that settles creeps up.
    pub const APPROACH: usize = 4;
    pub const ABRUPT: f64 = 0.25;
}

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

/// Calibration. Distances are in shares of the unknowns' ranges, and heights are logs of the posterior.
pub mod calibration {
    /// The draws whose residuals are checked.
    pub const CHECKED_DRAWS: usize = 100;
    /// Two modes are apart if the gap between them is this many times the sum of their sds.
    pub const GAP: f64 = 1.5;
    /// Clusters that have others beyond them need a clearer gap, and so many points that chance does not make them.
    pub const CLEAR_GAP: f64 = 4.0;
    pub const CLUSTER_POINTS: usize = 16;

    /// On a given emulator, the climbs of one search for lost modes. They miss a basin with a fifth of the prior less
    /// than once in a thousand.
    pub const CLIMBS: usize = 32;
    /// Each takes up to so many steps, of up to this share of a range, so that it keeps to its basin.
    pub const MOST_STRIDES: usize = 30;
    pub const LONGEST_STRIDE: f64 = 0.15;
    /// Its finite differences, as shares of the ranges: far above an emulator's rounding, and within most peaks.
    pub const SLOPE_DIFFERENCE: f64 = 1e-5;
    /// What a peak tries for each scale of noise, in its free coordinate: up to a factor of about 100.
    pub const SCALE_SHIFTS: [f64; 7] = [0.0, -0.1, 0.1, -0.25, 0.25, -0.6, 0.6];
    /// A peak that is this far below a typical draw holds nothing, even if it is much wider.
    pub const DEEPEST_PEAK: f64 = 10.0;
    /// A peak is a new mode if its log importance weight is this far above a typical draw's.
    pub const UNCOVERED: f64 = 4.0;
    /// Each costs a population. R warns long before there are so many.
    pub const MOST_MODES: usize = 12;

    /// The first design has so many runs for each unknown.
    pub const FIRST_RUNS: usize = 3;
    /// The share of the budget for the search. If its best peak is in doubt, it takes all but that share, or all but a
    /// reserve of so many runs for each unknown. A climb that leads may go on for longer still.
    pub const SEARCH_SHARE: f64 = 0.4;
    pub const RESERVE: usize = 50;
    pub const FIRST_CLIMB_SHARE: f64 = 0.8;
    /// It ends sooner if this share of the starts is expected to lead to unknown peaks: at first, and after the waves. A doubtful peak must also have
    /// been reached so often, and one whose residuals are far too large never ends it.
    pub const UNEXPLORED: [f64; 2] = [0.35, 0.03];
    pub const DOUBTFUL_HITS: usize = 6;
    /// The climbs from the best peak with two unknowns exchanged.
    pub const SWAPS: usize = 3;
    /// Peaks that differ by less than this are equally high...
    pub const SAME_HEIGHT: f64 = 2.0;
    /// ...and one that is lower by this much holds nothing.
    pub const NEGLIGIBLE_MODE: f64 = 8.0;
    /// A peak's basin reaches this many times as far as its bulk, in squared distance.
    pub const BASIN: f64 = 5.0;
    /// A climb is given up if this many times its recent gain would not catch up with the best peak.
    pub const PATIENCE: f64 = 5.0;

    /// A climb's first steps are up to this long in each unknown.
    pub const FIRST_RADIUS: f64 = 0.1;
    /// Its finite differences are first this long, and later so long as to move the residuals by this much.
    pub const FIRST_DIFFERENCE: f64 = 0.005;
    pub const DIFFERENCE_EFFECT: f64 = 0.3;
    pub const WIDEST_DIFFERENCE: f64 = 0.03;
    /// The share of the times that it may fit first.
    pub const FIRST_HORIZON: f64 = 0.25;
    /// It ends when a step promises less than this.
    pub const LEAST_GAIN: f64 = 0.1;
    /// Until its relative errors are below the first of these, it fits them as if their sd were the second.
    pub const NEAR_ERROR: f64 = 0.5;
    pub const RELATIVE_SD: f64 = 0.3;
    /// They stay relative down to this share of an observation.
    pub const DEEPEST_KNEE: f64 = 0.01;
    /// For that, noise of unknown size is taken as this share of its column.
    pub const NOISE_SHARE: f64 = 0.05;

    /// The runs that are first spread around a peak, for each unknown and one more.
    pub const SPREAD_RUNS: usize = 4;
    /// An emulator learns from runs within this many times the radius of the posterior's bulk, and within this height of
    /// the best for each unknown and two more.
    pub const REACH: f64 = 3.0;
    pub const MEMBER_DEPTH: f64 = 8.0;
    /// A run that is lower by this many times as much lies beyond a cliff, and counts as failed.
    pub const CLIFF: f64 = 5.0;
    pub const MOST_MEMBERS: usize = 600;
    pub const TUNING_RUNS: usize = 150;
    /// Its components leave out this much of the residuals, in sds of the noise.
    pub const BASIS_ACCURACY: f64 = 0.02;
    pub const MOST_COMPONENTS: usize = 40;
    /// It works in logarithms down to this share of an observation's usual value.
    pub const KNEE_SHARE: f64 = 0.05;
    /// A point has no posterior if so many failed runs are nearer to it than any that finished.
    pub const FAILED_NEIGHBOURS: usize = 2;
    /// What parts the noise's variables, in their free coordinates, in a population that starts from runs.
    pub const NOISE_JITTER: f64 = 0.03;

    /// A wave adds this share to a mode's runs, or so many more than there are unknowns.
    pub const WAVE_GROWTH: f64 = 0.2;
    pub const LEAST_WAVE: usize = 4;
    /// The share of them that are plain draws.
    pub const RANDOM_SHARE: f64 = 0.33;
    /// A mode with less of the posterior gets none.
    pub const LIGHTEST_MODE: f64 = 1e-3;
    /// The waves end at this error of the log posterior, which can shift no mean by more than as many sds.
    pub const SETTLED_ERROR: f64 = 0.25;
    /// So many waves in a row must have found no more than twice that.
    pub const PASSES: usize = 2;
}

/// Sobol indices.
pub mod sobol {
    /// Where a variance rests on fewer paths than this, the replicates can agree by chance, as they do on an index of 0
    /// when none of them has seen an unknown bring about a rare event.
    pub const FEW_PATHS: f64 = 32.0;
}
