//! The signs and the monotony that all whole runs share.

use super::TrainingSet;
use crate::coordinates::Totals;
use crate::policy::training::{EXCUSED_BREACH, FEW_STATES};
use crate::strategy::shape::{Habit, Shape};

impl TrainingSet<'_> {
    /// The relative error of the runs, without that of printing, which keeps their order and signs and shows as noise.
    pub fn solver_error(&self) -> f64 {
        self.goal.precision.min(1e-7)
    }

    /// `slack` is that of each column's `Habit`.
    pub fn shape(&self, slack: impl Fn(usize) -> f64) -> Shape {
        let rows: Vec<Vec<usize>> = self.whole_runs().iter().map(|run| run.path_rows().collect()).collect();
        let habit = |column: usize| {
            let (profile, slack) = (&self.profiles[column], slack(column));
            let free = Habit {
                floor: -f64::INFINITY,
                ceiling: f64::INFINITY,
                never_falls: false,
                never_rises: false,
                slack,
            };
            // Beside a large offset, all that a column does would pass for the solver's error.
            let excused = (self.solver_error() * profile.magnitude())
                .min(EXCUSED_BREACH * (profile.highest - profile.lowest));
            let holds = |habit: Habit| {
                self.whole_runs().iter().zip(&rows).all(|(run, rows)| {
                    let breach = habit.breach(rows.iter().map(|row| run.truth[(*row, column)]));
                    breach <= excused
                })
            };
            Habit {
                floor: if holds(Habit { floor: 0.0, ..free }) { 0.0 } else { free.floor },
                ceiling: if holds(Habit { ceiling: 0.0, ..free }) { 0.0 } else { free.ceiling },
                never_falls: holds(Habit { never_falls: true, ..free }),
                never_rises: holds(Habit { never_rises: true, ..free }),
                slack,
            }
        };
        // A smooth field has totals in most directions, which its components keep well enough.
        let tied = self.states() > FEW_STATES && 2 * self.totals.count() > self.states();
        let totals = if tied { Totals::none() } else { self.totals.clone() };
        Shape { states: self.states(), habits: (0..self.sizes.len()).map(habit).collect(), totals }
    }
}
