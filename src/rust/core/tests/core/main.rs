//! The core against independent oracles. One binary, because linking costs more than running.

mod changepoint;
mod design;
mod fitting;
mod moments;
mod ode;
mod path;
mod predictor;
mod support;
