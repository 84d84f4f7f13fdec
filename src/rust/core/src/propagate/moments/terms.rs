//! The terms of a Hermite expansion in several variables, by rising order, with their recurrence.

use std::collections::HashMap;

/// h[alpha + e_l] = (t_l h[alpha] - sum_j B_lj sqrt(alpha_j) h[alpha - e_j]) / sqrt(alpha_l + 1)
pub struct Term {
    /// l.
    pub direction: usize,
    /// The place of alpha.
    pub parent: usize,
    /// 1 / sqrt(alpha_l + 1).
    pub scale: f64,
    /// For each j with alpha_j > 0: j, the place of alpha - e_j, and sqrt(alpha_j).
    pub earlier: Vec<(usize, usize, f64)>,
}

/// Term 0 is the constant, and term 1 + l is linear in variable l.
pub struct Terms {
    /// From term 1 on.
    pub list: Vec<Term>,
    powers: Vec<Vec<u8>>,
    places: HashMap<Vec<u8>, usize>,
    /// The number of terms up to each order built so far.
    counts: Vec<usize>,
    /// The highest order within the budget of terms.
    pub highest_order: usize,
}

impl Terms {
    pub fn new(variables: usize, budget: usize) -> Self {
        let sizes = (1..=60).scan(1, |size, order| {
            *size = *size * (variables + order) / order;
            (*size <= budget).then_some(())
        });
        let constant = vec![0; variables];
        let places = HashMap::from([(constant.clone(), 0)]);
        Self {
            list: Vec::new(),
            powers: vec![constant],
            places,
            counts: vec![1],
            highest_order: sizes.count().max(1),
        }
    }

    /// The number of terms up to this order, which are built when first needed.
    #[inline]
    pub fn up_to(&mut self, order: usize) -> usize {
        while self.counts.len() <= order {
            self.add_order();
        }
        self.counts[order]
    }

    #[cold]
    fn add_order(&mut self) {
        let first = self.counts.iter().rev().nth(1).copied().unwrap_or(0);
        for parent in first..self.powers.len() {
            let alpha = self.powers[parent].clone();
            let changed = |l: usize, by: i8| {
                let mut changed = alpha.clone();
                changed[l] = changed[l].wrapping_add_signed(by);
                changed
            };
            // Raising only the last variable present, or a later one, makes each term once.
            for direction in alpha.iter().rposition(|power| *power > 0).unwrap_or(0)..alpha.len() {
                let present = (0..alpha.len()).filter(|&j| alpha[j] > 0);
                let earlier =
                    present.map(|j| (j, self.places[&changed(j, -1)], f64::from(alpha[j]).sqrt())).collect();
                self.list.push(Term {
                    direction,
                    parent,
                    scale: f64::from(alpha[direction] + 1).sqrt().recip(),
                    earlier,
                });
                self.places.insert(changed(direction, 1), self.powers.len());
                self.powers.push(changed(direction, 1));
            }
        }
        self.counts.push(self.powers.len());
    }
}
