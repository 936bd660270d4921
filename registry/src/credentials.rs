//! User names and passwords for servers: those that `imc login` stored, and else Docker's.

use std::collections::BTreeMap;
use std::env;
use std::path::{Path, PathBuf};

use docker_credential::DockerCredential;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::store::Remote;
use crate::{Server, files};

/// The newest format of the file that this release reads, and the one that it writes.
const FORMAT: u32 = 1;

/// What a server is told. It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    /// The user name.
    pub user: String,
    /// The password, or an access token.
    pub password: String,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    /// By `HOST` or `HOST:PORT`.
    servers: BTreeMap<String, Credentials>,
}

/// Stores credentials for their owner alone, once the server has accepted them. Returns the file.
pub fn login(server: &Server, credentials: Credentials) -> Result<PathBuf> {
    if !server.is_private() {
        return Err(Error::invalid(server, "is plain HTTP, which would show the password to the network; use https"));
    }
    Remote::new(server.clone(), Some(credentials.clone()))?.greet()?;
    edit(|servers| servers.insert(server.host.clone(), credentials)).map(|(path, _)| path)
}

/// Forgets what [`login`] stored, and says whether there was anything. Docker's files are left alone.
pub fn logout(server: &Server) -> Result<bool> {
    edit(|servers| servers.remove(&server.host)).map(|(_, removed)| removed.is_some())
}

/// The credentials to use for a server, if there are any and they would stay secret.
pub(crate) fn find(server: &Server) -> Result<Option<Credentials>> {
    if !server.is_private() {
        return Ok(None);
    }
    let own = path().map(|path| load(&path)).transpose()?.and_then(|mut stored| stored.servers.remove(&server.host));
    // Docker's helpers fail when they have nothing, and the registry may well need nothing.
    Ok(own.or_else(|| match docker_credential::get_credential(&server.host).ok()? {
        DockerCredential::UsernamePassword(user, password) => Some(Credentials { user, password }),
        DockerCredential::IdentityToken(_) => None,
    }))
}

fn path() -> Option<PathBuf> {
    let configured = env::var_os("XDG_CONFIG_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Some(configured.or_else(|| Some(env::home_dir()?.join(".config")))?.join("imc/credentials.json"))
}

fn load(path: &Path) -> Result<Stored> {
    #[derive(Deserialize)]
    struct Head {
        format: u32,
    }
    let Some(bytes) = files::read_optional(path)? else {
        return Ok(Stored { format: FORMAT, servers: BTreeMap::new() });
    };
    // The parser's own message could quote a password.
    let damaged = |error: serde_json::Error| {
        Error::invalid(path.display(), format!("is damaged at line {}; delete it and log in again", error.line()))
    };
    Error::unless_newer(path.display(), serde_json::from_slice::<Head>(&bytes).map_err(damaged)?.format, FORMAT)?;
    serde_json::from_slice(&bytes).map_err(damaged)
}

fn edit<T>(change: impl FnOnce(&mut BTreeMap<String, Credentials>) -> T) -> Result<(PathBuf, T)> {
    let path = path().ok_or_else(|| Error::invalid("this user", "has no home folder; set XDG_CONFIG_HOME"))?;
    let _alone = files::exclusive(&path.with_extension("lock"))?;
    let mut stored = load(&path)?;
    let outcome = change(&mut stored.servers);
    let json = serde_json::to_vec_pretty(&stored).map_err(|error| Error::invalid(path.display(), error))?;
    files::write_secret(&path, &json)?;
    Ok((path, outcome))
}
