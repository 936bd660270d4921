//! Scenario files, and running them. `docs/scenarios.md` is the reference for the format.

mod condition;
mod file;
mod path;
mod run;
mod step;
mod variant;
mod words;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use imc_machine::{Definition, MachineFile, Package, Report, Use, decode_text};
use imc_sandbox::Sandbox;
use serde::Serialize;

use self::file::{File, Script, rehearse};
use self::step::{Request, Step};
pub use self::variant::with_variant;
use crate::unknown;

const MACHINE_FILE: &str = "machine.toml";
const FOLDER: &str = "scenarios";

/// Finds a package and its bytes for the machine file at a path.
pub type Finder<'a> = dyn FnMut(&Path, &Use) -> Result<(Package, Arc<[u8]>), String> + 'a;

/// The scenarios of one machine, with all that they need loaded.
pub struct Suite {
    cases: Vec<Case>,
}

/// One scenario, with one combination of its `each`.
pub struct Case {
    path: PathBuf,
    file: Arc<File>,
    script: Script,
    sandbox: Sandbox,
    machine: Arc<Definition>,
    /// What its `apply` and `swap` steps name.
    applied: BTreeMap<String, Arc<Definition>>,
    swapped: BTreeMap<String, Package>,
}

/// What came of one run of a [`Case`].
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// The scenario file.
    pub file: PathBuf,
    /// The scenario's name, with the values of its `each`.
    pub name: String,
    /// The seed that repeats it.
    pub seed: u64,
    /// The virtual time that it took.
    pub seconds: f64,
    /// What its `show` steps printed.
    pub shown: Vec<String>,
    /// Why it failed, with the line.
    pub failure: Option<String>,
    /// What happened: all of it if that was asked for, or else what led up to a failure.
    pub trace: String,
}

/// Checks the text of a scenario file as far as that can be done without its machine, and gives its cases' names.
pub fn check_scenarios(path: &str, bytes: &[u8]) -> Result<Vec<String>, Report> {
    Ok(File::parse(path, bytes)?.scripts.into_iter().map(|script| script.name).collect())
}

impl Suite {
    /// Loads the scenarios of a machine file or its folder, or one scenario file. With `only`, just
    /// the cases whose name contains it.
    pub fn load(target: &Path, only: Option<&str>, find: &mut Finder<'_>) -> Result<Self, String> {
        let (machine, paths) = locate(target)?;
        let mut loader = Loader { find, sandbox: Sandbox::new(), machines: BTreeMap::new() };
        let (mut files, mut errors) = (Vec::new(), Vec::new());
        for path in paths {
            match File::parse(&path.display().to_string(), &read(&path)?) {
                Ok(file) => files.push((path, Arc::new(file))),
                Err(report) => errors.push(report),
            }
        }
        if !errors.is_empty() {
            return Err(errors.into_iter().collect::<Report>().to_string());
        }
        let mut cases = Vec::new();
        for (path, file) in &files {
            for script in file.scripts.iter().filter(|script| only.is_none_or(|part| script.name.contains(part))) {
                cases.push(loader.case(&machine, path, file, script)?);
            }
        }
        match only {
            _ if !cases.is_empty() => Ok(Self { cases }),
            Some(part) => Err(format!("no scenario has `{part}` in its name")),
            None => Err(format!("{} has no scenarios: write them in {FOLDER}/NAME.toml beside it", machine.display())),
        }
    }

