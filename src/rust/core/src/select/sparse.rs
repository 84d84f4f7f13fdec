//! Regressions over all the steps, on a few inducing points: the subset of regressors (Quiñonero-Candela and
//! Rasmussen 2005). Sums of products add up, so a fold is left out by subtracting its own.

use std::ops::Range;

use faer::Mat;

use super::candidate::{Estimator, Scope};
use super::draft::{Draft, Fit, IGNORED, Learner};
use super::polish::polish;
use crate::context::Context;
use crate::emulator::{Column, Map};
use crate::error::{Error, Result};
use crate::gp::Process;
use crate::gp::fit::Settings;
use crate::gp::inducing::{Inducing, Products};
use crate::gp::regression::{LEAST_NUGGET, Regression, TREND_RIDGE};
use crate::kernel::Kernel;
use crate::policy::regression::{
    DECADES, HOPELESS, LEAST_PAIRS, MOST_TUNING_POINTS, ROUGHER_GAIN, SMOOTHER, STEPS_A_POINT, TUNING_FOLDS,
    TUNING_SHARE,
};
use crate::small::thin;
use crate::training::frame::Pairs;

/// The processes that share a kernel.
pub struct Family {
    pub inducing: Inducing,
    processes: Range<usize>,
    /// Of each fold's steps, and of all.
    folds: Vec<Products>,
    all: Products,
    pub nugget: f64,
}

pub struct Sparse {
    families: Vec<Family>,
    polished: bool,
}

impl Sparse {
    pub fn of(draft: &Draft, fit: &Fit, context: Context) -> Result<Self> {
        let Map { points, processes, .. } = fit.map();
        let known =
            (0..fit.tuned.len()).map(|index| (processes[index].kernel.clone(), processes[index].nugget));
        let families = families(draft, points, known.collect(), &draft.usable, context)?;
        Ok(Self { polished: draft.candidate.polished, families })
    }

    /// Single steps give a first nugget. Free runs may then ask for more smoothing, or with clear gains for less.
    pub fn fit(draft: &Draft, rows: &[usize], parent: Option<&Fit>, context: Context) -> Result<Fit> {
        let to_beat = parent
            .filter(|parent| parent.candidate.points == draft.candidate.points)
            .map_or(f64::INFINITY, |parent| parent.score);
        let (estimator, given) = (draft.candidate.estimator, draft.validation.set.goal.settings.nugget);
        let mut steps =
            draft.usable[..draft.usable.len().min(LEAST_PAIRS.max(STEPS_A_POINT * rows.len()))].to_vec();
        // The steps that were picked as points may be rare and hard ones, which a sample would miss.
        let missed: Vec<usize> = rows.iter().copied().filter(|row| !steps.contains(row)).collect();
        steps.splice(..0, missed);
        let kernels = match estimator {
            Estimator::Automatic => tune(draft, rows, &steps, parent, context)?,
            _ => vec![(isotropic(draft), 1e-3); draft.candidate.outputs.len().max(1)],
        };
        let families = families(draft, &with_origin(draft, rows), kernels, &steps, context)?;
        let mut sparse = Sparse { families, polished: false };
        for family in sparse.families.iter_mut().filter(|_| matches!(estimator, Estimator::Isotropic { .. }))
        {
            family.nugget = family.likeliest_nugget(draft);
        }
        let tuned: Vec<f64> = sparse.families.iter().map(|family| family.nugget).collect();
        let mut judge = |decades: i32, polished: bool| {
            for (family, tuned) in sparse.families.iter_mut().zip(&tuned) {
                let least = LEAST_NUGGET * family.inducing.kernel.magnitude();
                family.nugget = given.unwrap_or(tuned * 10f64.powi(decades)).max(least);
            }
            sparse.polished = polished;
            draft.judge(&sparse, context)
        };
        let (mut best, mut decades) = (judge(0, false)?, 0i32);
        let hopeless = best.is_stable() && best.score > to_beat + HOPELESS;
        for (step, gain) in [(1, 0.0), (-1, ROUGHER_GAIN)]
            .into_iter()
            .filter(|_| !hopeless && given.is_none() && estimator != Estimator::Linear)
        {
            while (decades + step).abs() <= DECADES && step * decades >= 0 {
                let Some(next) = Error::unless_numerical(judge(decades + step, false))? else { break };
                if next.score > best.score - gain && (best.is_stable() || step < 0) {
                    break;
                }
                (best, decades) = (next, decades + step);
            }
        }
        let mut best = if draft.candidate.polished { judge(decades, true)? } else { best };
        best.tuned = tuned;
        Ok(best)
    }
}

