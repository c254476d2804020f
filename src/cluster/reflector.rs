//! A local copy of some objects, kept by kube's watcher, and reduced to what matters as they arrive.

use super::{Cluster, Error};
use crate::log_target;
use crate::service::{Backoff, OwnedTask};
use futures::StreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use std::{collections::BTreeMap, fmt::Debug};
use tokio::{sync::watch, time::Instant};

/// Namespace, then name.
pub type Key = (String, String);

pub struct Contents<V> {
    pub items: BTreeMap<Key, V>,
    pub health: Health,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Health {
    /// A whole list, and a watch from it.
    Current,
    /// Still the last whole list, if there was one.
    Behind(Instant),
    Forbidden,
}

/// Receivers wake only when a reduced value, or the health, has changed.
pub struct Reflector<V> {
    pub contents: watch::Receiver<Contents<V>>,
    _task: OwnedTask,
}

impl Cluster {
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
        let config = config.timeout(self.watch_seconds).page_size(250);
        let (sender, contents) = watch::channel(Contents {
            items: BTreeMap::new(),
            health: Health::Behind(Instant::now()),
        });
        let follow = async move {
            let mut backoff = Backoff::default();
            loop {
                let error = follow(api.clone(), config.clone(), &reduce, &sender).await;
                let was = sender.borrow().health;
                let health = match was {
                    _ if error.as_ref().and_then(Error::code) == Some(403) => Health::Forbidden,
                    Health::Current => Health::Behind(Instant::now()),
                    other => other,
                };
                if let Some(error) = error.filter(|_| was != Health::Forbidden) {
                    tracing::warn!(target: log_target::WATCH, resource = api.resource_url(), %error, "cannot watch; retrying");
                }
                sender.send_if_modified(|contents| {
                    std::mem::replace(&mut contents.health, health) != health
                });
                tokio::time::sleep(backoff.next_wait()).await;
            }
        };
        Reflector {
            contents,
            _task: OwnedTask::spawn(follow),
        }
    }
}

/// Lists, then watches until anything fails. A fresh list is the one recovery that fits every failure.
async fn follow<K, V: PartialEq>(
    api: Api<K>,
    config: watcher::Config,
    reduce: &impl Fn(K) -> V,
    sender: &watch::Sender<Contents<V>>,
) -> Option<Error>
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
{
    let key = |object: &K| {
        let metadata = object.meta();
        (
            metadata.namespace.clone().unwrap_or_default(),
            metadata.name.clone().unwrap_or_default(),
        )
    };
    let mut events = watcher(api, config).boxed();
    let mut listed = BTreeMap::new();
    loop {
        match events.next().await? {
            Ok(Event::Init) => listed.clear(),
            Ok(Event::InitApply(object)) => drop(listed.insert(key(&object), reduce(object))),
            Ok(Event::InitDone) => {
                sender.send_replace(Contents {
                    items: std::mem::take(&mut listed),
                    health: Health::Current,
                });
            }
            Ok(Event::Apply(object)) => {
                let (key, value) = (key(&object), reduce(object));
                sender.send_if_modified(|contents| {
                    let changed = contents.items.get(&key) != Some(&value);
                    contents.items.insert(key, value);
                    changed
                });
            }
            Ok(Event::Delete(object)) => {
                sender.send_if_modified(|contents| contents.items.remove(&key(&object)).is_some());
            }
            Err(watcher::Error::WatchError(status)) => {
                return Some(kube::Error::Api(status).into());
            }
            Err(
                watcher::Error::InitialListFailed(error)
                | watcher::Error::WatchStartFailed(error)
                | watcher::Error::WatchFailed(error),
            ) => return Some(error.into()),
            Err(watcher::Error::NoResourceVersion) => return None,
        }
    }
}
