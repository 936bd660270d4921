//! `[components.NAME]` and `[plant.NAME]`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use imc_contract::{ByName, Description, Json, Limits, Name, OPERATOR};
use serde_json::Value;

use crate::fit::Fit;
use crate::flat::{Flat, at_most, entries};
use crate::nodes::{Nodes, read_owners};
use crate::point::{self, Wanted};
use crate::read::At;
use crate::report::Problems;
use crate::tree::{Entries, Item, Kind};
use crate::wiring::Wiring;
use crate::{Binding, Component, Layout, Package, Role, Use};

const MOST_COMPONENTS: usize = 10_000;
/// Over the whole machine. Each is an event whenever its far end comes or goes.
const MOST_LINKS: usize = 200_000;

const COMPONENT_KEYS: [&str; 10] =
    ["use", "nodes", "params", "links", "signals", "model", "layout", "limits", "folders", "each"];
const PLANT_KEYS: [&str; 9] = ["use", "params", "links", "signals", "model", "layout", "limits", "folders", "each"];

pub(crate) type Components = ByName<Arc<Component>>;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Control,
    Plant,
}

pub(crate) fn read_use(component: At<'_>) -> Option<Use> {
    component.table()?;
    let at = component.need("use", "\"std/relay@1\"")?;
    let text = at.text("`vendor/name@VERSION`, or the path of a .wasm file")?;
    text.parse().map_or_else(|help: String| at.fail(format!("`{text}` does not name a package"), help), Some)
}

