//! The frame around every call from R: failures come back as data, and long work reports to R.
//!
//! extendr would pass an error's text to `Rf_error` as a format, so R raises the conditions instead.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use dynemurs_core::context::{Context, Monitor};
use dynemurs_core::error::{Error, Result};
use dynemurs_core::simd::Isa;
use extendr_api::prelude::*;

use crate::memory::{self, Refused};
use crate::read::{FromR, from_r};

const REPORT_EVERY: Duration = Duration::from_millis(100);
/// Progress is summed in whole units of this share.
const UNIT: f64 = 1e-15;

thread_local! {
    /// R's progress function and the time of its last call. Only R's own thread has one.
    static REPORTER: RefCell<Option<(Robj, Instant)>> = const { RefCell::new(None) };
}

#[derive(Default)]
struct Progress {
    done: AtomicU64,
    stopped: AtomicBool,
}

impl Monitor for Progress {
    fn advance(&self, share: f64) -> Result<()> {
        if memory::is_exhausted() {
            return Err(Error::Interrupted);
        }
        let done = self.done.fetch_add((share / UNIT) as u64, Relaxed);
        let due = REPORTER.with_borrow(|reporter| {
            reporter
                .as_ref()
                .filter(|(_, last)| last.elapsed() > REPORT_EVERY)
                .map(|(report, _)| report.clone())
        });
        if let Some(report) = due.filter(|_| !self.stopped.load(Relaxed)) {
            let answer = report.call(pairlist!((done as f64 * UNIT).min(1.0)));
            self.stopped.store(answer.ok().and_then(|answer| answer.as_bool()) != Some(true), Relaxed);
            REPORTER.set(Some((report, Instant::now())));
        }
        if self.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

from_r! {
    struct Job {
        threads: usize,
        portable: bool,
        /// A function of the share done, which returns `TRUE` to go on.
        report: Robj,
        /// The bytes that the work will need.
        memory: Option<f64>,
    }
}

/// Reads a request as the struct, or the pair of structs, that `work` takes.
pub fn answer<T: FromR>(request: &Robj, job: &Robj, work: impl FnOnce(T, Context) -> Result<Robj>) -> List {
    framed(job, |context| work(T::from_r(request, "request")?, context))
}

/// Returns `list(value = )`, or `list(failure = , message = )`.
pub fn framed(job: &Robj, work: impl FnOnce(Context) -> Result<Robj>) -> List {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let job = Job::from_r(job, "job")?;
        memory::prepare(job.memory.unwrap_or(0.0));
        let isa = if job.portable { Isa::portable() } else { Isa::best() };
        REPORTER.set(Some((job.report, Instant::now())));
        work(Context::new(isa, job.threads, &Progress::default()))
    }));
    REPORTER.set(None);
    match outcome {
        Ok(Ok(value)) => list!(value = value),
        Ok(Err(Error::Interrupted)) if memory::is_exhausted() => {
            list!(failure = "memory", message = "It ran out during the computation.")
        }
        Ok(Err(error)) => {
            let failure = match error {
                Error::Interrupted => "interrupted",
                Error::Singular => "singular",
                Error::Unsolved(_) => "unsolved",
                Error::Invalid(_) => "invalid",
                Error::Solver { .. } => "solver",
            };
            list!(failure = failure, message = error.to_string())
        }
        Err(panic) => {
            if let Some(Refused(bytes)) = panic.downcast_ref() {
                return list!(
                    failure = "memory",
                    message = format!("The system refused {:.0} MB.", bytes / 1e6)
                );
            }
            let text =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            let failure = if memory::is_exhausted() { "memory" } else { "internal" };
            list!(failure = failure, message = text.unwrap_or("no message"))
        }
    }
}
