//! Fixed-width vectors over pulp, whose instruction set is chosen at run time.
//!
//! A function that takes a `Simd` token must be `#[inline(always)]`, and so must its closures:
//! only code inlined into `dispatch!` is compiled for the wider instruction sets.

use std::ops::{Add, Div, Mul, Sub};

use faer::MatRef;
pub use pulp::Simd;
use pulp::bytemuck::cast;

/// The width of vectors that run along the design's runs.
pub const LANES: usize = 8;
/// The width of vectors that run along many points. Four registers hide the latency of a sum.
pub const TILE: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Isa {
    pub(crate) arch: pulp::Arch,
    /// Whether plain code imitates the widest registers.
    #[cfg(feature = "emulated-registers")]
    pub(crate) emulated: bool,
}

impl Isa {
    fn of(arch: pulp::Arch) -> Self {
        Self {
            arch,
            #[cfg(feature = "emulated-registers")]
            emulated: false,
        }
    }

    pub fn best() -> Self {
        Self::of(pulp::Arch::new())
    }

    pub fn portable() -> Self {
        Self::of(pulp::Arch::Scalar)
    }

    /// Every instruction set that this processor runs, the best first. With the feature `emulated-registers`, plain
    /// code then stands in for the registers of AVX-512 too, with their blocking and their fused products.
    pub fn available() -> Vec<Self> {
        let mut all = vec![Self::best()];
        #[cfg(target_arch = "x86_64")]
        all.extend(pulp::x86::V3::try_new().map(|avx2| Self::of(pulp::Arch::V3(avx2))));
        all.push(Self::portable());
        #[cfg(feature = "emulated-registers")]
        all.push(Self { emulated: true, ..Self::portable() });
        all.dedup_by_key(|isa| isa.name());
        all
    }

    pub fn name(self) -> &'static str {
        match self.arch {
            #[cfg(all(target_arch = "x86_64", feature = "avx512"))]
            pulp::Arch::V4(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(_) => "neon",
            #[cfg(feature = "emulated-registers")]
            _ if self.emulated => "portable, 8 lanes",
            _ => "portable",
        }
    }
}

