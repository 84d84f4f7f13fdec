//! Finds a model's signals from its derivatives at a few fixed states, as time goes by.
//!
//! Each such derivative is a *trace*. Pieces of time are split until a polynomial follows every trace, at a jump
//! where there is one. The signals are then the fewest traces of which the others are smooth functions.

use faer::{Col, Mat, MatRef};

use super::{Signals, TERMS};
use crate::error::Result;
use crate::small::extent;

const NODES: [f64; TERMS] =
    [-1.0, -std::f64::consts::FRAC_1_SQRT_2, 0.0, std::f64::consts::FRAC_1_SQRT_2, 1.0];
/// The end nodes lie this share inside their piece, so that a jump at a break belongs to neither side.
const INSET: f64 = 1e-7;
/// How closely a polynomial must follow a trace, as a share of the trace's range.
const FIT: f64 = 1e-5;
/// The smallest change that counts as a jump, likewise.
const JUMP: f64 = 1e-3;
/// A trace that the signals so far explain this well is no signal itself.
const EXPLAINED: f64 = 5e-3;
const MOST_SIGNALS: usize = 5;

/// Returns the traces at some times: a row a trace, a column a time.
pub type Probe<'a> = dyn FnMut(&[f64]) -> Result<Mat<f64>> + 'a;

#[derive(Default)]
pub struct Found {
    pub signals: Signals,
    /// The times at which a signal jumps.
    pub jumps: Vec<f64>,
}

struct Piece {
    from: f64,
    to: f64,
    /// This piece's share of the first one that it came from.
    share: f64,
    /// A row a trace, a column a node.
    values: Mat<f64>,
}

/// The traces that vary, each scaled to [0, 1].
struct Traces<'a, 'p> {
    probe: &'a mut Probe<'p>,
    /// Each one's row in the probe's result, its lowest value and its range.
    scales: Vec<(usize, f64, f64)>,
}

impl Traces<'_, '_> {
    fn scaled(&self, raw: MatRef<'_, f64>) -> Mat<f64> {
        Mat::from_fn(self.scales.len(), raw.ncols(), |trace, time| {
            let (row, lowest, range) = self.scales[trace];
            Some((raw[(row, time)] - lowest) / range).filter(|value| value.is_finite()).unwrap_or(0.0)
        })
    }

    fn at(&mut self, times: &[f64]) -> Result<Mat<f64>> {
        if times.is_empty() {
            return Ok(Mat::zeros(self.scales.len(), 0));
        }
        let raw = (self.probe)(times)?;
        Ok(self.scaled(raw.as_ref()))
    }
}

/// `breaks` are the first pieces' ends, and `hints` are sorted times at which a short pulse may show, such as
/// those that a solver asked for. The last `spare` traces come from a state and parameters of their own: if
/// they need further signals, the forcing's shape depends on the parameters, and time itself is the signal.
pub fn discover(probe: &mut Probe, breaks: &[f64], hints: &[f64], spare: usize) -> Result<Found> {
    let spans: Vec<(f64, f64, f64)> = breaks.windows(2).map(|ends| (ends[0], ends[1], 1.0)).collect();
    let nodes = node_times(&spans);
    let raw = probe(&[&nodes, hints].concat())?;
    let scale = |row: usize| {
        let (lower, upper) = extent(raw.row(row).iter().copied());
        let varies = raw.row(row).is_all_finite() && upper - lower > 1e-10 * upper.abs().max(lower.abs());
        varies.then_some((row, lower, upper - lower))
    };
    let mut traces = Traces { probe, scales: (0..raw.nrows()).filter_map(scale).collect() };
    if traces.scales.is_empty() {
        return Ok(Found::default());
    }
    let first = traces.scaled(raw.as_ref());
    let (at_nodes, at_hints) = first.as_ref().split_at_col(nodes.len());
    let pieces = refine(&mut traces, to_pieces(&spans, at_nodes), hints, at_hints)?;

    let own = traces.scales.partition_point(|(row, ..)| row + spare < raw.nrows());
    let Some(chosen) = choose_signals(&pieces, own) else { return Ok(clock(breaks)) };
    let ends: Vec<f64> = pieces.iter().map(|piece| piece.from).chain(breaks.last().copied()).collect();
    let at_ends = traces.at(&ends)?;
    let jumps = pieces
        .windows(2)
        .filter(|pair| (pair[0].values.col(TERMS - 1) - pair[1].values.col(0)).norm_max() > JUMP);
    Ok(Found {
        jumps: jumps.map(|pair| pair[0].to).collect(),
        signals: Signals {
            at_breaks: Mat::from_fn(chosen.len(), ends.len(), |signal, end| at_ends[(chosen[signal], end)]),
            pieces: Mat::from_fn(TERMS * chosen.len(), pieces.len(), |row, piece| {
                pieces[piece].coefficients(chosen[row / TERMS])[row % TERMS]
            }),
            breaks: ends,
        },
    })
}

