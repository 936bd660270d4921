//! Lengths and prices, held exactly.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// Thousandths in one.
pub(crate) const ONE: i64 = 1000;

/// Leaves room for sums over a whole stock.
const MOST_DIGITS: usize = 9;

/// A length or a price, in thousandths of whatever unit the parts list uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount(pub(crate) i64);

impl From<u32> for Amount {
    fn from(whole: u32) -> Self {
        Self(i64::from(whole) * ONE)
    }
}

impl FromStr for Amount {
    type Err = String;

    /// Reads `12`, `-3` or `0.25`.
    fn from_str(text: &str) -> Result<Self, String> {
        let (sign, digits) = text.trim().strip_prefix('-').map_or((1, text.trim()), |rest| (-1, rest));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        if whole.len() + fraction.len() == 0 || !whole.chars().chain(fraction.chars()).all(|c| c.is_ascii_digit()) {
            return Err(format!("`{text}` is not a number such as 12 or 0.5"));
        }
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        if whole.len() > MOST_DIGITS || fraction.len() > 3 {
            return Err(format!("`{text}` has more than {MOST_DIGITS} digits before the point, or 3 after it"));
        }
        let thousandths =
            format!("{whole}{fraction:0<3}").bytes().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        Ok(Self(sign * thousandths))
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let text = format!("{sign}{}.{:03}", self.0.abs() / ONE, self.0.abs() % ONE);
        f.pad(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0 % ONE == 0 {
            serializer.serialize_i64(self.0 / ONE)
        } else {
            serializer.serialize_f64(self.0 as f64 / ONE as f64)
        }
    }
}

/// Where a tray is, from the slide at (0, 0).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// Along the horizontal line.
    pub x: Amount,
    /// Along the vertical line.
    pub y: Amount,
}

impl FromStr for Point {
    type Err = String;

    /// Reads `3,1` or `12.5,40`.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().trim_start_matches('(').trim_end_matches(')').split(',').collect::<Vec<_>>()[..] {
            [x, y] => Ok(Self { x: x.parse()?, y: y.parse()? }),
            _ => Err("write X,Y, with a point for decimals: 12.5,40".into()),
        }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.x, self.y)
    }
}

/// The greatest common divisor; 0 for no numbers.
pub(crate) fn common_divisor(numbers: impl IntoIterator<Item = i64>) -> i64 {
    fn euclid(a: i64, b: i64) -> i64 {
        if b == 0 { a } else { euclid(b, a % b) }
    }
    numbers.into_iter().fold(0, euclid)
}
