//! What a computation may use (vector instructions, threads) and how it is watched.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use crate::error::Result;
use crate::simd::Isa;

/// Hears of progress, from any thread, and stops the work by returning an error.
pub trait Monitor: Sync {
    /// Another `share` of the whole is done. Zero only asks whether to go on.
    fn advance(&self, share: f64) -> Result<()>;
}

struct Unwatched;

impl Monitor for Unwatched {
    fn advance(&self, _: f64) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub isa: Isa,
    threads: usize,
    monitor: &'a dyn Monitor,
    /// The share of the whole job that this context's work stands for.
    share: f64,
}

impl Default for Context<'static> {
    fn default() -> Self {
        Self::new(Isa::best(), 1, &Unwatched)
    }
}

impl<'a> Context<'a> {
    pub fn new(isa: Isa, threads: usize, monitor: &'a dyn Monitor) -> Self {
        Self { isa, threads: threads.max(1), monitor, share: 1.0 }
    }

    /// The context of a stage that makes up `share` of this one's work.
    pub fn part(self, share: f64) -> Self {
        Self { share: self.share * share, ..self }
    }

    pub fn advance(self, share: f64) -> Result<()> {
        self.monitor.advance(self.share * share)
    }

    /// Runs `work` on each task and returns the results in the tasks' order.
    ///
    /// Threads live for this call only, because a lasting pool hangs after `fork()`. The calling
    /// thread works too, and keeps asking the monitor while it waits: only it may talk to R.
    pub fn map<T: Send, R: Send>(
        self,
        tasks: Vec<T>,
        work: impl Fn(T, Context<'a>) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let each = Self { threads: 1, ..self.part(1.0 / tasks.len().max(1) as f64) };
        let helpers = self.threads.min(tasks.len()).saturating_sub(1);
        if helpers == 0 {
            return tasks.into_iter().map(|task| work(task, each)).collect();
        }
        let queue = Mutex::new(tasks.into_iter().enumerate());
        let next = || queue.lock().ok()?.next();
        let drain = || -> Result<Vec<(usize, R)>> {
            std::iter::from_fn(next).map(|(index, task)| Ok((index, work(task, each)?))).collect()
        };
        let mut results = thread::scope(|scope| {
            let (sender, receiver) = std::sync::mpsc::channel();
            for _ in 0..helpers {
                let sender = sender.clone();
                // If the system refuses a thread, the others do its share.
                let _ = thread::Builder::new().spawn_scoped(scope, move || sender.send(drain()).is_ok());
            }
            drop(sender);
            let mut results = drain()?;
            loop {
                match receiver.recv_timeout(Duration::from_millis(50)) {
                    Ok(more) => results.extend(more?),
                    Err(std::sync::mpsc::RecvTimeoutError::Timeout) => self.advance(0.0)?,
                    Err(std::sync::mpsc::RecvTimeoutError::Disconnected) => return Ok(results),
                }
            }
        })?;
        results.sort_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}
