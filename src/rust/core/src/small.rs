//! Square matrices with a row a state, row-major in the caller's memory.
//! They are used at every step, where faer's set-up would cost more than the arithmetic.

/// Writes a lower triangular C with C C' = `matrix`, which may be singular.
/// A direction without variance, or with a negative one from rounding, gets a zero column.
#[inline]
pub fn root(size: usize, matrix: &[f64], root: &mut [f64]) {
    root.fill(0.0);
    for j in 0..size {
        let pivot = matrix[j * size + j] - dot(&root[j * size..][..j], &root[j * size..][..j]);
        if pivot <= 4.0 * f64::EPSILON * matrix[j * size + j] {
            continue;
        }
        let pivot = pivot.sqrt();
        root[j * size + j] = pivot;
        for i in j + 1..size {
            let known = dot(&root[i * size..][..j], &root[j * size..][..j]);
            root[i * size + j] = (matrix[i * size + j] - known) / pivot;
        }
    }
}

/// Inverts a positive definite matrix in place, and returns its determinant.
#[inline]
pub fn invert(size: usize, matrix: &mut [f64]) -> f64 {
    let mut determinant = 1.0;
    for k in 0..size {
        let pivot = std::mem::replace(&mut matrix[k * size + k], 1.0);
        determinant *= pivot;
        matrix[k * size..][..size].iter_mut().for_each(|value| *value /= pivot);
        for i in (0..size).filter(|&i| i != k) {
            let factor = std::mem::take(&mut matrix[i * size + k]);
            for j in 0..size {
                matrix[i * size + j] -= factor * matrix[k * size + j];
            }
        }
    }
    determinant
}

/// log det(I + E), which keeps its digits when E is tiny. Overwrites E, and does not pivot.
pub fn log_determinant_of_identity_plus(size: usize, excess: &mut [f64]) -> f64 {
    for k in 0..size {
        for i in k + 1..size {
            let factor = excess[i * size + k] / (1.0 + excess[k * size + k]);
            for j in k + 1..size {
                excess[i * size + j] -= factor * excess[k * size + j];
            }
        }
    }
    let log_size = |excess: f64| if excess > -1.0 { excess.ln_1p() } else { (-1.0 - excess).ln() };
    sum(size, |k| log_size(excess[k * size + k]))
}

/// Sets each entry to `entry(row, column)`.
#[inline(always)]
pub fn fill(size: usize, matrix: &mut [f64], entry: impl Fn(usize, usize) -> f64) {
    for (i, row) in matrix.chunks_exact_mut(size).enumerate() {
        for (j, value) in row.iter_mut().enumerate() {
            *value = entry(i, j);
        }
    }
}

#[inline(always)]
pub fn sum(size: usize, term: impl Fn(usize) -> f64) -> f64 {
    (0..size).fold(0.0, |total, k| total + term(k))
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |total, (a, b)| total + a * b)
}

#[inline(always)]
pub fn identity(i: usize, j: usize) -> f64 {
    if i == j { 1.0 } else { 0.0 }
}

/// The lowest and the highest value. NaN is passed over.
pub fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(lower, upper), value| {
        (lower.min(value), upper.max(value))
    })
}

/// Of the finite values, or NaN if there are none.
pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let finite = values.filter(|value| value.is_finite());
    let (total, count) = finite.fold((0.0, 0.0), |(total, count), value| (total + value, count + 1.0));
    total / count
}

/// Their sd, or for values that hardly vary a small share of their mean.
pub fn deviation(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let centre = mean(values.clone());
    mean(values.map(|value| (value - centre).powi(2))).sqrt().max(1e-5 * centre.abs())
}

pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}

/// At most `count` of the items, evenly spaced.
pub fn thin<T: Clone>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|index| items[index * items.len() / count].clone()).collect()
}
