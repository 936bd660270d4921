//! Puts another package behind one component of a definition.

use std::collections::BTreeSet;
use std::sync::Arc;

use imc_contract::{Description, Direction, Json, Name};
use serde_json::Value;

use crate::fit::Fit;
use crate::point::noun;
use crate::report::suggest;
use crate::{Component, Definition, Package, Use};

impl Definition {
    /// This machine with another package behind one component, or every reason why that does not fit.
    ///
    /// Safe values become the new vendor's, except those that the machine file chose.
    pub fn with_package(&self, component: &Name, uses: &Use, package: Package) -> Result<Self, Vec<String>> {
        let Some(old) = self.components.get(component) else {
            let help = suggest(component, "the components are", self.components.keys());
            return Err(vec![format!("there is no component `{component}`; {help}")]);
        };
        let description = package.description.clone();
        let mut fit = Fit::new(component, &description);
        let params = fit.params(&old.given.to_value());
        // The model does not run on a real machine, and so must not stand in the way of a swap.
        let model = Fit::new(component, &description).model(&old.given_model.to_value());
        let params = params.unwrap_or_else(|| old.params.to_value());
        fit.links(&old.links, |peer| Some(&**self.description(self.components.get(peer)?)?));
        fit.signals(&old.signals.keys().map(Name::as_str).collect::<Vec<_>>(), &params);
        let mut problems: Vec<String> =
            fit.misfits.iter().map(|misfit| format!("{}; {}", misfit.problem, misfit.help)).collect();
        problems.extend(self.lost_skills(component, old, &description));

        let mut next = self.clone();
        problems.extend(next.rebind(component, old, &description, &params));
        if !problems.is_empty() {
            return Err(problems);
        }
        let (uses, params, model) = (uses.to_string(), params.into(), model.map(Json::from));
        next.components[component] =
            Component { uses, package: package.digest, params, model, ..(**old).clone() }.into();
        next.packages.insert(package.digest, package);
        let used: BTreeSet<_> = next.parts().map(|(_, part)| part.package).collect();
        next.packages.retain(|digest, _| used.contains(digest));
        Ok(next)
    }

    /// The skills that others may ask of `component` and `new` lacks. A link that names none may ask for any.
    fn lost_skills(&self, component: &Name, old: &Component, new: &Description) -> Vec<String> {
        let offered = self.description(old).into_iter().flat_map(|old| &old.skills).map(|skill| &skill.name);
        let lost = offered.filter(|name| new.skills.iter().all(|skill| skill.name != **name));
        let asks = |client: &Component, skill: &Name| {
            self.description(client).into_iter().flat_map(|client| &client.links).any(|link| {
                client.links.get(&link.name).is_some_and(|peers| peers.contains(component))
                    && (link.skills.is_empty() || link.skills.contains(skill))
            })
        };
        lost.filter_map(|skill| {
            let (client, _) = self.components.iter().find(|(_, client)| asks(client, skill))?;
            Some(format!("{} lacks the skill `{skill}`, which `{client}` asks of `{component}`", new.title()))
        })
        .collect()
    }

    /// Takes over the new vendor's safe values, and tells which signals no longer suit their points.
    fn rebind(&mut self, component: &Name, old: &Component, new: &Description, params: &Value) -> Vec<String> {
        let mut problems = Vec::new();
        for (signal, binding) in &old.signals {
            let Some(spec) = new.signal(signal) else { continue };
            let clash = |theirs: &str, ours: &str| {
                format!("`{component}.{signal}` is {theirs} in {}, but `{}` is {ours}", new.title(), binding.point)
            };
            let way = |direction| if direction == Direction::Input { "an input" } else { "an output" };
            if spec.direction != binding.direction {
                problems.push(clash(way(spec.direction), way(binding.direction)));
            } else if let Some(kind) = spec.kind.filter(|kind| *kind != binding.kind) {
                problems.push(clash(noun(kind), noun(binding.kind)));
            } else if binding.direction == Direction::Output
                && let Some(device) = self.devices.get_mut(&binding.device)
                && device
                    .outputs
                    .get(&binding.point)
                    .is_some_and(|point| !point.safe_overridden && point.safe != spec.safe_for(params))
            {
                let point = &mut Arc::make_mut(device).outputs[&binding.point];
                point.safe = spec.safe_for(params);
                let help = point.unreachable_safe_value();
                problems.extend(help.map(|help| format!("`{}` cannot hold its safe value; {help}", binding.point)));
            }
        }
        problems.extend(self.interlocks.iter().filter_map(|(name, interlock)| {
            interlock.safe_values_clash(name, |binding| self.devices.get(&binding.device)?.outputs.get(&binding.point))
        }));
        problems
    }
}
