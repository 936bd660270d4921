//! The examples are embedded, which cargo cannot see by itself.

fn main() {
    println!("cargo::rerun-if-changed=../../examples");
}
