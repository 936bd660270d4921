//! Reaches a running machine through the `http` addresses in its file.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use imc_contract::Json;
use imc_hmi::{Client, ClientError, ProblemKind};
use imc_machine::Definition;
use imc_node::Authority;
use imc_replica::Command;
use serde_json::{Map, Value};

use crate::files;
use crate::output::{self, Format};
use crate::project::{self, MachineArg};

/// The options of every verb that talks to a running machine.
#[derive(clap::Args)]
pub(crate) struct Target {
    #[command(flatten)]
    pub(crate) machine: MachineArg,
    #[command(flatten)]
    pub(crate) format: Format,
}

impl Target {
    pub(crate) fn connect(&self) -> anyhow::Result<Client> {
        connect(&self.machine)
    }

    /// Gives a command, and prints what came of it.
    pub(crate) fn give(&self, command: &Command) -> anyhow::Result<()> {
        let accepted = self.connect()?.command(command)?;
        self.format.print(&accepted, || accepted.text.clone())
    }

    /// Reads something, with a warning if it may be stale.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&Client) -> Result<T, ClientError>) -> anyhow::Result<T> {
        let client = self.connect()?;
        let value = read(&client)?;
        if !client.is_live() {
            output::note("warning: no node is in touch with a majority, so this may be out of date");
        }
        Ok(value)
    }
}

/// A client for the machine of a file. It looks for no package, and has not asked any node yet.
pub(crate) fn connect(machine: &MachineArg) -> anyhow::Result<Client> {
    let file = project::file(machine)?;
    let certs = certs_folder(machine);
    let authority = certs.join("authority.pem");
    let tls = !file.insecure() && authority.exists();
    let urls = imc_hmi::urls(file.nodes(), tls);
    if urls.is_empty() || file.name().is_empty() {
        file.check()?;
        bail!("no node in {} has an `http` address, so commands cannot reach the machine", machine.file.display());
    }
    let client = if tls {
        Client::secured(urls, &files::read(&authority)?, token(&certs)?.as_deref())
    } else {
        Client::new(urls)
    };
    Ok(client?.only_for(file.name()))
}

/// The address of a machine's page, if any node serves it.
pub(crate) fn operator_page(machine: &MachineArg, definition: &Definition) -> Option<String> {
    let tls = !definition.insecure && Authority::exists(&certs_folder(machine));
    imc_hmi::urls(&definition.nodes, tls).into_iter().next()
}

/// `$IMC_CERTS`, or else `certs` beside the machine file.
pub(crate) fn certs_folder(machine: &MachineArg) -> PathBuf {
    let named = std::env::var_os("IMC_CERTS").filter(|folder| !folder.is_empty());
    named.map_or_else(|| machine.file.with_file_name("certs"), PathBuf::from)
}

fn token(certs: &Path) -> anyhow::Result<Option<String>> {
    if let Some(token) = std::env::var("IMC_TOKEN").ok().filter(|token| !token.is_empty()) {
        return Ok(Some(token));
    }
    let path = certs.join("token");
    match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        read => (read.map_err(|error| error.to_string()))
            .and_then(|bytes| imc_machine::decode_text(&bytes))
            .map(Some)
            .map_err(|cause| anyhow!("cannot read {}: {cause}", path.display())),
    }
}

/// Adds what only the command line can advise to the failure of any verb.
pub(crate) fn explain(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref().and_then(ClientError::kind) {
        Some(ProblemKind::Unauthorized) => anyhow!("{error:#}\n  put a token in $IMC_TOKEN, or in certs/token"),
        _ => error,
    }
}

/// Reads `KEY=VALUE` words. The machine gives each value its declared type.
pub(crate) fn arguments(words: &[String]) -> Json {
    let mut table = Map::new();
    for word in words {
        let Some((key, text)) = word.split_once('=').filter(|(key, _)| !key.is_empty()) else {
            wrong_usage(&format!("{word:?} is not KEY=VALUE"));
        };
        // `007` and `1.10` stay text, which a field that takes text then gets as it was typed.
        let plain = text.parse().ok().filter(|value: &Value| {
            let spelling = value.to_string();
            (value.is_number() || value.is_boolean()) && spelling == text
        });
        if table.insert(key.to_owned(), plain.unwrap_or_else(|| text.into())).is_some() {
            wrong_usage(&format!("{key:?} is given twice"));
        }
    }
    Value::Object(table).into()
}

/// Arguments as they would be typed.
pub(crate) fn typed(args: &Json) -> String {
    let word = |(key, value): (&String, &Value)| match value {
        Value::String(text) => format!("{key}={text}"),
        other => format!("{key}={other}"),
    };
    args.to_value().as_object().into_iter().flatten().map(word).collect::<Vec<_>>().join(" ")
}

/// Ends the process as clap does, with status 2.
pub(crate) fn wrong_usage(problem: &str) -> ! {
    clap::Error::raw(
        clap::error::ErrorKind::InvalidValue,
        format!("{problem}\n\nFor more information, try '--help'.\n"),
    )
    .exit()
}

#[cfg(test)]
mod tests {
    use imc_hmi::Problem;

    use super::*;

    #[test]
    fn values_reach_the_machine_as_they_were_typed() {
        let words = ["x=3", "fast=true", "lot=007", "rev=1.10", "note=a=b", "empty="].map(String::from);
        let expected =
            serde_json::json!({"x": 3, "fast": true, "lot": "007", "rev": "1.10", "note": "a=b", "empty": ""});
        assert_eq!(arguments(&words).to_value(), expected);
    }

    #[test]
    fn a_missing_token_comes_with_advice_whatever_the_verb_added() {
        let refusal = |kind| anyhow!(ClientError::Refused(Problem { kind, error: "no".to_owned() })).context("lost");
        let advice = "lost: no\n  put a token in $IMC_TOKEN, or in certs/token";
        assert_eq!(format!("{:#}", explain(refusal(ProblemKind::Unauthorized))), advice);
        assert_eq!(format!("{:#}", explain(refusal(ProblemKind::Conflict))), "lost: no");
    }
}
