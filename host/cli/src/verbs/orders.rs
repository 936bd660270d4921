//! `imc orders`

use imc_replica::Order;

use crate::client::{self, Target};
use crate::output;

/// How many finished orders the table shows without `--all`.
const RECENT: usize = 20;

/// List the open orders and the last finished ones
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc orders --open")]
pub(crate) struct Args {
    /// Only those that have not ended
    #[arg(long, conflicts_with = "all")]
    open: bool,
    /// Every order that the machine remembers, as `--json` always has
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut orders = args.target.read(imc_hmi::Client::orders)?;
    orders.retain(|order| !args.open || order.state.is_open());
    args.target.format.print(&orders, || {
        let first = if args.all { 0 } else { orders.len().saturating_sub(RECENT) };
        let shown = orders.iter().enumerate().filter(|(at, order)| *at >= first || order.state.is_open());
        output::list("orders", ["id", "order", "state", "by", "took", "detail"], shown.map(|(_, order)| row(order)))
    })
}

fn row(order: &Order) -> [String; 6] {
    let report = if order.state.is_open() { &order.progress } else { &order.outcome };
    [
        order.id.to_string(),
        format!("{} {} {}", order.component, order.skill, client::typed(&order.args)),
        order.state.to_string(),
        order.by.to_string(),
        order.ended.map(|ended| format!("{:.2} s", (ended - order.placed).as_secs_f64())).unwrap_or_default(),
        order.reason.clone().unwrap_or_else(|| client::typed(report)),
    ]
}
