//! This processor's rates for exponentials and multiply-adds, and the least time that they allow a step.

use std::hint::black_box;
use std::time::Instant;

use dynemurs_core::simd::{Isa, Simd, TILE, splat};

const REPEATS: usize = 2_000_000;

/// Nanoseconds for one exponential and for one multiply-add, with enough of them in flight to hide latency.
struct Rates;

impl pulp::WithSimd for Rates {
    type Output = (f64, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> (f64, f64) {
        let each =
            |began: Instant, count: usize| began.elapsed().as_secs_f64() * 1e9 / (count * REPEATS) as f64;
        let began = Instant::now();
        let (mut argument, mut total) = (splat::<_, TILE>(s, black_box(-0.5)), splat(s, 0.0));
        argument.pack = black_box(argument.pack);
        for _ in 0..REPEATS {
            total = total + argument.exp_and_expm1().1;
            argument = argument - 1e-7;
        }
        black_box(total.pack);
        let exponential = each(began, TILE);

        let began = Instant::now();
        let [mut a, mut b] = black_box([argument.pack, total.pack]).map(|pack| pack.on(s));
        let (factor, term) = (black_box(0.5), splat(s, black_box(1.0)));
        for _ in 0..REPEATS {
            (a, b) = (a.scale_add(factor, term), b.scale_add(factor, term));
        }
        black_box([a.pack, b.pack]);
        (exponential, each(began, 2 * TILE))
    }
}

fn main() {
    let rates = (0..9).map(|_| pulp::Arch::new().dispatch(Rates));
    let (exponential, multiply_add) = rates.fold((f64::MAX, f64::MAX), |a, b| (a.0.min(b.0), a.1.min(b.1)));
    println!(
        "{}: {exponential:.3} ns an exponential, {multiply_add:.4} ns a multiply-add",
        Isa::best().name()
    );
    println!("runs states method exponentials multiply-adds limit_ns");
    for (runs, states) in [(20, 2), (30, 3), (200, 4), (1000, 6)] {
        let values = runs * states;
        // A kernel value takes a difference and a square for each state, and then its weight.
        let mean = values * (2 * states + 1);
        // To first order, 1 + states vectors are formed, weighted, and multiplied by a triangle.
        let closed_form = mean + 3 * values * states + (1 + states) * values * (runs + 3) / 2;
        for (method, multiply_adds) in [("mean", mean), ("moments", closed_form)] {
            let limit = values as f64 * exponential + multiply_adds as f64 * multiply_add;
            println!("{runs} {states} {method} {values} {multiply_adds} {limit:.0}");
        }
    }
}
