//! R's values as Rust's. A request is a struct, declared with `from_r!`, whose fields are the parts of a named list.

use std::ops::Deref;

use dynemurs_core::calibrate::waves::Waves;
use dynemurs_core::error::{Error, Result, require};
use dynemurs_core::faer::{Mat, MatRef};
use dynemurs_core::kernel::Family;
use dynemurs_core::strategy::{Prepared, Strategy};
use extendr_api::prelude::*;

use crate::convert::family_name;
use crate::stored_strategies::strategy_name;

/// `name` is that of the part that is being read, for the error.
pub trait FromR: Sized {
    fn from_r(value: &Robj, name: &str) -> Result<Self>;

    /// For a part that is `NULL` or left out.
    fn absent(name: &str) -> Result<Self> {
        Err(invalid(name))
    }

    /// Several are a list, unless R has a vector for them.
    fn several(value: &Robj, name: &str) -> Result<Vec<Self>> {
        value.as_list().ok_or_else(|| invalid(name))?.values().map(|item| Self::from_r(&item, name)).collect()
    }
}

/// What is read from a named list.
pub trait FromFields: Sized {
    fn from_fields(fields: &Fields) -> Result<Self>;
}

/// Declares structs that are read from named lists, whose other parts are passed over. `impl Name { fields }` does
/// the same for a struct that is declared elsewhere.
macro_rules! from_r {
    ($(impl $name:ident { $($field:ident),* })+) => {$(
        impl $crate::read::FromFields for $name {
            fn from_fields(fields: &$crate::read::Fields) -> dynemurs_core::error::Result<Self> {
                Ok(Self { $($field: fields.read(stringify!($field))?),* })
            }
        }
    )+};
    ($($(#[$about:meta])* $seen:vis struct $name:ident {
        $($(#[$note:meta])* $shown:vis $field:ident: $kind:ty),* $(,)?
    })+) => {$(
        $(#[$about])*
        $seen struct $name { $($(#[$note])* $shown $field: $kind),* }

        $crate::read::from_r! { impl $name { $($field),* } }
    )+};
}
pub(crate) use from_r;

/// Implements `FromR` by an expression that is `None` for a value of the wrong type.
macro_rules! read_as {
    ($($kind:ty: |$value:ident| $read:expr;)*) => {$(
        impl FromR for $kind {
            fn from_r($value: &Robj, name: &str) -> Result<Self> {
                $read.ok_or_else(|| invalid(name))
            }
        }
    )*};
}

fn invalid(name: &str) -> Error {
    Error::Invalid(format!("its part `{name}` is missing or of the wrong type"))
}

read_as! {
    Robj: |value| Some(value.clone());
    Fields: |value| Fields::of(value).ok();
    bool: |value| value.as_bool();
    u64: |value| usize::from_r(value, "").ok().map(|count| count as u64);
    ExternalPtr<Prepared>: |value| value.try_into().ok();
    ExternalPtr<Waves>: |value| value.try_into().ok();
    Family: |value| [Family::Gaussian, Family::Matern52].into_iter().find(|own| value.as_str() == Some(family_name(*own)));
    Strategy: |value| [Strategy::Stepwise, Strategy::Direct, Strategy::Blend].into_iter().find(|own| value.as_str() == Some(strategy_name(*own)));
    Numbers: |value| value.is_real().then(|| Numbers(value.clone()));
    Matrix: |value| (value.is_real() && value.is_matrix()).then(|| Matrix { stored: value.clone() });
    Mat<f64>: |value| Matrix::from_r(value, "").ok().map(|matrix| matrix.view().to_owned());
}

impl FromR for f64 {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        if let Some(&[number]) = value.as_real_slice() { Ok(number) } else { Err(invalid(name)) }
    }

    fn several(value: &Robj, name: &str) -> Result<Vec<Self>> {
        value.as_real_vector().ok_or_else(|| invalid(name))
    }
}

impl FromR for usize {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        if let [count] = Self::several(value, name)?[..] { Ok(count) } else { Err(invalid(name)) }
    }

    fn several(value: &Robj, name: &str) -> Result<Vec<Self>> {
        let numbers = value.as_real_slice().filter(|numbers| numbers.iter().all(|number| *number >= 0.0));
        Ok(numbers.ok_or_else(|| invalid(name))?.iter().map(|number| *number as usize).collect())
    }
}

impl FromR for String {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        value.as_str().map(Self::from).ok_or_else(|| invalid(name))
    }

    fn several(value: &Robj, name: &str) -> Result<Vec<Self>> {
        value.as_string_vector().ok_or_else(|| invalid(name))
    }
}

impl<T: FromFields> FromR for T {
    fn from_r(value: &Robj, _: &str) -> Result<Self> {
        Self::from_fields(&Fields::of(value)?)
    }
}

impl<T: FromR> FromR for Vec<T> {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        T::several(value, name)
    }
}

impl<T: FromR> FromR for Option<T> {
    fn from_r(value: &Robj, name: &str) -> Result<Self> {
        T::from_r(value, name).map(Some)
    }

    fn absent(_: &str) -> Result<Self> {
        Ok(None)
    }
}

/// Both are read from the same list, so that requests can share some of their parts.
impl<A: FromFields, B: FromFields> FromFields for (A, B) {
    fn from_fields(fields: &Fields) -> Result<Self> {
        Ok((A::from_fields(fields)?, B::from_fields(fields)?))
    }
}

/// Doubles that stay in R's memory. `Vec<f64>` copies them.
pub struct Numbers(pub Robj);

impl Deref for Numbers {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_real_slice().unwrap_or_default()
    }
}

/// A matrix that stays in R's memory. `Mat<f64>` copies it.
pub struct Matrix {
    pub stored: Robj,
}

impl Matrix {
    pub fn view(&self) -> MatRef<'_, f64> {
        view(&self.stored)
    }
}

/// A vector is one column.
pub fn view(doubles: &Robj) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(
        doubles.as_real_slice().unwrap_or_default(),
        doubles.nrows(),
        doubles.ncols(),
    )
}

/// A named list.
pub struct Fields(Vec<(&'static str, Robj)>);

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

    /// The rows of a matrix, or none if it is absent.
    pub fn rows<const COLUMNS: usize, T>(
        &self,
        name: &str,
        row: impl Fn([f64; COLUMNS]) -> T,
    ) -> Result<Vec<T>> {
        let Some(table) = self.read::<Option<Matrix>>(name)? else { return Ok(Vec::new()) };
        require(table.view().ncols() == COLUMNS, "one of its tables has the wrong shape")?;
        Ok(table.view().row_iter().map(|values| row(std::array::from_fn(|column| values[column]))).collect())
    }

    pub fn read<T: FromR>(&self, name: &str) -> Result<T> {
        self.optional(name).map_or_else(|| T::absent(name), |value| T::from_r(value, name))
    }
}
