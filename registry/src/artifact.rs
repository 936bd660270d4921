//! A package as an OCI artifact in the CNCF Wasm layout: a manifest, a config and one layer.
//!
//! The signature and what a search needs are annotations of the manifest, so that any tool which
//! copies artifacts keeps them, and a search downloads no package.

use imc_contract::{Description, Digest, Name};
use oci_client::annotations::{
    ORG_OPENCONTAINERS_IMAGE_DESCRIPTION as SUMMARY, ORG_OPENCONTAINERS_IMAGE_TITLE as TITLE,
    ORG_OPENCONTAINERS_IMAGE_VERSION as VERSION,
};
use oci_client::manifest::{OCI_IMAGE_MEDIA_TYPE, OciImageManifest};
use serde_json::{Value, json};
use wasmparser::{Parser, Payload};

use crate::error::{Error, Result};
use crate::files::{self, LARGEST_PACKAGE};
use crate::key::{SecretKey, Statement};

const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";

/// The newest set of annotations that this release reads, and the one that it writes.
const KNOWN_FORMAT: u32 = 1;
const FORMAT: &str = "imc.format";
const KEY: &str = "imc.key";
const SIGNATURE: &str = "imc.signature";
const SKILLS: &str = "imc.skills";
const DOC: &str = "imc.doc";

/// Characters of documentation in an annotation. Servers limit the size of a manifest.
const LONGEST_DOC: usize = 4000;

/// The documents that go with a package. They follow from the package and the key alone.
pub(crate) struct Artifact {
    pub(crate) config: Vec<u8>,
    pub(crate) manifest: Vec<u8>,
}

/// What a manifest says about a package. None of it has been checked.
pub(crate) struct Manifest {
    pub(crate) digest: Digest,
    pub(crate) size: u64,
    /// The key and the signature.
    pub(crate) signed: Option<(String, String)>,
    pub(crate) summary: String,
    pub(crate) doc: String,
    pub(crate) skills: Vec<Name>,
}

impl Artifact {
    pub(crate) fn new(wasm: &[u8], description: &Description, key: &SecretKey) -> Self {
        let Description { name, version, .. } = description;
        let digest = Digest::of(wasm);
        let config = json!({
            // Readers expect a date. A fixed one lets a repeated publication give the same manifest.
            "created": "1970-01-01T00:00:00Z",
            "architecture": "wasm",
            "os": "wasip2",
            "layerDigests": [digest],
            "component": interfaces(wasm),
        });
        let config = config.to_string().into_bytes();
        let short = |text: &str| text.chars().take(LONGEST_DOC).collect::<String>();
        let skills: Vec<&str> = description.skills.iter().map(|skill| skill.name.as_str()).collect();
        let manifest = json!({
            "schemaVersion": 2,
            "mediaType": OCI_IMAGE_MEDIA_TYPE,
            "config": { "mediaType": CONFIG_TYPE, "digest": Digest::of(&config), "size": config.len() },
            "layers": [{
                "mediaType": LAYER_TYPE,
                "digest": digest,
                "size": wasm.len(),
                "annotations": { TITLE: format!("{}.wasm", name.replace('/', "-")) },
            }],
            "annotations": {
                FORMAT: KNOWN_FORMAT.to_string(),
                VERSION: version,
                SUMMARY: short(&description.summary()),
                DOC: short(&description.doc),
                SKILLS: skills.join(","),
                KEY: key.public().to_string(),
                SIGNATURE: key.sign(&Statement { name, version, digest }),
            },
        });
        Self { config, manifest: manifest.to_string().into_bytes() }
    }
}

/// The names that the outermost component imports and exports.
fn interfaces(wasm: &[u8]) -> Value {
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0_usize);
    for payload in Parser::new(0).parse_all(wasm).map_while(std::result::Result::ok) {
        match payload {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth = depth.saturating_sub(1),
            Payload::ComponentImportSection(section) if depth == 1 => {
                imports.extend(section.into_iter().flatten().map(|import| import.name.name));
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                exports.extend(section.into_iter().flatten().map(|export| export.name.name));
            }
            _ => {}
        }
    }
    json!({ "imports": imports, "exports": exports })
}

/// Whether bytes are a package's manifest. It is for the fuzzer.
pub fn is_manifest(bytes: &[u8]) -> bool {
    Manifest::parse("it", bytes).is_ok()
}

impl Manifest {
    /// Reads the manifest of the package called `what`.
    pub(crate) fn parse(what: &str, bytes: &[u8]) -> Result<Self> {
        let faulty = |problem: String| Error::invalid(what, format!("has a faulty OCI manifest: {problem}"));
        let manifest: OciImageManifest = serde_json::from_slice(bytes).map_err(|error| faulty(error.to_string()))?;
        let mut annotations = manifest.annotations.unwrap_or_default();
        if let Some(format) = annotations.get(FORMAT) {
            let format = format.parse().map_err(|_| faulty(format!("`{FORMAT}` is no number")))?;
            Error::unless_newer(what, format, KNOWN_FORMAT)?;
        }
        let layer = match manifest.layers.as_slice() {
            [layer] if layer.media_type == LAYER_TYPE => layer,
            _ => return Err(Error::invalid(what, format!("is not a package, which has one layer of {LAYER_TYPE}"))),
        };
        let size = u64::try_from(layer.size).map_err(|_| faulty("its size is negative".to_owned()))?;
        files::within(&what, size, LARGEST_PACKAGE)?;
        let mut take = |key| annotations.remove(key);
        let skills = take(SKILLS).unwrap_or_default();
        Ok(Self {
            digest: layer.digest.parse().map_err(faulty)?,
            size,
            signed: take(KEY).zip(take(SIGNATURE)),
            summary: take(SUMMARY).unwrap_or_default(),
            doc: take(DOC).unwrap_or_default(),
            skills: skills.split_terminator(',').map(Name::from).collect(),
        })
    }
}
