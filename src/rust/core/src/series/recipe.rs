//! What a candidate is made of, and which candidates lie next to it.

use super::record::Record;
use crate::emulator::Column;

const COUNTS: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 24];
const SPACINGS: [usize; 8] = [1, 2, 3, 4, 6, 9, 14, 24];
/// The filters' memories, in steps.
const MEMORIES: [f64; 6] = [3.0, 9.0, 27.0, 81.0, 243.0, 729.0];
/// A filter can be learned from series that are this many times as long as its memory.
const MEMORIES_A_SERIES: f64 = 6.0;
/// Squared length-scales, for each column that the kernel reads.
const THETAS: [f64; 6] = [0.03, 0.12, 0.5, 2.0, 8.0, 32.0];
/// How hard the inputs' slopes are drawn to zero.
const RIDGES: [f64; 3] = [0.0, 3e-5, 1e-3];
const MOST_COLUMNS: usize = 40;

/// How many rows back each state and each input is read. Both rise from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Delays {
    pub states: Vec<usize>,
    pub inputs: Vec<usize>,
    /// Whether the inputs also act at once, in the row that a step leads to.
    pub at_once: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lags {
    pub count: usize,
    pub spacing: usize,
}

impl Lags {
    fn new(count: usize, spacing: usize) -> Self {
        Self { count, spacing: if count > 1 { spacing } else { 1 } }
    }

    fn delays(self) -> Vec<usize> {
        (0..self.count.max(1)).map(|lag| lag * self.spacing).collect()
    }

    fn neighbours(self) -> impl Iterator<Item = Self> {
        let counts = beside(&COUNTS, self.count).map(move |count| Self::new(count, self.spacing));
        counts.chain(beside(&SPACINGS, self.spacing).map(move |spacing| Self::new(self.count, spacing)))
    }
}

/// The columns that the kernel reads. The trend reads them all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    All,
    /// All, but each as far as the map bends along it.
    Focused,
    States,
    Inputs,
}

/// The kernel part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bend {
    pub scope: Scope,
    pub theta: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recipe {
    /// Which of the tables it reads, and so its scales.
    pub table: usize,
    /// With a count of 0, the next states follow from the inputs alone.
    pub states: Lags,
    pub inputs: Lags,
    pub at_once: bool,
    /// How many of the memories each input is filtered with.
    pub filters: usize,
    pub ridge: f64,
    pub bend: Option<Bend>,
    /// Whether it is fitted without the steps that end at a stop.
    pub skips_stops: bool,
}

impl Recipe {
    pub fn even(count: usize, spacing: usize) -> Self {
        let lags = Lags::new(count, spacing);
        Self {
            table: 0,
            states: lags,
            inputs: lags,
            at_once: false,
            filters: 0,
            ridge: 0.0,
            bend: None,
            skips_stops: true,
        }
    }

    /// What recipes share that make much the same errors.
    pub fn sort(&self) -> impl PartialEq + use<> {
        let reads_states = self.bend.map(|bend| bend.scope != Scope::Inputs);
        (self.table, reads_states, self.states.count.min(3), self.states.spacing > 2, self.filters > 0)
    }

    pub fn feeds_back(&self) -> bool {
        self.states.count > 0
    }
}

/// The recipes that a record allows.
pub struct Space {
    states: usize,
    inputs: usize,
    tables: usize,
    /// Whether some rows are at a stop, but not most.
    may_skip_stops: bool,
    /// The user's own, which leave only the scales and the kernel to choose.
    pub given: Option<Delays>,
    pub longest_delay: usize,
    pub memories: Vec<f64>,
}

