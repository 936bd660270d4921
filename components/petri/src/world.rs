//! Sets of places.

use std::fmt;

use imc_sdk::prelude::*;

/// The places that hold a token, in the order of their names.
#[data]
#[derive(Default)]
pub struct World(Vec<String>);

impl World {
    /// Reads place names with spaces or commas between them. Names of one character need neither: `268AC`.
    pub fn parse(text: &str, places: &Self) -> Result<Self, String> {
        let mut world = Self::default();
        for word in text.split(|c: char| c == ',' || c.is_whitespace()) {
            if places.has(word) {
                world.add(word);
                continue;
            }
            for letter in word.split_inclusive(|_| true) {
                if !places.has(letter) {
                    return Err(format!("`{word}` names no places; they are: {}", places.0.join(", ")));
                }
                world.add(letter);
            }
        }
        Ok(world)
    }

    /// Whether `place` holds a token.
    pub fn has(&self, place: &str) -> bool {
        self.places().any(|marked| marked == place)
    }

    /// The marked places.
    pub fn places(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// The places that are marked here and not in `other`.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a str> {
        self.places().filter(|place| !other.has(place))
    }

    /// How many tokens must be moved, added or taken away to get to `other`.
    pub fn distance(&self, other: &Self) -> usize {
        self.without(other).count().max(other.without(self).count())
    }

    /// Whether each place is as it is in `before` or as it is in `after`: a firing that was cut short.
    pub fn is_between(&self, before: &Self, after: &Self) -> bool {
        self.without(before).all(|place| after.has(place)) && before.without(self).all(|place| !after.has(place))
    }

    fn add(&mut self, place: &str) {
        if let Err(at) = self.0.binary_search_by(|marked| marked.as_str().cmp(place)) {
            self.0.insert(at, place.to_owned());
        }
    }
}

impl<'a> FromIterator<&'a str> for World {
    fn from_iter<I: IntoIterator<Item = &'a str>>(places: I) -> Self {
        let mut world = Self::default();
        places.into_iter().for_each(|place| world.add(place));
        world
    }
}

impl fmt::Display for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(if self.places().all(|place| place.len() == 1) { "" } else { " " }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_are_read_however_they_are_separated() {
        let places = World::from_iter(["1", "A", "idle", "é"]);
        let read = |text| World::parse(text, &places).map(|world| world.to_string());
        for text in ["A1", "1 A", " 1, A ,1"] {
            assert_eq!(read(text).as_deref(), Ok("1A"));
        }
        assert_eq!(read("idle\té1").as_deref(), Ok("1 idle é"));
        assert_eq!(read("1 idel"), Err("`idel` names no places; they are: 1, A, idle, é".to_owned()));
    }
}
