//! What cannot work in a labelled pod. The chart's `_warnings.tpl` says the same, in this order.

mod hooks;
mod ports;
mod text;

use super::annotations::{Annotations, RINGS};
use super::pod::{Container, Pod, SIDECAR, Spec};
use super::sidecar::TOKEN_VOLUME;
use text::listed;

/// What other injectors take in their label.
const SWITCH_WORDS: [&str; 3] = ["true", "enabled", "disabled"];

/// `pod` is as it was given, so it may or may not have its sidecar yet.
pub fn find(pod: &Pod, annotations: &Annotations) -> Vec<String> {
    let spec = &pod.spec;
    let mut warnings = vec![
        windows(spec),
        name_is_taken(spec),
        sidecar_must_end(spec),
        not_a_ring(&annotations.ring),
        ignored_annotations(annotations),
        ignored_rings(pod, annotations),
        ports::repeated(annotations),
        hooks::own(spec, annotations),
    ];

    // The annotations do not tell the ports of a sidecar that was written by hand.
    let gets_sidecar = !spec.has_container(SIDECAR) && !spec.is_for_windows();
    if gets_sidecar || spec.init_containers.iter().any(is_injected) {
        warnings.extend([
            hooks::stray(spec, annotations),
            ports::taken(spec, annotations),
            ports::taken_names(spec, annotations),
            ports::probed(spec, annotations),
            ports::privileged(spec, annotations),
            ports::on_the_node(spec, annotations),
        ]);
    }
    warnings.into_iter().flatten().collect()
}

fn is_injected(container: &Container) -> bool {
    let mut mounts = container.volume_mounts.iter();
    container.name == SIDECAR && mounts.any(|mount| mount.name.starts_with(TOKEN_VOLUME))
}

fn windows(spec: &Spec) -> Option<String> {
    let applies = spec.is_for_windows() && !spec.has_container(SIDECAR);
    applies.then(|| "the pod gets no sidecar, since the sidecar runs only on Linux".to_owned())
}

/// A gateway, or a sidecar that was written by hand, is known by its flags.
fn name_is_taken(spec: &Spec) -> Option<String> {
    let mut containers = spec.all_containers();
    let namesake = containers.find(|container| container.name == SIDECAR)?;
    let mut words = namesake.command.iter().chain(&namesake.args);
    if words.any(|word| word.contains("--ring")) {
        return None;
    }
    let warning =
        "the pod gets no sidecar, since it has another container named ringway: rename that one";
    Some(warning.to_owned())
}

fn sidecar_must_end(spec: &Spec) -> Option<String> {
    let mut containers = spec.init_containers.iter();
    let sidecar = containers.find(|container| container.name == SIDECAR)?;
    let warning =
        "the init container ringway needs restartPolicy: Always, or the pod waits for it to end";
    (sidecar.restart_policy != "Always").then(|| warning.to_owned())
}

/// `ring` is a valid value for a label.
fn not_a_ring(ring: &str) -> Option<String> {
    let is_no_name = ring.contains(|c: char| c.is_ascii_uppercase() || c == '_');
    let warning =
        "the label ringway.dev/inject takes the name of a Ring, in lower case, or \"false\"";
    (is_no_name || SWITCH_WORDS.contains(&ring)).then(|| warning.to_owned())
}

fn ignored_annotations(annotations: &Annotations) -> Option<String> {
    let names = listed(&annotations.ignored)?;
    Some(format!(
        "{names} is ignored: write a port as a number, and CPU or memory as in 100m or 64Mi"
    ))
}

fn ignored_rings(pod: &Pod, annotations: &Annotations) -> Option<String> {
    let is_ignored = pod.metadata.annotations.contains_key(RINGS) && annotations.rings.is_none();
    is_ignored.then(|| {
        format!(
            "{RINGS} is ignored: write up to 16 entries such as users=7710,shop/orders=7711, \
             with no ring or port twice"
        )
    })
}
