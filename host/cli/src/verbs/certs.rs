//! `imc certs`

use std::path::Path;

use imc_hmi::{Role, Tokens};
use imc_node::Authority;
use serde_json::json;

use crate::client::certs_folder;
use crate::output::{self, Format};
use crate::project::{self, MachineArg};

/// Whose the first token is. The commands of `imc` use it unless `IMC_TOKEN` is set.
const FIRST_TOKEN: &str = "engineer";

/// Make the machine's authority, its nodes' certificates, and tokens
///
/// They go in `certs` beside the machine file, or in $IMC_CERTS. With no subcommand it makes what is
/// missing and keeps the rest, so run it again after adding a node or changing an address.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  imc certs\n  imc certs token line-panel --role operate\n  imc certs watcher historian"
)]
#[command(mut_arg("file", |arg| arg.global(true)), mut_arg("json", |arg| arg.global(true)))]
pub(crate) struct Args {
    #[command(subcommand)]
    what: Option<What>,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum What {
    /// Make a token for the HTTP API, and print it; it replaces one of the same name
    Token {
        /// Who it is for, as the history will show
        name: String,
        /// What it may do: view, operate or engineer
        #[arg(long)]
        role: Role,
    },
    /// End a token
    Revoke {
        /// Whose it is
        name: String,
    },
    /// List the tokens' names and roles
    Tokens,
    /// Make a certificate with which a zenoh client may watch, and do nothing else
    Watcher {
        /// A name for its files
        name: String,
    },
}

pub(crate) fn run(Args { what, machine, format }: Args) -> anyhow::Result<()> {
    let file = project::file(&machine)?;
    file.check()?;
    let folder = certs_folder(&machine);
    let tokens = Tokens::at(folder.join("tokens"));
    let spread = || format!("Copy {} to each node; none needs a restart.", folder.join("tokens").display());
    if what.is_some() {
        let missing = || format!("{} has no authority; run `imc certs` first", folder.display());
        anyhow::ensure!(Authority::exists(&folder), missing());
    }
    match what {
        None => {
            let authority = Authority::open(&folder, file.name())?;
            let mut written = authority.made().to_vec();
            for (name, node) in file.nodes() {
                written.extend(authority.certify_node(name, node)?);
            }
            if !authority.made().is_empty() {
                let secret = tokens.issue(FIRST_TOKEN, Role::Engineer)?;
                imc_registry::write_secret(&folder.join("token"), format!("{secret}\n").as_bytes())?;
                written.extend(["tokens", "token"].map(|name| folder.join(name)));
            }
            if file.insecure() {
                output::note("warning: the machine file says `insecure = true`, so nodes will not use these");
            }
            format.print(&json!({ "written": written }), || match &written[..] {
                [] => "every node has its certificate already".to_owned(),
                _ => format!("{}\n{}", wrote(&written), "Each node needs authority.pem, tokens and its own two files. Keep authority.key and token off them."),
            })
        }
        Some(What::Token { name, role }) => {
            let secret = tokens.issue(&name, role)?;
            output::note(&format!("This is the only time that the token is shown. {}", spread()));
            format.print(&json!({ "name": name, "role": role.to_string(), "token": secret }), || secret.clone())
        }
        Some(What::Revoke { name }) => {
            tokens.revoke(&name)?;
            format.print(&json!({ "revoked": name }), || format!("revoked `{name}`. {}", spread()))
        }
        Some(What::Tokens) => {
            let rows: Vec<_> = tokens.list()?.iter().map(|(name, role)| [name.to_string(), role.to_string()]).collect();
            let value: Vec<_> = rows.iter().map(|[name, role]| json!({ "name": name, "role": role })).collect();
            format.print(&value, || output::table(["name", "role"], rows))
        }
        Some(What::Watcher { name }) => {
            let written = Authority::open(&folder, file.name())?.certify_watcher(&name)?;
            format.print(&json!({ "written": written }), || wrote(&written))
        }
    }
}

fn wrote(files: &[impl AsRef<Path>]) -> String {
    files.iter().map(|file| format!("wrote {}", file.as_ref().display())).collect::<Vec<_>>().join("\n")
}