impl Learner for Sparse {
    fn map(&self, draft: &Draft, fold: usize, with_band: bool, context: Context) -> Result<Map> {
        let mut map = Map {
            columns: draft.columns.clone(),
            points: self.families[0].inducing.points.clone(),
            processes: Vec::new(),
        };
        for family in &self.families {
            context.advance(0.0)?;
            let products =
                family.folds.get(fold).map_or_else(|| family.all.clone(), |own| family.all.less(own));
            map.processes.extend(family.solve(draft, &products, family.nugget, with_band)?);
            if self.polished {
                return polish(draft, family, &products, map, fold, context);
            }
        }
        Ok(map)
    }
}

impl Family {
    pub fn solve(
        &self,
        draft: &Draft,
        products: &Products,
        nugget: f64,
        with_band: bool,
    ) -> Result<Vec<Process>> {
        let nugget = if draft.candidate.estimator == Estimator::Linear { f64::INFINITY } else { nugget };
        let mut processes = self.inducing.solve(products, nugget, &ridges(draft), with_band)?;
        for (state, process) in self
            .processes
            .clone()
            .zip(&mut processes)
            .filter(|_| !draft.candidate.feeds_back && draft.candidate.is_change())
        {
            // It was fitted to the next state, and must give the change.
            process.trend[1 + state] = -1.0;
        }
        Ok(processes)
    }

    /// To the nearest power of ten.
    fn likeliest_nugget(&self, draft: &Draft) -> f64 {
        let likelihood = |nugget: f64| {
            let processes = self.solve(draft, &self.all, nugget, false);
            processes
                .map_or(f64::MIN, |processes| processes.iter().map(|process| process.log_likelihood).sum())
        };
        let mut best = (self.nugget, likelihood(self.nugget));
        for factor in [10.0, 0.1] {
            while let Some(nugget) = Some(factor * best.0).filter(|nugget| (1e-11..20.0).contains(nugget)) {
                let Some(next) = Some(likelihood(nugget)).filter(|next| *next > best.1) else { break };
                best = (nugget, next);
            }
        }
        best.0
    }
}

/// For each column, how hard its slope is drawn to zero.
pub fn ridges(draft: &Draft) -> Vec<f64> {
    let least = if draft.candidate.estimator == Estimator::Automatic { TREND_RIDGE } else { 0.0 };
    let ridge = |(column, muted): (&Column, &bool)| match column.variable
        < draft.frame.emulator.coordinates.carried()
    {
        _ if *muted => IGNORED,
        true => least,
        false => draft.candidate.ridge.max(least),
    };
    draft.columns.iter().zip(&draft.muted).map(ridge).collect()
}

/// The kernel of a candidate with one length-scale. That of a linear one is never used.
pub fn isotropic(draft: &Draft) -> Kernel {
    let (scope, theta) = match draft.candidate.estimator {
        Estimator::Isotropic { scope, theta } => (scope, theta),
        _ => (Scope::All, 1.0),
    };
    let reads = |column: usize| {
        let is_state = draft.columns[column].variable < draft.frame.emulator.coordinates.carried();
        !draft.muted[column] && scope != if is_state { Scope::Inputs } else { Scope::States }
    };
    let (lowest, highest) = draft.validation.set.goal.settings.theta_bounds;
    let theta = (theta * (0..draft.columns.len()).filter(|&column| reads(column)).count() as f64)
        .clamp(lowest, highest);
    Kernel::new(
        draft.candidate.family,
        (0..draft.columns.len()).map(|column| if reads(column) { theta } else { IGNORED }).collect(),
    )
}

