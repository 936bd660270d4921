//! From a picture to a colour. A mask is a row of bits for each line, so that a step's fuel is bounded.

use imc_sdk::prelude::*;

use crate::Params;

/// The most pixels along each side of the region.
const SIDE: usize = u64::BITS as usize;

/// More would not fit in the fuel of a step.
const MOST_COLOURS: usize = 16;

/// The thresholds of one colour.
#[schema]
pub(crate) struct Colour {
    /// The middle of its hues: 0 is red, 120 green and 240 blue.
    #[imc(unit = "°", max = 359)]
    hue: u16,
    /// How far a hue may be from that.
    #[imc(unit = "°", max = 180, default = 30)]
    tolerance: u16,
    /// The least saturation.
    #[imc(unit = "%", max = 100, default = 40)]
    saturation: u8,
    /// The least value.
    #[imc(unit = "%", max = 100, default = 25)]
    value: u8,
}

/// A rectangle of the picture.
#[schema]
pub(crate) struct Region {
    /// Its left edge.
    #[imc(unit = "%", max = 100, default = 25)]
    left: u8,
    /// Its top edge.
    #[imc(unit = "%", max = 100, default = 25)]
    top: u8,
    /// Its right edge.
    #[imc(unit = "%", max = 100, default = 75)]
    right: u8,
    /// Its bottom edge.
    #[imc(unit = "%", max = 100, default = 75)]
    bottom: u8,
}

pub(crate) fn check(Params { region, colours, .. }: &Params) -> Result<(), String> {
    if region.left >= region.right || region.top >= region.bottom {
        return Err("`region` is empty: `left` must be less than `right`, and `top` less than `bottom`".to_owned());
    }
    (colours.len() <= MOST_COLOURS)
        .then_some(())
        .ok_or_else(|| format!("it tells at most {MOST_COLOURS} colours apart"))
}

/// The width, the height and the pixels of a binary PPM.
fn read(frame: &[u8]) -> Option<(usize, usize, &[u8])> {
    let mut rest = frame.strip_prefix(b"P6")?;
    let mut number = || {
        rest = rest.trim_ascii_start();
        while rest.starts_with(b"#") {
            rest = rest[rest.iter().position(|byte| *byte == b'\n')?..].trim_ascii_start();
        }
        let digits;
        (digits, rest) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        str::from_utf8(digits).ok()?.parse::<u16>().ok().map(usize::from).filter(|number| *number > 0)
    };
    let (width, height, _) = (number()?, number()?, number().filter(|depth| *depth == 255)?);
    Some((width, height, rest.get(1..)?.get(..width.checked_mul(height)?.checked_mul(3)?)?))
}

/// Hue in degrees, saturation and value in percent.
fn hsv(pixel: &[u8]) -> [i32; 3] {
    let [red, green, blue] = [pixel[0], pixel[1], pixel[2]].map(i32::from);
    let (most, least) = (red.max(green).max(blue), red.min(green).min(blue));
    let (base, lean) = match most {
        _ if most == red => (360, green - blue),
        _ if most == green => (120, blue - red),
        _ => (240, red - green),
    };
    [(base + 60 * lean / (most - least).max(1)) % 360, 100 * (most - least) / most.max(1), 100 * most / 255]
}

impl Colour {
    fn admits(&self, [hue, saturation, value]: [i32; 3]) -> bool {
        let apart = (hue - i32::from(self.hue)).abs();
        apart.min(360 - apart) <= self.tolerance.into()
            && saturation >= self.saturation.into()
            && value >= self.value.into()
    }
}

/// Combines each pixel with its eight neighbours: by `and` to erode, by `or` to dilate.
fn morph(mask: &[u64], combine: fn(u64, u64) -> u64) -> Vec<u64> {
    let line = |at: Option<usize>| {
        let line = at.and_then(|at| mask.get(at)).copied().unwrap_or(0);
        combine(combine(line << 1, line >> 1), line)
    };
    (0..mask.len()).map(|at| combine(combine(line(at.checked_sub(1)), line(Some(at + 1))), line(Some(at)))).collect()
}

/// Evenly spread positions from `from` to `to` percent of `length`.
fn samples(length: usize, from: u8, to: u8) -> impl Iterator<Item = usize> + Clone {
    let [from, to] = [from, to].map(|percent| length * usize::from(percent.min(100)) / 100);
    (from..to).step_by(to.saturating_sub(from).div_ceil(SIDE).max(1))
}

pub(crate) fn inspect(params: &Params, frame: &[u8]) -> Result<Value, &'static str> {
    let (width, height, pixels) = read(frame).ok_or("a picture that is no whole binary PPM with 8 bits a channel")?;
    let Region { left, top, right, bottom } = params.region;
    let line = |y| samples(width, left, right).map(|x| hsv(&pixels[3 * (y * width + x)..])).collect();
    let region: Vec<Vec<[i32; 3]>> = samples(height, top, bottom).map(line).collect();
    let count = |colour: &Colour| {
        let bits =
            |line: &Vec<[i32; 3]>| line.iter().fold(0, |bits, pixel| bits << 1 | u64::from(colour.admits(*pixel)));
        let mask =
            (0..params.erode).fold(region.iter().map(bits).collect(), |mask: Vec<u64>, _| morph(&mask, |a, b| a & b));
        let mask = (0..params.dilate).fold(mask, |mask, _| morph(&mask, |a, b| a | b));
        let inside = u64::MAX.checked_shr((SIDE - region.first().map_or(0, Vec::len)) as u32).unwrap_or(0);
        mask.iter().map(|line| (line & inside).count_ones()).sum::<u32>()
    };
    let usual =
        [("red", 0), ("blue", 230)].map(|(name, hue)| (name, Colour { hue, tolerance: 30, saturation: 40, value: 25 }));
    let usual: Table<Colour> = usual.into_iter().collect();
    let colours = if params.colours.is_empty() { &usual } else { &params.colours };
    let counts: Table<u32> = colours.iter().map(|(name, colour)| (name, count(colour))).collect();
    let best = counts.iter().filter(|(_, count)| **count >= params.pixels.into()).max_by_key(|(_, count)| **count);
    Ok(json!({ "colour": best.map_or("unknown", |(name, _)| name), "pixels": counts }))
}
