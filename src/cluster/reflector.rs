//! A local copy of some objects, kept by kube's watcher. Each is reduced to what matters as it
//! arrives.

use super::{Cluster, Error};
use crate::log_target;
use crate::service::{Backoff, OwnedTask};
use futures::StreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use std::{collections::BTreeMap, fmt::Debug, mem};
use tokio::{sync::watch, time::Instant};

const PAGE_SIZE: u32 = 250;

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
}

impl<V> Contents<V> {
    pub fn get(&self, namespace: &str, name: &str) -> Option<&V> {
        self.items.get(&ObjectKey {
            namespace: namespace.to_owned(),
            name: name.to_owned(),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    /// The items are a whole list, and a watch keeps them up to date.
    Current,
    /// There has been no watch since this time. The items are the last whole list, if any.
    Behind(Instant),
    /// The API server answered 403.
    Forbidden,
}

/// A watch that runs until this is dropped.
pub struct Reflector<V> {
    /// Receivers wake only when a reduced value, or the health, has changed.
    pub contents: watch::Receiver<Contents<V>>,
    _task: OwnedTask,
}

impl Cluster {
    /// Starts a watch, and keeps what `reduce` makes of each object.
    pub fn reflect<K, V>(
        &self,
        api: Api<K>,
        config: watcher::Config,
        reduce: impl Fn(K) -> V + Send + Sync + 'static,
    ) -> Reflector<V>
    where
        K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
        V: PartialEq + Send + Sync + 'static,
    {
        let (sender, contents) = watch::channel(Contents {
            items: BTreeMap::new(),
            health: Health::Behind(Instant::now()),
        });
        let task = WatchTask {
            api,
            config: config.timeout(self.watch_seconds).page_size(PAGE_SIZE),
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
    config: watcher::Config,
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
    async fn run(self) {
        let mut backoff = Backoff::default();
        loop {
            let result = self.list_and_watch().await;
            self.record_interruption(result.err());
            tokio::time::sleep(backoff.next_wait()).await;
        }
    }

    /// Runs until the watch cannot go on.
    async fn list_and_watch(&self) -> Result<(), Error> {
        let mut events = watcher(self.api.clone(), self.config.clone()).boxed();
        let mut listed = BTreeMap::new();

        while let Some(event) = events.next().await {
            match event {
                Ok(Event::Init) => listed.clear(),
                Ok(Event::InitApply(object)) => {
                    listed.insert(ObjectKey::of(&object), (self.reduce)(object));
                }
                Ok(Event::InitDone) => {
                    self.contents.send_replace(Contents {
                        items: mem::take(&mut listed),
                        health: Health::Current,
                    });
                }
                Ok(Event::Apply(object)) => self.insert(object),
                Ok(Event::Delete(object)) => self.remove(&object),
                Err(watcher::Error::WatchError(status)) => {
                    return Err(kube::Error::Api(status).into());
                }
                Err(
                    watcher::Error::InitialListFailed(error)
                    | watcher::Error::WatchStartFailed(error)
                    | watcher::Error::WatchFailed(error),
                ) => return Err(error.into()),
                Err(watcher::Error::NoResourceVersion) => break,
            }
        }
        Ok(())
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

    fn record_interruption(&self, error: Option<Error>) {
        let previous = self.contents.borrow().health;
        let is_forbidden = error.as_ref().and_then(Error::code) == Some(403);
        let health = if is_forbidden {
            Health::Forbidden
        } else if previous == Health::Current {
            Health::Behind(Instant::now())
        } else {
            previous
        };

        // A watch can be forbidden on purpose, as that of Nodes may be, so that is logged once.
        if let Some(error) = error
            && previous != Health::Forbidden
        {
            tracing::warn!(
                target: log_target::WATCH,
                resource = self.api.resource_url(),
                %error,
                "cannot watch; retrying"
            );
        }

        self.contents.send_if_modified(|contents| {
            contents.health = health;
            health != previous
        });
    }
}