/// Evaluates `$body`, compiled once for each instruction set, with `$simd` bound to its token.
macro_rules! dispatch {
    ($isa:expr, $simd:ident => $body:expr) => {
        match $isa.arch {
            #[cfg(all(target_arch = "x86_64", feature = "avx512"))]
            pulp::Arch::V4($simd) => $crate::simd::dispatch!(@on $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::simd::dispatch!(@on $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::simd::dispatch!(@on $simd, $body),
            #[cfg(feature = "emulated-registers")]
            _ if $isa.emulated => $crate::simd::dispatch!(@plain $simd = pulp::Scalar512b, $body),
            _ => $crate::simd::dispatch!(@plain $simd = pulp::Scalar::new(), $body),
        }
    };
    (@plain $simd:ident = $token:expr, $body:expr) => {{
        let $simd = $token;
        $body
    }};
    (@on $simd:ident, $body:expr) => {
        pulp::Simd::vectorize($simd, $crate::simd::once(#[inline(always)] || $body))
    };
}
pub(crate) use dispatch;

/// Makes a closure `FnOnce` only. Any other kind is called through a shim that is not inlined, and
/// its body would then call each vector instruction as a function.
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(closure: F) -> F {
    closure
}

/// Whether one register holds a whole `Lanes`.
#[inline(always)]
pub fn is_wide<S: Simd>(_: S) -> bool {
    S::F64_LANES >= LANES
}

/// `N` numbers at rest, aligned to a cache line.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct Pack<const N: usize>(pub [f64; N]);

pub type Lanes = Pack<LANES>;
pub type Tile = Pack<TILE>;

impl<const N: usize> Pack<N> {
    pub const ZERO: Self = Self([0.0; N]);

    #[inline(always)]
    pub fn on<S: Simd>(self, simd: S) -> Vector<S, N> {
        Vector { simd, pack: self }
    }

    /// The first `N` values, padded with zeros.
    #[inline(always)]
    pub fn padded(values: &[f64]) -> Self {
        if let Some(whole) = values.first_chunk() {
            return Self(*whole);
        }
        let mut pack = Self::ZERO;
        pack.0[..values.len()].copy_from_slice(values);
        pack
    }
}

pub fn to_lanes(values: &[f64]) -> Vec<Lanes> {
    let mut lanes = Vec::with_capacity(values.len().div_ceil(LANES));
    let whole = values.chunks_exact(LANES);
    let rest = Some(whole.remainder()).filter(|rest| !rest.is_empty());
    lanes.extend(whole.map(|values| Pack(std::array::from_fn(|lane| values[lane]))));
    lanes.extend(rest.map(Lanes::padded));
    lanes
}

/// The rows of a matrix in groups of `N`, padded with zeros: a group holds one pack a column.
pub fn pack_rows<const N: usize>(matrix: MatRef<'_, f64>) -> Vec<Pack<N>> {
    let columns = matrix.ncols();
    let mut packs = vec![Pack::ZERO; matrix.nrows().div_ceil(N) * columns];
    for column in 0..columns {
        for row in 0..matrix.nrows() {
            packs[row / N * columns + column].0[row % N] = matrix[(row, column)];
        }
    }
    packs
}

/// `N` numbers in registers.
#[derive(Clone, Copy)]
pub struct Vector<S, const N: usize> {
    simd: S,
    pub pack: Pack<N>,
}

#[inline(always)]
pub fn splat<S: Simd, const N: usize>(simd: S, value: f64) -> Vector<S, N> {
    Pack([value; N]).on(simd)
}

/// Applies an expression to each register of `$first` and the matching registers of the others.
macro_rules! each_register {
    ($first:expr, |$simd:ident, $a:ident $(, $b:ident)*| $body:expr) => {{
        let mut result = $first;
        let $simd = result.simd;
        $(let $b = S::as_simd_f64s(&$b.pack.0).0;)*
        let registers = S::as_mut_simd_f64s(&mut result.pack.0).0;
        for i in 0..registers.len() {
            let $a = registers[i];
            $(let $b = $b[i];)*
            registers[i] = $body;
        }
        result
    }};
}

macro_rules! operator {
    ($trait:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd, const N: usize> $trait for Vector<S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, b: Self) -> Self {
                each_register!(self, |simd, a, b| simd.$instruction(a, b))
            }
        }

        impl<S: Simd, const N: usize> $trait<f64> for Vector<S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, b: f64) -> Self {
                each_register!(self, |simd, a| simd.$instruction(a, simd.splat_f64s(b)))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd, const N: usize> Vector<S, N> {
    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        each_register!(self, |simd, a, b, c| simd.mul_add_e_f64s(a, b, c))
    }

    /// `self * b + c` for a number `b`.
    #[inline(always)]
    pub fn scale_add(self, b: f64, c: Self) -> Self {
        each_register!(self, |simd, a, c| simd.mul_add_e_f64s(a, simd.splat_f64s(b), c))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each_register!(self, |simd, a| simd.abs_f64s(a))
    }

    #[inline(always)]
    pub fn at_most(self, limit: f64) -> Self {
        each_register!(self, |simd, a| simd.min_f64s(a, simd.splat_f64s(limit)))
    }

    #[inline(always)]
    pub fn at_least(self, limit: f64) -> Self {
        each_register!(self, |simd, a| simd.max_f64s(a, simd.splat_f64s(limit)))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each_register!(self, |simd, a| simd.sqrt_f64s(a))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let registers = S::as_simd_f64s(&self.pack.0).0;
        let mut total = registers[0];
        for register in &registers[1..] {
            total = self.simd.add_f64s(total, *register);
        }
        self.simd.reduce_sum_f64s(total)
    }

    /// `exp(x)` and `exp(x) - 1`, each to full relative precision, for x up to 700.
    /// Below -300 it returns the value at -300, whose square is still not subnormal, and so not slow.
    ///
    /// It splits x into k ln 2 + r with |r| <= ln 2 / 2, and scales a polynomial in r by 2^k. Each operation goes
    /// through all the registers before the next, so that a wide vector never waits for its own results.
    #[inline(always)]
    pub fn exp_and_expm1(self) -> (Self, Self) {
        const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
        const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
        // Adding this and taking it away again rounds to a whole number.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        // pulp shifts 32-bit words only, so k + 1023 is put in the upper word and shifted into the exponent.
        const BIAS: f64 = (1 << 20) as f64 + 1023.0;
        let (x, s) = (self.at_least(-300.0), self.simd);
        let k = x.scale_add(std::f64::consts::LOG2_E, splat(s, ROUNDER)) - ROUNDER;
        let r = k.scale_add(-LN2_LOW, k.scale_add(-LN2_HIGH, x));
        let power = each_register!(k + BIAS, |simd, biased| if S::IS_SCALAR {
            cast(cast::<_, u64>(biased) << 20)
        } else {
            cast(simd.wrapping_dyn_shl_u32s(cast(biased), simd.splat_u32s(20)))
        });
        // Even and odd terms run as two chains, which halves the latency.
        let (r2, mut even, mut odd) = (r * r, splat(s, EXPM1_TAIL[10]), splat(s, EXPM1_TAIL[9]));
        for i in [8, 6, 4, 2] {
            even = even.mul_add(r2, splat(s, EXPM1_TAIL[i]));
            odd = odd.mul_add(r2, splat(s, EXPM1_TAIL[i - 1]));
        }
        let small = odd.mul_add(r, even.mul_add(r2, splat(s, EXPM1_TAIL[0]))).mul_add(r2, r);
        (power.mul_add(small, power), power.mul_add(small, power - 1.0))
    }
}

/// The Chebyshev interpolant of (exp(r) - 1 - r) / r^2 on |r| <= ln 2 / 2, in rising powers.
const EXPM1_TAIL: [f64; 11] = [
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333326136,
    0.0013888888888883748,
    0.00019841269874820627,
    2.4801587325547743e-05,
    2.7557255400206422e-06,
    2.75572736431103e-07,
    2.5105217004720745e-08,
    2.0914686968086876e-09,
];

/// `start` plus the sum of each coefficient times its tile.
#[inline(always)]
pub fn combine<S: Simd>(
    s: S,
    start: Vector<S, TILE>,
    coefficients: &[f64],
    tiles: &[Tile],
) -> Vector<S, TILE> {
    let mut total = start;
    for (&coefficient, tile) in coefficients.iter().zip(tiles) {
        total = tile.on(s).scale_add(coefficient, total);
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponentials_match_the_standard_library_on_every_instruction_set() {
        let tiny = (0..300).map(|i| -(10f64).powf(-i as f64 / 10.0));
        for x in tiny.chain((-2990..7000).map(|i| i as f64 * 0.1 + 0.0123)) {
            for isa in Isa::available() {
                let (exp, expm1) = dispatch!(isa, s => {
                    let (exp, expm1) = splat::<_, LANES>(s, x).exp_and_expm1();
                    (exp.pack.0[3], expm1.pack.0[7])
                });
                assert!((exp / x.exp() - 1.0).abs() < 5e-16, "exp({x}) on {}", isa.name());
                assert!((expm1 / x.exp_m1() - 1.0).abs() < 5e-16, "expm1({x}) on {}", isa.name());
            }
        }
    }
}
