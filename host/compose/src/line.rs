//! The lines of cylinders that reach every coordinate of one axis.
//!
//! The search adds strokes in rising order. That prunes well, as no later stroke can help with a
//! coordinate that is shorter than itself. It also drops a branch as soon as any one coordinate is
//! out of reach of the money that is left. Parts of equal stroke are told apart only at the end.

use crate::amount::common_divisor;
use crate::{Amount, Part};

/// In thousandths.
pub(crate) type Price = i64;
/// More than any line costs, and safe to add to itself.
pub(crate) const ENDLESS: Price = Price::MAX / 4;

/// Bounds each axis's tables of prices to 160 MB.
const LARGEST_TABLE: usize = 10_000_000;

/// The work that a search may still do. A unit takes a few nanoseconds.
pub(crate) struct Work(pub(crate) u64);

/// The work ran out.
pub(crate) struct Stopped;

impl Work {
    pub(crate) fn spend(&mut self, units: usize) -> Result<(), Stopped> {
        let left = self.0.checked_sub(units as u64);
        self.0 = left.unwrap_or(0);
        left.map(drop).ok_or(Stopped)
    }
}

/// The quantities in one line.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Line {
    pub(crate) price: Price,
    /// Positions in the parts list, each with its quantity.
    pub(crate) items: Vec<(usize, u32)>,
}

/// The lines within a budget.
#[derive(Default)]
pub(crate) struct Lines {
    /// Cheapest first.
    pub(crate) found: Vec<Line>,
    /// Whether a larger budget might find more.
    pub(crate) cut: bool,
}

/// A set of distances from 0 up to a length.
#[derive(Clone)]
pub(crate) struct Sums(Vec<u64>);

impl Sums {
    /// The distances that some of these strokes add up to.
    pub(crate) fn of(length: usize, strokes: impl IntoIterator<Item = usize>) -> Self {
        let mut sums = Self(vec![0; length / 64 + 1]);
        sums.0[0] = 1;
        strokes.into_iter().for_each(|stroke| sums.add(stroke));
        sums
    }

    fn add(&mut self, stroke: usize) {
        let (words, bits) = (stroke / 64, stroke % 64);
        for to in (words..self.0.len()).rev() {
            let carried = if bits > 0 && to > words { self.0[to - words - 1] >> (64 - bits) } else { 0 };
            self.0[to] |= self.0[to - words] << bits | carried;
        }
    }

    pub(crate) fn has(&self, distance: usize) -> bool {
        self.0[distance / 64] >> (distance % 64) & 1 == 1
    }

    /// The distances up to `highest`, falling.
    fn below(&self, highest: usize) -> impl Iterator<Item = usize> {
        let mut at = highest / 64;
        let mut word = self.0[at] & (u64::MAX >> (63 - highest % 64));
        std::iter::from_fn(move || {
            while word == 0 {
                at = at.checked_sub(1)?;
                word = self.0[at];
            }
            let bit = word.ilog2();
            word ^= 1 << bit;
            Some(at * 64 + bit as usize)
        })
    }
}

/// The parts that share one stroke.
struct Stroke {
    length: usize,
    /// Each one's position in the list, its price and its stock, cheapest first.
    parts: Vec<(usize, Price, u32)>,
    /// The least that 1, 2, 3... cylinders cost, as far as they are in stock and of use.
    ladder: Vec<Price>,
}

/// One axis, with lengths in steps of the largest unit that holds them all exactly.
pub(crate) struct Axis {
    /// The length of a step.
    pub(crate) step: i64,
    /// Rising.
    pub(crate) targets: Vec<usize>,
    /// Rising.
    strokes: Vec<Stroke>,
    /// `exact[i][d]`: the least that strokes from the `i`th on cost to add up to exactly `d`.
    exact: Vec<Vec<Price>>,
    /// The same, to add up to `d` or more.
    at_least: Vec<Vec<Price>>,
}

