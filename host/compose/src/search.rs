//! Pairs of lines that the stock can supply together, cheapest first.
//!
//! The search goes in rounds. Each finds every bill up to a price, and the next raises that price,
//! until nothing was left out or the work runs out. So what it reports is exact up to a stated price.

use imc_contract::{choices, closest};
use serde::Serialize;

use crate::line::{Axis, ENDLESS, Line, Price, Stopped, Work};
use crate::{Amount, Part, Point, Power, missing};

/// The work for finding the cheapest manipulator: some seconds.
const FINDING: u64 = 3_000_000_000;
/// The work for counting on after that, and for each quick question: a fraction of a second.
pub(crate) const COUNTING: u64 = 60_000_000;

/// How a line reaches a coordinate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Positioning {
    /// Each cylinder is fully in or fully out: every coordinate is a sum of strokes.
    #[default]
    EndStops,
    /// Cylinders stop anywhere: the strokes add up to the side of the rectangle around the points.
    Continuous,
}

/// Which kinds of power may be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Supply {
    /// Any mixture.
    #[default]
    Any,
    /// This one.
    Only(Power),
    /// Any one, for the whole manipulator.
    Same,
}

/// What to search for.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The trays.
    pub points: Vec<Point>,
    /// How a line reaches a coordinate.
    pub positioning: Positioning,
    /// A price that the manipulator must stay below.
    pub under: Option<Amount>,
    /// Which kinds of power may be used.
    pub supply: Supply,
    /// Names of parts to leave out.
    pub without: Vec<String>,
    /// How many of the cheapest bills to list.
    pub listed: usize,
}

/// What a search found.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Composition {
    /// Bills, each counted once for every order of the kinds of part within its lines.
    pub layouts: u64,
    /// Different quantities in the two lines.
    pub bills: u64,
    /// The price of the first manipulator.
    pub cheapest: Option<Amount>,
    /// How far the counts go.
    #[serde(flatten)]
    pub extent: Extent,
    /// The cheapest bills, cheapest first.
    pub manipulators: Vec<Bill>,
    /// If there is none: what stands in the way.
    pub missing: Vec<String>,
}

/// How far a search got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "counted", content = "up_to", rename_all = "kebab-case")]
pub enum Extent {
    /// It counted every manipulator.
    #[default]
    All,
    /// It stopped at its limit, having counted every one up to this price.
    Cheapest(Amount),
    /// It stopped at its limit. None costs this much or less; the one listed, if any, may not be the cheapest.
    Incomplete(Amount),
}

/// The parts of one manipulator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Bill {
    /// Of all its cylinders.
    pub price: Amount,
    /// Shortest stroke first.
    pub horizontal: Vec<Item>,
    /// Shortest stroke first.
    pub vertical: Vec<Item>,
    /// The ways to order the kinds of part within each line.
    pub layouts: u64,
}

/// Some cylinders of one kind.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Item {
    /// The part's name.
    pub part: String,
    /// How many.
    pub quantity: u32,
    /// Of one.
    pub stroke: Amount,
    /// What drives it.
    pub power: Power,
}

/// Finds the manipulators that `parts` can build. The error is a fault in the request.
pub fn compose(parts: &[Part], request: &Request) -> Result<Composition, String> {
    if let Some(name) = request.without.iter().find(|name| !parts.iter().any(|part| part.is_named(name))) {
        let names = parts.iter().map(|part| &part.name);
        let guess = closest(name, names.clone()).map(|meant| format!("did you mean `{meant}`? ")).unwrap_or_default();
        return Err(format!("there is no part `{name}` to leave out; {guess}the parts are: {}", choices(names)));
    }
    let mut composition = search(parts, request, FINDING, COUNTING)?;
    if composition.cheapest.is_none() && composition.extent == Extent::All {
        composition.missing = missing::explain(parts, request)?;
    }
    Ok(composition)
}

impl Part {
    fn is_named(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.trim().to_lowercase()
    }
}

