//! What a package says about itself, read without running it.

use serde::{Deserialize, Serialize};
use wasmparser::{Encoding, Parser, Payload};

use crate::{Field, Name, Safe, SignalType, is_package_word};

/// The custom section that holds a package's description, as JSON.
pub const DESCRIPTION_SECTION: &str = "imc:description";

/// The newest description format that this release reads.
const DESCRIPTION_FORMAT: u32 = 1;

/// A package's data sheet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Description {
    /// The version of this format. A newer one than this release reads is refused.
    pub format: u32,
    /// `vendor/name`.
    pub name: Name,
    /// The package's version.
    pub version: semver::Version,
    /// What it is. The first paragraph is the summary.
    #[serde(default)]
    pub doc: String,
    /// What the machine file sets under `params`.
    #[serde(default)]
    pub params: Vec<Field>,
    /// What it binds under `signals`.
    #[serde(default)]
    pub signals: Vec<SignalSpec>,
    /// What it connects under `links`.
    #[serde(default)]
    pub links: Vec<LinkSpec>,
    /// What operators and other components may ask for.
    #[serde(default)]
    pub skills: Vec<Skill>,
    /// What an operator may do besides placing orders.
    #[serde(default)]
    pub commands: Vec<CommandSpec>,
    /// The formats of its saved state.
    pub state: StateFormats,
    /// An SVG document.
    #[serde(default)]
    pub picture: Option<String>,
    /// Present if the package can also be its own simulation model.
    #[serde(default)]
    pub model: Option<ModelSpec>,
}

/// Which way a signal goes, as the component sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// From a sensor.
    Input,
    /// To an actuator.
    Output,
}

/// A signal, or a family of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalSpec {
    /// Its name.
    pub name: Name,
    /// What it means.
    #[serde(default)]
    pub doc: String,
    /// Which way it goes.
    pub direction: Direction,
    /// Its type. Without one, it takes the type of the address that it is bound to.
    #[serde(default, rename = "type")]
    pub kind: Option<SignalType>,
    /// Its engineering unit.
    #[serde(default)]
    pub unit: Option<String>,
    /// For an output, the vendor's safe value.
    #[serde(default)]
    pub safe: Safe,
    /// Safe values that depend on parameters. The first that matches replaces `safe`.
    #[serde(default, rename = "safe-when")]
    pub safe_when: Vec<SafeWhen>,
    /// Whether it may be left unbound.
    #[serde(default)]
    pub optional: bool,
    /// For an optional signal: it must be bound after all when the parameters match these.
    #[serde(default, rename = "required-when")]
    pub required_when: Option<ParamMatch>,
    /// Whether it is a family: any number of signals named `name.member`.
    #[serde(default)]
    pub many: bool,
}

/// Values that parameters must all have, such as `{"acting": "single"}`.
pub type ParamMatch = serde_json::Map<String, serde_json::Value>;

/// A safe value for some values of the parameters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SafeWhen {
    /// When it applies.
    pub params: ParamMatch,
    /// The safe value then.
    pub safe: Safe,
}

impl SignalSpec {
    /// The vendor's safe value under these checked parameters.
    pub fn safe_for(&self, params: &serde_json::Value) -> Safe {
        self.safe_when.iter().find(|rule| matches(&rule.params, params)).map_or(self.safe, |rule| rule.safe)
    }

    /// Whether the signal must be bound under these checked parameters.
    pub fn is_required(&self, params: &serde_json::Value) -> bool {
        !self.optional || self.required_when.as_ref().is_some_and(|wanted| matches(wanted, params))
    }
}

fn matches(wanted: &ParamMatch, params: &serde_json::Value) -> bool {
    wanted.iter().all(|(name, value)| params.get(name) == Some(value))
}

/// A connection to other components.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkSpec {
    /// Its name.
    pub name: Name,
    /// What belongs at its far end.
    #[serde(default)]
    pub doc: String,
    /// Whether it may be left out.
    #[serde(default)]
    pub optional: bool,
    /// Whether it takes a list of components.
    #[serde(default)]
    pub many: bool,
    /// The skills that the far end's description must have.
    #[serde(default)]
    pub skills: Vec<Name>,
}

/// Something that a component can be asked to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Skill {
    /// Its name.
    pub name: Name,
    /// What it does.
    #[serde(default)]
    pub doc: String,
    /// Its arguments.
    #[serde(default)]
    pub args: Vec<Field>,
}

/// Something that an operator can tell a component.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommandSpec {
    /// Its name.
    pub name: Name,
    /// What it does.
    #[serde(default)]
    pub doc: String,
    /// Its arguments.
    #[serde(default)]
    pub args: Vec<Field>,
    /// Whether it is a manual movement, which takes manual mode.
    #[serde(default)]
    pub jog: bool,
}

