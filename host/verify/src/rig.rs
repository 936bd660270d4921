//! What does not change during a search: who there is and how they are wired, all by position.

use std::collections::BTreeMap;
use std::sync::Arc;

use imc_contract::{Description, Digest, Direction, Name, Setup, Value};
use imc_machine::{Binding, Condition, Definition, Interlock};

/// A controller or a model.
pub(crate) struct Actor {
    pub(crate) name: Name,
    pub(crate) is_model: bool,
    pub(crate) package: Digest,
    pub(crate) description: Arc<Description>,
    pub(crate) setup: Setup,
    /// Those of its own kind that it links to or is linked from.
    pub(crate) peers: BTreeMap<Name, usize>,
    /// The wire that each signal of its sets, and whether inverted.
    pub(crate) drives: BTreeMap<Name, (usize, bool)>,
}

/// One address.
pub(crate) struct Wire {
    pub(crate) address: Name,
    /// The first signal bound to it, or else its address.
    pub(crate) label: String,
    pub(crate) at_rest: Value,
    /// For an output: its controller, and its safe value unless it holds.
    pub(crate) output: Option<(usize, Option<Value>)>,
    /// Each actor that reads it, its name for the signal, and whether it reads it inverted.
    pub(crate) readers: Vec<(usize, Name, bool)>,
}

/// A wire being on, or off.
pub(crate) type Term = (usize, bool);

/// A safety input.
pub(crate) struct Guard {
    pub(crate) name: Name,
    pub(crate) safe: Term,
    pub(crate) covers: Vec<usize>,
}

/// An interlock.
pub(crate) enum Lock {
    NeverBoth([usize; 2]),
    OnlyWhile(usize, Vec<Term>),
}

pub(crate) struct Rig {
    /// The controllers, then the models.
    pub(crate) actors: Vec<Actor>,
    pub(crate) controllers: usize,
    pub(crate) wires: Vec<Wire>,
    pub(crate) guards: Vec<Guard>,
    /// The guards that it is worth tripping. Two that only guard, and guard the same, do the same.
    pub(crate) trippable: Vec<usize>,
    pub(crate) locks: Vec<(Name, Lock)>,
    pub(crate) invariants: Vec<(Name, Vec<Term>)>,
    /// Each model's declared faults.
    pub(crate) faults: Vec<(usize, Name)>,
}