impl Request {
    /// What the horizontal and the vertical line must add up to.
    pub(crate) fn targets(&self) -> Result<[Vec<Amount>; 2], String> {
        let behind = self.points.iter().find(|point| point.x.min(point.y) < Amount(0));
        if let (Some(point), Positioning::EndStops) = (behind, self.positioning) {
            return Err(format!("the tray at {point} lies behind the slide, which is at 0,0"));
        }
        let targets = [|point: &Point| point.x, |point: &Point| point.y].map(|coordinate: fn(&Point) -> Amount| {
            let mut targets: Vec<Amount> = self.points.iter().map(coordinate).collect();
            targets.sort();
            targets.dedup();
            if let (Some(first), Some(last), Positioning::Continuous) =
                (targets.first(), targets.last(), self.positioning)
            {
                targets = vec![Amount(last.0 - first.0)];
            }
            targets.retain(|target| *target > Amount(0));
            targets
        });
        if targets.iter().all(Vec::is_empty) {
            return Err("the points need no movement; give the slide, 0,0, and at least one other".into());
        }
        Ok(targets)
    }

    /// The parts lists to search, one by one. A part that may not be used is there with no stock.
    pub(crate) fn stocks(&self, parts: &[Part]) -> Vec<Vec<Part>> {
        let stock = |power: Option<Power>| {
            let allowed = |part: &Part| {
                power.is_none_or(|power| part.power == power) && !self.without.iter().any(|name| part.is_named(name))
            };
            parts
                .iter()
                .map(|part| Part { stock: if allowed(part) { part.stock } else { 0 }, ..part.clone() })
                .collect()
        };
        match self.supply {
            Supply::Any => vec![stock(None)],
            Supply::Only(power) => vec![stock(Some(power))],
            Supply::Same => Power::ALL.map(Some).map(stock).into(),
        }
    }
}

/// One stock, with an axis for each line.
struct Pool {
    parts: Vec<Part>,
    axes: [Axis; 2],
    /// No line of each axis costs less. Rises as the search learns more.
    floors: [Price; 2],
}

/// The bills of one round.
#[derive(Default)]
struct Tally {
    bills: u64,
    layouts: u64,
    cheapest: Vec<(Price, usize, Line, Line)>,
    cut: bool,
}

pub(crate) fn search(parts: &[Part], request: &Request, finding: u64, counting: u64) -> Result<Composition, String> {
    let targets = request.targets()?;
    let mut pools = Vec::new();
    for parts in request.stocks(parts) {
        let axes = [Axis::new(&targets[0], &parts)?, Axis::new(&targets[1], &parts)?];
        let floors = axes.each_ref().map(Axis::floor);
        pools.extend(floors.iter().all(|floor| *floor < ENDLESS).then_some(Pool { parts, axes, floors }));
    }
    let most = request.under.map_or(ENDLESS, |under| under.0 - 1);
    let mut prices: Vec<Price> = parts.iter().map(|part| part.price.0).filter(|price| *price > 0).collect();
    prices.sort();
    // Each further cylinder that the budget allows multiplies the work, so it rises by a part of one.
    let stride = (prices.get(prices.len() / 4).copied().unwrap_or(0) / 3).max(1);
    let mut rounds = Rounds { pools, most, stride, listed: request.listed.max(1), work: Work(finding), done: None };
    let stopped = rounds.run(counting).is_err();
    let floor = rounds.floor();
    let (counted, mut tally) = rounds.done.take().unwrap_or_default();
    let extent = match stopped {
        false => Extent::All,
        true if tally.bills > 0 => Extent::Cheapest(Amount(counted)),
        true => {
            tally = rounds.any(&targets, finding / 16)?;
            Extent::Incomplete(Amount(counted.max(floor - 1).max(0)))
        }
    };
    let items = |line: &Line| {
        let item = |&(at, quantity): &(usize, u32)| Item {
            part: parts[at].name.clone(),
            quantity,
            stroke: parts[at].stroke,
            power: parts[at].power,
        };
        line.items.iter().map(item).collect()
    };
    let bill = |(price, _, horizontal, vertical): &(Price, usize, Line, Line)| Bill {
        price: Amount(*price),
        horizontal: items(horizontal),
        vertical: items(vertical),
        layouts: layouts(horizontal, vertical),
    };
    Ok(Composition {
        layouts: tally.layouts,
        bills: tally.bills,
        cheapest: tally.cheapest.first().map(|(price, ..)| Amount(*price)),
        extent,
        manipulators: tally.cheapest.iter().take(request.listed).map(bill).collect(),
        missing: Vec::new(),
    })
}

struct Rounds {
    pools: Vec<Pool>,
    most: Price,
    stride: Price,
    listed: usize,
    work: Work,
    /// The last round that was finished, and its price.
    done: Option<(Price, Tally)>,
}

impl Rounds {
    /// No manipulator costs less.
    fn floor(&self) -> Price {
        self.pools.iter().map(|pool| pool.floors[0] + pool.floors[1]).min().unwrap_or(ENDLESS)
    }

