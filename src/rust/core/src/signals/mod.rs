//! The functions of time through which a model depends on `t`, each a polynomial piece by piece.

pub mod discover;

use faer::Mat;

use crate::error::{Result, require};

/// The coefficients of a piece's polynomial, which runs over [-1, 1].
pub const TERMS: usize = 5;
/// Gauss's rule, exact for a piece times a line.
const RULE: [(f64, f64); 3] =
    [(-0.774_596_669_241_483_4, 5.0 / 18.0), (0.0, 8.0 / 18.0), (0.774_596_669_241_483_4, 5.0 / 18.0)];

#[derive(Clone, Debug)]
pub struct Signals {
    /// The ends of the pieces.
    pub breaks: Vec<f64>,
    /// A column for each break, a row for each signal. At a jump, this may belong to either side.
    pub at_breaks: Mat<f64>,
    /// A column for each piece: signal after signal, the coefficients in rising powers.
    pub pieces: Mat<f64>,
}

impl Default for Signals {
    fn default() -> Self {
        Self { breaks: Vec::new(), at_breaks: Mat::new(), pieces: Mat::new() }
    }
}

impl Signals {
    pub fn count(&self) -> usize {
        self.at_breaks.nrows()
    }

    fn piece_at(&self, time: f64) -> usize {
        self.breaks.partition_point(|end| *end <= time).clamp(1, self.breaks.len() - 1) - 1
    }

    fn on_piece(&self, signal: usize, piece: usize, time: f64) -> f64 {
        let (from, to) = (self.breaks[piece], self.breaks[piece + 1]);
        let x = ((2.0 * (time - from) - (to - from)) / (to - from)).clamp(-1.0, 1.0);
        let coefficients = &self.pieces.col_as_slice(piece)[signal * TERMS..][..TERMS];
        coefficients.iter().rev().fold(0.0, |total, coefficient| total * x + coefficient)
    }

    pub fn value(&self, signal: usize, time: f64) -> f64 {
        let piece = self.piece_at(time);
        match [piece, piece + 1].into_iter().find(|&end| self.breaks[end] == time) {
            Some(end) => self.at_breaks[(signal, end)],
            None => self.on_piece(signal, piece, time),
        }
    }

    /// The mean between two times, and the rise of the line that fits best there.
    pub fn mean_and_tilt(&self, signal: usize, from: f64, to: f64) -> (f64, f64) {
        let first = self.piece_at(from);
        if to <= from {
            return (self.on_piece(signal, first, from), 0.0);
        }
        let (mut mean, mut tilt, last) = (0.0, 0.0, self.breaks.len() - 2);
        for piece in (first..=last).take_while(|&piece| piece == first || self.breaks[piece] < to) {
            let lower = if piece == first { from } else { self.breaks[piece] };
            let upper = if piece == last { to } else { to.min(self.breaks[piece + 1]) };
            for (node, weight) in RULE {
                let since = lower - from + 0.5 * (1.0 + node) * (upper - lower);
                let share =
                    weight * (upper - lower) / (to - from) * self.on_piece(signal, piece, from + since);
                mean += share;
                tilt += 12.0 * share * (since / (to - from) - 0.5);
            }
        }
        (mean, tilt)
    }

    pub fn validate(&self) -> Result<()> {
        require(
            self.count() == 0
                || (self.breaks.len() > 1
                    && self.breaks.is_sorted_by(|a, b| a < b)
                    && self.at_breaks.ncols() == self.breaks.len()
                    && self.pieces.shape() == (TERMS * self.count(), self.breaks.len() - 1)
                    && self.at_breaks.is_all_finite()
                    && self.pieces.is_all_finite()),
            "its signals are not valid",
        )
    }
}
