//! How a package gets from its vendor to a machine, unchanged.
//!
//! A vendor signs a package with a [`SecretKey`] and publishes it to a [`Registry`], which is a
//! folder or an OCI server. A machine's [`Resolver`] finds it there and pins it in the lock file.
//! Every node then calls [`verify`] on the bytes that reach it, so no registry needs to be trusted.
//!
//! Whatever touches a registry blocks, and must not be called from asynchronous code.

mod artifact;
mod credentials;
mod error;
mod files;
mod key;
mod location;
mod lock;
mod notice;
mod registry;
mod resolver;
mod search;
mod store;
mod tags;
mod trust;

#[doc(hidden)]
pub use artifact::is_manifest;
pub use credentials::{Credentials, login, logout};
pub use error::{Error, Refusal};
pub use files::{LARGEST_PACKAGE, read_package, write_secret};
pub use key::{PublicKey, SecretKey};
pub use location::{Location, Server};
pub use lock::{Change, Lock, Pin};
pub use notice::{Notice, Notify};
pub use registry::{Published, Registry};
pub use resolver::{Resolved, Resolver};
pub use search::{Found, Query, search};
pub use trust::{Trust, verify};