/// Reads components against their packages.
pub(crate) struct Reader<'a> {
    flat: &'a Flat,
    nodes: &'a Nodes,
    problems: &'a Problems,
    /// The package of each component and each part of the plant that has one.
    packages: HashMap<&'a str, (&'a Use, &'a Package)>,
    links: usize,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(
        flat: &'a Flat,
        nodes: &'a Nodes,
        found: &'a HashMap<&'a Use, Result<Package, String>>,
        problems: &'a Problems,
    ) -> Self {
        let mut packages = HashMap::new();
        let mut reported = HashSet::new();
        for at in ["plant", "components"].into_iter().flat_map(|section| entries(flat.section(section), problems)) {
            match read_use(at).and_then(|uses| found.get_key_value(&uses)) {
                Some((uses, Ok(package))) => drop(packages.insert(at.key, (*uses, package))),
                Some((uses, Err(why))) if reported.insert(uses) => {
                    at.get("use").unwrap_or(at).error(format!("`{}` cannot use `{uses}`", at.key), why);
                }
                _ => {}
            }
        }
        Self { flat, nodes, problems, packages, links: 0 }
    }

    pub(crate) fn components(&mut self, wiring: &mut Wiring<'_>) -> Components {
        let section = self.flat.section("components");
        let all = at_most(MOST_COMPONENTS, "components", section, self.problems);
        all.into_iter()
            .filter_map(|at| self.read(at.keys("a component", &COMPONENT_KEYS), Side::Control, section, wiring))
            .collect()
    }

    pub(crate) fn plant(&mut self, wiring: &mut Wiring<'_>) -> Components {
        let (components, plant) = (self.flat.section("components"), self.flat.section("plant"));
        let peers: Entries =
            components.keys().chain(plant.keys()).map(|name| (name.clone(), Item::default())).collect();
        let mut parts = Components::default();
        for at in at_most(MOST_COMPONENTS, "parts in its plant", plant, self.problems) {
            if components.contains_key(at.key) {
                at.key_error(format!("the name `{}` is used twice", at.key), "a component has it too; rename one");
            } else {
                parts.extend(self.read(at.keys("a part of the plant", &PLANT_KEYS), Side::Plant, &peers, wiring));
            }
        }
        parts
    }

    fn read(
        &mut self,
        at: At<'_>,
        side: Side,
        peers: &Entries,
        wiring: &mut Wiring<'_>,
    ) -> Option<(Name, Arc<Component>)> {
        let name = at.name("a component");
        if name == OPERATOR {
            at.key_error(format!("the name `{OPERATOR}` is reserved"), "orders come from it; rename the component");
        }
        let nodes = match side {
            Side::Control => read_owners(at, self.flat, self.nodes, &[Role::Controller], "run"),
            Side::Plant => Vec::new(),
        };
        let links = self.read_links(at, peers);
        let folders = at.entries_of("folders").filter_map(read_folder).collect();
        let limits = at.get("limits").map(read_limits).unwrap_or_default();
        let layout = at.get("layout").and_then(read_layout);
        let given = at.get("params").map_or(Some(Value::Object(Default::default())), |at| at.table().and(at.json()));
        let given_model = at.get("model").map_or(Some(Value::Null), |at| match at.item.kind {
            Kind::Table(_) => at.json(),
            Kind::Bool(_) if side == Side::Control => at.json(),
            _ => at.takes("a table of the model's parameters"),
        });
        let Some(&(uses, package)) = self.packages.get(at.key) else {
            signals(at, None).into_iter().for_each(|(_, signal)| wiring.check_address(signal));
            return None;
        };

        let description = &*package.description;
        let mut fit = Fit::new(at.key, description);
        let params = given.as_ref().and_then(|given| fit.params(given));
        let model = given_model.as_ref().and_then(|given| fit.model(given));
        if side == Side::Plant && description.model.is_none() && at.get("model").is_none() {
            let help = "only a package with a model can be a part of the plant";
            at.get("use").unwrap_or(at).error(format!("{} has no model", description.title()), help);
        }
        // Models only exchange notes, so a link from the plant needs no skill.
        let describe = |peer: &Name| self.packages.get(peer.as_str()).filter(|_| side == Side::Control);
        fit.links(&links, |peer| describe(peer).map(|(_, package)| &*package.description));
        // With one parameter wrong, the others still tell which signals are needed.
        let signals = bind_signals(at, description, params.as_ref().or(given.as_ref()), side, &mut fit, wiring);
        for misfit in fit.misfits {
            let item = at.item.nearest(&misfit.path);
            let is_absent = std::ptr::eq(item, at.item);
            self.problems.add(
                if misfit.at_key || is_absent { &item.key } else { &item.place },
                misfit.problem,
                misfit.help,
            );
        }
        let json = |value: Option<Value>| value.map(Json::from).unwrap_or_default();
        let component = Component {
            uses: uses.to_string(),
            package: package.digest,
            nodes,
            given: json(given),
            params: json(params),
            model: model.map(Json::from),
            given_model: json(given_model),
            links,
            signals,
            folders,
            limits,
            layout,
        };
        Some((name, component.into()))
    }

    /// An empty list leaves a link unset, so that a group can take one as a parameter's default.
    fn read_links(&mut self, component: At<'_>, peers: &Entries) -> BTreeMap<Name, Vec<Name>> {
        let mut links = BTreeMap::new();
        for link in component.entries_of("links").filter(|link| !link.items().is_empty()) {
            let mut names = Vec::new();
            if self.links <= MOST_LINKS {
                names.extend(
                    link.references("component", peers, component.key).into_iter().map(|(name, _)| name.clone()),
                );
                self.links += names.len();
                if self.links > MOST_LINKS {
                    link.error("the machine has too many links", format!("the limit is {MOST_LINKS}"));
                }
            }
            links.insert(link.key.into(), names);
        }
        links
    }
}

/// The signals as written, a member of a family being `family.member`.
fn signals<'a>(component: At<'a>, description: Option<&Description>) -> Vec<(String, At<'a>)> {
    let mut signals = Vec::new();
    for entry in component.entries_of("signals") {
        let declared = description.and_then(|all| all.signals.iter().find(|spec| spec.name == entry.key));
        if entry.is_table() && declared.map_or(entry.get("at").is_none(), |spec| spec.many) {
            signals
                .extend(entry.entries().map(|member| (format!("{}.{}", entry.key, member.name("a signal")), member)));
        } else {
            if let Some((_, member)) = entry.key.split_once('.') {
                At { key: member, ..entry }.name("a signal");
            }
            signals.push((entry.key.to_owned(), entry));
        }
    }
    signals
}

