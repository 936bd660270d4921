//! `imc login`

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, ensure};
use imc_registry::{Credentials, Server};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};

use crate::output;

/// Store a user name and password for a registry server, once it accepts them
///
/// Without this, imc uses what `docker login` stored. The password is asked for on a terminal and
/// is otherwise read from standard input. It is never an argument, which others could see.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc login https://registry.example.com --username ci < token.txt")]
pub(crate) struct Args {
    /// The server
    #[arg(value_name = "URL")]
    server: String,
    /// The user name; asked for if left out
    #[arg(short, long)]
    username: Option<String>,
    /// Read the password from standard input without a prompt
    #[arg(long, requires = "username")]
    password_stdin: bool,
    /// Forget the stored password instead
    #[arg(long, conflicts_with_all = ["username", "password_stdin"])]
    forget: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    // Not parsed by clap, which would echo a URL that has a password in it.
    let server: Server = args.server.parse().map_err(anyhow::Error::msg)?;
    if args.forget {
        let outcome = if imc_registry::logout(&server)? { "forgot the" } else { "there was no" };
        output::say(&format!("{outcome} password for {server}"));
        return Ok(());
    }
    let asking = io::stdin().is_terminal() && !args.password_stdin;
    let user = match args.username {
        Some(user) => user,
        None => {
            ensure!(asking, "give the user name with `--username`");
            line("User name: ")?
        }
    };
    let password = if asking { unseen(|| line("Password: "))? } else { line("")? };
    ensure!(!password.is_empty(), "the password is empty; type it, or pipe it to standard input");
    let file = imc_registry::login(&server, Credentials { user, password })?;
    output::say(&format!("logged in to {server}; the password is in {}, which only you can read", file.display()));
    Ok(())
}

fn line(prompt: &str) -> anyhow::Result<String> {
    io::stderr().write_all(prompt.as_bytes())?;
    let mut line = String::new();
    io::stdin().read_line(&mut line).context("cannot read standard input")?;
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

/// Runs `read` while the terminal echoes only the end of a line.
fn unseen(read: impl FnOnce() -> anyhow::Result<String>) -> anyhow::Result<String> {
    let before = tcgetattr(io::stdin())?;
    let mut quiet = before.clone();
    quiet.local_flags.remove(LocalFlags::ECHO);
    quiet.local_flags.insert(LocalFlags::ECHONL);
    tcsetattr(io::stdin(), SetArg::TCSANOW, &quiet)?;
    let text = read();
    tcsetattr(io::stdin(), SetArg::TCSANOW, &before)?;
    text
}
