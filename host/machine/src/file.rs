//! A machine file, from its bytes to a definition.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use imc_contract::{ByName, Name, format_duration, is_package_word};
use indexmap::IndexSet;

use crate::components::{Reader, read_use};
use crate::flat::{Flat, entries};
use crate::groups::expand;
use crate::nodes::{Listeners, read_nodes};
use crate::read::{At, SHORTEST_PERIOD, check_name};
use crate::report::{Found, Problems};
use crate::tree::Kind;
use crate::wiring::Wiring;
use crate::{Definition, Document, Durability, Node, Package, Report, Timing, Use, io, rules};

/// The newest `[machine] format` that this release reads. A file without one has format 1.
const FORMAT: i64 = 1;

const TABLES: [&str; 14] = [
    "machine",
    "timing",
    "nodes",
    "io",
    "safety",
    "interlocks",
    "invariants",
    "components",
    "plant",
    "groups",
    "instances",
    "overrides",
    "registries",
    "trust",
];

/// A machine file whose packages are not yet known.
///
/// It may still have problems. Its accessors give what could be read, which is enough to find
/// packages or to reach a running machine; [`MachineFile::resolve`] reports everything.
#[derive(Clone, Debug)]
pub struct MachineFile {
    document: Document,
    flat: Flat,
    found: Found,
    /// All of the definition that depends on no package.
    head: Definition,
    registries: ByName<String>,
    uses: Vec<Use>,
}

impl MachineFile {
    /// Reads a file. `path` appears in messages only. Fails only if the file is no TOML, or of a newer format.
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Report> {
        let document = Document::parse(path, bytes)?;
        if let Some(item) = document.root.child("machine").and_then(|machine| machine.child("format"))
            && let Kind::Integer(format) = item.kind
            && format > FORMAT
        {
            let problem = format!("the file has format {format}, and this imc reads up to {FORMAT}");
            return Err(document.error(&["machine", "format"], &problem, "upgrade imc"));
        }
        let problems = Problems::default();
        let root = At::root(&document.root, &problems).keys("a machine file", &TABLES);
        let flat = expand(root);
        let mut head = read_machine(root);
        head.timing = root.get("timing").map(read_timing).unwrap_or_default();
        head.trust = read_trust(root);
        let mut listeners = Listeners::default();
        head.nodes = read_nodes(root, &flat, &mut listeners);
        head.devices = io::read_devices(&flat, &head.nodes, &mut listeners, &problems);
        let registries = root
            .entries_of("registries")
            .filter_map(|entry| Some((entry.name("a registry"), entry.text("a folder or a URL")?.to_owned())))
            .collect();
        let users = ["components", "plant"].into_iter().flat_map(|section| entries(flat.section(section), &problems));
        let uses = users.filter_map(read_use).collect::<IndexSet<_>>().into_iter().collect();
        Ok(Self { document, flat, found: problems.into_found(), head, registries, uses })
    }

    /// The machine's name.
    pub fn name(&self) -> &Name {
        &self.head.name
    }

    /// The nodes, in the file's order.
    pub fn nodes(&self) -> &ByName<Node> {
        &self.head.nodes
    }

    /// Whether traffic may leave loopback without TLS and tokens.
    pub fn insecure(&self) -> bool {
        self.head.insecure
    }

    /// The folder or URL of each registry as written, in the order in which to ask them.
    pub fn registries(&self) -> &ByName<String> {
        &self.registries
    }

    /// The public keys that may sign each vendor's packages, as written.
    pub fn trust(&self) -> &BTreeMap<Name, Vec<String>> {
        &self.head.trust
    }

    /// The packages that components and the plant use, each once.
    pub fn uses(&self) -> &[Use] {
        &self.uses
    }

    /// The file itself, for reporting a problem that only the caller can see.
    pub fn document(&self) -> &Document {
        &self.document
    }

    pub(crate) fn has_component(&self, name: &str) -> bool {
        self.flat.section("components").contains_key(name)
    }

    /// The problems that show without any package, for a caller that misses something in an accessor.
    pub fn check(&self) -> Result<(), Report> {
        Problems::resume(self.found.clone()).finish(&self.document.path, &self.document.text.content, ())
    }

