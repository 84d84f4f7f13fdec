//! Running out of memory without ending R.
//!
//! Rust aborts when an allocation fails, and an allocator may not unwind. So a reserve is held while work runs. A
//! failed allocation frees it and tries again, and the work stops at its next report. What is too large for the
//! reserve is asked for in advance.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::panic::resume_unwind;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};

use extendr_api::prelude::*;

/// Its pages are never touched, so it takes addresses only.
const RESERVE_LAYOUT: Layout = Layout::new::<[u8; 64 << 20]>();

/// Just under the most that glibc adapts to.
const LARGEST_RECYCLED: Layout = Layout::new::<[u8; 31 << 20]>();

static RESERVE: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static EXHAUSTED: AtomicBool = AtomicBool::new(false);

/// The payload with which work unwinds when it cannot have these bytes.
pub struct Refused(pub f64);

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

fn twice(allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let block = allocate();
    if !block.is_null() {
        return block;
    }
    EXHAUSTED.store(true, SeqCst);
    let reserve = RESERVE.swap(null_mut(), SeqCst);
    if reserve.is_null() {
        // Another thread may be freeing it now.
        std::thread::sleep(std::time::Duration::from_millis(50));
    } else {
        // SAFETY: `prepare` allocated it with this layout, and the swap gave it to this thread alone.
        unsafe { System.dealloc(reserve, RESERVE_LAYOUT) };
    }
    allocate()
}

// SAFETY: each method hands its caller's guarantees on to `System`. A failed `realloc` leaves its block valid.
unsafe impl GlobalAlloc for WithReserve {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        twice(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        twice(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        twice(|| unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

pub fn is_exhausted() -> bool {
    EXHAUSTED.load(SeqCst)
}

/// Makes sure of the reserve, and that `bytes` more can be had.
pub fn prepare(bytes: f64) {
    if RESERVE.load(SeqCst).is_null() {
        RESERVE.store(claim(RESERVE_LAYOUT), SeqCst);
        // glibc hands freed memory back to the system until it has seen one larger block go: see M_MMAP_THRESHOLD in
        // mallopt(3). Without this, a large fit spends a sixth of its time on getting the same pages again.
        try_out(LARGEST_RECYCLED);
    }
    EXHAUSTED.store(false, SeqCst);
    if bytes >= 1.0 {
        try_out(Layout::array::<u8>(bytes as usize).unwrap_or_else(|_| refuse(bytes)));
    }
}

fn try_out(layout: Layout) {
    // SAFETY: the block was just allocated with this layout.
    unsafe { System.dealloc(claim(layout), layout) };
}

fn claim(layout: Layout) -> *mut u8 {
    // SAFETY: no caller's layout is empty. `black_box` keeps the compiler from removing an unused block.
    let block = std::hint::black_box(unsafe { System.alloc(layout) });
    if block.is_null() { refuse(layout.size() as f64) } else { block }
}

fn refuse(bytes: f64) -> ! {
    resume_unwind(Box::new(Refused(bytes)))
}

/// An R vector that is not yet filled. R's error for a large one is caught, or it would jump over Rust's frames.
pub fn doubles(length: usize) -> Robj {
    const REALSXP: u32 = 14;
    type Sexp = *mut c_void;
    unsafe extern "C" {
        static R_NilValue: Sexp;
        fn Rf_allocVector(kind: u32, length: isize) -> Sexp;
        fn R_tryCatchError(
            body: unsafe extern "C" fn(*mut c_void) -> Sexp,
            data: *mut c_void,
            handler: unsafe extern "C" fn(Sexp, *mut c_void) -> Sexp,
            handler_data: *mut c_void,
        ) -> Sexp;
    }
    unsafe extern "C" fn allocate(length: *mut c_void) -> Sexp {
        unsafe { Rf_allocVector(REALSXP, length as isize) }
    }
    unsafe extern "C" fn give_up(_: Sexp, _: *mut c_void) -> Sexp {
        unsafe { R_NilValue }
    }
    let data = length as *mut c_void;
    // SAFETY: this runs on R's thread, R's jump passes only `allocate`, which owns nothing, and `Robj` protects the
    // vector before anything else allocates.
    let vector = unsafe {
        let small = length < 1 << 17;
        let vector =
            if small { allocate(data) } else { R_tryCatchError(allocate, data, give_up, null_mut()) };
        Robj::from_sexp(vector.cast())
    };
    if vector.is_null() { refuse(8.0 * length as f64) } else { vector }
}