impl Axis {
    /// `targets` are above zero, rising and distinct. A part that is not to be used has no stock.
    pub(crate) fn new(targets: &[Amount], parts: &[Part]) -> Result<Self, String> {
        let farthest = targets.last().copied().unwrap_or_default();
        let mut usable: Vec<_> =
            parts.iter().enumerate().filter(|(_, part)| part.stock > 0 && part.stroke <= farthest).collect();
        usable.sort_by_key(|(_, part)| (part.stroke, part.price));
        let lengths = targets.iter().chain(usable.iter().map(|(_, part)| &part.stroke));
        let step = common_divisor(lengths.map(|length| length.0)).max(1);
        let steps = |length: Amount| (length.0 / step) as usize;
        let stroke = |alike: &[(usize, &Part)]| {
            let length = steps(alike[0].1.stroke);
            let prices = alike.iter().flat_map(|(_, part)| (0..part.stock).map(|_| part.price.0));
            let ladder = prices.take(steps(farthest) / length).scan(0, |sum, price| {
                *sum += price;
                Some(*sum)
            });
            let parts = alike.iter().map(|(at, part)| (*at, part.price.0, part.stock)).collect();
            Stroke { length, parts, ladder: ladder.collect() }
        };
        let strokes: Vec<Stroke> = usable.chunk_by(|(_, a), (_, b)| a.stroke == b.stroke).map(stroke).collect();
        let cylinders: usize = strokes.iter().map(|stroke| stroke.ladder.len()).sum();
        if (strokes.len() + 1).max(cylinders / 100).saturating_mul(steps(farthest)) > LARGEST_TABLE {
            return Err(format!(
                "{farthest} in steps of {} is too fine to search; round the strokes and positions",
                Amount(step)
            ));
        }
        let mut row = vec![ENDLESS; steps(farthest) + 1];
        row[0] = 0;
        let mut exact = vec![row.clone()];
        for stroke in strokes.iter().rev() {
            let without = &exact[exact.len() - 1];
            for (count, price) in (1..).zip(&stroke.ladder) {
                row[count * stroke.length..]
                    .iter_mut()
                    .zip(without)
                    .for_each(|(best, rest)| *best = (*best).min(price + rest));
            }
            exact.push(row.clone());
        }
        exact.reverse();
        let mut at_least = exact.clone();
        for row in &mut at_least {
            (1..row.len()).rev().for_each(|at| row[at - 1] = row[at - 1].min(row[at]));
        }
        Ok(Self { step, targets: targets.iter().copied().map(steps).collect(), strokes, exact, at_least })
    }

    pub(crate) fn length(&self) -> usize {
        self.exact[0].len() - 1
    }

    /// What the whole stock reaches.
    pub(crate) fn reach(&self) -> Sums {
        Sums::of(self.length(), self.strokes.iter().flat_map(|stroke| stroke.ladder.iter().map(|_| stroke.length)))
    }

    /// No line costs less. [`ENDLESS`] if there is none.
    pub(crate) fn floor(&self) -> Price {
        self.targets.iter().map(|target| self.exact[0][*target]).max().unwrap_or(0)
    }

    /// Every line that costs at most `budget`, and has no spare cylinder.
    pub(crate) fn lines(&self, budget: Price, work: &mut Work) -> Result<Lines, Stopped> {
        let mut walk = Walk { axis: self, budget, improving: false, chosen: Vec::new(), lines: Lines::default(), work };
        walk.start()?;
        walk.lines.found.sort();
        Ok(walk.lines)
    }

    /// The cheapest line within `budget` that is found before the work runs out.
    pub(crate) fn best(&self, budget: Price, work: &mut Work) -> Option<Line> {
        let mut walk = Walk { axis: self, budget, improving: true, chosen: Vec::new(), lines: Lines::default(), work };
        let _ = walk.start();
        walk.lines.found.into_iter().min()
    }
}

/// One search through an axis.
struct Walk<'a> {
    axis: &'a Axis,
    budget: Price,
    /// Whether each line found lowers the budget to below its own price.
    improving: bool,
    /// Strokes by position, each with its quantity.
    chosen: Vec<(usize, usize)>,
    lines: Lines,
    work: &'a mut Work,
}