fn clock(breaks: &[f64]) -> Found {
    let signals = Signals {
        breaks: vec![breaks[0], breaks[breaks.len() - 1]],
        at_breaks: Mat::from_fn(1, 2, |_, end| end as f64),
        pieces: Mat::from_fn(TERMS, 1, |power, _| if power < 2 { 0.5 } else { 0.0 }),
    };
    Found { signals, jumps: Vec::new() }
}

fn node_time(from: f64, to: f64, node: usize) -> f64 {
    let inset =
        (INSET * (to - from)).max(8.0 * f64::EPSILON * to.abs().max(from.abs())).min(0.1 * (to - from));
    (from + 0.5 * (1.0 + NODES[node]) * (to - from)).clamp(from + inset, to - inset)
}

fn node_times(spans: &[(f64, f64, f64)]) -> Vec<f64> {
    spans.iter().flat_map(|&(from, to, _)| (0..TERMS).map(move |node| node_time(from, to, node))).collect()
}

fn to_pieces(spans: &[(f64, f64, f64)], values: MatRef<'_, f64>) -> Vec<Piece> {
    let piece = |(i, &(from, to, share))| Piece {
        from,
        to,
        share,
        values: values.subcols(i * TERMS, TERMS).to_owned(),
    };
    spans.iter().enumerate().map(piece).collect()
}

impl Piece {
    fn coefficients(&self, trace: usize) -> [f64; TERMS] {
        let [a, b, middle, c, d] = std::array::from_fn(|node| self.values[(trace, node)]);
        let (even_end, even_inner) = (0.5 * (a + d) - middle, 0.5 * (b + c) - middle);
        let (odd_end, odd_inner) = (0.5 * (d - a), (c - b) / NODES[3]);
        [
            middle,
            odd_inner - odd_end,
            4.0 * even_inner - even_end,
            2.0 * odd_end - odd_inner,
            2.0 * even_end - 4.0 * even_inner,
        ]
    }

    /// The highest Chebyshev coefficient, which stands for the error.
    fn roughness(&self) -> f64 {
        (0..self.values.nrows())
            .map(|trace| self.coefficients(trace)[TERMS - 1].abs() / 8.0)
            .fold(0.0, f64::max)
    }

    /// The hint inside this piece that its polynomials miss most, if they miss it by a jump's worth.
    fn missed_hint(&self, hints: &[f64], values: MatRef<'_, f64>) -> Option<f64> {
        let after = |node: usize| hints.partition_point(|hint| *hint < node_time(self.from, self.to, node));
        let miss = |hint: usize| {
            let x = 2.0 * (hints[hint] - self.from) / (self.to - self.from) - 1.0;
            let fitted =
                |trace: usize| self.coefficients(trace).iter().rev().fold(0.0, |total, c| total * x + c);
            (0..values.nrows()).map(|trace| (fitted(trace) - values[(trace, hint)]).abs()).fold(0.0, f64::max)
        };
        let misses = (after(0)..after(TERMS - 1)).map(|hint| (hints[hint], miss(hint)));
        misses.filter(|(_, miss)| *miss > JUMP).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(time, _)| time)
    }
}