impl Rig {
    pub(crate) fn new(definition: &Definition) -> Self {
        let mut wires = Vec::new();
        let mut positions = BTreeMap::new();
        for (address, point) in
            definition.devices.values().flat_map(|device| device.outputs.iter().chain(&device.inputs))
        {
            positions.entry(address).or_insert_with(|| {
                let label = address.to_string();
                wires.push(Wire {
                    address: address.clone(),
                    label,
                    at_rest: point.kind.zero(),
                    output: None,
                    readers: Vec::new(),
                });
                wires.len() - 1
            });
        }
        let wire = |binding: &Binding| positions[&binding.point];
        let terms =
            |all: &[Condition]| Vec::from_iter(all.iter().map(|one| (wire(&one.signal), one.is != one.signal.flip)));

        let controllers = definition.components.iter().map(|(name, config)| (name, config, Some(config.setup(name))));
        let models = definition.components.iter().chain(&definition.plant);
        let models = models.map(|(name, config)| (name, config, config.model_setup(name)));
        let mut actors = Vec::new();
        for (name, config, setup) in controllers.chain(models) {
            let (Some(setup), Some(description)) = (setup, definition.description(config).cloned()) else { continue };
            let (is_model, mut drives) = (setup.model.is_some(), BTreeMap::new());
            for (signal, binding) in &config.signals {
                let bound = &mut wires[wire(binding)];
                if bound.label == bound.address.as_str() {
                    bound.label = format!("{name}.{signal}");
                }
                if (binding.direction == Direction::Input) != is_model {
                    bound.readers.push((actors.len(), signal.clone(), binding.flip));
                } else if !is_model {
                    bound.output =
                        Some((actors.len(), definition.devices[&binding.device].outputs[&binding.point].safe_value()));
                    drives.insert(signal.clone(), (wire(binding), false));
                } else if bound.output.is_none() {
                    drives.insert(signal.clone(), (wire(binding), binding.flip));
                }
            }
            actors.push(Actor {
                name: name.clone(),
                is_model,
                package: config.package,
                description,
                setup,
                peers: BTreeMap::new(),
                drives,
            });
        }
        introduce(&mut actors);

        let controllers = actors.iter().filter(|actor| !actor.is_model).count();
        let mut guards = Vec::new();
        for (name, input) in &definition.safety {
            let safe = (wire(&input.signal), !input.signal.flip);
            (wires[safe.0].at_rest, wires[safe.0].label) = (Value::Bool(safe.1), name.to_string());
            let covers = (0..controllers).filter(|at| input.covers(&actors[*at].name)).collect();
            guards.push(Guard { name: name.clone(), safe, covers });
        }
        let lock = |interlock: &Interlock| match interlock {
            Interlock::NeverBoth(pair) => Lock::NeverBoth(pair.each_ref().map(wire)),
            Interlock::OnlyWhile { output, conditions } => Lock::OnlyWhile(wire(output), terms(conditions)),
        };
        let models = actors.iter().enumerate().skip(controllers);
        let declared = |(at, model): (usize, &Actor)| {
            Vec::from_iter(
                model.description.model.iter().flat_map(|spec| &spec.faults).map(|fault| (at, fault.name.clone())),
            )
        };
        let mut rig = Self {
            locks: definition.interlocks.iter().map(|(name, interlock)| (name.clone(), lock(interlock))).collect(),
            invariants: definition.invariants.iter().map(|(name, never)| (name.clone(), terms(never))).collect(),
            faults: models.flat_map(declared).collect(),
            trippable: Vec::new(),
            actors,
            controllers,
            wires,
            guards,
        };
        let alike = |a: &Guard, b: &Guard| rig.only_guards(a) && rig.only_guards(b) && a.covers == b.covers;
        let is_new = |at: &usize| !rig.guards[..*at].iter().any(|earlier| alike(earlier, &rig.guards[*at]));
        rig.trippable = (0..rig.guards.len()).filter(is_new).collect();
        rig
    }

    /// Whether nothing else looks at a safety input's wire.
    fn only_guards(&self, guard: &Guard) -> bool {
        let locks = self
            .locks
            .iter()
            .filter_map(|(_, lock)| if let Lock::OnlyWhile(_, terms) = lock { Some(terms) } else { None });
        let rules = locks.chain(self.invariants.iter().map(|(_, terms)| terms)).flatten();
        let watchers = rules.chain(self.guards.iter().map(|other| &other.safe)).filter(|term| term.0 == guard.safe.0);
        self.wires[guard.safe.0].readers.is_empty() && watchers.count() == 1
    }
}

fn introduce(actors: &mut [Actor]) {
    let positions: BTreeMap<(bool, Name), usize> =
        actors.iter().enumerate().map(|(at, actor)| ((actor.is_model, actor.name.clone()), at)).collect();
    for ((is_model, name), at) in &positions {
        for peer in Vec::from_iter(actors[*at].setup.links.values().flatten().cloned()) {
            if let Some(far) = positions.get(&(*is_model, peer.clone())) {
                actors[*at].peers.insert(peer, *far);
                actors[*far].peers.insert(name.clone(), *at);
            }
        }
    }
}

impl Actor {
    /// Its name in a sentence.
    pub(crate) fn title(&self) -> String {
        if self.is_model { format!("the model of {}", self.name) } else { self.name.to_string() }
    }

    pub(crate) fn links_to(&self, peer: &Name) -> bool {
        self.setup.links.values().flatten().any(|linked| linked == peer)
    }
}
