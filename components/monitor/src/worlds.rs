//! The legal worlds of a net, and the judgement of one that the supervisor reports.

use imc_sdk::prelude::*;
use std_petri::{Legal, Net, World};

/// Every world that a net can reach. A world's number is its place in the list.
#[data]
#[derive(Default)]
pub(crate) struct Worlds {
    places: World,
    legal: Vec<Legal>,
}

/// What a world is, given the one before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// The same one, or one transition on.
    Legal(usize),
    /// One token off this world, or part of the way to it.
    Meant(usize),
    /// The same, but that world has a place that no mending may mark.
    Risky(usize),
    /// Near no world, or equally near two branches.
    Untraceable,
}

impl Worlds {
    pub(crate) fn of(net: &Net) -> Result<Self, String> {
        Ok(Self { places: net.places.clone(), legal: net.worlds()? })
    }

    pub(crate) fn get(&self, number: usize) -> World {
        self.legal.get(number).map(|legal| legal.world.clone()).unwrap_or_default()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &World> {
        self.legal.iter().map(|legal| &legal.world)
    }

    pub(crate) fn number(&self, world: &World) -> Option<usize> {
        self.all().position(|legal| legal == world)
    }

    pub(crate) fn parse(&self, text: &str) -> Result<World, String> {
        World::parse(text, &self.places)
    }

    /// The number of the world that `text` names.
    pub(crate) fn find(&self, text: &str) -> Result<usize, String> {
        let numbered = || text.trim().strip_prefix('w')?.parse().ok().filter(|number| *number < self.legal.len());
        let marked = self.parse(text).ok().and_then(|world| self.number(&world));
        marked.or_else(numbered).ok_or_else(|| {
            let all: Vec<_> = self.all().enumerate().take(12).map(|(at, world)| format!("w{at} {world}")).collect();
            format!("`{text}` is none of the {} legal worlds: {}", self.legal.len(), all.join(", "))
        })
    }

    /// Judges what was `seen` after world `last`. No mending may newly mark a place of `never`.
    pub(crate) fn judge(&self, last: usize, seen: &World, never: &World) -> Verdict {
        let Some(Legal { world: before, next }) = self.legal.get(last) else { return Verdict::Untraceable };
        let traced = next.iter().chain([&last]).filter_map(|number| {
            let world = &self.legal.get(*number)?.world;
            let distance = seen.distance(world);
            (distance <= 1 || seen.is_between(before, world)).then_some((distance, *number, world))
        });
        let Some(least) = traced.clone().map(|(distance, ..)| distance).min() else { return Verdict::Untraceable };
        let nearest: Vec<_> = traced.filter(|(distance, ..)| *distance == least).collect();
        let mut onward = nearest.iter().map(|(_, number, _)| *number).filter(|number| *number != last);
        let marks_forbidden = |world: &World| world.without(seen).chain(world.without(before)).any(|at| never.has(at));
        let meant = match onward.next() {
            None => last,
            // One stray token does not show that a guard held. If it did, the transition fires again.
            Some(_) if least == 1 && nearest.iter().any(|(_, number, _)| *number == last) => last,
            Some(first) if onward.all(|other| other == first) => first,
            Some(_) => return Verdict::Untraceable,
        };
        match nearest.iter().find(|(.., world)| marks_forbidden(world)) {
            _ if least == 0 => Verdict::Legal(meant),
            Some((_, number, _)) => Verdict::Risky(*number),
            None => Verdict::Meant(meant),
        }
    }
}
