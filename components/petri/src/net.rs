//! The structure of a net in which a place holds at most one token, and the worlds that it can reach.

use imc_sdk::prelude::*;

use crate::World;

/// The monitor keeps every world in its saved state.
const MOST_WORLDS: usize = 256;

/// A transition, without its guard.
#[data]
pub struct Move {
    /// The places whose tokens it takes.
    pub from: World,
    /// The places that it marks.
    pub to: World,
}

impl Move {
    /// The world after it fires; none if it lacks a token, or would put a second one on a place.
    pub fn fire(&self, world: &World) -> Option<World> {
        let enabled = self.from.without(world).next().is_none() && !self.to.without(&self.from).any(|to| world.has(to));
        enabled.then(|| world.without(&self.from).chain(self.to.places()).collect())
    }
}

/// A net, without its guards and actions.
#[data]
pub struct Net {
    /// Every place.
    pub places: World,
    /// The places that are marked at first.
    pub start: World,
    /// The transitions.
    pub moves: Vec<Move>,
}

/// A world that the net can reach.
#[data]
pub struct Legal {
    /// The marked places.
    pub world: World,
    /// The numbers of the worlds that are one transition away.
    pub next: Vec<usize>,
}

impl Net {
    /// Every world that can be reached if any guard may hold, nearest to the start first.
    pub fn worlds(&self) -> Result<Vec<Legal>, String> {
        let mut all = vec![Legal { world: self.start.clone(), next: Vec::new() }];
        let mut done = 0;
        while let Some(from) = all.get(done).map(|legal| legal.world.clone()) {
            for world in self.moves.iter().filter_map(|step| step.fire(&from)) {
                let number = all.iter().position(|legal| legal.world == world).unwrap_or(all.len());
                if number == MOST_WORLDS {
                    return Err(format!(
                        "the net has more than {MOST_WORLDS} worlds: split it among several supervisors"
                    ));
                }
                if number == all.len() {
                    all.push(Legal { world, next: Vec::new() });
                }
                all[done].next.push(number);
            }
            done += 1;
        }
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn net(start: &str, moves: &[(&str, &str)]) -> Net {
        let world = |text: &str| text.split_inclusive(|_| true).collect::<World>();
        let moves = moves.iter().map(|(from, to)| Move { from: world(from), to: world(to) }).collect();
        Net { places: World::default(), start: world(start), moves }
    }

    #[test]
    fn branches_interleave_and_no_place_gets_a_second_token() {
        let worlds = net("a", &[("a", "bc"), ("b", "d"), ("c", "d")]).worlds().unwrap();
        let found: Vec<_> = worlds.iter().map(|legal| (legal.world.to_string(), legal.next.len())).collect();
        assert_eq!(found, [("a", 1), ("bc", 2), ("cd", 0), ("bd", 0)].map(|(world, next)| (world.to_owned(), next)));
    }

    #[test]
    fn a_net_with_too_many_worlds_is_refused() {
        let sources = ["a", "b", "c", "d", "e", "f", "g", "h", "i"].map(|place| ("", place));
        assert_eq!(net("", &sources[..8]).worlds().map(|worlds| worlds.len()), Ok(256));
        assert!(net("", &sources).worlds().unwrap_err().contains("more than 256 worlds"));
    }
}
