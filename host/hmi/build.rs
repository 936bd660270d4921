//! Rebuilds the crate when a file is added to the page, which `include_dir` alone does not notice.

fn main() {
    println!("cargo::rerun-if-changed=page");
}
