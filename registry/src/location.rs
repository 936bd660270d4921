//! Where a registry is, as a person writes it.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use reqwest::Url;

/// A registry's place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    /// A folder in the OCI image layout.
    Folder(PathBuf),
    /// A server that speaks the OCI distribution API.
    Server(Server),
}

/// An OCI server, and the namespace in it under which packages are kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    pub(crate) tls: bool,
    pub(crate) loopback: bool,
    /// `HOST` or `HOST:PORT`.
    pub(crate) host: String,
    /// Empty, or ending in `/`.
    pub(crate) namespace: String,
}

impl Location {
    /// The same place, with a relative folder taken to start at `base`.
    pub(crate) fn relative_to(self, base: &Path) -> Self {
        match self {
            Self::Folder(folder) => Self::Folder(base.join(folder).components().collect()),
            server => server,
        }
    }
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let (first, rest) = text.split_once('/').unwrap_or((text, ""));
        let has_port = first.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let is_domain = !first.starts_with('.') && first.contains('.') && !rest.is_empty();
        if text.is_empty() {
            Err("a registry is a folder or a URL, and this is empty".to_owned())
        } else if text.contains("://") || has_port || (first.contains(':') && first.contains('@')) {
            text.parse().map(Self::Server)
        } else if is_domain {
            Err(format!("`{text}` could be a server or a folder; write `https://{text}` or `./{text}`"))
        } else {
            Ok(Self::Folder(text.into()))
        }
    }
}

impl FromStr for Server {
    type Err = String;

    /// Takes `https://`, `http://`, and `oci://` or no scheme, which mean TLS except on loopback.
    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.trim().split_once("://").unwrap_or(("oci", text.trim()));
        if rest.contains('@') {
            return Err("a registry's URL takes no user name or password; store them with `imc login`".to_owned());
        }
        let scheme = scheme.to_ascii_lowercase();
        if !["https", "http", "oci"].contains(&scheme.as_str()) {
            return Err(format!("`{text}` is no registry: a URL begins with https://, http:// or oci://"));
        }
        // A scheme that `Url` does not know has no default port, which it would drop.
        let url = Url::parse(&format!("oci://{rest}")).map_err(|error| format!("`{text}` is no URL: {error}"))?;
        let name = url.host_str().unwrap_or_default().to_ascii_lowercase();
        if name.is_empty() || Url::parse(&format!("https://{name}")).is_err() {
            return Err(format!("`{text}` is no URL: it names no host"));
        }
        let path = url.path().trim_matches('/');
        if url.query().or(url.fragment()).is_some() || !(path.is_empty() || path.split('/').all(is_path_word)) {
            return Err(format!("`{text}` is no registry: its path may have only a-z, 0-9, `.`, `-`, `_` and `/`"));
        }
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        let loopback = name == "localhost" || address.is_ok_and(|address| address.is_loopback());
        Ok(Self {
            tls: scheme == "https" || (scheme == "oci" && !loopback),
            loopback,
            host: url.port().map_or_else(|| name.clone(), |port| format!("{name}:{port}")),
            namespace: if path.is_empty() { String::new() } else { format!("{path}/") },
        })
    }
}

/// Whether `text` is `vendor/name`, and so is safe in a URL.
pub(crate) fn is_package_name(text: &str) -> bool {
    text.split_once('/').is_some_and(|(vendor, name)| is_path_word(vendor) && is_path_word(name))
}

fn is_path_word(word: &str) -> bool {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    word.starts_with(plain) && word.ends_with(plain) && word.chars().all(|c| plain(c) || "._-".contains(c))
}

impl Server {
    pub(crate) fn scheme(&self) -> &'static str {
        if self.tls { "https" } else { "http" }
    }

    /// Whether a password sent to it stays secret on the way.
    pub(crate) fn is_private(&self) -> bool {
        self.tls || self.loopback
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("{}://{}/{}", self.scheme(), self.host, self.namespace).trim_end_matches('/'))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Server(server) => server.fmt(f),
        }
    }
}
