//! The verbs, one file each. The doc comment of a verb's `Args` is its `--help`.

mod ack;
mod alarms;
mod apply;
mod backup;
mod build;
mod certs;
mod check;
mod command;
mod compile;
mod completions;
mod compose;
mod demo;
mod disable;
mod drain;
mod enable;
mod events;
mod force;
mod inspect;
mod io;
mod jog;
mod key;
mod login;
mod move_to;
mod new;
mod node;
mod order;
mod orders;
mod plant;
mod publish;
mod record;
mod recover;
mod replay;
mod reset;
mod restore;
mod rollback;
mod run;
mod search;
mod start;
mod status;
mod stop;
mod swap;
mod test;
mod unforce;
mod update;
mod verify;
mod yank;

#[derive(clap::Subcommand)]
pub(crate) enum Verb {
    Demo(demo::Args),
    Check(check::Args),
    Run(run::Args),
    Node(node::Args),
    Plant(plant::Args),
    Start(start::Args),
    Stop(stop::Args),
    Status(status::Args),
    Events(events::Args),
    Order(order::Args),
    Orders(orders::Args),
    Alarms(alarms::Args),
    Ack(ack::Args),
    Command(command::Args),
    Io(io::Args),
    Force(force::Args),
    Unforce(unforce::Args),
    Jog(jog::Args),
    Disable(disable::Args),
    Enable(enable::Args),
    Reset(reset::Args),
    Move(move_to::Args),
    Drain(drain::Args),
    Swap(swap::Args),
    Rollback(rollback::Args),
    Apply(apply::Args),
    Record(record::Args),
    Replay(replay::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    Recover(recover::Args),
    Certs(certs::Args),
    Test(test::Args),
    Verify(verify::Args),
    Compose(compose::Args),
    New(new::Args),
    Build(build::Args),
    Inspect(inspect::Args),
    Key(key::Args),
    Login(login::Args),
    Publish(publish::Args),
    Search(search::Args),
    Yank(yank::Args),
    Update(update::Args),
    Completions(completions::Args),
    #[command(hide = true)]
    Compile,
}

impl Verb {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Check(args) => check::run(args),
            Self::Run(args) => run::run(args),
            Self::Node(args) => node::run(args),
            Self::Plant(args) => plant::run(args),
            Self::Start(args) => start::run(args),
            Self::Stop(args) => stop::run(args),
            Self::Status(args) => status::run(args),
            Self::Events(args) => events::run(args),
            Self::Order(args) => order::run(args),
            Self::Orders(args) => orders::run(args),
            Self::Alarms(args) => alarms::run(args),
            Self::Ack(args) => ack::run(args),
            Self::Command(args) => command::run(args),
            Self::Io(args) => io::run(args),
            Self::Force(args) => force::run(args),
            Self::Unforce(args) => unforce::run(args),
            Self::Jog(args) => jog::run(args),
            Self::Disable(args) => disable::run(args),
            Self::Enable(args) => enable::run(args),
            Self::Reset(args) => reset::run(args),
            Self::Move(args) => move_to::run(args),
            Self::Drain(args) => drain::run(args),
            Self::Swap(args) => swap::run(args),
            Self::Rollback(args) => rollback::run(args),
            Self::Apply(args) => apply::run(args),
            Self::Record(args) => record::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Backup(args) => backup::run(args),
            Self::Restore(args) => restore::run(args),
            Self::Recover(args) => recover::run(args),
            Self::Certs(args) => certs::run(args),
            Self::Test(args) => test::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Compose(args) => compose::run(args),
            Self::New(args) => new::run(args),
            Self::Build(args) => build::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Key(args) => key::run(args),
            Self::Login(args) => login::run(args),
            Self::Publish(args) => publish::run(args),
            Self::Search(args) => search::run(args),
            Self::Yank(args) => yank::run(args),
            Self::Update(args) => update::run(args),
            Self::Completions(args) => completions::run(args),
            Self::Compile => compile::run(),
        }
    }
}
