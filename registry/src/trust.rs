//! The one decision whether bytes may be run, made alike by the command and by every node.

use std::collections::BTreeMap;

use imc_contract::{Digest, Name};
use imc_machine::{Origin, Package};

use crate::error::{Error, Refusal, Result};
use crate::key::Statement;
use crate::{PublicKey, files};

/// The public keys that may sign each vendor's packages.
pub type Trust = BTreeMap<Name, Vec<String>>;

/// Checks that `wasm` is what `package` says, and that the package may be run.
pub fn verify(wasm: &[u8], package: &Package, trust: &Trust) -> Result<()> {
    let claimed = &package.description;
    let title = claimed.title();
    unaltered(wasm, package.digest).map_err(|reason| reason.of(&title))?;
    let actual = files::describe(&title, wasm)?;
    if actual != **claimed {
        return Err(Refusal::Misdescribed { actual: actual.title() }.of(title));
    }
    match &package.origin {
        Origin::Local => Ok(()),
        // Nodes are upgraded one at a time, so it may come from the catalog of another release.
        Origin::Bundled if is_standard(&claimed.name) => Ok(()),
        Origin::Bundled => Err(Refusal::Unsigned.of(title)),
        Origin::Signed { key, signature } => {
            let statement = Statement { name: &claimed.name, version: &claimed.version, digest: package.digest };
            vouched(&statement, key, signature, trust)
        }
    }
}

pub(crate) fn unaltered(bytes: &[u8], expected: Digest) -> std::result::Result<(), Refusal> {
    let actual = Digest::of(bytes);
    if actual == expected { Ok(()) } else { Err(Refusal::Altered { expected, actual }) }
}

/// Checks a signature, which takes only the digest: nothing untrusted needs to be downloaded.
pub(crate) fn vouched(statement: &Statement<'_>, key: &str, signature: &str, trust: &Trust) -> Result<()> {
    let refuse = |reason: Refusal| reason.of(format_args!("{} {}", statement.name, statement.version));
    let signer = key.parse::<PublicKey>().ok().filter(|signer| signer.signed(statement, signature));
    let signer = signer.ok_or_else(|| refuse(Refusal::BadSignature))?;
    let (vendor, key) = (Name::from(vendor(statement.name)), signer.to_string());
    let Some(trusted) = trust.get(&vendor).filter(|keys| !keys.is_empty()) else {
        return Err(refuse(Refusal::UnknownVendor { vendor, key }));
    };
    let trusted: Vec<_> = trusted.iter().map(|text| text.parse::<PublicKey>()).collect();
    if trusted.contains(&Ok(signer)) {
        return Ok(());
    }
    Err(match trusted.into_iter().find_map(std::result::Result::err) {
        Some(problem) => Error::invalid(format_args!("an entry for `{vendor}` under [trust]"), problem),
        None => refuse(Refusal::UntrustedKey { vendor, key }),
    })
}

fn is_standard(name: &str) -> bool {
    imc_catalog::VENDORS.contains(&vendor(name))
}

fn vendor(name: &str) -> &str {
    name.split_once('/').map_or(name, |(vendor, _)| vendor)
}