/// Splits pieces a level at a time, so that a forcing too rough for the budget is followed evenly.
fn refine(
    traces: &mut Traces,
    mut open: Vec<Piece>,
    hints: &[f64],
    at_hints: MatRef<'_, f64>,
) -> Result<Vec<Piece>> {
    let (most, mut done) = (4 * open.len() + 1000, Vec::new());
    while !open.is_empty() && done.len() + open.len() < most {
        let (mut rough, mut cuts) = (Vec::new(), Vec::new());
        for piece in open.drain(..) {
            let splittable =
                piece.share > 1e-6 && piece.to - piece.from > 1e3 * f64::EPSILON * piece.to.abs();
            // A kink's error counts only by its share of the step.
            if splittable && (piece.roughness() * piece.share > FIT || piece.roughness() > 10.0 * JUMP) {
                rough.push(piece);
            } else if let Some(hint) = piece.missed_hint(hints, at_hints).filter(|_| splittable) {
                cuts.push((piece, hint));
            } else {
                done.push(piece);
            }
        }
        let places = find_cuts(traces, &rough)?;
        let halves = |(piece, cut): (Piece, f64)| {
            [(piece.from, cut), (cut, piece.to)]
                .map(|(from, to)| (from, to, piece.share * (to - from) / (piece.to - piece.from)))
        };
        let spans: Vec<_> = rough.into_iter().zip(places).chain(cuts).flat_map(halves).collect();
        open = to_pieces(&spans, traces.at(&node_times(&spans))?.as_ref());
    }
    done.extend(open);
    done.sort_by(|a, b| a.from.total_cmp(&b.from));
    Ok(done)
}

/// Where to split each piece: at a jump, which bisection finds as a change that does not shrink, or in the middle.
fn find_cuts(traces: &mut Traces, pieces: &[Piece]) -> Result<Vec<f64>> {
    struct Bracket {
        piece: usize,
        times: [f64; 2],
        values: [Col<f64>; 2],
        least: f64,
    }
    let bracket = |(index, piece): (usize, &Piece)| {
        let change = |node: &usize| (piece.values.col(*node + 1) - piece.values.col(*node)).norm_max();
        let node = (0..TERMS - 1).max_by(|a, b| change(a).total_cmp(&change(b))).unwrap_or(0);
        Bracket {
            piece: index,
            times: [node, node + 1].map(|node| node_time(piece.from, piece.to, node)),
            values: [node, node + 1].map(|node| piece.values.col(node).to_owned()),
            least: JUMP.max(0.3 * change(&node)),
        }
    };
    let mut cuts: Vec<f64> = pieces.iter().map(|piece| 0.5 * (piece.from + piece.to)).collect();
    let mut brackets: Vec<Bracket> = pieces.iter().enumerate().map(bracket).collect();
    for _ in 0..40 {
        let middles: Vec<f64> =
            brackets.iter().map(|bracket| 0.5 * (bracket.times[0] + bracket.times[1])).collect();
        let values = traces.at(&middles)?;
        for ((bracket, middle), value) in brackets.iter_mut().zip(middles).zip(values.col_iter()) {
            let [early, late] = [0, 1].map(|end| (&bracket.values[end] - value).norm_max());
            let end = usize::from(early > late);
            (bracket.times[end], bracket.values[end]) = (middle, value.to_owned());
        }
        brackets.retain(|bracket| (&bracket.values[0] - &bracket.values[1]).norm_max() > bracket.least);
    }
    brackets.iter().for_each(|bracket| cuts[bracket.piece] = bracket.times[1]);
    Ok(cuts)
}

/// Some of the first `own` traces, or `None` if they cannot explain the rest.
fn choose_signals(pieces: &[Piece], own: usize) -> Option<Vec<usize>> {
    let (samples, count) = (pieces.len() * TERMS, pieces[0].values.nrows());
    let trace = |trace: usize| {
        Col::from_fn(samples, |sample| pieces[sample / TERMS].values[(trace, sample % TERMS)] - 0.5)
    };
    let mut left: Vec<Col<f64>> = (0..count).map(trace).collect();
    let mut directions: Vec<Col<f64>> = Vec::new();
    let mut explain = |mut term: Col<f64>, left: &mut [Col<f64>]| {
        directions.iter().for_each(|direction| term -= direction * (direction.transpose() * &term));
        if term.norm_l2() > 1e-7 {
            term /= term.norm_l2();
            left.iter_mut().for_each(|left| *left -= &term * (term.transpose() * &*left));
            directions.push(term);
        }
    };
    explain(Col::ones(samples), &mut left);
    let mut chosen: Vec<usize> = Vec::new();
    while let Some(next) = (0..count).find(|&trace| left[trace].norm_max() > EXPLAINED) {
        if (next >= own && own > 0) || chosen.len() == MOST_SIGNALS {
            return None;
        }
        let signal = trace(next);
        for power in 1..=5 {
            explain(Col::from_fn(samples, |sample| signal[sample].powi(power)), &mut left);
        }
        for other in chosen.iter().map(|&other| trace(other)) {
            explain(Col::from_fn(samples, |sample| signal[sample] * other[sample]), &mut left);
        }
        chosen.push(next);
    }
    Some(chosen)
}
