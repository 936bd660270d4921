//! What the tags of a package's repository say.
//!
//! Tags are only ever added, never moved or deleted, since many servers allow neither.
//!
//! | tag | meaning |
//! | --- | --- |
//! | `1.2.0` | the version is published |
//! | `yank-N_1.2.0`, `unyank-N_1.2.0` | the one with the highest `N` says whether it is yanked |
//! | `claim-ID_1.2.0` | a publisher means to write `1.2.0` |
//! | `unclaim-ID_1.2.0` | it has stood back |

use semver::Version;

/// The tags of one repository. Those that mean nothing here, such as `latest`, are passed over.
pub(crate) struct Tags(pub(crate) Vec<String>);

/// A tag that says something about a version.
pub(crate) fn mark(kind: &str, id: impl std::fmt::Display, version: &Version) -> String {
    format!("{kind}-{id}_{version}")
}

impl Tags {
    /// The published versions, oldest first.
    pub(crate) fn versions(&self) -> Vec<Version> {
        let mut versions: Vec<Version> = self.0.iter().filter_map(|tag| tag.parse().ok()).collect();
        versions.sort();
        versions.dedup();
        versions
    }

    pub(crate) fn is_yanked(&self, version: &Version) -> bool {
        self.last("yank", version) > self.last("unyank", version)
    }

    /// The tag that would turn a version from yanked to not, or the other way.
    pub(crate) fn toggle(&self, version: &Version) -> String {
        let next = self.last("yank", version).max(self.last("unyank", version)).saturating_add(1);
        mark(if self.is_yanked(version) { "unyank" } else { "yank" }, next, version)
    }

    /// The ids of the claims on a version that still stand.
    pub(crate) fn claims(&self, version: &Version) -> Vec<&str> {
        let withdrawn = self.ids("unclaim", version);
        self.ids("claim", version).into_iter().filter(|id| !withdrawn.contains(id)).collect()
    }

    fn last(&self, kind: &str, version: &Version) -> u64 {
        self.ids(kind, version).into_iter().filter_map(|id| id.parse().ok()).max().unwrap_or(0)
    }

    fn ids(&self, kind: &str, version: &Version) -> Vec<&str> {
        let suffix = format!("_{version}");
        self.0.iter().filter_map(|tag| tag.strip_prefix(kind)?.strip_prefix('-')?.strip_suffix(&suffix)).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_toggle_turns_its_own_version_and_no_other(
            tags in prop::collection::vec("((un)?(yank|claim)-[0-9a]{0,3}_)?1\\.[01]\\.0(-rc)?|\\PC{0,12}", 0..12),
        ) {
            let (mut tags, version, other) = (Tags(tags), Version::new(1, 0, 0), Version::new(1, 1, 0));
            let before = (tags.is_yanked(&version), tags.is_yanked(&other), tags.versions());
            tags.0.push(tags.toggle(&version));
            prop_assert_eq!((!tags.is_yanked(&version), tags.is_yanked(&other), tags.versions()), before);
        }
    }
}
