//! Each file in `bad/` sits beside the exact message that it must produce. `IMC_BLESS=1` rewrites the messages.

use std::fs;
use std::path::Path;

use crate::packages::{HEAD, errors, load};

#[test]
fn each_bad_file_gets_its_message() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/machine/bad");
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    assert!(!files.is_empty());
    for file in files {
        let Err(report) = load(fs::read(&file).unwrap()) else { panic!("{} loads", file.display()) };
        let (message, expected) = (format!("{report}\n"), file.with_extension("txt"));
        if std::env::var_os("IMC_BLESS").is_some() {
            fs::write(&expected, &message).unwrap();
        }
        assert!(fs::read_to_string(expected).unwrap() == message, "{} now gives:\n{message}", file.display());
    }
}

#[test]
fn a_flood_of_errors_is_cut_short_and_counted() {
    let components: String =
        (0..500).map(|n| format!("components.c{n} = {{ use = 'test/any', links.parent = 'x' }}\n")).collect();
    let report = load(format!("{HEAD}{components}")).unwrap_err();
    assert!(report.to_string().ends_with("200 errors, and 300 more that are not shown"));
}

#[test]
fn a_number_in_place_of_the_machine_table_is_not_taken_for_a_format() {
    assert_eq!(errors("machine = 5\nnodes.plc.address = '127.0.0.1:7441'"), ["`machine` cannot be 5"]);
}

#[test]
fn an_oversized_file_is_refused_unread() {
    assert_eq!(errors(vec![b'#'; (16 << 20) + 1]), ["machine.toml is larger than the limit of 16 MiB"]);
}

#[test]
fn another_format_gets_the_same_kind_of_message() {
    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Scenario {
        steps: Vec<u32>,
    }
    let document = |text: &str| imc_machine::Document::parse("s.toml", text.as_bytes()).unwrap();
    let good = document("\nsteps = [1,\n  2]");
    assert_eq!(good.read::<Scenario>().unwrap().steps, [1, 2]);
    let place = |report: imc_machine::Report| (report.problems()[0].line, report.problems()[0].column);
    assert_eq!(place(good.error(&["steps", "1"], "too late", "")), (Some(3), Some(3)));
    assert_eq!(place(document("\n\nstep = []").read::<Scenario>().unwrap_err()), (Some(3), Some(1)));
}
