//! Rust's numbers as R's vectors and matrices. Numbers always cross as doubles.

use dynemurs_core::faer::{MatMut, MatRef};
use dynemurs_core::kernel::Family;
use extendr_api::prelude::*;

use crate::memory;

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
