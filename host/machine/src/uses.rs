//! What a component's `use` says.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use imc_contract::{Name, is_package_word};
use semver::VersionReq;

/// A package, as a machine file or a command names it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Use {
    /// `vendor/name@VERSION`. Without `@VERSION`, any version will do.
    Named {
        /// `vendor/name`.
        name: Name,
        /// The versions that will do. `1.2` means `^1.2`.
        requirement: VersionReq,
    },
    /// A `.wasm` file. In a machine file, a relative path starts at the file's folder.
    Path(PathBuf),
}

impl FromStr for Use {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.to_ascii_lowercase().ends_with(".wasm") {
            return Ok(Self::Path(text.into()));
        }
        let (name, versions) = text.split_once('@').unwrap_or((text, "*"));
        let name = name.trim_end();
        if !name.split_once('/').is_some_and(|(vendor, name)| is_package_word(vendor) && is_package_word(name)) {
            return Err("write `vendor/name@VERSION` in lower case, or the path of a .wasm file".into());
        }
        let requirement = versions.parse().map_err(|_| {
            format!("`{versions}` is no version; write one such as `1`, `1.2`, `=1.2.3` or `>=1.2, <3`")
        })?;
        Ok(Self::Named { name: name.into(), requirement })
    }
}

/// One spelling for each meaning, so that two that are equal print alike.
impl fmt::Display for Use {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named { name, requirement } if *requirement == VersionReq::STAR => name.fmt(f),
            Self::Named { name, requirement } => {
                write!(f, "{name}@{}", requirement.to_string().trim_start_matches('^'))
            }
            Self::Path(path) => path.display().fmt(f),
        }
    }
}
