//! Alarms, each listed until it is both over and acknowledged.

use imc_contract::{Event, Name, choices};

use super::{Image, clipped};
use crate::{Accepted, Alarm, Answer, Happening, RefusalKind};

/// Alarms that one component may have listed. More would tell an operator nothing.
const ALARMS_EACH: usize = 64;

fn id_of(source: &str, name: &str) -> Name {
    format!("{source}:{name}").into()
}

impl Image {
    pub(super) fn raise_alarm(&mut self, source: &str, name: &str, text: &str) {
        let id = id_of(source, name);
        if let Some(alarm) = self.alarms.get_mut(&id).filter(|alarm| alarm.active) {
            alarm.text = clipped(text);
            return;
        }
        let alarm = Alarm {
            id: id.clone(),
            source: source.into(),
            name: name.into(),
            text: clipped(text),
            raised: self.time,
            active: true,
            acknowledged: false,
        };
        self.alarms.insert(id, alarm.clone());
        self.record(Happening::Alarm { alarm });
    }

    /// Raises an alarm on a component's own word.
    pub(super) fn raise_own_alarm(&mut self, component: &Name, name: &str, text: &str) {
        if self.alarms_of(component).count() >= ALARMS_EACH {
            let over = self.alarms_of(component).filter(|alarm| !alarm.active).min_by_key(|alarm| alarm.raised);
            let Some(id) = over.map(|alarm| alarm.id.clone()) else { return };
            self.alarms.remove(&id);
        }
        self.raise_alarm(component, &clipped(name), text);
    }

    /// Raises an alarm for something that is over as soon as it has happened.
    pub(super) fn flag_alarm(&mut self, source: &str, name: &str, text: &str) {
        if self.alarms.get(&id_of(source, name)).is_none_or(|alarm| alarm.text != text) {
            self.raise_alarm(source, name, text);
            self.clear_alarm(source, name);
        }
    }

    pub(super) fn clear_alarm(&mut self, source: &str, name: &str) {
        self.update_alarm(&id_of(source, name), |alarm| std::mem::take(&mut alarm.active));
    }

    pub(super) fn clear_alarms_of(&mut self, source: &str) {
        let names: Vec<Name> = self.alarms_of(source).map(|alarm| alarm.name.clone()).collect();
        for name in names {
            self.clear_alarm(source, &name);
        }
    }

    pub(super) fn acknowledge(&mut self, id: Option<&Name>) -> Answer {
        let chosen: Vec<Alarm> =
            self.alarms.values().filter(|alarm| id.is_none_or(|id| alarm.id == *id)).cloned().collect();
        if let (Some(id), []) = (id, &chosen[..]) {
            let text = format!("there is no alarm `{id}`; the alarms are: {}", choices(self.alarms.keys()));
            return Err(RefusalKind::Invalid.because(text));
        }
        let mut count = 0;
        // Naming an alarm tells its component again, which is how an operator says "try once more".
        for alarm in chosen.into_iter().filter(|alarm| id.is_some() || !alarm.acknowledged) {
            self.update_alarm(&alarm.id, |alarm| !std::mem::replace(&mut alarm.acknowledged, true));
            self.tell(&alarm.source, Event::Acknowledged(alarm.name));
            count += 1;
        }
        Accepted::saying(format!("{count} acknowledged"))
    }

    fn alarms_of<'a>(&'a self, source: &'a str) -> impl Iterator<Item = &'a Alarm> {
        self.alarms.range(id_of(source, "")..).map(|(_, alarm)| alarm).take_while(move |alarm| alarm.source == source)
    }

    /// `change` tells whether it changed anything.
    fn update_alarm(&mut self, id: &Name, change: impl FnOnce(&mut Alarm) -> bool) {
        let Some(alarm) = self.alarms.get_mut(id) else { return };
        if change(alarm) {
            let alarm = alarm.clone();
            if alarm.acknowledged && !alarm.active {
                self.alarms.remove(id);
            }
            self.record(Happening::Alarm { alarm });
        }
    }
}