impl Space {
    pub fn new(record: &Record, tables: usize, given: Option<Delays>) -> Self {
        let typical = record.typical_length();
        // A prediction needs this many rows to start from, so it stays modest unless the record is long.
        let automatic = (record.values.nrows() / 50).clamp(47, 199).min(typical / 5);
        let longest = |given: &Delays| given.states.iter().chain(&given.inputs).copied().max();
        let learnable = |memory: &f64| {
            given.is_none() && record.inputs > 0 && MEMORIES_A_SERIES * memory <= typical as f64
        };
        let stopped = (0..record.values.nrows()).filter(|&row| record.is_stopped(row)).count();
        Self {
            states: record.states,
            inputs: record.inputs,
            tables,
            may_skip_stops: stopped > 0 && 2 * stopped < record.known(0).count(),
            longest_delay: given.as_ref().and_then(longest).unwrap_or(automatic),
            memories: MEMORIES.into_iter().filter(learnable).collect(),
            given,
        }
    }

    /// In the variables of a `Table`.
    pub fn columns(&self, recipe: &Recipe) -> Vec<Column> {
        let own = || Delays {
            states: recipe.states.delays(),
            inputs: recipe.inputs.delays(),
            at_once: recipe.at_once,
        };
        self.columns_at(&self.given.clone().unwrap_or_else(own), recipe.filters)
    }

    /// The sets of columns from which outputs may be read: no earlier state, and ever more of the inputs' past.
    pub fn output_columns(&self) -> Vec<Vec<Column>> {
        let recent = self
            .given
            .as_ref()
            .map_or_else(|| (0..=self.longest_delay.min(3)).collect(), |given| given.inputs.clone());
        let with = |inputs: Vec<usize>, filters| {
            self.columns_at(&Delays { states: vec![0], inputs, at_once: false }, filters)
        };
        let filtered = (2..=self.memories.len()).map(|filters| with(vec![0, 1], filters));
        let mut sets: Vec<_> = [with(vec![0], 0), with(recent, 0)].into_iter().chain(filtered).collect();
        sets.dedup();
        sets.retain(|columns| columns.len() <= MOST_COLUMNS.max(self.states + self.inputs));
        sets
    }

    fn columns_at(&self, delays: &Delays, filters: usize) -> Vec<Column> {
        let given = self.states + self.inputs;
        let at = |variables: std::ops::Range<usize>, delays: &[usize]| -> Vec<Column> {
            let at_delay = |&delay: &usize| variables.clone().map(move |variable| Column { variable, delay });
            delays.iter().flat_map(at_delay).collect()
        };
        let first_driver = if delays.at_once { given } else { given + self.inputs };
        let drivers = first_driver..given + (1 + filters) * self.inputs;
        [at(0..self.states, &delays.states), at(self.states..given, &delays.inputs), at(drivers, &[0])]
            .concat()
    }

    /// The recipe without what does not apply here, if it is allowed.
    fn admit(&self, mut recipe: Recipe) -> Option<Recipe> {
        if self.given.is_some() {
            let Recipe { table, bend, skips_stops, .. } = recipe;
            recipe = Recipe { table, bend, skips_stops, ..Recipe::even(1, 1) };
        }
        recipe.skips_stops &= self.may_skip_stops;
        if self.inputs == 0 {
            recipe = Recipe { inputs: Lags::new(1, 1), at_once: false, filters: 0, ridge: 0.0, ..recipe };
        }
        let columns = self.columns(&recipe);
        let scope_fits = match recipe.bend.map(|bend| bend.scope) {
            Some(Scope::States | Scope::Inputs) => self.inputs > 0 && recipe.feeds_back(),
            Some(Scope::Focused) => columns.len() > 1,
            _ => true,
        };
        let modest = columns.len() <= MOST_COLUMNS.max(self.states + self.inputs)
            && super::table::reach(&columns) <= self.longest_delay;
        let driven = recipe.inputs.count > 0 && (recipe.feeds_back() || self.inputs > 0);
        (scope_fits && driven && recipe.filters <= self.memories.len() && (modest || self.given.is_some()))
            .then_some(recipe)
    }

    /// Those that are allowed, on each of the scales.
    fn on_each_table(&self, recipes: Vec<Recipe>) -> Vec<Recipe> {
        let on_table = |table: usize| recipes.iter().map(move |recipe| Recipe { table, ..*recipe });
        (0..self.tables).flat_map(on_table).filter_map(|recipe| self.admit(recipe)).collect()
    }