fn bind_signals(
    component: At<'_>,
    description: &Description,
    params: Option<&Value>,
    side: Side,
    fit: &mut Fit<'_>,
    wiring: &mut Wiring<'_>,
) -> BTreeMap<Name, Binding> {
    let params = params.unwrap_or(&Value::Null);
    let written = signals(component, Some(description));
    fit.signals(&written.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>(), params);
    let mut bound = BTreeMap::new();
    for (name, signal) in written {
        if signal.is_table() {
            signal.keys("a signal", &point::KEYS);
        }
        let Some(spec) = description.signal(&name) else {
            wiring.check_address(signal);
            continue;
        };
        let by = format!("{}.{name}", component.key);
        let wanted = Wanted { by: &by, direction: spec.direction, kind: spec.kind, safe: spec.safe_for(params) };
        let binding = if side == Side::Plant { wiring.attach(signal, wanted) } else { wiring.bind(signal, wanted) };
        if binding.is_some_and(|binding| bound.insert(name.into(), binding).is_some()) {
            signal.key_error(format!("`{by}` is bound twice"), "keep one");
        }
    }
    bound
}

fn read_folder(at: At<'_>) -> Option<(String, PathBuf)> {
    let is_plain = |part: &str| !matches!(part, "" | "." | "..");
    if at.key != "/" && !at.key.strip_prefix('/').unwrap_or(at.key).split('/').all(is_plain) {
        let help = "write the path that the component sees, such as \"/recipes\"";
        at.key_error(format!("`{}` cannot be the name of a folder", at.key), help);
    }
    Some((at.key.to_owned(), at.text("the path of a folder on the node")?.into()))
}

fn read_limits(table: At<'_>) -> Limits {
    table.keys("`limits`", &["fuel", "memory", "state", "effects"]);
    let default = Limits::default();
    Limits {
        fuel: table.get("fuel").and_then(|at| at.integer(1..=1_000_000_000_000)).unwrap_or(default.fuel),
        // All that a 32-bit component can address.
        memory: table.get("memory").and_then(|at| read_size(at, 4096)).unwrap_or(default.memory),
        // A step carries the state, and must fit in one message.
        state: table.get("state").and_then(|at| read_size(at, 8)).unwrap_or(default.state),
        effects: table.get("effects").and_then(|at| at.integer(1..=1_000_000)).unwrap_or(default.effects),
    }
}

/// Reads a number of bytes, or a size such as `"64 MiB"`.
fn read_size(at: At<'_>, most_mebibytes: u64) -> Option<u64> {
    const UNITS: [(&str, u64); 7] = [
        ("kib", 1 << 10),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
        ("kb", 1_000),
        ("mb", 1_000_000),
        ("gb", 1_000_000_000),
        ("b", 1),
    ];
    let bytes = match &at.item.kind {
        Kind::Integer(bytes) => u64::try_from(*bytes).ok(),
        Kind::Text(text) => UNITS.iter().find_map(|(unit, size)| {
            let number: f64 = text.trim().to_ascii_lowercase().strip_suffix(unit)?.trim().parse().ok()?;
            Some((number * *size as f64) as u64)
        }),
        _ => None,
    };
    let bytes = bytes.filter(|bytes| (1..=most_mebibytes << 20).contains(bytes));
    bytes.or_else(|| at.takes(&format!("a size such as \"512KiB\", up to {most_mebibytes}MiB")))
}

/// Reads a layout, and moves it from the frame of its instance to that of the page.
pub(crate) fn read_layout(table: At<'_>) -> Option<Layout> {
    const FARTHEST: f64 = 1e6;
    table.keys("`layout`", &["x", "y", "rotate", "scale"]).table()?;
    let number = |key| {
        table.get(key).and_then(|at| match at.real()? {
            scale if key == "scale" && scale <= 0.0 => at.takes("a number above 0"),
            number if number.abs() > FARTHEST => at.takes("a number within a million of 0"),
            number => Some(number),
        })
    };
    let [x, y, rotate] = ["x", "y", "rotate"].map(|key| number(key).unwrap_or(0.0));
    let scale = number("scale").unwrap_or(1.0);
    let Some(frame) = table.item.place.scope.as_ref().and_then(|scope| scope.frame) else {
        return Some(Layout { x, y, rotate, scale });
    };
    // Rounded, because the last digits of a sine differ between computers and definitions must not.
    let round = |number: f64| (number * 1e3).round() / 1e3;
    let (sin, cos) = frame.rotate.to_radians().sin_cos();
    Some(Layout {
        x: round(frame.x + frame.scale * (x * cos - y * sin)),
        y: round(frame.y + frame.scale * (x * sin + y * cos)),
        rotate: frame.rotate + rotate,
        scale: frame.scale * scale,
    })
}
