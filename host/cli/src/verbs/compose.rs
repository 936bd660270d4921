//! `imc compose`

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use imc_compose::{Amount, Bill, Composition, Extent, Item, Part, Point, Positioning, Power, Request, Supply};

use crate::files;
use crate::output::{self, Format, count};

/// Find the manipulators that a parts list can build
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc compose --parts cylinders.csv --reach 1,1 3,2 --power same -o machine.toml")]
pub(crate) struct Args {
    /// A spreadsheet export with the columns part, stroke, power, price and stock
    #[arg(long, value_name = "FILE")]
    parts: PathBuf,
    /// The trays, from the slide at 0,0, in the unit of the strokes
    #[arg(long, value_name = "X,Y", required = true, num_args = 1.., value_delimiter = ' ')]
    reach: Vec<Point>,
    /// How a line reaches a position
    #[arg(long, value_enum, default_value_t)]
    positioning: Stops,
    /// Only manipulators that cost less than this
    #[arg(long, value_name = "PRICE")]
    under: Option<Amount>,
    /// Only cylinders with this power; `same` for any one kind
    #[arg(long, value_enum)]
    power: Option<Powered>,
    /// Leave these parts out
    #[arg(long, value_name = "PART", num_args = 1.., value_delimiter = ',', alias = "exclude")]
    without: Vec<String>,
    /// How many of the cheapest to list
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    top: u16,
    /// Write one manipulator as a machine file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The row to write
    #[arg(long, value_name = "N", default_value_t = 1, requires = "output", value_parser = clap::value_parser!(u16).range(1..))]
    choose: u16,
    /// Write over a file that exists
    #[arg(long, requires = "output")]
    force: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Stops {
    /// Each cylinder is fully in or fully out
    #[default]
    EndStops,
    /// Cylinders stop anywhere
    Continuous,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Powered {
    Pneumatic,
    Electric,
    Hydraulic,
    Same,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let path = args.parts.display().to_string();
    let parts = imc_compose::read_parts(&path, &files::read(&args.parts)?).map_err(|why| anyhow!(why))?;
    let found = imc_compose::compose(&parts, &args.request()).map_err(|why| anyhow!(why))?;
    if found.cheapest.is_some() || args.format.json {
        args.format.print(&found, || describe(&found))?;
    }
    match (found.cheapest, found.extent, &args.output) {
        (None, Extent::Incomplete(price), _) => {
            bail!(
                "the search stopped at its limit with no manipulator; none costs {price} or less. Try fewer parts or trays"
            )
        }
        (None, ..) => bail!("no manipulator can be built:\n  {}", found.missing.join("\n  ")),
        (.., Some(file)) => {
            let listed = found.manipulators.len();
            let bill = found.manipulators.get(usize::from(args.choose) - 1);
            write(
                &args,
                &parts,
                bill.with_context(|| format!("there is no row {}; the last is {listed}", args.choose))?,
                file,
            )
        }
        _ => Ok(()),
    }
}

impl Args {
    fn request(&self) -> Request {
        Request {
            points: self.reach.clone(),
            positioning: match self.positioning {
                Stops::EndStops => Positioning::EndStops,
                Stops::Continuous => Positioning::Continuous,
            },
            under: self.under,
            supply: match self.power {
                None => Supply::Any,
                Some(Powered::Pneumatic) => Supply::Only(Power::Pneumatic),
                Some(Powered::Electric) => Supply::Only(Power::Electric),
                Some(Powered::Hydraulic) => Supply::Only(Power::Hydraulic),
                Some(Powered::Same) => Supply::Same,
            },
            without: self.without.clone(),
            listed: self.top.max(self.choose).into(),
        }
    }
}

fn write(args: &Args, parts: &[Part], bill: &Bill, file: &Path) -> anyhow::Result<()> {
    let text = imc_compose::machine_file(parts, bill, &args.reach).map_err(|why| anyhow!(why))?;
    let would_lose = fs::metadata(file).is_ok_and(|old| old.is_file() && old.len() > 0)
        && fs::read(file).ok() != Some(text.clone().into());
    ensure!(args.force || !would_lose, "{} exists; name another file, or add --force", file.display());
    files::write(file, text.as_bytes())?;
    output::note(&format!("Wrote row {0} to {1}. Try: imc run --sim -m {1}", args.choose, file.display()));
    let missed = Vec::from_iter(imc_compose::unreached(bill, &args.reach).iter().map(Point::to_string));
    if !missed.is_empty() {
        output::note(&format!(
            "warning: std/cylinder stops only at its ends, so this machine cannot pick at {}",
            missed.join(" ")
        ));
    }
    Ok(())
}

fn describe(found: &Composition) -> String {
    let line = |items: &[Item]| {
        let item = |item: &Item| format!("{} x {} ({})", item.quantity, item.part, item.stroke);
        if items.is_empty() { "-".to_owned() } else { items.iter().map(item).collect::<Vec<_>>().join(", ") }
    };
    let row = |(number, bill): (usize, &Bill)| {
        let mut powers: Vec<Power> = bill.horizontal.iter().chain(&bill.vertical).map(|item| item.power).collect();
        powers.dedup();
        let power = if let [only] = powers[..] { only.to_string() } else { "mixed".to_owned() };
        [
            number.to_string(),
            bill.price.to_string(),
            line(&bill.horizontal),
            line(&bill.vertical),
            power,
            bill.layouts.to_string(),
        ]
    };
    let table = output::table(
        ["row", "price", "horizontal", "vertical", "power", "layouts"],
        (1..).zip(&found.manipulators).map(row),
    );
    let counts = format!("{}, {}", count(found.bills, "bill"), count(found.layouts, "layout"));
    let summary = match found.extent {
        Extent::All => format!("{counts}."),
        Extent::Cheapest(price) => {
            format!("{counts} up to a price of {price}. Counting stopped at its limit there; dearer ones may exist.")
        }
        Extent::Incomplete(price) => {
            format!("The search stopped at its limit, so this may not be the cheapest. None costs {price} or less.")
        }
    };
    format!("{table}\n\n{summary}")
}