    fn filtered(&self) -> impl Iterator<Item = Recipe> {
        let with = |filters: usize| {
            [0, 1, 2].map(|count| Recipe { states: Lags::new(count, 1), filters, ..Recipe::even(1, 1) })
        };
        (1..=self.memories.len()).flat_map(with)
    }

    /// Linear trends cost little, so a whole grid of them is tried. The simplest comes first.
    pub fn linear_seeds(&self) -> Vec<Recipe> {
        let even = SPACINGS
            .iter()
            .flat_map(|&spacing| COUNTS[1..].iter().map(move |&count| Recipe::even(count, spacing)));
        let both =
            even.chain(self.filtered()).flat_map(|recipe| [recipe, Recipe { at_once: true, ..recipe }]);
        self.on_each_table(both.collect())
    }

    /// The best linear recipes, and others of every sort, with a kernel.
    pub fn bent_seeds(&self, best: &[Recipe]) -> Vec<Recipe> {
        let at_once = best.first().is_some_and(|recipe| recipe.at_once);
        let even = [(1, 1), (2, 1), (4, 1), (3, 3), (6, 2), (4, 6), (3, 14)]
            .map(|(count, spacing)| Recipe::even(count, spacing));
        let filtered = self.filtered().filter(|recipe| recipe.filters > 1 && recipe.states.count < 2);
        let others = even.into_iter().chain(filtered).map(|recipe| Recipe { at_once, ..recipe });
        let bends = [Bend { scope: Scope::All, theta: 0.5 }, Bend { scope: Scope::Focused, theta: 2.0 }];
        let bent = |recipe: Recipe| bends.map(|bend| Recipe { bend: Some(bend), ..recipe });
        // A bend in the inputs alone, such as a saturation, or in the states alone, is often a sharp one.
        let sharp = [Scope::Inputs, Scope::States].map(|scope| Some(Bend { scope, theta: 0.12 }));
        let simple = best.first().copied().into_iter().chain([Recipe { at_once, ..Recipe::even(2, 1) }]);
        let one_sided = simple.flat_map(|recipe| sharp.map(|bend| Recipe { bend, ..recipe }));
        self.on_each_table(best.iter().copied().chain(others).flat_map(bent).chain(one_sided).collect())
    }

    /// The recipes that differ from this one by a notch in one respect.
    pub fn neighbours(&self, recipe: Recipe) -> Vec<Recipe> {
        let mut near = Vec::new();
        if let Some(bend) = recipe.bend {
            let thetas = beside(&THETAS, bend.theta).map(|theta| Bend { theta, ..bend });
            let scopes = [Scope::All, Scope::Focused, Scope::States, Scope::Inputs]
                .map(|scope| Bend { scope, ..bend });
            near.extend(thetas.chain(scopes).map(|bend| Recipe { bend: Some(bend), ..recipe }));
        }
        near.extend(recipe.states.neighbours().map(|states| Recipe { states, ..recipe }));
        near.extend(recipe.inputs.neighbours().map(|inputs| Recipe { inputs, ..recipe }));
        near.extend(recipe.states.neighbours().map(|lags| Recipe { states: lags, inputs: lags, ..recipe }));
        near.push(Recipe { at_once: !recipe.at_once, ..recipe });
        let filters = [recipe.filters.saturating_sub(1), recipe.filters + 1];
        near.extend(filters.map(|filters| Recipe { filters, ..recipe }));
        near.extend(beside(&RIDGES, recipe.ridge).map(|ridge| Recipe { ridge, ..recipe }));
        near.extend((0..self.tables).map(|table| Recipe { table, ..recipe }));
        near.into_iter().filter_map(|recipe| self.admit(recipe)).collect()
    }
}

/// The rungs on either side of one.
fn beside<T: Copy + PartialEq>(ladder: &'static [T], rung: T) -> impl Iterator<Item = T> {
    ladder
        .windows(2)
        .filter_map(move |pair| pair.iter().position(|own| *own == rung).map(|side| pair[1 - side]))
}
