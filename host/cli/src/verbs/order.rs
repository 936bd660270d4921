//! `imc order`

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use imc_contract::{Name, parse_duration};
use imc_replica::{Command, Order, OrderState, State};

use crate::client::{self, Target, wrong_usage};
use crate::output;

/// Place, change or cancel an order
#[derive(clap::Args)]
#[command(
    override_usage = "imc order [OPTIONS] <COMPONENT> <SKILL> [KEY=VALUE]...\n       \
                      imc order [OPTIONS] --change <ID> <KEY=VALUE>...\n       \
                      imc order [OPTIONS] --cancel <ID>",
    after_help = "Example:\n  imc order picker pick x=3 y=1 --wait\n  imc order --change can-7 colour=blue"
)]
pub(crate) struct Args {
    /// The component, its skill, and the arguments as KEY=VALUE
    #[arg(required_unless_present = "cancel")]
    words: Vec<String>,
    /// The order's id; the same id again places none, and reports on the first
    #[arg(long)]
    id: Option<Name>,
    /// Higher goes first
    #[arg(long, default_value_t = 0, allow_negative_numbers = true, value_name = "N")]
    priority: i32,
    /// Replace arguments of an open order
    #[arg(long, value_name = "ID", conflicts_with_all = ["id", "priority"])]
    change: Option<Name>,
    /// Cancel an open order
    #[arg(long, value_name = "ID", conflicts_with_all = ["id", "priority", "change", "words"])]
    cancel: Option<Name>,
    /// Wait for the order to end, through any failover; fail unless it is done
    #[arg(long)]
    wait: bool,
    /// Stop waiting after this long; the order stays open
    #[arg(long, requires = "wait", value_parser = parse_duration, value_name = "DURATION")]
    timeout: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (id, command) = command(&args);
    let client = args.target.connect()?;
    let accepted = client.command(&command).map_err(|error| match command {
        Command::Order { .. } if error.leaves_doubt() => {
            anyhow!("{error}\n  with `--id {id}`, trying again places it only once")
        }
        _ => error.into(),
    })?;
    let lost = || format!("{}, and it cannot be followed; `imc orders` shows it", accepted.text);
    let mut order = client.wait_for_order(&id, Some(Duration::ZERO)).with_context(lost)?;
    if !args.wait {
        let text = if order.state.is_open() { accepted.text.clone() } else { outcome(&order) };
        return args.target.format.print(&order, || text);
    }
    if order.state.is_open() {
        if let Some(state) = client.status().ok().map(|status| status.state).filter(|state| *state != State::Execute) {
            output::note(&format!("the machine is in `{state}`, so order {id} may have to wait for `imc start`"));
        }
        order = client.wait_for_order(&id, args.timeout).with_context(lost)?;
    }
    let wanted = order.state == OrderState::Done || (args.cancel.is_some() && order.state == OrderState::Cancelled);
    if wanted || args.target.format.json {
        args.target.format.print(&order, || outcome(&order))?;
    }
    if !wanted {
        bail!(outcome(&order));
    }
    Ok(())
}

fn command(args: &Args) -> (Name, Command) {
    if let Some(id) = &args.cancel {
        return (id.clone(), Command::CancelOrder { id: id.clone() });
    }
    if let Some(id) = &args.change {
        return (id.clone(), Command::ChangeOrder { id: id.clone(), args: client::arguments(&args.words) });
    }
    let [component, skill, rest @ ..] = &args.words[..] else { wrong_usage("an order needs a component and a skill") };
    if skill.contains('=') {
        wrong_usage("an order needs a component and a skill before its arguments");
    }
    let id = args.id.clone().unwrap_or_else(imc_hmi::order_id);
    let (component, skill) = (component.as_str().into(), skill.as_str().into());
    (id.clone(), Command::Order { id, component, skill, args: client::arguments(rest), priority: args.priority })
}

fn outcome(order: &Order) -> String {
    let Order { id, state, .. } = order;
    match (&order.reason, order.ended) {
        (Some(reason), _) => format!("order {id} is {state}: {reason}"),
        (None, Some(ended)) => format!("order {id} is {state} after {:.2} s", (ended - order.placed).as_secs_f64()),
        (None, None) => format!("order {id} is still {state}"),
    }
}
