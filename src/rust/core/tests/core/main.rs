//! The core against independent oracles. One binary, because linking costs more than running.

mod calibrate;
mod changepoint;
mod coordinates;
mod design;
mod diagnostics;
mod direct;
mod fitting;
mod grid;
mod moments;
mod ode;
mod path;
mod predictor;
mod rounds;
mod select;
mod signals;
mod sobol;
mod support;
mod training;
mod validate;
mod waves;