fn with_origin(draft: &Draft, rows: &[usize]) -> Mat<f64> {
    faer::concat![[Mat::<f64>::zeros(1, draft.columns.len())], [draft.points(rows)]]
}

/// A family for each of the `kernels` with its nugget. A single one serves all the processes.
fn families(
    draft: &Draft,
    points: &Mat<f64>,
    kernels: Vec<(Kernel, f64)>,
    steps: &[usize],
    context: Context,
) -> Result<Vec<Family>> {
    let (count, folds) = (draft.pairs(&[]).targets.ncols() / kernels.len(), draft.validation.folds);
    context.part(0.0).map(kernels.into_iter().enumerate().collect(), |(index, (kernel, nugget)), context| {
        let (inducing, processes) =
            (Inducing::new(points.clone(), kernel, context)?, index * count..(index + 1) * count);
        let of_fold = |fold: usize| {
            let own: Vec<usize> = steps.iter().copied().filter(|&place| draft.fold(place) == fold).collect();
            let mut total = inducing.no_products(count);
            for batch in own.chunks(8192) {
                let Pairs { points, targets, .. } = draft.pairs(&draft.with_target(batch, index));
                total.add(&inducing.products(
                    points.as_ref(),
                    targets.subcols(processes.start, count),
                    context,
                )?);
            }
            Ok(total)
        };
        let (mut all, folds) = (of_fold(folds)?, (0..folds).map(of_fold).collect::<Result<Vec<_>>>()?);
        folds.iter().for_each(|fold| all.add(fold));
        Ok(Family { inducing, processes, folds, all, nugget })
    })
}

/// Each process's length-scales and nugget, from a smaller regression that is cross-validated by groups.
fn tune(
    draft: &Draft,
    rows: &[usize],
    steps: &[usize],
    parent: Option<&Fit>,
    context: Context,
) -> Result<Vec<(Kernel, f64)>> {
    let few = thin(rows, ((TUNING_SHARE * rows.len() as f64) as usize).min(MOST_TUNING_POINTS));
    let settings = &Settings { family: draft.candidate.family, ..draft.validation.set.goal.settings.clone() };
    let (points, earlier) =
        (with_origin(draft, &few), parent.map(|parent| (&parent.frame.emulator, parent.map())));
    context.map((0..draft.pairs(&[]).targets.ncols()).collect(), |process, context| {
        let mut some = draft.with_target(steps, process);
        some.truncate(STEPS_A_POINT * few.len());
        let groups = sort_into_folds(draft, &mut some);
        let (Pairs { points: rows, targets, .. }, kernel) =
            (draft.pairs(&some), draft.first_kernel(process, earlier));
        let regression = Regression {
            points: points.as_ref(),
            rows: rows.as_ref(),
            values: targets.col(process),
            groups: &groups,
        };
        let nugget = parent.and_then(|parent| parent.tuned.get(process)).map(|nugget| nugget / SMOOTHER);
        let start = (&kernel, nugget.unwrap_or(1e-4 * kernel.magnitude()));
        let (kernel, nugget) =
            regression.tune(start, if nugget.is_some() { 20 } else { 40 }, settings, context)?;
        Ok((draft.muting(&kernel), SMOOTHER * nugget))
    })
}

/// Deals the groups of these steps out to folds, and returns where each fold then lies.
fn sort_into_folds(draft: &Draft, steps: &mut [usize]) -> Vec<Range<usize>> {
    let group = |step: &usize| draft.validation.groups[*step].0;
    let mut groups: Vec<usize> = steps.iter().map(group).collect();
    groups.sort_unstable();
    groups.dedup();
    let fold = |step: &usize| groups.partition_point(|known| *known < group(step)) % TUNING_FOLDS;
    steps.sort_by_key(fold);
    let start = |index: usize| steps.partition_point(|step| fold(step) < index);
    (0..TUNING_FOLDS.min(groups.len())).map(|index| start(index)..start(index + 1)).collect()
}
