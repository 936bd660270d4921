//! What must be true once a storm is over and the orders have ended.

use std::sync::Arc;
use std::time::Duration;

use imc_replica::{ChangeState, Happening, Image, Order, OrderState, RefusalKind};
use imc_sim::Cluster;

use super::Hunt;

/// How long the nodes get to be at one entry together, with no sampled edge on its way.
const SETTLING: Duration = Duration::from_secs(5);

impl Hunt<'_> {
    pub(super) fn judge(&mut self) -> Result<(), String> {
        let image = self.agreed_image()?;
        let totals = image.totals();
        let exactly_once = self.check_orders(&image).and(self.check_tokens());
        exactly_once.map_err(|why| format!("guarantee 1 is broken: {why}"))?;
        self.check_definition(&image).map_err(|why| format!("guarantee 6 is broken: {why}"))?;
        if totals.holds > 0 && !self.storm.may_hold {
            return Err("the machine was held, though it never lacked more than one controller".to_owned());
        }
        let millis = (self.cluster.now() - Default::default()).as_millis() as u64;
        let seen = [("virtual ms", millis), ("steps", totals.steps), ("orders done", totals.orders_done)];
        let more =
            [("failovers", totals.failovers), ("holds", totals.holds), ("changes in force", image.revision() - 1)];
        for (what, times) in seen.into_iter().chain(more) {
            self.count(what, times);
        }
        Ok(())
    }

    /// The image that every node has, to the byte.
    fn agreed_image(&mut self) -> Result<Image, String> {
        let members = self.members();
        let index = |cluster: &Cluster, node: &str| cluster.replica(node).map(|replica| replica.image().index());
        let level = |cluster: &Cluster| members.iter().all(|node| index(cluster, node) == index(cluster, &members[0]));
        let end = self.cluster.now() + SETTLING;
        while !level(&self.cluster) || self.cluster.edges_in_flight() > 0 {
            if self.cluster.now() >= end && level(&self.cluster) {
                let lost = self.cluster.edges_in_flight();
                return Err(format!("guarantee 1 is broken: {lost} sampled input edges were never committed"));
            } else if self.cluster.now() >= end + SETTLING {
                return Err(format!("the nodes never agree: {}", self.standing()));
            }
            self.revive()?;
            self.pass(self.cluster.now() + Duration::from_micros(700))?;
        }
        let checkpoints: Vec<_> =
            members.iter().filter_map(|node| Some((node, self.cluster.replica(node)?.checkpoint()))).collect();
        let ((first, checkpoint), others) = checkpoints.split_first().ok_or("no node runs")?;
        let bytes = checkpoint.encode();
        match others.iter().find(|(_, other)| other.encode() != bytes) {
            Some((node, _)) => Err(format!("guarantee 1 is broken: {first} and {node} differ after the same entry")),
            None => Ok(checkpoint.image().clone()),
        }
    }

    fn check_orders(&self, image: &Image) -> Result<(), String> {
        let (mut done, mut broken_off) = (0, 0);
        for placed in &self.operator.orders {
            let order =
                image.order(&placed.id).ok_or_else(|| format!("the order {} was accepted, and is lost", placed.id))?;
            if order.state == OrderState::Failed && self.was_broken_off(order) {
                broken_off += 1;
            } else if order.state == placed.expected {
                done += u64::from(order.state == OrderState::Done);
            } else {
                return Err(format!(
                    "the order {} is {}: {}",
                    order.id,
                    order.state,
                    order.reason.as_deref().unwrap_or_default()
                ));
            }
        }
        let fits = |count: Option<u64>| count.is_some_and(|count| (done..=done + broken_off).contains(&count));
        let cup =
            self.cluster.plant().status("vacuum").filter(|_| self.subject.is_cell).map(|status| status.to_value());
        match cup.filter(|cup| !fits(cup["picked"].as_u64()) || !fits(cup["delivered"].as_u64())) {
            Some(cup) => Err(format!("{done} picks are done, and the plant saw {cup}")),
            None => Ok(()),
        }
    }

    /// Whether, while an order was open, the machine returned to a package that had acted differently.
    fn was_broken_off(&self, order: &Order) -> bool {
        self.cluster.notes().any(|note| {
            matches!(&note.what, Happening::Shadow { text, .. } if text.contains("acted differently"))
                && (order.placed..=order.ended.unwrap_or(order.placed)).contains(&note.time)
        })
    }

    fn check_tokens(&self) -> Result<(), String> {
        let mut seen = vec![0; self.operator.tokens.len()];
        for note in self.cluster.notes() {
            if let Happening::Command { command, .. } = &note.what
                && let Some(number) = command.strip_prefix("ack token-").and_then(|it| it.parse::<usize>().ok())
            {
                seen[number] += 1;
            }
        }
        for (number, (ticket, times)) in self.operator.tokens.iter().zip(seen).enumerate() {
            let answered = self
                .cluster
                .answer(*ticket)
                .is_some_and(|it| it.as_ref().is_err_and(|it| it.kind == RefusalKind::Invalid));
            if times > 1 || (answered && times == 0) {
                return Err(format!("the command `ack token-{number}` was obeyed {times} times"));
            }
        }
        Ok(())
    }

    /// The machine runs the whole of the last change that was done, unless a rollback has followed.
    fn check_definition(&self, image: &Image) -> Result<(), String> {
        let asked = |id: u64| {
            let began = |ticket| {
                self.cluster.answer(ticket).is_some_and(|it| it.as_ref().is_ok_and(|it| it.change == Some(id)))
            };
            self.operator.changes.iter().find(|(ticket, _)| began(**ticket)).map(|(_, change)| change)
        };
        let mut expected: Option<&Arc<_>> = Some(&self.subject.definition);
        for note in self.cluster.notes() {
            match &note.what {
                Happening::Change { change } if change.state == ChangeState::Done => match asked(change.id) {
                    Some((_, true)) => {}
                    found => expected = found.map(|(definition, _)| definition),
                },
                Happening::Command { command, refused: None, .. } if command.starts_with("rollback") => expected = None,
                _ => {}
            }
        }
        match expected.map(|expected| imc_machine::diff(expected, image.definition())).as_deref() {
            Some([difference, ..]) => Err(format!("the machine differs from its last change: {difference}")),
            _ => Ok(()),
        }
    }
}