    /// Checks the file against its packages. `find` is asked once for each of [`MachineFile::uses`],
    /// and its error is shown at the first `use` that it concerns.
    pub fn resolve(&self, find: &mut dyn FnMut(&Use) -> Result<Package, String>) -> Result<Definition, Report> {
        let problems = Problems::resume(self.found.clone());
        let packages: HashMap<&Use, _> = self.uses.iter().map(|uses| (uses, find(uses))).collect();
        let mut definition = self.head.clone();
        let mut wiring = Wiring::new(&self.flat, &self.head.devices);
        let mut reader = Reader::new(&self.flat, &self.head.nodes, &packages, &problems);
        definition.components = reader.components(&mut wiring);
        definition.safety = rules::read_safety(&self.flat, &mut wiring, &problems);
        definition.plant = reader.plant(&mut wiring);
        rules::read_rules(&self.flat, &mut definition, &mut wiring, &problems);
        definition.devices = wiring.into_devices();
        definition.packages = packages.into_values().flatten().map(|package| (package.digest, package)).collect();
        problems.finish(&self.document.path, &self.document.text.content, definition)
    }
}

fn read_machine(root: At<'_>) -> Definition {
    let mut head = Definition::default();
    let Some(machine) = root.get("machine") else {
        root.error("the file has no `[machine]` table", "begin it with `[machine]`, and below that: name = \"press\"");
        return head;
    };
    machine.keys("`machine`", &["name", "durability", "insecure", "format"]);
    if let Some(at) = machine.need("name", "\"press\"")
        && let Some(name) = at.text("a name in quotes")
    {
        check_name(name, "a machine", &at.item.place, at.problems);
        head.name = name.into();
    }
    let durabilities = [("disk", Durability::Disk), ("memory", Durability::Memory)];
    head.durability = machine.get("durability").and_then(|at| at.choice(&durabilities)).unwrap_or_default();
    head.insecure = machine.get("insecure").and_then(At::flag).unwrap_or_default();
    machine.get("format").and_then(|at| at.integer::<i64>(1..=FORMAT));
    head
}

fn read_timing(table: At<'_>) -> Timing {
    table.keys("`timing`", &["heartbeat", "suspect", "hold", "failback"]);
    let given = |key| table.get(key).and_then(|at| at.duration(SHORTEST_PERIOD));
    let default = Timing::default();
    let (heartbeat, suspect) = (given("heartbeat"), given("suspect"));
    let timing = Timing {
        // Given one of the two, the other follows it so that one late heartbeat is no failure.
        heartbeat: heartbeat.unwrap_or(suspect.map_or(default.heartbeat, |suspect| default.heartbeat.min(suspect / 4))),
        suspect: suspect.unwrap_or(heartbeat.map_or(default.suspect, |heartbeat| default.suspect.max(heartbeat * 4))),
        hold: given("hold").unwrap_or(default.hold),
        failback: table.get("failback").and_then(|at| at.duration(Duration::ZERO)).unwrap_or(default.failback),
    };
    let order = [
        (("heartbeat", timing.heartbeat), ("suspect", timing.suspect), "or healthy nodes would be taken for dead"),
        (("suspect", timing.suspect), ("hold", timing.hold), "or every failover would hold the machine"),
    ];
    for ((short_key, short), (long_key, long), why) in order {
        if long <= short {
            let (short, long) = (format_duration(short), format_duration(long));
            table.get(long_key).or(table.get(short_key)).unwrap_or(table).error(
                format!("`{long_key}` ({long}) is not longer than `{short_key}` ({short})"),
                format!("raise `{long_key}` or lower `{short_key}`, {why}"),
            );
        }
    }
    timing
}

fn read_trust(root: At<'_>) -> BTreeMap<Name, Vec<String>> {
    let vendor = |entry: At<'_>| {
        if !is_package_word(entry.key) {
            let help = "write the part of a package's name before the `/`, in lower case";
            entry.key_error(format!("`{}` cannot be the name of a vendor", entry.key), help);
        }
        (entry.key.into(), entry.items().into_iter().filter_map(read_key).collect())
    };
    root.entries_of("trust").map(vendor).collect()
}

fn read_key(at: At<'_>) -> Option<String> {
    const WANTED: &str = "public keys as `imc key new` prints them: `ed25519:` and 44 characters";
    let key = at.text(WANTED)?;
    let digits = key.strip_prefix("ed25519:").and_then(|rest| rest.strip_suffix('=')).unwrap_or_default();
    if digits.len() == 43 && digits.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '/')) {
        Some(key.to_owned())
    } else {
        at.fail("this is not a public key", format!("`trust` takes {WANTED}"))
    }
}