impl Walk<'_> {
    fn start(&mut self) -> Result<(), Stopped> {
        self.visit(0, &Sums::of(self.axis.length(), []), 0, 0)
    }

    /// Goes on from a choice among the strokes before `next`, which reaches `sums` and is `total` long.
    fn visit(&mut self, next: usize, sums: &Sums, total: usize, price: Price) -> Result<(), Stopped> {
        let axis = self.axis;
        self.work.spend(20 + sums.0.len())?;
        let Some(nearest) = axis.targets.iter().position(|target| !sums.has(*target)) else { return self.finish() };
        for target in axis.targets[nearest..].iter().rev().filter(|target| !sums.has(**target)) {
            if !self.can_reach(*target, next, sums, total, self.budget - price)? {
                return Ok(());
            }
        }
        // Long strokes first: they lead to short lines, and so to a low price early.
        let end = axis.strokes.partition_point(|stroke| stroke.length <= axis.targets[nearest]);
        let mut more = sums.clone();
        self.work.spend(end.saturating_sub(next))?;
        for (at, stroke) in axis.strokes.iter().enumerate().take(end).skip(next).rev() {
            let mut added = 0;
            for (count, cost) in (1..).zip(&stroke.ladder) {
                let (total, price) = (total + count * stroke.length, price + cost);
                let rest = axis.at_least[at + 1][axis.length().saturating_sub(total)];
                if price + rest > self.budget.min(ENDLESS - 1) {
                    self.lines.cut |= rest < ENDLESS;
                    if price > self.budget {
                        break;
                    }
                    continue;
                }
                if added == 0 {
                    more.0.copy_from_slice(&sums.0);
                }
                (added..count).for_each(|_| more.add(stroke.length));
                added = count;
                self.chosen.push((at, count));
                self.visit(at + 1, &more, total, price)?;
                self.chosen.pop();
            }
        }
        Ok(())
    }

    /// Whether strokes from `next` on can complete some sum to `target`, for the money.
    fn can_reach(
        &mut self,
        target: usize,
        next: usize,
        sums: &Sums,
        total: usize,
        money: Price,
    ) -> Result<bool, Stopped> {
        let (exact, at_least) = (&self.axis.exact[next], &self.axis.at_least[next]);
        let (mut cheapest, mut tried) = (ENDLESS, 0);
        if self.axis.targets.len() == 1 {
            // With one target, a cylinder that does not take part is spare.
            cheapest = target.checked_sub(total).map_or(ENDLESS, |rest| exact[rest]);
        } else {
            for rest in sums.below(target).map(|sum| target - sum) {
                // The rest only grows from here, so this is as good a bound as any that follows.
                let is_hopeless = at_least[rest] > money;
                cheapest = cheapest.min(if is_hopeless { at_least[rest] } else { exact[rest] });
                tried += 1;
                if is_hopeless || cheapest <= money {
                    break;
                }
            }
        }
        self.work.spend(2 + tried)?;
        self.lines.cut |= money < cheapest && cheapest < ENDLESS;
        Ok(cheapest <= money.min(ENDLESS - 1))
    }

    /// Takes a choice that reaches every target.
    fn finish(&mut self) -> Result<(), Stopped> {
        let mut chosen = self.chosen.clone();
        while let Some(spare) = self.spare(&chosen)? {
            if !self.improving {
                return Ok(());
            }
            chosen[spare].1 -= 1;
        }
        chosen.retain(|(_, count)| *count > 0);
        let least = chosen.iter().map(|(at, count)| self.axis.strokes[*at].ladder[count - 1]).sum();
        if self.improving {
            self.budget = self.budget.min(least);
        }
        self.share_out(&chosen, least)?;
        self.budget -= Price::from(self.improving);
        Ok(())
    }

    /// Which of the strokes could do with one cylinder less.
    fn spare(&mut self, chosen: &[(usize, usize)]) -> Result<Option<usize>, Stopped> {
        let axis = self.axis;
        let cylinders: usize = chosen.iter().map(|(_, count)| count).sum();
        for spare in (0..chosen.len()).filter(|at| chosen[*at].1 > 0) {
            self.work.spend(20 + cylinders * (axis.length() / 64 + 1))?;
            let strokes = chosen.iter().enumerate().flat_map(|(position, (at, count))| {
                std::iter::repeat_n(axis.strokes[*at].length, count - usize::from(position == spare))
            });
            let sums = Sums::of(axis.length(), strokes);
            if axis.targets.iter().all(|target| sums.has(*target)) {
                return Ok(Some(spare));
            }
        }
        Ok(None)
    }

    /// Records each way to make up the strokes from parts. The cheapest way costs `least`.
    fn share_out(&mut self, chosen: &[(usize, usize)], least: Price) -> Result<(), Stopped> {
        // A line under way: its price with the rest at its cheapest, and its items.
        let mut lines = vec![Line { price: least, items: Vec::new() }];
        for (at, count) in chosen {
            let stroke = &self.axis.strokes[*at];
            let mut open: Vec<(Line, u32)> = lines.drain(..).map(|line| (line, *count as u32)).collect();
            open.iter_mut().for_each(|(line, _)| line.price -= stroke.ladder[count - 1]);
            for &(part, price, stock) in &stroke.parts {
                for (line, needed) in std::mem::take(&mut open) {
                    // No later part is cheaper than this one.
                    if line.price + price * Price::from(needed) > self.budget {
                        self.lines.cut = true;
                        continue;
                    }
                    for taken in 0..=needed.min(stock) {
                        self.work.spend(200)?;
                        let mut line = line.clone();
                        line.price += price * Price::from(taken);
                        line.items.extend((taken > 0).then_some((part, taken)));
                        if taken == needed { lines.push(line) } else { open.push((line, needed - taken)) }
                    }
                }
            }
        }
        self.lines.found.extend(lines);
        Ok(())
    }
}
