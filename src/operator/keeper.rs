//! One Ring's task: look, publish the endpoints, plan, publish the table, report, and sleep until there is cause.

use super::conditions::{Draft, HANDOFFS_SOUND};
use super::metrics::RingLabels;
use super::recovery::{self, Found};
use super::reporter::{self, Reporter};
use super::store::{Error, Owner, RING_LABEL, Store};
use super::{
    Context, Seen, courier::Courier, first_table::FirstTable, planning::Planner, pods::Pods,
    reader_role,
};
use crate::api::describe::{self, Note};
use crate::api::membership::{ClusterState, Membership};
use crate::api::{RingSpec, pod, validate};
use crate::cluster::config_maps;
use crate::cluster::reflector::{Contents, Health, Key, Reflector};
use crate::log_target;
use crate::plan::{Finding, Report};
use crate::ring::{Layout, Millis, Ring};
use crate::service::{Backoff, now};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{core::PartialObjectMeta, runtime::watcher::Config};
use std::{collections::BTreeMap, ops::Range, sync::Arc, time::Duration};
use tokio::{sync::watch, time::sleep};

/// Changes that come closer together than this share a write. Unlike a debounce, churn cannot stretch it.
const PASS_SPACING: Duration = Duration::from_millis(100);
/// How often to look at what is not watched: the reader Role, leftovers, and a clock that has stepped.
const CHORES_EVERY: Millis = 60_000;
/// A ConfigMap that is someone else's, or was put back by hand, is not on the watch.
const BLOCKED_RETRY: Millis = 3_000;

pub struct Keeper {
    owner: Owner,
    seen: watch::Receiver<Seen>,
    sets: watch::Receiver<Contents<Range<u32>>>,
    maps: Reflector<Option<String>>,
    pods: Option<Pods>,
    store: Store,
    /// The watched ConfigMaps' versions when the store last agreed with them; `None` if they must be read.
    checked: Option<BTreeMap<Key, Option<String>>>,
    /// When the chores were last done, and for which parts.
    chores: Option<(Millis, Vec<String>)>,
    first_table: FirstTable,
    courier: Courier,
    planner: Planner,
    reporter: Reporter,
    labels: RingLabels,
}

/// When to look again, if nothing happens first.
type Wake = Option<Millis>;

impl Keeper {
    pub fn new(
        context: Arc<Context>,
        key: &Key,
        seen: watch::Receiver<Seen>,
        sets: watch::Receiver<Contents<Range<u32>>>,
    ) -> Self {
        let uid = seen.borrow().uid.clone();
        let owner = Owner {
            context,
            namespace: key.0.clone(),
            name: key.1.clone(),
            uid,
        };
        let ours = Config::default().labels(&format!("{RING_LABEL}={}", owner.name));
        let version = |map: PartialObjectMeta<ConfigMap>| map.metadata.resource_version;
        let maps = owner.context.cluster.reflect(owner.api(), ours, version);
        owner.context.metrics.track(&maps);
        let labels = vec![("namespace", key.0.clone()), ("ring", key.1.clone())];
        let (store, first_table, courier, reporter) = Default::default();
        Self {
            owner,
            seen,
            sets,
            maps,
            pods: None,
            store,
            checked: None,
            chores: None,
            first_table,
            courier,
            planner: Planner::default(),
            reporter,
            labels,
        }
    }

