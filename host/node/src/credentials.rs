//! A machine's authority, and the certificates that it gives to nodes and watchers.
//!
//! ```text
//! authority.pem  authority.key  nodes/NAME.pem  nodes/NAME.key  watchers/NAME.pem  watchers/NAME.key  tokens
//! ```

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use imc_contract::Name;
use imc_machine::Node;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;

use crate::Error;
use crate::net::{NODE_SUBJECT, host};

/// The files with which one node proves who it is, and checks who others are.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// The certificate of the machine's authority.
    pub authority: PathBuf,
    /// The node's certificate.
    pub certificate: PathBuf,
    /// The node's private key.
    pub key: PathBuf,
    /// The hashes and roles of the machine's tokens.
    pub tokens: PathBuf,
}

impl Credentials {
    /// A node's files, if the folder has an authority.
    pub fn find(folder: &Path, node: &Name) -> Option<Self> {
        let (certificate, key) = pair(&folder.join("nodes"), node);
        let authority = pair(folder, "authority").0;
        authority.exists().then(|| Self { authority, certificate, key, tokens: folder.join("tokens") })
    }

    /// Checks what the other nodes will, since all that they can do about it is hang up.
    pub(crate) fn check(&self, address: &str) -> Result<(), Error> {
        let bad = |path: &Path, cause: &dyn std::fmt::Display| {
            Error::Certificate(format!("cannot use {}: {cause}; `imc certs` makes a node's files", path.display()))
        };
        let read = |path: &Path| CertificateDer::from_pem_file(path).map_err(|error| bad(path, &error));
        let certificate = read(&self.certificate)?;
        let key = PrivateKeyDer::from_pem_file(&self.key).map_err(|error| bad(&self.key, &error))?;
        #[allow(deprecated, reason = "zenoh has this provider, and one is enough")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        CertifiedKey::from_der(vec![certificate.clone()], key, &provider).map_err(|error| bad(&self.key, &error))?;

        let mut roots = rustls::RootCertStore::empty();
        roots.add(read(&self.authority)?).map_err(|error| bad(&self.authority, &error))?;
        let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build();
        let verifier = verifier.map_err(|error| bad(&self.authority, &error))?;
        let name = ServerName::try_from(host(address)).map_err(|error| bad(&self.certificate, &error))?;
        let verdict = verifier.verify_server_cert(&certificate, &[], &name, &[], UnixTime::now());
        verdict.map(drop).map_err(|error| bad(&self.certificate, &error))
    }
}

/// What signs a machine's certificates.
///
/// They do not expire: a controller may have no clock to trust, and a machine must not stop on a
/// date. To shut a key out, make a new authority.
pub struct Authority {
    folder: PathBuf,
    issuer: Issuer<'static, KeyPair>,
    made: Vec<PathBuf>,
}

impl Authority {
    /// Whether a folder has one.
    pub fn exists(folder: &Path) -> bool {
        pair(folder, "authority").0.exists()
    }

    /// Opens the authority in a folder, making one if there is none.
    pub fn open(folder: &Path, machine: &Name) -> Result<Self, Error> {
        let (certificate, key) = pair(folder, "authority");
        let mut made = Vec::new();
        if !Self::exists(folder) {
            let mut params = subject(&format!("imc authority of {machine}"), machine, Vec::new())?;
            params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
            params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
            let secret = KeyPair::generate().map_err(failed)?;
            made = save(folder, "authority", &params.self_signed(&secret).map_err(failed)?.pem(), &secret)?;
        }
        let read = |path: &Path| fs::read_to_string(path).map_err(Error::io(format!("read {}", path.display())));
        let (certificate, key) = (read(&certificate)?, read(&key)?);
        let issuer = KeyPair::from_pem(&key).and_then(|key| Issuer::from_ca_cert_pem(&certificate, key));
        let unreadable =
            |error| Error::Certificate(format!("cannot use the authority in {}: {error}", folder.display()));
        Ok(Self { folder: folder.to_owned(), issuer: issuer.map_err(unreadable)?, made })
    }

    /// The files that [`open`](Self::open) wrote, if it made the authority.
    pub fn made(&self) -> &[PathBuf] {
        &self.made
    }

    /// Gives a node a certificate for its addresses, unless it has one. Returns the files written.
    pub fn certify_node(&self, name: &Name, node: &Node) -> Result<Vec<PathBuf>, Error> {
        let addresses = || std::iter::once(&node.address).chain(&node.http);
        if Credentials::find(&self.folder, name).is_some_and(|it| addresses().all(|address| it.check(address).is_ok()))
        {
            return Ok(Vec::new());
        }
        let mut hosts: Vec<String> = addresses().map(|address| host(address).to_owned()).collect();
        hosts.extend(["localhost", "127.0.0.1"].map(str::to_owned));
        hosts.sort();
        hosts.dedup();
        let mut params = subject(NODE_SUBJECT, name, hosts)?;
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        self.sign("nodes", name, params)
    }

    /// Makes a certificate that can connect to a node and read what is published for watchers.
    /// Returns the files written.
    pub fn certify_watcher(&self, name: &str) -> Result<Vec<PathBuf>, Error> {
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)) {
            return Err(Error::Certificate(format!("`{name}` is no name for a watcher: use letters, digits, - and _")));
        }
        let mut params = subject("imc watcher", name, Vec::new())?;
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        self.sign("watchers", name, params)
    }

    fn sign(&self, kind: &str, name: &str, mut params: CertificateParams) -> Result<Vec<PathBuf>, Error> {
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        let secret = KeyPair::generate().map_err(failed)?;
        save(&self.folder.join(kind), name, &params.signed_by(&secret, &self.issuer).map_err(failed)?.pem(), &secret)
    }
}

fn subject(common_name: &str, unit: &str, hosts: Vec<String>) -> Result<CertificateParams, Error> {
    let mut params = CertificateParams::new(hosts).map_err(failed)?;
    // A controller with no battery for its clock wakes up in 1970.
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.distinguished_name.push(DnType::OrganizationalUnitName, unit);
    Ok(params)
}

fn pair(folder: &Path, name: &str) -> (PathBuf, PathBuf) {
    (folder.join(format!("{name}.pem")), folder.join(format!("{name}.key")))
}

fn save(folder: &Path, name: &str, certificate: &str, secret: &KeyPair) -> Result<Vec<PathBuf>, Error> {
    let (public, private) = pair(folder, name);
    fs::create_dir_all(folder).map_err(Error::io(format!("make {}", folder.display())))?;
    imc_registry::write_secret(&private, secret.serialize_pem().as_bytes())
        .map_err(|error| Error::Certificate(error.to_string()))?;
    fs::write(&public, certificate).map_err(Error::io(format!("write {}", public.display())))?;
    Ok(vec![public, private])
}

fn failed(error: rcgen::Error) -> Error {
    Error::Certificate(format!("cannot make a certificate: {error}"))
}
