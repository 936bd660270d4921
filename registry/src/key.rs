//! Ed25519 keys, and what a signature covers.

use std::fmt;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use imc_contract::Digest;
use semver::Version;

use crate::error::{Error, Result};
use crate::{Notice, Notify, files};

const PREFIX: &str = "ed25519:";
const BEGIN: &str = "-----BEGIN PRIVATE KEY-----";
const END: &str = "-----END PRIVATE KEY-----";

/// A vendor's signing key. Its file is unencrypted PKCS#8 in PEM, as OpenSSL writes it.
pub struct SecretKey(SigningKey);

/// What a machine file lists under `[trust]`, written `ed25519:BASE64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(VerifyingKey);

/// What a vendor vouches for.
pub(crate) struct Statement<'a> {
    pub(crate) name: &'a str,
    pub(crate) version: &'a Version,
    pub(crate) digest: Digest,
}

impl Statement<'_> {
    /// The first line keeps a signature from meaning anything else, in this release or a later one.
    fn message(&self) -> String {
        format!("imc-package-1\n{}\n{}\n{}\n", self.name, self.version, self.digest)
    }
}

impl SecretKey {
    /// Makes a key and stores it for its owner alone. An existing file is never replaced.
    pub fn create(path: &Path) -> Result<Self> {
        let mut secret_key = [0; 32];
        getrandom::fill(&mut secret_key).map_err(|error| Error::invalid("the system's random source", error))?;
        // Without the public half, which OpenSSL before 3.5 cannot read.
        let pem = KeypairBytes { secret_key, public_key: None }
            .to_pkcs8_pem(LineEnding::LF)
            .map_err(|error| Error::invalid("the new key cannot be encoded:", error))?;
        match files::create_secret(path, pem.as_bytes()) {
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::AlreadyExists && path.exists() => {
                Err(Error::invalid(path.display(), "exists already, and a key is never replaced; choose another name"))
            }
            written => written.map(|()| Self(SigningKey::from_bytes(&secret_key))),
        }
    }

    /// Reads a key file, and warns if others can read it too.
    pub fn load(path: &Path, notify: Notify) -> Result<Self> {
        let bytes = files::read(path, files::LARGEST_DOCUMENT, |_| {})?;
        let key = Self::parse(&bytes).map_err(|problem| Error::invalid(path.display(), problem))?;
        if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o077 != 0) {
            notify(&Notice::Warning(&format!("others can read the key {0}; run `chmod 600 {0}`", path.display())));
        }
        Ok(key)
    }

    /// Reads the content of a key file, however an editor or a secret store has wrapped its lines.
    /// An error continues a sentence that names the file, and never quotes it.
    pub fn parse(bytes: &[u8]) -> std::result::Result<Self, &'static str> {
        let text = imc_machine::decode_text(bytes).unwrap_or_default();
        let Some((_, rest)) = text.split_once(BEGIN) else {
            return Err(if text.contains("BEGIN ENCRYPTED PRIVATE KEY") {
                "is encrypted; decrypt it into a pipe, as in `--key <(openssl pkey -in FILE)`"
            } else if text.contains(PREFIX) || text.contains("BEGIN PUBLIC KEY") {
                "holds a public key; signing takes the secret one that `imc key new` wrote"
            } else {
                "is not a key file (Ed25519, PKCS#8, PEM); make one with `imc key new`"
            });
        };
        let (body, rest) = rest.split_once(END).ok_or("is cut short: its END line is missing")?;
        if rest.contains(BEGIN) {
            return Err("holds more than one key");
        }
        let der = BASE64_STANDARD.decode(body.split_whitespace().collect::<String>()).map_err(|_| "is damaged")?;
        SigningKey::from_pkcs8_der(&der).map(Self).map_err(|_| "is damaged, or holds another kind of key than Ed25519")
    }

    /// The half that integrators get.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    pub(crate) fn sign(&self, statement: &Statement<'_>) -> String {
        BASE64_STANDARD.encode(self.0.sign(statement.message().as_bytes()).to_bytes())
    }
}

impl PublicKey {
    pub(crate) fn signed(&self, statement: &Statement<'_>, signature: &str) -> bool {
        let signature = BASE64_STANDARD.decode(signature).ok().and_then(|bytes| Signature::from_slice(&bytes).ok());
        signature.is_some_and(|signature| self.0.verify_strict(statement.message().as_bytes(), &signature).is_ok())
    }
}

impl FromStr for PublicKey {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let bytes = text.trim().strip_prefix(PREFIX).and_then(|digits| BASE64_STANDARD.decode(digits).ok());
        bytes.and_then(|bytes| VerifyingKey::try_from(bytes.as_slice()).ok()).map(Self).ok_or_else(|| {
            format!("is not a public key: expected `{PREFIX}` and 44 characters, as `imc key show` prints")
        })
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}", BASE64_STANDARD.encode(self.0.as_bytes()))
    }
}
