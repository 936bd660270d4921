//! A folder in the OCI image layout, where a manifest's reference name is `vendor/name:TAG`.
//!
//! Blobs are written first and `index.json` last, each by a rename, so a reader needs no lock and
//! never sees half a package. It uses no links and no odd file names, so that FAT will do.

use std::path::PathBuf;

use imc_contract::Digest;
use oci_client::annotations::ORG_OPENCONTAINERS_IMAGE_REF_NAME as REFERENCE;
use oci_client::manifest::{OCI_IMAGE_INDEX_MEDIA_TYPE, OCI_IMAGE_MEDIA_TYPE};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Store;
use crate::error::{Error, Result};
use crate::files::{self, LARGEST_DOCUMENT, LARGEST_PACKAGE};
use crate::notice::Meter;
use crate::trust::unaltered;

const MARKER: &str = "oci-layout";
const LAYOUT_VERSION: &str = "1.0.0";
const INDEX: &str = "index.json";
const LOCK: &str = ".lock";

pub(crate) struct Folder(pub(crate) PathBuf);

/// Loosely typed, so that whatever other tools have put there is written back as it was.
#[derive(Serialize, Deserialize)]
struct Index {
    manifests: Option<Vec<Value>>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

impl Index {
    /// The name, the tag and the entry of every named manifest.
    fn entries(&self) -> impl Iterator<Item = (&str, &str, &Value)> {
        self.manifests.iter().flatten().filter_map(|entry| {
            let (name, tag) = entry["annotations"][REFERENCE].as_str()?.rsplit_once(':')?;
            Some((name, tag, entry))
        })
    }

    fn find(&self, name: &str, tag: &str) -> Option<&Value> {
        self.entries().find(|entry| (entry.0, entry.1) == (name, tag)).map(|(.., entry)| entry)
    }
}

impl Folder {
    fn document<T: serde::de::DeserializeOwned>(&self, file: &str) -> Result<T> {
        let path = self.0.join(file);
        let Some(bytes) = files::read_optional(&path)? else {
            let cause = if self.0.is_dir() { format!("the folder has no {file}") } else { "no such folder".to_owned() };
            return Err(Error::Unreachable { registry: self.0.display().to_string(), cause });
        };
        serde_json::from_slice(&bytes).map_err(|error| Error::invalid(path.display(), format!("is damaged: {error}")))
    }

    fn index(&self) -> Result<Index> {
        let marker: Value = self.document(MARKER)?;
        let version = &marker["imageLayoutVersion"];
        if version != LAYOUT_VERSION {
            let problem = format!("has OCI layout version {version}, and this imc reads {LAYOUT_VERSION}");
            return Err(Error::invalid(self.0.display(), problem));
        }
        self.document(INDEX)
    }

    fn put_document(&self, file: &str, document: &impl Serialize) -> Result<()> {
        let path = self.0.join(file);
        let text = serde_json::to_string_pretty(document).map_err(|error| Error::invalid(path.display(), error))?;
        // An index too large to read back would lose every package.
        files::within(&path.display(), text.len() as u64 + 1, LARGEST_DOCUMENT)?;
        files::write(&path, (text + "\n").as_bytes(), |_| {})
    }

    fn blob_path(&self, digest: Digest) -> PathBuf {
        self.0.join("blobs/sha256").join(digest.hex())
    }
}

impl Store for Folder {
    fn names(&self) -> Result<Vec<String>> {
        Ok(self.index()?.entries().map(|(name, ..)| name.to_owned()).collect())
    }

    fn tags(&self, name: &str) -> Result<Vec<String>> {
        Ok(self.index()?.entries().filter(|entry| entry.0 == name).map(|(_, tag, _)| tag.to_owned()).collect())
    }

    fn manifest(&self, name: &str, tag: &str) -> Result<Option<Vec<u8>>> {
        let index = self.index()?;
        let Some(entry) = index.find(name, tag) else { return Ok(None) };
        let digest = entry["digest"].as_str().unwrap_or_default().parse::<Digest>();
        let digest =
            digest.map_err(|problem| Error::invalid(self.0.join(INDEX).display(), format!("is damaged: {problem}")))?;
        let bytes = files::read(&self.blob_path(digest), LARGEST_DOCUMENT, |_| {})?;
        unaltered(&bytes, digest).map_err(|reason| reason.of(format_args!("the manifest of {name} {tag}")))?;
        Ok(Some(bytes))
    }

    fn blob(&self, _: &str, digest: Digest, meter: &mut Meter) -> Result<Vec<u8>> {
        files::read(&self.blob_path(digest), LARGEST_PACKAGE, |done| meter.reached(done))
    }

    fn create(&self) -> Result<()> {
        let _alone = files::exclusive(&self.0.join(LOCK))?;
        if self.0.join(MARKER).exists() {
            return Ok(());
        }
        if self.0.join(INDEX).exists() {
            // Either a creation was cut short, or the file is somebody else's.
            let index = self.document::<Index>(INDEX).ok();
            if index.is_none_or(|index| !index.rest.contains_key("schemaVersion")) {
                return Err(Error::invalid(self.0.display(), "has an index.json that is not a registry's"));
            }
        } else {
            let empty = json!({ "schemaVersion": 2, "mediaType": OCI_IMAGE_INDEX_MEDIA_TYPE, "manifests": [] });
            self.put_document(INDEX, &empty)?;
        }
        self.put_document(MARKER, &json!({ "imageLayoutVersion": LAYOUT_VERSION }))
    }

    fn put_blob(&self, _: &str, bytes: &[u8], meter: &mut Meter) -> Result<()> {
        files::write(&self.blob_path(Digest::of(bytes)), bytes, |done| meter.reached(done))
    }

    fn put_manifest(&self, name: &str, tag: &str, bytes: &[u8]) -> Result<()> {
        let _alone = files::exclusive(&self.0.join(LOCK))?;
        let mut index = self.index()?;
        if index.find(name, tag).is_some() {
            return Ok(());
        }
        let digest = Digest::of(bytes);
        files::write(&self.blob_path(digest), bytes, |_| {})?;
        index.manifests.get_or_insert_default().push(json!({
            "mediaType": OCI_IMAGE_MEDIA_TYPE,
            "digest": digest,
            "size": bytes.len(),
            "annotations": { REFERENCE: format!("{name}:{tag}") },
        }));
        self.put_document(INDEX, &index)
    }

    fn first_writer_wins(&self) -> bool {
        true
    }
}
