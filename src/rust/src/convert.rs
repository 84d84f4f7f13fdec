//! R's vectors, matrices and lists as Rust's, and back. Numbers always cross as doubles.

use dynemurs_core::error::{Error, Result};
use dynemurs_core::faer::{MatMut, MatRef};
use dynemurs_core::kernel::Family;
use extendr_api::prelude::*;

use crate::memory;

/// A named list.
pub struct Fields(Vec<(&'static str, Robj)>);

fn invalid(name: &str) -> Error {
    Error::Invalid(format!("its part `{name}` is missing or of the wrong type"))
}

impl Fields {
    pub fn of(list: &Robj) -> Result<Self> {
        let list = list.as_list().ok_or_else(|| Error::Invalid("one of its parts is not a list".into()))?;
        Ok(Self(list.iter().collect()))
    }

    pub fn entries(&self) -> &[(&'static str, Robj)] {
        &self.0
    }

    /// `None` for `NULL` too.
    pub fn optional(&self, name: &str) -> Option<&Robj> {
        self.0.iter().find(|(key, value)| *key == name && !value.is_null()).map(|(_, value)| value)
    }

    pub fn get(&self, name: &str) -> Result<&Robj> {
        self.optional(name).ok_or_else(|| invalid(name))
    }

    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        self.get(name)?.as_real_slice().ok_or_else(|| invalid(name))
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        if let [value] = self.numbers(name)? { Ok(*value) } else { Err(invalid(name)) }
    }

    pub fn counts(&self, name: &str) -> Result<Vec<usize>> {
        let values = self.numbers(name)?;
        let valid = values.iter().all(|value| *value >= 0.0);
        if valid { Ok(values.iter().map(|value| *value as usize).collect()) } else { Err(invalid(name)) }
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        if let [count] = self.counts(name)?[..] { Ok(count) } else { Err(invalid(name)) }
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        self.get(name)?.as_bool().ok_or_else(|| invalid(name))
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        self.get(name)?.as_str().ok_or_else(|| invalid(name))
    }

    pub fn matrix(&self, name: &str) -> Result<MatRef<'_, f64>> {
        let (values, shape) = (self.numbers(name)?, self.get(name)?.dim().ok_or_else(|| invalid(name))?);
        match shape.as_robj().as_integer_slice() {
            Some(&[rows, columns]) => {
                Ok(MatRef::from_column_major_slice(values, rows as usize, columns as usize))
            }
            _ => Err(invalid(name)),
        }
    }

    pub fn optional_matrix(&self, name: &str) -> Result<Option<MatRef<'_, f64>>> {
        self.optional(name).map(|_| self.matrix(name)).transpose()
    }

    pub fn items(&self, name: &str) -> Result<Vec<Robj>> {
        Ok(self.get(name)?.as_list().ok_or_else(|| invalid(name))?.values().collect())
    }

    pub fn family(&self) -> Result<Family> {
        [Family::Gaussian, Family::Matern52]
            .into_iter()
            .find(|family| self.text("kernel") == Ok(family_name(*family)))
            .ok_or_else(|| invalid("kernel"))
    }
}

pub fn family_name(family: Family) -> &'static str {
    match family {
        Family::Gaussian => "gaussian",
        Family::Matern52 => "matern52",
    }
}

pub fn numbers(values: &[f64]) -> Robj {
    let mut vector = blank(values.len());
    slice_of(&mut vector).copy_from_slice(values);
    vector
}

pub fn counts(values: impl IntoIterator<Item = usize>) -> Robj {
    numbers(&values.into_iter().map(|value| value as f64).collect::<Vec<_>>())
}

pub fn matrix(values: MatRef<'_, f64>) -> Robj {
    let (rows, columns) = values.shape();
    let mut matrix = blank(rows * columns);
    MatMut::from_column_major_slice_mut(slice_of(&mut matrix), rows, columns).copy_from(values);
    matrix.set_attrib(dim_symbol(), [rows as i32, columns as i32]).expect("the shape fits the length");
    matrix
}

/// A vector that is not yet filled, so that the threads that fill it are also the first to touch its pages.
pub fn blank(length: usize) -> Robj {
    #[cfg_attr(not(target_os = "linux"), allow(unused_mut))]
    let mut vector = memory::doubles(length);
    #[cfg(target_os = "linux")]
    prefer_huge_pages(slice_of(&mut vector));
    vector
}

/// Small pages make a large result spend much of its time in the kernel, where threads do not help.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(values: &mut [f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = values.as_ptr().align_offset(HUGE_PAGE).min(values.len());
    let aligned = &mut values[skipped..];
    let bytes = size_of_val(aligned) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the range lies within `values`, and this advice changes no contents. A refusal is harmless.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

/// A vector of NA that takes no memory: see `src/missing.c`.
pub fn missing(length: usize) -> Robj {
    unsafe extern "C" {
        fn dynemurs_missing(length: f64) -> *mut std::ffi::c_void;
    }
    // SAFETY: this runs on R's thread, and `Robj` protects the new vector before anything else allocates.
    unsafe { Robj::from_sexp(dynemurs_missing(length as f64).cast()) }
}

pub fn slice_of(vector: &mut Robj) -> &mut [f64] {
    vector.as_real_slice_mut().unwrap_or_default()
}
