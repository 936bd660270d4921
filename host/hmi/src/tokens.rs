//! Who may use the API, and for what.
//!
//! A token is 256 random bits. The file keeps only its digest, so reading the file gives no access.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use imc_contract::{Digest, Name};
use serde::Serialize;

const HEADER: &str = "imc-tokens";
const FORMAT: &str = "1";
const LONGEST_NAME: usize = 64;

/// What the holder of a token may do. Each role may do all that the ones before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// Watch.
    View,
    /// Start, stop, order, jog and acknowledge.
    Operate,
    /// Force, move, change the machine, and take recordings and backups.
    Engineer,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::View => "view",
            Self::Operate => "operate",
            Self::Engineer => "engineer",
        })
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Self::View, Self::Operate, Self::Engineer]
            .into_iter()
            .find(|role| role.to_string() == text)
            .ok_or_else(|| "a role is one of: view, operate, engineer".to_owned())
    }
}

/// Why the tokens could not be read or changed. It never quotes the file.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", .path.display())]
pub struct TokenError {
    path: PathBuf,
    cause: String,
}

/// A machine's list of tokens. It is read at each use, so a change needs no restart.
#[derive(Clone, Debug)]
pub struct Tokens {
    path: PathBuf,
}

#[derive(Debug, PartialEq)]
struct Entry {
    digest: Digest,
    role: Role,
    name: Name,
}

impl Tokens {
    /// The list in this file, which is empty if there is no such file.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// Makes a token and returns it. A token that `name` had before stops working.
    pub fn issue(&self, name: &str, role: Role) -> Result<String, TokenError> {
        if !is_person(name) {
            let rule = format!("use up to {LONGEST_NAME} letters, digits, `.`, `-` and `_`");
            return Err(self.error(format!("{name:?} cannot be the name of a token; {rule}")));
        }
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(|error| self.error(error))?;
        let secret = format!("imc_{}", hex::encode(random));
        let mut entries = self.read()?;
        entries.retain(|entry| entry.name != name);
        entries.push(Entry { digest: Digest::of(secret.as_bytes()), role, name: name.into() });
        self.write(&entries).map(|()| secret)
    }

    /// Ends the token of `name`.
    pub fn revoke(&self, name: &str) -> Result<(), TokenError> {
        let (revoked, kept): (Vec<_>, Vec<_>) = self.read()?.into_iter().partition(|entry| entry.name == name);
        if revoked.is_empty() {
            let names = imc_contract::choices(kept.iter().map(|entry| &entry.name));
            return Err(self.error(format!("there is no token named `{name}`; the tokens are: {names}")));
        }
        self.write(&kept)
    }

    /// The name and the role of each token.
    pub fn list(&self) -> Result<Vec<(Name, Role)>, TokenError> {
        Ok(self.read()?.into_iter().map(|entry| (entry.name, entry.role)).collect())
    }

    /// Whose token this is. Digests are compared, so the time taken tells nothing about a secret.
    pub(crate) fn holder(&self, secret: &str) -> Result<Option<(Name, Role)>, TokenError> {
        let digest = Digest::of(secret.as_bytes());
        Ok(self.read()?.into_iter().find(|entry| entry.digest == digest).map(|entry| (entry.name, entry.role)))
    }

    fn read(&self) -> Result<Vec<Entry>, TokenError> {
        match std::fs::read(&self.path) {
            Ok(bytes) => imc_machine::decode_text(&bytes).and_then(|text| parse(&text)),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
            Err(error) => Err(error.to_string()),
        }
        .map_err(|cause| self.error(cause))
    }

    fn write(&self, entries: &[Entry]) -> Result<(), TokenError> {
        let lines: String =
            entries.iter().map(|Entry { digest, role, name }| format!("{digest} {role} {name}\n")).collect();
        imc_registry::write_secret(&self.path, format!("{HEADER} {FORMAT}\n{lines}").as_bytes())
            .map_err(|error| self.error(error))
    }

    fn error(&self, cause: impl ToString) -> TokenError {
        TokenError { path: self.path.clone(), cause: cause.to_string() }
    }
}

/// Whether `name` can stand in the history as who gave a command.
pub(crate) fn is_person(name: &str) -> bool {
    (1..=LONGEST_NAME).contains(&name.chars().count()) && name.chars().all(|c| c.is_alphanumeric() || ".-_".contains(c))
}

fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let mut entries = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let words: Vec<&str> = line.split('#').next().unwrap_or_default().split_whitespace().collect();
        let wrong = || format!("line {number} is not `DIGEST ROLE NAME`; `imc certs` writes this file");
        match words[..] {
            [] | [HEADER, FORMAT] => {}
            [HEADER, _] => return Err(format!("its format is newer than {FORMAT}; upgrade imc")),
            [digest, role, name] if is_person(name) => entries.push(Entry {
                digest: digest.parse().map_err(|_| wrong())?,
                role: role.parse().map_err(|_| wrong())?,
                name: name.into(),
            }),
            _ => return Err(wrong()),
        }
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_token_works_until_it_is_revoked_or_replaced_and_is_not_stored() {
        let folder = tempfile::tempdir().unwrap();
        let tokens = Tokens::at(folder.path().join("tokens"));
        let first = tokens.issue("night-shift", Role::View).unwrap();
        assert_eq!(tokens.holder(&first).unwrap(), Some(("night-shift".into(), Role::View)));
        let second = tokens.issue("night-shift", Role::Operate).unwrap();
        assert_eq!(tokens.holder(&first).unwrap(), None);
        assert_eq!(tokens.list().unwrap(), [("night-shift".into(), Role::Operate)]);
        assert!(!std::fs::read_to_string(&tokens.path).unwrap().contains(&second[4..]));
        assert_eq!(std::fs::metadata(&tokens.path).unwrap().permissions().mode() & 0o777, 0o600);
        tokens.revoke("night-shift").unwrap();
        assert_eq!(tokens.holder(&second).unwrap(), None);
        assert!(tokens.revoke("night-shift").unwrap_err().to_string().contains("no token named"));
    }

    #[test]
    fn a_bad_line_is_named_and_not_quoted() {
        let error = parse("imc-tokens 1\r\n# a comment\r\nimc_0123 view panel\r\n").unwrap_err();
        assert!(error.contains("line 3") && !error.contains("imc_0123"), "{error}");
        assert!(parse("imc-tokens 2\n").unwrap_err().contains("upgrade"));
    }

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn no_text_without_a_digest_grants_anything(text in "(imc-tokens|sha256:|view|engineer|[0-9a-f]{1,9} |[ \n#é]){0,30}") {
            assert!(parse(&text).unwrap_or_default().is_empty());
        }
    }
}
