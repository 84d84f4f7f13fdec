//! The latest emulators as Rust reads them, so that a loop of predictions reads and checks its fit only once.
//!
//! They are known by the address of their R list. Holding that list keeps the address from being reused, and makes R
//! copy the list before any change, so an altered emulator is always read anew.

use std::cell::RefCell;
use std::rc::Rc;

use dynemurs_core::error::Result;
use dynemurs_core::propagate::Prepared;
use extendr_api::prelude::*;

use crate::stored;

const MOST_KEPT: usize = 4;

pub struct Opened {
    pub prepared: Prepared,
    stored: Robj,
}

thread_local! {
    /// It is never dropped, because R is gone by the time that its thread ends.
    static LATEST: &'static RefCell<Vec<Rc<Opened>>> = Box::leak(Box::default());
}

pub fn open(stored: &Robj) -> Result<Rc<Opened>> {
    let latest = LATEST.with(|latest| *latest);
    // SAFETY: the addresses are only compared.
    let same = |known: &&Rc<Opened>| unsafe { known.stored.get() == stored.get() };
    if let Some(known) = latest.borrow().iter().find(same) {
        return Ok(known.clone());
    }
    let opened = Rc::new(Opened { prepared: stored::prepare(stored)?, stored: stored.clone() });
    let mut latest = latest.borrow_mut();
    latest.insert(0, opened.clone());
    latest.truncate(MOST_KEPT);
    Ok(opened)
}
