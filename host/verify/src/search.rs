//! Breadth-first search through the worlds of a machine.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::machine::{Allowance, Breach, Machine, Move};
use crate::world::World;
use crate::{Bound, Pass, Progress, Rule};

/// States between two reports of progress.
const STRIDE: usize = 16;

/// A state, by the order in which it was reached.
type Number = u32;

/// A breach, and the moves that lead to it.
pub(crate) type Found = (Breach, Vec<Move>);

pub(crate) struct Explorer<'m, 'a> {
    machine: &'m mut Machine<'a>,
    allowance: Allowance,
    pass: Pass,
    /// Only the frontier's worlds are kept whole.
    frontier: VecDeque<(Number, u32, World)>,
    numbers: HashMap<u128, Number>,
    /// How each state was first reached.
    origins: Vec<(Number, Move)>,
    /// The moves that are no disturbance, as (to, from).
    edges: Vec<(Number, Number)>,
    /// The states at which a run may end.
    ends: Vec<Number>,
    bytes: Bytes,
}

impl<'m, 'a> Explorer<'m, 'a> {
    pub(crate) fn run(
        machine: &'m mut Machine<'a>,
        start: World,
        allowance: Allowance,
        progress: Progress<'_>,
    ) -> (Pass, Option<Found>) {
        let pass = Pass { trips: allowance.trips, faults: allowance.faults, ..Pass::default() };
        let (frontier, numbers, origins, edges, ends, bytes) = Default::default();
        let mut explorer = Self { machine, allowance, pass, frontier, numbers, origins, edges, ends, bytes };
        explorer.reach(start, (0, Move::Wait), 0);
        let found = explorer.explore(progress).err().or_else(|| explorer.livelock());
        (explorer.pass, found)
    }

    fn explore(&mut self, progress: Progress<'_>) -> Result<(), Found> {
        while let Some((number, depth, world)) = self.frontier.pop_front() {
            self.pass.depth = depth;
            self.expand(number, depth, &world)?;
            let bound = match () {
                () if self.frontier.is_empty() => continue,
                () if self.pass.states >= self.machine.options.most_states as usize => Bound::States,
                () if self.machine.stepper.is_full() => Bound::Memory,
                () if (number as usize).is_multiple_of(STRIDE) && !progress(&self.pass) => Bound::Stopped,
                () => continue,
            };
            self.pass.bound = Some(bound);
            // Nothing is known against the states that were not explored.
            self.ends.extend(self.frontier.drain(..).map(|(number, ..)| number));
        }
        Ok(())
    }

    fn expand(&mut self, number: Number, depth: u32, world: &World) -> Result<(), Found> {
        if u128::from(world.now) > self.machine.options.horizon.as_micros() {
            self.pass.bound = Some(Bound::Horizon);
            return self.end(number, self.machine.overdue(world));
        }
        let moves = self.machine.moves(world, self.allowance);
        if moves.iter().all(|chosen| chosen.is_disturbance()) {
            self.end(number, self.machine.deadlock(world))?;
        }
        for chosen in moves {
            let mut next = world.clone();
            self.pass.transitions += 1;
            if let Err(breach) = self.machine.apply(&mut next, chosen) {
                return Err((breach, [self.path(number), vec![chosen]].concat()));
            }
            let to = self.reach(next, (number, chosen), depth + 1);
            self.edges.extend((!chosen.is_disturbance()).then_some((to, number)));
        }
        Ok(())
    }

    fn end(&mut self, number: Number, breach: Option<Breach>) -> Result<(), Found> {
        self.ends.push(number);
        breach.map_or(Ok(()), |breach| Err((breach, self.path(number))))
    }

    fn reach(&mut self, world: World, origin: (Number, Move), depth: u32) -> Number {
        match self.numbers.entry(self.bytes.fingerprint(&world)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                let number = self.origins.len() as Number;
                self.origins.push(origin);
                self.pass.states += 1;
                self.frontier.push_back((number, depth, world));
                *new.insert(number)
            }
        }
    }

    fn path(&self, mut number: Number) -> Vec<Move> {
        let mut moves = Vec::new();
        while number > 0 {
            let (from, chosen) = self.origins[number as usize];
            moves.push(chosen);
            number = from;
        }
        moves.reverse();
        moves
    }

    /// The first state from which no run comes to an end.
    fn livelock(&mut self) -> Option<Found> {
        self.edges.sort_unstable();
        let mut can_end = vec![false; self.origins.len()];
        while let Some(number) = self.ends.pop() {
            if !std::mem::replace(&mut can_end[number as usize], true) {
                let first = self.edges.partition_point(|(to, _)| *to < number);
                self.ends.extend(self.edges[first..].iter().take_while(|(to, _)| *to == number).map(|(_, from)| *from));
            }
        }
        let stuck = can_end.iter().position(|can| !can)?;
        Some((
            (Rule::Deadlock, "from here the machine goes round in a circle, and can never finish".into()),
            self.path(stuck as Number),
        ))
    }
}

/// Collects what is hashed, to hash it twice.
#[derive(Default)]
struct Bytes(Vec<u8>);

impl Bytes {
    /// With 128 bits, the chance that two of a billion states are taken for one is below 1 in 10^20.
    fn fingerprint(&mut self, world: &World) -> u128 {
        self.0.clear();
        world.hash(self);
        let first = self.finish();
        self.0.push(0);
        u128::from(first) << 64 | u128::from(self.finish())
    }
}

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        hasher.write(&self.0);
        hasher.finish()
    }
}