    /// Every run of every case, with its seed. `runs` overrides the scenarios' own counts.
    pub fn runs(&self, first_seed: u64, runs: Option<u32>) -> impl Iterator<Item = (&Case, u64)> + Send {
        self.cases.iter().flat_map(move |case| {
            (0..runs.unwrap_or(case.script.runs)).map(move |run| (case, first_seed.wrapping_add(run.into())))
        })
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

fn beside(file: &Path, name: &str) -> PathBuf {
    let folder = file.parent().unwrap_or(Path::new(""));
    match (name.strip_prefix("../"), folder.file_name()) {
        (Some(name), Some(_)) if !folder.is_symlink() => folder.with_file_name(name),
        _ => folder.join(name),
    }
}

/// The machine file and the scenario files that a target stands for.
fn locate(target: &Path) -> Result<(PathBuf, Vec<PathBuf>), String> {
    let machine = if target.is_dir() { target.join(MACHINE_FILE) } else { target.to_owned() };
    if target.is_dir() && target.ends_with(FOLDER) && !machine.exists() {
        return locate(&target.with_file_name(MACHINE_FILE));
    }
    let text = decode_text(&read(&machine)?).unwrap_or_default();
    if text.lines().any(|line| line.trim_start().starts_with("[[") && line.contains("scenario")) {
        return Ok((beside(target, &format!("../{MACHINE_FILE}")), vec![machine]));
    }
    let entries = fs::read_dir(beside(&machine, FOLDER)).into_iter().flatten().flatten();
    let is_scenario = |path: &PathBuf| {
        let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !hidden && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    };
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(is_scenario).collect();
    paths.sort();
    Ok((machine, paths))
}

struct Loader<'a, 'f> {
    find: &'a mut Finder<'f>,
    sandbox: Sandbox,
    /// By path and text.
    machines: BTreeMap<(PathBuf, Vec<u8>), Arc<Definition>>,
}

impl Loader<'_, '_> {
    fn case(&mut self, machine: &Path, path: &Path, file: &Arc<File>, script: &Script) -> Result<Case, String> {
        let machine = file.machine.as_ref().map_or_else(|| machine.to_owned(), |name| beside(path, name));
        let mut case = Case {
            path: path.to_owned(),
            file: file.clone(),
            script: script.clone(),
            sandbox: self.sandbox.clone(),
            machine: self.machine(&machine, file, script.variant.as_deref())?,
            applied: BTreeMap::new(),
            swapped: BTreeMap::new(),
        };
        let mut known = Vec::new();
        for (at, line) in script.steps.iter().enumerate() {
            let located = |problem: String| case_error(file, script, at, &problem);
            match rehearse(line, &known)? {
                Step::Let(name, _) => known.push(name),
                Step::Ask(Request::Swap { uses, .. }) | Step::Refused(Request::Swap { uses, .. }) => {
                    case.swapped.insert(uses.to_string(), self.package(&machine, &uses).map_err(located)?);
                }
                Step::Ask(Request::Apply { target, .. }) | Step::Refused(Request::Apply { target, .. }) => {
                    let definition = match beside(path, &target) {
                        _ if file.variants.contains_key(&target) => self.machine(&machine, file, Some(&target))?,
                        other if other.is_file() => self.machine(&other, file, None)?,
                        _ => {
                            return Err(located(unknown("variant or file", &target, file.variants.keys())));
                        }
                    };
                    case.applied.insert(target, definition);
                }
                _ => {}
            }
        }
        Ok(case)
    }

    fn package(&mut self, machine: &Path, uses: &Use) -> Result<Package, String> {
        let (package, wasm) = (self.find)(machine, uses)?;
        self.sandbox.load(&wasm).map_err(|error| format!("`{uses}` {error}"))?;
        Ok(package)
    }

    fn machine(&mut self, path: &Path, file: &File, variant: Option<&str>) -> Result<Arc<Definition>, String> {
        let (mut bytes, mut title) = (read(path)?, path.display().to_string());
        if let Some((name, changes)) = variant.and_then(|name| file.variants.get_key_value(name)) {
            // The file's own errors come first, with their true lines.
            self.machine(path, file, None)?;
            let located = |problem: String| file.document.error(&["variants", name], &problem, "").to_string();
            bytes = variant::apply(&decode_text(&bytes)?, changes).map_err(located)?.into_bytes();
            title += &format!(" with the variant `{name}`");
        }
        let key = (path.to_owned(), bytes);
        if let Some(definition) = self.machines.get(&key) {
            return Ok(definition.clone());
        }
        let resolved =
            MachineFile::parse(&title, &key.1).and_then(|it| it.resolve(&mut |uses| self.package(path, uses)));
        let mut definition = resolved.map_err(|report| report.to_string())?;
        definition.anchor_folders(path);
        Ok(self.machines.entry(key).or_insert(Arc::new(definition)).clone())
    }
}

fn case_error(file: &File, script: &Script, step: usize, problem: &str) -> String {
    file.error(script.number, &["steps".to_owned(), step.to_string()], problem).to_string()
}
