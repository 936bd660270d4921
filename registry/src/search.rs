//! Finding packages by words and by skill.

use imc_contract::Name;
use semver::Version;
use serde::Serialize;

use crate::Registry;
use crate::error::{Error, Result};
use crate::location::is_package_name;

/// What to look for. A package must match all of it, in any case.
#[derive(Debug, Default)]
pub struct Query {
    /// Each is part of the name, the documentation or a skill.
    pub words: Vec<String>,
    /// Each is a whole skill.
    pub skills: Vec<String>,
}

/// The newest version of a package in one place, as that place describes it.
#[derive(Debug, Serialize)]
pub struct Found {
    /// `vendor/name`.
    pub name: Name,
    /// The newest release that is not yanked, or else the newest pre-release.
    pub version: Version,
    /// The first paragraph of its documentation.
    pub summary: String,
    /// What it can be asked to do.
    pub skills: Vec<Name>,
    /// A registry, or `bundled`.
    pub registry: String,
    /// The public key that is said to have signed it.
    pub key: Option<String>,
}

/// Searches the bundled catalog and `registries`. Matches by name come first. Whatever could not be
/// searched is returned beside the matches.
pub fn search(query: &Query, registries: &[Registry]) -> (Vec<Found>, Vec<Error>) {
    let mut all: Vec<(Found, String)> = imc_catalog::all()
        .iter()
        .map(|bundled| {
            let description = &bundled.package.description;
            let found = Found {
                name: description.name.clone(),
                version: description.version.clone(),
                summary: description.summary(),
                skills: description.skills.iter().map(|skill| skill.name.clone()).collect(),
                registry: "bundled".to_owned(),
                key: None,
            };
            (found, description.doc.clone())
        })
        .collect();
    let words: Vec<String> =
        query.words.iter().flat_map(|text| text.split_whitespace()).map(str::to_lowercase).collect();
    let mut failures = Vec::new();
    for registry in registries {
        // Public servers do not list their repositories, but answer for one that is named.
        let named: Vec<String> = words.iter().filter(|word| is_package_name(word)).cloned().collect();
        let names = registry.names().or_else(|error| {
            if named.is_empty() || matches!(error, Error::Unreachable { .. }) { Err(error) } else { Ok(named) }
        });
        let mut note = |error| failures.push(error);
        for name in names.map_err(&mut note).unwrap_or_default() {
            all.extend(newest(registry, &name).map_err(&mut note).unwrap_or_default());
        }
    }

    all.retain(|(found, doc)| {
        let text = format!("{} {} {doc} {}", found.name, found.summary, found.skills.join(" ")).to_lowercase();
        let offers = |wanted: &String| found.skills.iter().any(|skill| skill.eq_ignore_ascii_case(wanted));
        words.iter().all(|word| text.contains(word)) && query.skills.iter().all(offers)
    });
    let mut matches: Vec<Found> = all.into_iter().map(|(found, _)| found).collect();
    matches.sort_by_cached_key(|found| {
        (words.iter().filter(|word| !found.name.contains(*word)).count(), found.name.clone())
    });
    (matches, failures)
}

/// A package's entry and documentation; none if it has no version on offer, or is something else.
fn newest(registry: &Registry, name: &str) -> Result<Option<(Found, String)>> {
    let tags = registry.tags(name)?;
    let offered = tags.versions().into_iter().filter(|version| !tags.is_yanked(version));
    let Some(version) = offered.max_by_key(|version| (version.pre.is_empty(), version.clone())) else {
        return Ok(None);
    };
    let manifest = match registry.manifest(name, &version) {
        // A server may hold container images too.
        Ok(None) | Err(Error::Invalid { .. }) => return Ok(None),
        Ok(Some(manifest)) => manifest,
        Err(error) => return Err(error),
    };
    let found = Found {
        name: name.into(),
        version,
        summary: manifest.summary,
        skills: manifest.skills,
        registry: registry.location().to_string(),
        key: manifest.signed.map(|(key, _)| key),
    };
    Ok(Some((found, manifest.doc)))
}
