//! Keeps `--help` complete, and `docs/commands.md` the same as it.

use std::fmt::Write;

use clap::{Arg, Command, CommandFactory};

use crate::Cli;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");
/// The page is generated from this heading on.
const HEADING: &str = "\n## Verbs\n";
/// The options that the part above it explains.
const COMMON: [&str; 3] = ["machine", "json", "help"];

fn verbs(parent: &Command) -> impl Iterator<Item = &Command> {
    parent.get_subcommands().filter(|verb| verb.get_name() != "help" && !verb.is_hide_set())
}

fn examples(verb: &Command) -> Vec<String> {
    let text = verb.get_after_help().map(ToString::to_string).unwrap_or_default();
    text.lines().skip_while(|line| !line.starts_with("Example")).skip(1).map(|line| line.trim().to_owned()).collect()
}

fn argument(arg: &Arg) -> String {
    let help = arg.get_long_help().or(arg.get_help()).map(ToString::to_string).unwrap_or_default();
    let takes_value = arg.get_action().takes_values();
    let default = arg.get_default_values().first().filter(|_| takes_value);
    let default = default.map(|value| format!(" (default: `{}`)", value.display())).unwrap_or_default();
    format!("| `{arg}` | {}{default} |\n", help.replace('\n', " ").replace('|', "\\|"))
}

fn section(page: &mut String, verb: &Command) -> std::fmt::Result {
    let about = verb.get_long_about().or(verb.get_about()).map(ToString::to_string).unwrap_or_default();
    let (summary, more) = about.split_once("\n\n").unwrap_or((&about, ""));
    writeln!(page, "\n### {}\n\n{}", verb.get_bin_name().unwrap_or_default(), format!("{summary}. {more}").trim())?;
    let is_own = |arg: &&Arg| !arg.is_hide_set() && arg.get_long().is_none_or(|long| !COMMON.contains(&long));
    let rows: String = verb.get_arguments().filter(is_own).map(argument).collect();
    if !rows.is_empty() {
        write!(page, "\n| argument | meaning |\n| --- | --- |\n{rows}")?;
    }
    let lines: String = examples(verb).iter().map(|line| format!("    {line}\n")).collect();
    if !lines.is_empty() {
        write!(page, "\n{lines}")?;
    }
    verbs(verb).try_for_each(|inner| section(page, inner))
}

#[test]
fn every_verb_has_an_example_that_parses() {
    Cli::command().debug_assert();
    for verb in verbs(&Cli::command()) {
        let start = format!("imc {}", verb.get_name());
        let own: Vec<_> =
            examples(verb).into_iter().filter_map(|line| Some(line[line.find(&start)?..].to_owned())).collect();
        assert!(!own.is_empty(), "`{start} --help` has no example");
        for line in own.iter().filter(|line| !line.contains(['"', '\''])) {
            let words = line.split_whitespace().take_while(|word| !matches!(*word, ">" | "<" | "|" | "&&" | "&" | "#"));
            if let Err(error) = Cli::command().try_get_matches_from(words) {
                panic!("`{line}`: {error}");
            }
        }
    }
}

#[test]
fn the_reference_says_what_help_does() {
    let mut cli = Cli::command();
    cli.build();
    let old = std::fs::read_to_string(PAGE).unwrap();
    let mut new = format!("{}{HEADING}", old.split_once(HEADING).unwrap().0);
    verbs(&cli).try_for_each(|verb| section(&mut new, verb)).unwrap();
    if std::env::var_os("IMC_BLESS").is_some() {
        return std::fs::write(PAGE, new).unwrap();
    }
    assert!(old == new, "docs/commands.md is out of date: run `IMC_BLESS=1 cargo test -p imc --bin imc reference`");
}