    pub async fn run(mut self) {
        let context = self.owner.context.clone();
        let mut nodes = context.nodes.contents.clone();
        let mut heard = self.courier.heard.subscribe();
        let mut backoff = Backoff::default();
        loop {
            context.metrics.reconciles.get_or_create(&self.labels).inc();
            let spacing = sleep(PASS_SPACING);
            let wake = match self.pass().await {
                Ok(wake) => wake,
                Err(error) => {
                    tracing::warn!(target: log_target::RECONCILER, namespace = self.owner.namespace, ring = self.owner.name, %error, "a pass failed");
                    context.metrics.errors.get_or_create(&self.labels).inc();
                    self.checked = None;
                    sleep(backoff.next_wait()).await;
                    continue;
                }
            };
            spacing.await;
            let wait = wake.map_or(CHORES_EVERY, |wake| (wake - now()).clamp(0, CHORES_EVERY));
            let pods = async {
                match &mut self.pods {
                    Some(pods) => drop(pods.mirror.contents.changed().await),
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                () = sleep(Duration::from_millis(wait as u64)) => {}
                () = pods => {}
                _ = self.seen.changed() => {}
                _ = self.maps.contents.changed() => self.maps.contents.mark_changed(),
                _ = self.sets.changed() => {}
                _ = nodes.changed() => {}
                _ = heard.changed() => {}
            }
        }
    }

    async fn pass(&mut self) -> Result<Wake, Error> {
        let seen = self.seen.borrow_and_update().clone();
        let mut draft = Draft::new(self.reporter.last(&seen), seen.generation, now());
        let wake = match self.reconcile(&seen, &mut draft).await {
            Err(error @ Error::Foreign(_)) => {
                self.blocked(&mut draft, ("NameConflict", error.to_string()))
            }
            // A refusal will not pass by itself, so the Ring's owner should hear of it.
            Err(Error::Cluster(error)) if matches!(error.code(), Some(400 | 403 | 413 | 422)) => {
                draft.stopped(("Refused", error.to_string()));
                self.reporter
                    .status(&self.owner, &seen, draft.status)
                    .await?;
                return Err(error.into());
            }
            other => other?,
        };
        let is = |kind: &str, status: &str| {
            draft
                .status
                .conditions
                .iter()
                .any(|c| c.kind == kind && c.status == status)
        };
        let metrics = &self.owner.context.metrics;
        metrics
            .ready
            .get_or_create(&self.labels)
            .set(is("Ready", "True").into());
        metrics
            .handoffs_sound
            .get_or_create(&self.labels)
            .set((!is(HANDOFFS_SOUND, "False")).into());
        // A pass that could not look says nothing, not even that it has observed the spec.
        if draft
            .status
            .conditions
            .iter()
            .any(|c| c.kind == "Ready" && c.observed_generation == seen.generation)
        {
            self.reporter
                .status(&self.owner, &seen, draft.status)
                .await?;
        }
        Ok(wake)
    }

    fn blocked(&mut self, draft: &mut Draft, note: Note) -> Wake {
        draft.stopped(note);
        self.checked = None;
        Some(now() + BLOCKED_RETRY)
    }

    async fn reconcile(&mut self, seen: &Seen, draft: &mut Draft) -> Result<Wake, Error> {
        if let Some(lost) = self.check_maps(seen).await? {
            return Ok(self.blocked(draft, lost));
        }
        let (spec, fault) = match self.usable_spec(seen) {
            Ok(usable) => usable,
            Err(note) => {
                draft.stopped(note.clone());
                draft.spec_valid(Some(note));
                return Ok(None);
            }
        };
        // Sidecars that already have the ring need its addresses, whatever is wrong with the Role.
        let chores = match self.do_chores().await {
            Err(error) if self.store.layout.is_none() => return Err(error),
            chores => chores,
        };
        let layout = self.store.layout.clone().unwrap_or_else(|| {
            Arc::new(Layout::empty(
                &self.owner.name,
                &pod::digest(&format!("{}{}", self.owner.uid, fastrand::u64(..))),
            ))
        });
        let (context, namespace) = (self.owner.context.clone(), self.owner.namespace.clone());
        let kept = self.pods.take().filter(|pods| pods.suits(&spec));
        let pods = self
            .pods
            .insert(kept.unwrap_or_else(|| Pods::watch(&context, &namespace, &spec)));
        if pods.mirror.contents.borrow_and_update().health != Health::Current {
            return Ok(None);
        }
        let more_departed = pods.look_up_departed(&layout).await?;
        let at = now();
        let Some((membership, nodes_readable)) = self.membership(&spec, &layout, at) else {
            return Ok(None);
        };
        self.reporter
            .problems(&self.owner, &membership.problems, &spec);

        if layout.version == 0 {
            let pods: Vec<_> = self
                .pods
                .iter()
                .flat_map(|pods| pods.mirror.contents.borrow().items.clone().into_values())
                .collect();
            if let Some(wait) = self
                .first_table
                .wait(&context.cluster, &namespace, &spec, &pods, &membership, at)
                .await?
            {
                draft.stopped(("WaitingForPods", wait.why));
                draft.members(&membership, &spec, nodes_readable);
                draft.spec_valid(fault);
                return Ok(wait.until);
            }
        } else {
            // Before planning, which may be slow, and before the table, so that no member is named without an address.
            self.store
                .write_endpoints(&self.owner, &membership.endpoints)
                .await?;
        }

        let mut rules = spec.for_planner(membership.rolling);
        let accepted_loss = seen.accepted_loss(&layout.id);
        rules
            .handoff
            .iter_mut()
            .for_each(|handoff| handoff.progress = self.courier.progress(accepted_loss));
        let (mut next, report) = match self
            .planner
            .step(&layout, &membership.candidates, rules, now())
            .await
        {
            Ok(planned) => planned,
            Err(error) => {
                draft.stopped(("PlanFailed", error.to_string()));
                return Ok(None);
            }
        };
        if layout.version == 0 && self.store.replaces_lost {
            Arc::make_mut(&mut next).put_all_at_risk();
        }
        let stepped = next.version != layout.version;
        if stepped {
            self.store.write_layout(&self.owner, next.clone()).await?;
            // Endpoints without a table mean that it was lost, so the first ones come after it.
            self.store
                .write_endpoints(&self.owner, &membership.endpoints)
                .await?;
            self.announce(&next, &report);
        }
        let path = spec
            .handoff
            .as_ref()
            .and_then(|handoff| handoff.path.as_deref());
        self.courier.follow(
            Ring::new(
                next.clone(),
                self.store.endpoints.clone().unwrap_or_default(),
            ),
            path,
        );
        let overdue = draft.handoffs(&next, &spec, &self.courier.heard.borrow().trouble);
        let misfit = report.findings.iter().find(|f| {
            matches!(
                f,
                Finding::PartitionsDoNotFit { .. } | Finding::ResizeWithHandoff { .. }
            )
        });
        draft.published(&next, &membership, &report, &spec);
        draft.members(&membership, &spec, nodes_readable);
        draft.spec_valid(fault.or(misfit.map(describe::finding)));
        context.metrics.observe(&self.labels, &membership, &report);
        chores?;
        Ok([
            report.next_step_at,
            membership.next_change,
            overdue,
            (stepped || more_departed).then_some(at),
        ]
        .into_iter()
        .flatten()
        .min())
    }

    /// Reads the ConfigMaps if anyone else may have touched them, and puts the table back if so.
    async fn check_maps(&mut self, seen: &Seen) -> Result<Option<Note>, Error> {
        let (stirred, watched) = {
            let contents = self.maps.contents.borrow_and_update();
            (contents.has_changed(), contents.items.clone())
        };
        let touched = |checked: &BTreeMap<Key, Option<String>>| {
            let key = |name: String| (self.owner.namespace.clone(), name);
            let slots = [
                (
                    key(config_maps::layout_name(&self.owner.name)),
                    &self.store.layout_map,
                ),
                (
                    key(config_maps::endpoints_name(&self.owner.name)),
                    &self.store.endpoints_map,
                ),
            ];
            let by_others = slots.iter().any(|(key, slot)| {
                let ours = slot
                    .metadata
                    .as_ref()
                    .map(|metadata| &metadata.resource_version);
                watched.get(key) != ours
            });
            let mut parts = self.store.parts.iter().cloned().map(key);
            let part_touched = |key: Key| {
                watched
                    .get(&key)
                    .is_none_or(|now| checked.get(&key).is_some_and(|then| then != now))
            };
            // A watch that has said nothing new is only behind this task's own writes.
            stirred && (by_others || parts.any(part_touched))
        };
        if self.checked.take().as_ref().is_none_or(touched) {
            match recovery::read(&mut self.store, &self.owner, seen).await? {
                Found::Lost(note) => return Ok(Some(note)),
                Found::Damaged => {
                    let note = "the table's ConfigMap was deleted or edited, and is being put back"
                        .to_owned();
                    reporter::warn(&self.owner, ("Restored", note));
                }
                Found::Sound => {}
            }
        }
        if let Some(layout) = self
            .store
            .layout
            .clone()
            .filter(|_| !self.store.layout_map.intact)
        {
            self.store.write_layout(&self.owner, layout).await?;
        }
        self.checked = Some(watched);
        Ok(None)
    }

    /// The spec to work by, and what was wrong with it. Bad routing gives way to the last good one.
    fn usable_spec(&self, seen: &Seen) -> Result<(RingSpec, Option<Note>), Note> {
        let listed = |problems: Vec<validate::Invalid>| {
            (!problems.is_empty()).then(|| {
                problems
                    .iter()
                    .map(ToString::to_string)
                    .collect::<Vec<_>>()
                    .join("; ")
            })
        };
        let mut spec = seen
            .spec
            .clone()
            .map_err(|problem| ("InvalidSpec", problem))?;
        if let Some(problems) = listed(validate::placement(&spec)) {
            return Err(("InvalidSpec", problems));
        }
        let published = self
            .store
            .endpoints
            .as_ref()
            .map(|endpoints| &endpoints.routing);
        let problems = if published == Some(&spec.routing) {
            None
        } else {
            listed(validate::routing(&spec.routing))
        };
        let Some(problems) = problems else {
            return Ok((spec, None));
        };
        spec.routing = published
            .ok_or(("InvalidRouting", problems.clone()))?
            .clone();
        Ok((
            spec,
            Some((
                "InvalidRouting",
                format!("{problems}; the last good routing stays"),
            )),
        ))
    }

    async fn do_chores(&mut self) -> Result<(), Error> {
        let done = |(at, parts): &(Millis, Vec<String>)| {
            (now() - at).abs() < CHORES_EVERY && *parts == self.store.parts
        };
        if !self.chores.as_ref().is_some_and(done) {
            reader_role::ensure(&self.owner, &self.store.parts).await?;
            self.store.remove_leftovers(&self.owner).await?;
            self.chores = Some((now(), self.store.parts.clone()));
        }
        Ok(())
    }

    /// Also says whether Nodes can be read. `None` while any list is incomplete.
    fn membership(
        &self,
        spec: &RingSpec,
        layout: &Layout,
        now: Millis,
    ) -> Option<(Membership, bool)> {
        let pods = self.pods.as_ref()?;
        let (watched, sets) = (pods.mirror.contents.borrow(), self.sets.borrow());
        let nodes = self.owner.context.nodes.contents.borrow();
        if [watched.health, sets.health] != [Health::Current; 2]
            || matches!(nodes.health, Health::Behind(_))
        {
            return None;
        }
        let world = ClusterState {
            pods: pods.by_name(&watched),
            node_labels: &|name| nodes.items.get(&(String::new(), name.to_owned())),
            ordinals: &|name| {
                sets.items
                    .get(&(self.owner.namespace.clone(), name.to_owned()))
                    .cloned()
            },
        };
        let previous = self.store.endpoints.clone().unwrap_or_default();
        Some((
            Membership::new(spec, layout, &previous, &world, now),
            nodes.health == Health::Current,
        ))
    }

    fn announce(&self, layout: &Layout, report: &Report) {
        let Report {
            moves,
            repairs,
            primary_changes,
            moves_left,
            ..
        } = report;
        self.owner
            .context
            .metrics
            .moves
            .get_or_create(&self.labels)
            .inc_by(*moves as u64);
        if moves + primary_changes > 0 {
            let did = format!(
                "{moves} moves ({repairs} of them repairs) and {primary_changes} changes of primary"
            );
            reporter::tell(
                &self.owner,
                (
                    "Moved",
                    format!(
                        "version {}: {did}; {moves_left} moves are left",
                        layout.version
                    ),
                ),
            );
        }
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.owner.context.metrics.forget(&self.labels);
    }
}
