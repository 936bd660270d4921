//! Safety inputs, interlocks and invariants.

use imc_contract::{ByName, Direction, Safe, SignalType, Value};

use crate::flat::{Flat, at_most};
use crate::point::{Wanted, noun};
use crate::read::{At, is_pattern};
use crate::report::{Problems, suggest};
use crate::tree::{Item, Kind};
use crate::wiring::Wiring;
use crate::{Binding, Condition, Definition, Interlock, Point, SafetyInput};

const MOST_SAFETY_INPUTS: usize = 256;
const MOST_RULES: usize = 10_000;
const MOST_CONDITIONS: usize = 256;

pub(crate) fn read_safety(flat: &Flat, wiring: &mut Wiring<'_>, problems: &Problems) -> ByName<SafetyInput> {
    let keys = ["at", "guards", "invert", "debounce", "type", "word-order", "each"];
    let mut inputs = ByName::default();
    for at in at_most(MOST_SAFETY_INPUTS, "safety inputs", &flat.safety, problems) {
        let name = at.name("a safety input");
        if at.is_table() {
            at.keys("a safety input", &keys);
        }
        let guards = at.get("guards").map(|zone| {
            if zone.items().is_empty() {
                zone.error(format!("`{name}` guards nothing"), "name some components, or remove `guards` to guard all");
            }
            zone.references("component", flat.section("components"), "")
                .into_iter()
                .map(|(name, _)| name.clone())
                .collect()
        });
        let wanted = Wanted { by: at.key, direction: Direction::Input, kind: Some(SignalType::Bool), safe: Safe::Off };
        if let Some(signal) = wiring.bind(at, wanted) {
            inputs.insert(name, SafetyInput { signal, guards });
        }
    }
    inputs
}

/// Adds the interlocks and invariants to a definition that has its components and safety inputs.
pub(crate) fn read_rules(flat: &Flat, definition: &mut Definition, wiring: &mut Wiring<'_>, problems: &Problems) {
    let mut reader = Reader { flat, definition, wiring };
    let interlocks = at_most(MOST_RULES, "interlocks", flat.section("interlocks"), problems).into_iter();
    let interlocks = interlocks.filter_map(|at| Some((at.name("an interlock"), reader.interlock(at)?))).collect();
    let invariants = at_most(MOST_RULES, "invariants", flat.section("invariants"), problems).into_iter();
    let invariants = invariants.filter_map(|at| Some((at.name("an invariant"), reader.invariant(at)?))).collect();
    definition.interlocks = interlocks;
    definition.invariants = invariants;
}

struct Reader<'a, 'w> {
    flat: &'a Flat,
    definition: &'a Definition,
    wiring: &'a mut Wiring<'w>,
}

impl Reader<'_, '_> {
    fn interlock(&mut self, at: At<'_>) -> Option<Interlock> {
        at.keys("an interlock", &["never-both", "output", "only-while", "each"]);
        let Some(pair) = at.get("never-both") else {
            let output = at.need("output", "\"h1.extend\", or else: never-both = [\"h1.extend\", \"h1.retract\"]");
            let output = output.and_then(|output| self.outputs::<1>(output, at.key, "one output"));
            let conditions = at.get("output").and_then(|_| at.need("only-while", "[\"v1.retracted\", \"!v1.extend\"]"));
            let conditions = self.conditions(conditions?, at.key)?;
            let [output] = output?;
            if conditions.iter().any(|condition| condition.signal == output) {
                return at
                    .get("only-while")?
                    .fail(format!("`{}` waits for its own output", at.key), "name other signals");
            }
            return Some(Interlock::OnlyWhile { output, conditions });
        };
        if let Some(extra) = at.get("output").or(at.get("only-while")) {
            extra.key_error(format!("`{}` is two interlocks in one", at.key), "give this one a name of its own");
        }
        let [a, b] = self.outputs(pair, at.key, "two outputs")?;
        if a == b {
            return pair.fail(format!("`{}` names one output twice", at.key), "it takes two outputs");
        }
        if a.device != b.device {
            let help =
                "only one device's outputs are written together; across devices, use two `only-while` interlocks";
            return pair.fail(format!("`{}` and `{}` are on different devices", a.point, b.point), help);
        }
        let interlock = Interlock::NeverBoth([a, b]);
        match interlock.safe_values_clash(at.key, |binding| self.wiring.point(binding)) {
            Some(problem) => pair.fail(problem, "set `safe = \"off\"` on one"),
            None => Some(interlock),
        }
    }

    fn invariant(&mut self, at: At<'_>) -> Option<Vec<Condition>> {
        at.keys("an invariant", &["never", "each"]);
        self.conditions(at.need("never", "[\"h1.extend\", \"!v1.retracted\"]")?, at.key)
    }