    fn run(&mut self, counting: u64) -> Result<(), Stopped> {
        self.raise_floors()?;
        let floor = self.floor();
        let mut ceiling = floor;
        loop {
            ceiling = ceiling.min(self.most);
            let tally = self.round(ceiling)?;
            let complete = !tally.cut || ceiling == self.most;
            if tally.bills > 0 {
                self.work.0 = self.work.0.min(counting);
            }
            self.done = Some((ceiling, tally));
            if complete {
                return Ok(());
            }
            ceiling += self.stride.max((ceiling - floor) / 4);
        }
    }

    /// Finds what the cheapest line of each axis costs, which tells how much is left for the other.
    fn raise_floors(&mut self) -> Result<(), Stopped> {
        for pool in &mut self.pools {
            for (axis, floor) in pool.axes.iter().zip(&mut pool.floors) {
                let (first, mut budget) = (*floor, *floor);
                while *floor <= self.most {
                    let cheapest = axis.best(budget, &mut self.work);
                    self.work.spend(1)?;
                    *floor = cheapest.as_ref().map_or(budget + 1, |line| line.price);
                    if cheapest.is_some() {
                        break;
                    }
                    budget += self.stride.max((budget - first) / 16);
                }
            }
        }
        Ok(())
    }

    fn round(&mut self, ceiling: Price) -> Result<Tally, Stopped> {
        let mut tally = Tally::default();
        for pool in &self.pools {
            if pool.floors[0] + pool.floors[1] > ceiling {
                tally.cut = true;
                continue;
            }
            let horizontals = pool.axes[0].lines(ceiling - pool.floors[1], &mut self.work)?;
            let verticals = pool.axes[1].lines(ceiling - pool.floors[0], &mut self.work)?;
            tally.cut |= horizontals.cut || verticals.cut;
            let mut left: Vec<u32> = pool.parts.iter().map(|part| part.stock).collect();
            for horizontal in &horizontals.found {
                let affordable =
                    verticals.found.partition_point(|vertical| horizontal.price + vertical.price <= ceiling);
                tally.cut |= affordable < verticals.found.len();
                self.work.spend(20 + 4 * affordable)?;
                horizontal.items.iter().for_each(|(at, quantity)| left[*at] -= quantity);
                let in_stock = |vertical: &&Line| vertical.items.iter().all(|(at, quantity)| *quantity <= left[*at]);
                for vertical in verticals.found[..affordable].iter().filter(in_stock) {
                    tally.add(horizontal, vertical, self.listed);
                }
                horizontal.items.iter().for_each(|(at, quantity)| left[*at] += quantity);
            }
        }
        Ok(tally)
    }

    /// Some manipulator, when the cheapest is out of reach: a good line, and a good one from what that leaves.
    fn any(&self, targets: &[Vec<Amount>; 2], work: u64) -> Result<Tally, String> {
        let mut tally = Tally::default();
        for pool in &self.pools {
            let Some(horizontal) = pool.axes[0].best(self.most, &mut Work(work)) else { continue };
            let mut left = pool.parts.clone();
            horizontal.items.iter().for_each(|(at, quantity)| left[*at].stock -= quantity);
            let vertical = Axis::new(&targets[1], &left)?.best(self.most - horizontal.price, &mut Work(work));
            vertical.iter().for_each(|vertical| tally.add(&horizontal, vertical, self.listed));
        }
        Ok(tally)
    }
}

impl Tally {
    fn add(&mut self, horizontal: &Line, vertical: &Line, listed: usize) {
        self.bills += 1;
        self.layouts = self.layouts.saturating_add(layouts(horizontal, vertical));
        let price = horizontal.price + vertical.price;
        if self.cheapest.get(listed - 1).is_some_and(|(dearest, ..)| price > *dearest) {
            return;
        }
        // At the same price, fewer cylinders come first.
        let cylinders = horizontal.items.iter().chain(&vertical.items).map(|(_, quantity)| *quantity as usize).sum();
        let at = self.cheapest.partition_point(|(other, count, ..)| (*other, *count) <= (price, cylinders));
        if at < listed {
            self.cheapest.insert(at, (price, cylinders, horizontal.clone(), vertical.clone()));
            self.cheapest.truncate(listed);
        }
    }
}

fn layouts(horizontal: &Line, vertical: &Line) -> u64 {
    (1..=horizontal.items.len() as u64).chain(1..=vertical.items.len() as u64).fold(1, u64::saturating_mul)
}
