//! Cargo cannot see by itself that a package was added to the embedded folder.

fn main() {
    println!("cargo::rerun-if-changed=packages");
}
