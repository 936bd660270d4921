//! `imc compose` and `imc verify`, as an integrator runs them.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

const CYLINDERS: &str = include_str!("../../../examples/pick-and-place/cylinders.csv");

struct Desk(TempDir);

impl Desk {
    fn with_parts(parts: &str) -> Self {
        let desk = Self(TempDir::new().unwrap());
        desk.write("parts.csv", parts);
        desk
    }

    fn write(&self, name: &str, text: &str) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Runs `imc`, which must exit with `status`. Returns its stdout and its stderr.
    fn imc(&self, status: i32, words: &str) -> (String, String) {
        let output =
            Command::new(env!("CARGO_BIN_EXE_imc")).args(words.split(' ')).current_dir(&self.0).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "imc {words}\n{out}{err}");
        (out, err)
    }

    fn json(&self, status: i32, words: &str) -> Value {
        serde_json::from_str(&self.imc(status, &format!("{words} --json")).0).unwrap()
    }

    /// Runs the machine in simulation, where the plant must see a part come from each tray.
    fn assert_picks(&self, trays: &[(u32, u32)]) {
        let steps = (1..).zip(trays).map(|(count, (x, y))| {
            format!("'order picker pick x={x} y={y} --wait', 'expect plant.picker == {{ delivered = {count}, last = [{x}, {y}] }}',")
        });
        self.write(
            "scenarios/trays.toml",
            &format!("format = 1\n[[scenario]]\nname = 'trays'\nsteps = [{}]", steps.collect::<String>()),
        );
        self.imc(0, "test machine.toml");
    }
}

#[test]
fn a_composed_machine_picks_from_every_tray() {
    let desk = Desk::with_parts(CYLINDERS);
    desk.imc(0, "compose --parts parts.csv --reach 1,1 3,2 4,6 0,5 -o machine.toml");
    desk.assert_picks(&[(1, 1), (3, 2), (4, 6), (0, 5)]);
}

#[test]
fn parts_may_name_their_package_and_have_fractional_strokes() {
    let desk = Desk::with_parts(
        "part;stroke;power;price;stock;package;acting\nshort;12,5;pneumatic;90;2;;single\nlong;40;electric;300;1;demo/cylinder@2;",
    );
    desk.imc(0, "compose --parts parts.csv --reach 52.5,12.5 40,0 -o machine.toml");
    assert!(desk.read("machine.toml").contains("use = \"demo/cylinder@2\""));
    desk.assert_picks(&[(525, 125), (400, 0)]);
}

#[test]
fn compose_reports_in_json_and_loses_no_file() {
    let desk = Desk::with_parts(CYLINDERS);
    let found = desk.json(0, "compose --parts parts.csv --positioning continuous --reach 0,0 1,1 1,2 3,3");
    assert_eq!(["layouts", "bills", "cheapest"].map(|key| found[key].as_u64()), [148, 52, 600].map(Some));
    assert!(desk.imc(1, "compose --parts parts.csv --reach 25,1").1.contains("no strokes in stock add up to x = 25"));
    desk.imc(2, "compose --parts parts.csv --reach 1");
    assert!(desk.imc(1, "compose --parts parts.csv --reach 1,1 -o parts.csv").1.contains("--force"));
    assert_eq!(desk.read("parts.csv"), CYLINDERS);
}

#[test]
fn a_violation_is_saved_and_rerun_until_it_is_mended() {
    let desk = Desk::with_parts(CYLINDERS);
    desk.imc(0, "compose --parts parts.csv --reach 1,1 -o machine.toml");
    let sound = desk.read("machine.toml");
    desk.write("machine.toml", &format!("{sound}[invariants.never-down]\nnever = ['v1.extended']"));
    assert!(desk.imc(1, "verify --save trace.json").0.contains("-> v1.extended on"));
    assert_eq!(desk.json(1, "verify --rerun trace.json")["violation"]["rule"], "invariant");
    desk.write("machine.toml", &sound);
    assert_eq!(desk.json(0, "verify --rerun trace.json")["exhaustive"], true);
    assert!(desk.imc(1, "verify --max-states 20 --exhaustive").0.contains("NOT exhaustive"));
}