    fn outputs<const N: usize>(&mut self, at: At<'_>, rule: &str, wanted: &str) -> Option<[Binding; N]> {
        let conditions = self.conditions(at, rule)?;
        if let Some(Condition { signal, .. }) = conditions.iter().find(|one| one.signal.direction == Direction::Input) {
            return at.fail(format!("no component writes `{}`", signal.point), format!("`{}` takes {wanted}", at.key));
        }
        let plain = conditions.iter().all(|condition| condition.is);
        let outputs = Vec::from_iter(conditions.into_iter().map(|condition| condition.signal)).try_into().ok();
        outputs
            .filter(|_| plain)
            .or_else(|| at.fail(format!("`{}` takes {wanted}", at.key), "name exactly that many, without `!`"))
    }

    /// Reads a list such as `["v*.retracted", "!door"]`.
    fn conditions(&mut self, list: At<'_>, rule: &str) -> Option<Vec<Condition>> {
        if list.items().is_empty() {
            return list.fail(format!("`{}` is empty", list.key), "name at least one signal");
        }
        let mut conditions = Vec::new();
        let mut complete = true;
        for at in list.items() {
            let text = at.text("signals such as \"h1.extended\", or \"!h1.extended\" for off");
            let is = text.is_some_and(|text| !text.starts_with('!'));
            let signals = text.and_then(|text| self.signals(at, text.strip_prefix('!').unwrap_or(text).trim(), rule));
            complete &= signals.is_some();
            for signal in signals.into_iter().flatten() {
                if signal.kind != SignalType::Bool {
                    let help = "a rule takes signals that are on or off";
                    return at.fail(format!("`{}` is {}", signal.point, noun(signal.kind)), help);
                }
                conditions.push(Condition { signal, is });
            }
            if conditions.len() > MOST_CONDITIONS {
                return list.fail(format!("`{rule}` has too many signals"), format!("the limit is {MOST_CONDITIONS}"));
            }
        }
        complete.then_some(conditions)
    }

    /// What `COMPONENT.SIGNAL`, the name of a safety input, or an address stands for.
    fn signals(&mut self, at: At<'_>, reference: &str, rule: &str) -> Option<Vec<Binding>> {
        let Some((owner, signal)) = reference.split_once('.') else {
            let inputs = at.refer("safety input", reference, &self.flat.safety, "");
            let bindings = inputs.iter().map(|name| Some(self.definition.safety.get(*name)?.signal.clone()));
            return bindings.collect::<Option<Vec<_>>>().filter(|found| !found.is_empty());
        };
        let mut owners = at.find(owner, self.flat.section("components"), "");
        if owners.is_empty() {
            owners = at.find(owner, self.flat.section("plant"), "");
        }
        let found: Vec<Binding> =
            owners.iter().filter_map(|name| self.definition.part(name)?.signals.get(signal).cloned()).collect();
        if !found.is_empty() {
            return Some(found);
        }
        if !is_pattern(owner) && !at.find(owner, self.flat.section("io"), "").is_empty() {
            return self.wiring.observe(at, reference, rule).map(|binding| vec![binding]);
        }
        let Some(first) = owners.first() else {
            at.refer("component", owner, self.flat.section("components"), "");
            return None;
        };
        // A signal that is written there, and still not bound, has been reported.
        let path: Vec<&str> = ["signals"].into_iter().chain(signal.split('.')).collect();
        let written = self.flat.section("components").get(*first).or(self.flat.section("plant").get(*first))?;
        if path.iter().try_fold(written, |item, key| item.child(key)).is_some_and(is_signal) {
            return None;
        }
        let bound = self.definition.part(first).into_iter().flat_map(|component| component.signals.keys());
        at.fail(format!("`{first}` has no bound signal `{signal}`"), suggest(signal, "it has", bound))
    }
}

/// Whether an item is one signal in either form, and not a family.
fn is_signal(item: &Item) -> bool {
    !matches!(item.kind, Kind::Table(_)) || item.child("at").is_some()
}

impl Interlock {
    /// The problem, if stopping the machine would itself break this interlock.
    pub(crate) fn safe_values_clash<'a>(
        &self,
        name: &str,
        point: impl Fn(&Binding) -> Option<&'a Point>,
    ) -> Option<String> {
        let Self::NeverBoth(pair) = self else { return None };
        let is_on = |binding: &Binding| point(binding).and_then(Point::safe_value).as_ref().is_some_and(Value::is_on);
        pair.iter().all(is_on).then(|| format!("both outputs of `{name}` have the safe value \"on\""))
    }
}
