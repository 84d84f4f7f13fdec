//! Changes in the mean of a series with unit variance, under the modified BIC of Zhang and Siegmund (2007).
//! A change point is the number of values before the change.

use crate::context::Context;
use crate::error::Result;

/// Running sums, from which any segment's cost follows at once.
struct Costs(Vec<(f64, f64)>);

impl Costs {
    fn new(series: &[f64]) -> Self {
        // Centring keeps the digits of a series that lies far from zero.
        let mean = series.iter().sum::<f64>() / series.len() as f64;
        let running = series.iter().scan((0.0, 0.0), |sums: &mut (f64, f64), value| {
            *sums = (sums.0 + (value - mean), sums.1 + (value - mean).powi(2));
            Some(*sums)
        });
        Self([(0.0, 0.0)].into_iter().chain(running).collect())
    }

    fn squares(&self, start: usize, end: usize) -> f64 {
        (self.0[end].1 - self.0[start].1) - (self.0[end].0 - self.0[start].0).powi(2) / (end - start) as f64
    }

    fn penalty(&self) -> f64 {
        3.0 * ((self.0.len() - 1) as f64).ln()
    }
}

/// Any number of changes, by the pruned search of Killick, Fearnhead and Eckley (2012).
pub fn pelt(series: &[f64], context: Context) -> Result<Vec<usize>> {
    let (costs, length) = (Costs::new(series), series.len());
    let penalty = costs.penalty();
    // Nothing is pruned from a flat series, but no change can pay for itself there either.
    if length < 2 || costs.squares(0, length) < penalty {
        return Ok(Vec::new());
    }
    let logs: Vec<f64> = (0..=length).map(|size| (size as f64).ln()).collect();
    let (mut best, mut previous) = (vec![-penalty], vec![0]);
    let mut candidates: Vec<(usize, f64)> = Vec::new();
    for end in 1..=length {
        candidates.push((end - 1, 0.0));
        let mut winner = (0, f64::INFINITY);
        for (start, total) in &mut candidates {
            *total = best[*start] + costs.squares(*start, end) + logs[end - *start] + penalty;
            if *total < winner.1 {
                winner = (*start, *total);
            }
        }
        candidates.retain(|(_, total)| *total <= winner.1 + penalty);
        previous.push(winner.0);
        best.push(winner.1);
        context.advance(1.0 / length as f64)?;
    }
    let mut changes: Vec<usize> = std::iter::successors(Some(previous[length]), |&end| Some(previous[end]))
        .take_while(|&end| end > 0)
        .collect();
    changes.reverse();
    Ok(changes)
}

/// At most one change.
pub fn amoc(series: &[f64]) -> Option<usize> {
    let (costs, length) = (Costs::new(series), series.len());
    let split = |change: usize| costs.squares(0, change) + costs.squares(change, length);
    let change = (1..length).min_by(|&a, &b| split(a).total_cmp(&split(b)))?;
    let sizes = (change as f64).ln() + ((length - change + 1) as f64).ln();
    (costs.squares(0, length) - split(change) - sizes >= costs.penalty()).then_some(change)
}
