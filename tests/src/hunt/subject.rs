//! The machines that are hunted in, with their work.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Json, Name};
use imc_machine::{Definition, MachineFile, Package, Use};
use imc_replica::OrderState;
use imc_sim::with_variant;
use serde::Deserialize;

use crate::packages::twin;
use crate::{find, load};

const CELL: &str = include_str!("cell.toml");

/// A machine, the orders that it is given, and what is done to it.
#[derive(Clone)]
pub struct Subject {
    pub(super) title: String,
    pub(super) definition: Arc<Definition>,
    pub(super) work: Work,
    /// The components that are swapped, each with a package that it may get.
    pub(super) swaps: Vec<(Name, Use, Package)>,
    /// Whether it is the hunter's own machine, whose plant it knows how to read.
    pub(super) is_cell: bool,
    /// How long faults go on for.
    pub storm: Duration,
    /// Of ten seeds, how many only ever lose one controller at a time, which must not hold the machine.
    pub mild_in_ten: u32,
}

/// As much of an example's `demo.toml` as matters here.
#[derive(Clone, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Work {
    pub(super) orders: Vec<Job>,
    pub(super) at_once: Option<usize>,
}

#[derive(Clone, Deserialize)]
pub(super) struct Job {
    pub(super) component: Name,
    pub(super) skill: Name,
    #[serde(default = "Json::empty")]
    pub(super) args: Json,
    pub(super) expect: Option<OrderState>,
}

/// The controllers, the I/O nodes, who may own the rack and the panel, and the rest of the variant.
type Layout = (usize, usize, &'static str, &'static str, &'static str);

/// A seed takes the one at its remainder. Three nodes are the usual case, and the cheapest with a failover.
const LAYOUTS: [Layout; 12] = [
    (2, 1, "io1", "io1", ""),
    (2, 1, "io1 c2", "io1", ""),
    (3, 2, "io1 io2", "io2", ""),
    (3, 0, "c1 c2 c3", "c3 c2", ""),
    (1, 0, "c1", "c1", ""),
    (2, 1, "io1", "c2 c1", "components.rogue.use = 'specimen/endless-loop@1'"),
    (4, 6, "io1 io6", "io5", ""),
    (2, 1, "io1 c1", "io1 c2", "machine.durability = 'memory'"),
    (3, 0, "c2 c1", "c1 c3", "components.rogue.use = 'specimen/memory-grab@1'"),
    (3, 2, "io1", "io2 c3", ""),
    (2, 1, "c1 io1", "io1 c2", ""),
    (3, 2, "io2 c1", "io1", "machine.durability = 'memory'"),
];

impl Subject {
    /// The hunter's own machine, on 1, 3, 5 and 10 nodes.
    pub fn cells() -> Result<Vec<Self>, String> {
        LAYOUTS.into_iter().map(Self::cell).collect()
    }

    fn cell((controllers, io, rack, panel, rest): Layout) -> Result<Self, String> {
        let list = |nodes: &str| format!("{:?}", nodes.split(' ').collect::<Vec<_>>());
        let mut variant = format!("io.rack.nodes = {}\nio.panel.nodes = {}\n{rest}\n", list(rack), list(panel));
        let roles = (1..=controllers).map(|n| ("c", n, "controller")).chain((1..=io).map(|n| ("io", n, "io")));
        for (port, (kind, number, role)) in (7001..).zip(roles) {
            let _ = writeln!(variant, "nodes.{kind}{number} = {{ address = '127.0.0.1:{port}', role = '{role}' }}");
        }
        if controllers > 1 {
            variant += "components.v1.nodes = ['c2', 'c1']\ncomponents.lamp.nodes = ['c2', 'c1']\n";
        }
        let definition = load(&with_variant(CELL, &variant)?)?;
        let job = |x: u32, expect| Job {
            component: "picker".into(),
            skill: "pick".into(),
            args: serde_json::json!({ "x": x, "y": 1 }).into(),
            expect,
        };
        let orders = vec![job(3, None), job(1, None), job(4, Some(OrderState::Infeasible)), job(2, None)];
        let title = format!("{} nodes, rack on {rack}, panel on {panel} {rest}", controllers + io);
        let mut subject =
            Self::new(title.trim_end().to_owned(), definition, Work { orders, at_once: Some(2) }, Path::new(""))?;
        subject.swaps.retain(|(component, ..)| component != "rogue");
        let uses: Use = "demo/cylinder@2".parse()?;
        let other_vendor = find(Path::new(""), &uses)?.0;
        subject.swaps.extend(["h1", "h2", "v1"].map(|name| (name.into(), uses.clone(), other_vendor.clone())));
        Ok(Self { is_cell: true, storm: Duration::from_secs(2), mild_in_ten: 2, ..subject })
    }

    /// The machine in a file or a folder, with the orders of the `demo.toml` beside it.
    pub fn example(path: &Path) -> Result<Self, String> {
        let path = if path.is_dir() { path.join("machine.toml") } else { path.to_owned() };
        let title = path.display().to_string();
        let bytes = std::fs::read(&path).map_err(|error| format!("cannot read {title}: {error}"))?;
        let resolve = |file: MachineFile| file.resolve(&mut |uses| Ok(find(&path, uses)?.0));
        let definition = MachineFile::parse(&title, &bytes).and_then(resolve).map_err(|report| report.to_string())?;
        let demo = std::fs::read_to_string(path.with_file_name("demo.toml")).unwrap_or_default();
        let work = toml_edit::de::from_str(&demo).map_err(|error| format!("in demo.toml: {error}"))?;
        Self::new(title, definition, work, &path)
    }

    fn new(title: String, definition: Definition, work: Work, path: &Path) -> Result<Self, String> {
        let (mut swaps, mut twins) = (Vec::new(), std::collections::BTreeMap::new());
        for (name, component) in &definition.components {
            let uses: Use = component.uses.parse()?;
            let (package, wasm) = find(path, &uses)?;
            let twin = twins.entry(package.digest).or_insert_with(|| twin(&wasm)).clone()?;
            swaps.extend([(name.clone(), uses, package), (name.clone(), Use::Path("twin.wasm".into()), twin)]);
        }
        let definition = Arc::new(definition);
        Ok(Self { title, definition, work, swaps, is_cell: false, storm: Duration::from_secs(10), mild_in_ten: 10 })
    }
}
