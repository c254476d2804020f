//! A local copy of some objects, kept by a list and a watch. Each is reduced to what matters as it
//! arrives.
//!
//! kube's own watcher is not used, because it shows neither when a watch has begun nor when one
//! has gone silent, and status has to tell both.

use super::client::{Cluster, Error, WATCH_MARGIN, call};
use super::outage::Outage;
use crate::log_target;
use crate::service::{Backoff, OwnedTask};
use futures::{StreamExt, TryStreamExt};
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use std::{collections::BTreeMap, convert::Infallible, fmt::Debug, time::Duration};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

const PAGE_SIZE: u32 = 250;
/// A watch counts as working once it has lasted this long.
const SHORTEST_WATCH: Duration = Duration::from_secs(1);

/// Which objects of a kind to watch.
pub enum Scope {
    All,
    /// Those that match a label selector.
    Labelled(String),
    Named(String),
}

/// Names an object of a known kind.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectKey {
    /// Empty for a kind that has no namespaces.
    pub namespace: String,
    pub name: String,
}

impl ObjectKey {
    fn of(object: &impl Resource) -> Self {
        let metadata = object.meta();
        Self {
            namespace: metadata.namespace.clone().unwrap_or_default(),
            name: metadata.name.clone().unwrap_or_default(),
        }
    }
}

/// The reduced objects, and how far they can be trusted.
pub struct Contents<V> {
    pub items: BTreeMap<ObjectKey, V>,
    pub health: Health,
    /// Lasts until a watch works again. Lists may succeed meanwhile.
    pub outage: Option<Outage>,
}

impl<V> Contents<V> {
    /// How long there has been no working watch.
    pub fn age(&self) -> Duration {
        let outage = self.outage.as_ref();
        outage.map_or(Duration::ZERO, |outage| outage.since.elapsed())
    }