/// The formats of a package's saved state, each an id such as `std/cylinder/1`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateFormats {
    /// What `save` writes, and `restore` reads.
    pub writes: Name,
    /// What else `restore` reads.
    #[serde(default)]
    pub reads: Vec<Name>,
}

impl StateFormats {
    /// Whether state in `format` can be restored.
    pub fn can_read(&self, format: &Name) -> bool {
        self.writes == *format || self.reads.contains(format)
    }
}

/// A package's simulation model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ModelSpec {
    /// What the machine file sets under `model`.
    pub params: Vec<Field>,
    /// The ways in which the device can be broken.
    pub faults: Vec<FaultSpec>,
    /// What a person beside the machine could do to it, such as refilling it.
    pub commands: Vec<CommandSpec>,
}

/// One way in which a modelled device breaks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FaultSpec {
    /// Its name.
    pub name: Name,
    /// What goes wrong.
    #[serde(default)]
    pub doc: String,
}

/// Why a file is not a package. Each message continues a sentence that names the file.
#[derive(Debug, thiserror::Error)]
pub enum DescriptionError {
    /// It does not begin as WebAssembly does.
    #[error("is not a WebAssembly file")]
    NotWasm,
    /// It is cut short or garbled.
    #[error("is truncated or damaged at byte {0}; copy or build it again")]
    Damaged(usize),
    /// It is WebAssembly, but no component.
    #[error("is a core WebAssembly module, not a component; `imc build` turns one into a package")]
    CoreModule,
    /// It has no description section.
    #[error(
        "is a WebAssembly component without an imc description; build it for the world `imc:component` with `imc build`"
    )]
    Missing,
    /// Its description is of a later format.
    #[error("has description format {0}, and this imc reads up to {DESCRIPTION_FORMAT}; upgrade imc")]
    Newer(u32),
    /// Its description makes no sense.
    #[error("has a faulty description: {0}")]
    Invalid(String),
}

impl Description {
    /// Reads the description out of a package.
    pub fn of_package(wasm: &[u8]) -> Result<Self, DescriptionError> {
        if !wasm.starts_with(b"\0asm") {
            return Err(DescriptionError::NotWasm);
        }
        let mut depth = 0_usize;
        let mut found = None;
        for payload in Parser::new(0).parse_all(wasm) {
            match payload.map_err(|error| DescriptionError::Damaged(error.offset()))? {
                Payload::Version { encoding: Encoding::Module, .. } if depth == 0 => {
                    return Err(DescriptionError::CoreModule);
                }
                Payload::Version { .. } => depth += 1,
                Payload::End(_) => depth = depth.saturating_sub(1),
                Payload::CustomSection(section) if depth == 1 && section.name() == DESCRIPTION_SECTION => {
                    found = Some(section.data());
                }
                _ => {}
            }
        }
        Self::parse(found.ok_or(DescriptionError::Missing)?)
    }

    /// Reads a description from its JSON.
    pub fn parse(json: &[u8]) -> Result<Self, DescriptionError> {
        #[derive(Deserialize)]
        struct Head {
            format: u32,
        }
        let invalid = |error: serde_json::Error| DescriptionError::Invalid(error.to_string());
        let Head { format } = serde_json::from_slice(json).map_err(invalid)?;
        if format > DESCRIPTION_FORMAT {
            return Err(DescriptionError::Newer(format));
        }
        let description: Self = serde_json::from_slice(json).map_err(invalid)?;
        description.check().map_err(DescriptionError::Invalid)?;
        Ok(description)
    }

    fn check(&self) -> Result<(), String> {
        // Package names become paths in registries, and signal names parts of dotted names.
        if !self.name.split_once('/').is_some_and(|(vendor, name)| is_package_word(vendor) && is_package_word(name)) {
            return Err(format!(
                "the name {:?} is not `vendor/name` in lower-case letters, digits, `-` and `_`",
                self.name
            ));
        }
        for (at, signal) in self.signals.iter().enumerate() {
            if !is_package_word(&signal.name) {
                return Err(format!(
                    "the signal {:?} is not named in lower-case letters, digits, `-` and `_`",
                    signal.name
                ));
            }
            if self.signals[..at].iter().any(|earlier| earlier.name == signal.name) {
                return Err(format!("the signal `{}` is declared twice", signal.name));
            }
        }
        Ok(())
    }

    /// The first paragraph of the documentation, on one line.
    pub fn summary(&self) -> String {
        self.doc.lines().map(str::trim).take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// `std/relay 1.0.0`
    pub fn title(&self) -> String {
        format!("{} {}", self.name, self.version)
    }

    /// The declaration of a bound signal, which for `family.member` is the family's.
    pub fn signal(&self, bound: &str) -> Option<&SignalSpec> {
        let (name, many) = bound.split_once('.').map_or((bound, false), |(family, _)| (family, true));
        self.signals.iter().find(|signal| signal.name == name && signal.many == many)
    }
}