    pub fn get(&self, namespace: &str, name: &str) -> Option<&V> {
        self.items.get(&ObjectKey {
            namespace: namespace.to_owned(),
            name: name.to_owned(),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    /// The items are a whole list, and no watch has failed since.
    Current,
    /// The items are the last whole list, if there has been one.
    Behind,
    /// The API server answered 403.
    Forbidden,
}

/// A watch that runs until this is dropped.
pub struct Reflector<V> {
    /// Receivers wake only when a reduced value, the health or the outage has changed.
    pub contents: watch::Receiver<Contents<V>>,
    _task: OwnedTask,
}

impl Cluster {
    /// Starts a watch, and keeps what `reduce` makes of each object.
    pub fn reflect<K, V>(
        &self,
        api: Api<K>,
        scope: Scope,
        reduce: impl Fn(K) -> V + Send + Sync + 'static,
    ) -> Reflector<V>
    where
        K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
        V: PartialEq + Send + Sync + 'static,
    {
        let (sender, contents) = watch::channel(Contents {
            items: BTreeMap::new(),
            health: Health::Behind,
            outage: Some(Outage::starting_now()),
        });
        let mut params = ListParams::default();
        match scope {
            Scope::All => {}
            Scope::Labelled(selector) => params.label_selector = Some(selector),
            Scope::Named(name) => params.field_selector = Some(format!("metadata.name={name}")),
        }
        let task = WatchTask {
            api,
            params,
            watch_seconds: self.watch_seconds,
            was_silent: false,
            reduce,
            contents: sender,
        };
        Reflector {
            contents,
            _task: OwnedTask::spawn(task.run()),
        }
    }
}

/// The writing side of a [`Reflector`].
struct WatchTask<K, V, Reduce> {
    api: Api<K>,
    params: ListParams,
    watch_seconds: u32,
    /// The last watch began well and then said nothing, so a good beginning proves nothing.
    was_silent: bool,
    reduce: Reduce,
    contents: watch::Sender<Contents<V>>,
}

impl<K, V, Reduce> WatchTask<K, V, Reduce>
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
    V: PartialEq,
    Reduce: Fn(K) -> V,
{
    /// Lists again after each failure, as that is the one recovery that fits them all.
    async fn run(mut self) {
        let mut backoff = Backoff::default();
        loop {
            let Err(error) = self.list_and_watch().await;
            self.was_silent = matches!(error, Error::SilentWatch);
            self.record_failure(&error);
            sleep(backoff.next_wait().max(error.retry_after())).await;
        }
    }

    async fn list_and_watch(&mut self) -> Result<Infallible, Error> {
        let mut version = self.list().await?;
        loop {
            self.watch_once(&mut version).await?;
        }
    }

    /// Replaces the items, and returns the `resourceVersion` to watch from.
    async fn list(&mut self) -> Result<String, Error> {
        let mut params = self.params.clone().limit(PAGE_SIZE);
        let mut items = BTreeMap::new();
        loop {
            let page = call(self.api.list(&params)).await?;
            for object in page.items {
                items.insert(ObjectKey::of(&object), (self.reduce)(object));
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                self.contents.send_modify(|contents| {
                    contents.items = items;
                    contents.health = Health::Current;
                });
                return Ok(page.metadata.resource_version.unwrap_or_default());
            }
        }
    }

    /// Follows one watch until the API server ends it, and advances `version`.
    async fn watch_once(&mut self, version: &mut String) -> Result<(), Error> {
        let params = WatchParams {
            label_selector: self.params.label_selector.clone(),
            field_selector: self.params.field_selector.clone(),
            timeout: Some(self.watch_seconds),
            ..WatchParams::default()
        };
        let mut events = call(self.api.watch(&params, version)).await?.boxed();
        let began = Instant::now();
        self.contents.send_if_modified(|contents| {
            let is_first_try = |outage: &mut Outage| outage.cause.is_none();
            contents.outage.take_if(is_first_try).is_some()
        });

        // This is just short of the client's read timeout, which would end the stream quietly.
        let longest_silence = Duration::from_secs(self.watch_seconds.into()) + WATCH_MARGIN / 2;
        loop {
            let is_on_trial = !self.was_silent && self.contents.borrow().outage.is_some();
            let event = tokio::select! {
                next = timeout(longest_silence, events.try_next()) => {
                    next.map_err(|_elapsed| Error::SilentWatch)??
                }
                () = sleep_until(began + SHORTEST_WATCH), if is_on_trial => {
                    self.end_outage();
                    continue;
                }
            };

            match event {
                Some(WatchEvent::Added(object) | WatchEvent::Modified(object)) => {
                    *version = object.resource_version().unwrap_or_default();
                    self.insert(object);
                }
                Some(WatchEvent::Deleted(object)) => {
                    *version = object.resource_version().unwrap_or_default();
                    self.remove(&object);
                }
                Some(WatchEvent::Bookmark(mark)) => *version = mark.metadata.resource_version,
                Some(WatchEvent::Error(status)) => return Err(kube::Error::Api(status).into()),
                None if began.elapsed() < SHORTEST_WATCH => return Err(Error::WatchClosed),
                None => {
                    self.end_outage();
                    return Ok(());
                }
            }
            self.was_silent = false;
        }
    }

    fn insert(&self, object: K) {
        let key = ObjectKey::of(&object);
        let value = (self.reduce)(object);
        self.contents.send_if_modified(|contents| {
            let is_changed = contents.items.get(&key) != Some(&value);
            contents.items.insert(key, value);
            is_changed
        });
    }

    fn remove(&self, object: &K) {
        let key = ObjectKey::of(object);
        self.contents
            .send_if_modified(|contents| contents.items.remove(&key).is_some());
    }

    fn end_outage(&mut self) {
        self.was_silent = false;
        self.contents
            .send_if_modified(|contents| contents.outage.take().is_some());
    }

    fn record_failure(&self, error: &Error) {
        let url = self.api.resource_url();
        let health = if error.code() == Some(403) {
            Health::Forbidden
        } else {
            Health::Behind
        };

        // A watch can be forbidden on purpose, as that of Nodes may be, so that is logged once.
        if self.contents.borrow().health != Health::Forbidden {
            tracing::warn!(
                target: log_target::WATCH,
                resource = url,
                %error,
                "cannot watch; retrying"
            );
        }

        let kind = url.rsplit('/').next().unwrap_or_default();
        self.contents.send_if_modified(|contents| {
            let before = (contents.health, contents.outage.clone());
            contents.health = health;
            let outage = contents.outage.get_or_insert_with(Outage::starting_now);
            outage.record(&format!("watch {kind}"), error);
            before != (contents.health, contents.outage.clone())
        });
    }
}
