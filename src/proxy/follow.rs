//! Follows a ring through the API or from a file. Whatever goes wrong, the last good one stays.

use super::{Shared, snapshot::Snapshot};
use crate::cluster::reflector::{Health, Reflector};
use crate::cluster::{Cluster, config_maps};
use crate::log_target;
use crate::ring::{Endpoints, Layout, Ring, file};
use crate::service::Backoff;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, runtime::watcher::Config};
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, atomic::Ordering};
use std::{fmt::Display, path::Path, path::PathBuf, time::Duration};
use tokio::time::sleep;

const FILE_POLL: Duration = Duration::from_millis(50);
/// The application waits for the first look, so an API server that is down may hold it up only this long.
const FIRST_LOOK: Duration = Duration::from_secs(10);

fn adopt(shared: &Shared, ring: Ring) {
    let current = shared.snapshot.borrow().clone();
    if current.as_ref().is_some_and(|current| current.ring == ring) {
        return;
    }
    match Snapshot::new(ring, current.as_deref(), &shared.options) {
        Ok(snapshot) => {
            if current.is_none_or(|current| current.ring.version() != snapshot.ring.version()) {
                tracing::info!(target: log_target::RING_UPDATES, version = snapshot.ring.version(), "following a new table");
            }
            shared.snapshot.send_replace(Some(Arc::new(snapshot)));
        }
        Err(problem) => refuse(shared, problem),
    }
}

fn refuse(shared: &Shared, problem: impl Display) {
    shared.metrics.rings_refused.inc();
    tracing::warn!(target: log_target::RING_UPDATES, "refused a ring, and kept the last good one, if any: {problem}");
}

/// Polls, and follows links anew each time: the kubelet updates a mount by swapping a link above the files.
pub async fn file(shared: Arc<Shared>, path: PathBuf) {
    let mut last = None;
    loop {
        let stamps = Some(stamps(&path));
        if stamps != last {
            last = stamps;
            let opened = path.clone();
            match tokio::task::spawn_blocking(move || Ring::open(opened)).await {
                Ok(Ok(ring)) => adopt(&shared, ring),
                Ok(Err(error)) => refuse(&shared, format_args!("{}: {error}", path.display())),
                Err(error) => refuse(&shared, error),
            }
            shared.looked.store(true, Ordering::Relaxed);
        }
        sleep(FILE_POLL).await;
    }
}

fn stamps(path: &Path) -> Vec<(u64, u64, i64, i64)> {
    let files = file::files(path)
        .unwrap_or_default()
        .into_iter()
        .filter_map(|file| file.metadata().ok());
    files
        .map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        .collect()
}

pub async fn api(shared: Arc<Shared>, cluster: Cluster, name: String) {
    let api: Api<ConfigMap> = Api::default_namespaced(cluster.client.clone());
    // Under `resourceNames`, each ConfigMap needs a watch of its own.
    let watch = |name: String| -> Reflector<Arc<ConfigMap>> {
        let contents = |map: ConfigMap| {
            Arc::new(ConfigMap {
                metadata: Default::default(),
                ..map
            })
        };
        cluster.reflect(
            api.clone(),
            Config::default().fields(&format!("metadata.name={name}")),
            contents,
        )
    };
    let (mut head, mut side) = (
        watch(config_maps::layout_name(&name)),
        watch(config_maps::endpoints_name(&name)),
    );
    let latest = |mirror: &mut Reflector<Arc<ConfigMap>>| {
        let contents = mirror.contents.borrow_and_update();
        (
            contents.items.values().next().cloned(),
            !matches!(contents.health, Health::Behind(_)),
        )
    };

    let follow = async {
        let (mut read_head, mut read_side, mut halves) = (None, None, Halves::default());
        let mut backoff = Backoff::default();
        loop {
            let ((head_map, head_looked), (side_map, side_looked)) =
                (latest(&mut head), latest(&mut side));
            if let Some(map) = side_map.filter(|map| read_side.as_ref() != Some(map)) {
                match config_maps::read_endpoints(&name, &map) {
                    Ok(endpoints) => halves.endpoints = Some(Arc::new(endpoints)),
                    Err(error) => refuse(&shared, error),
                }
                read_side = Some(map);
                halves.offer(&shared);
            }
            let mut retry = None;
            if let Some(map) = head_map.filter(|map| read_head.as_ref() != Some(map)) {
                match config_maps::read_layout(&api, &name, &map).await {
                    Ok(layout) => halves.layout = Some(Arc::new(layout)),
                    // A part may be put back, or become readable, with no change to the head.
                    Err(error) if config_maps::parts(&map).is_some() => {
                        refuse(&shared, error);
                        retry = Some(backoff.next_wait());
                    }
                    Err(error) => refuse(&shared, error),
                }
                read_head = retry.is_none().then_some(map);
                halves.offer(&shared);
            }
            shared
                .looked
                .fetch_or(head_looked && side_looked, Ordering::Relaxed);
            tokio::select! {
                _ = head.contents.changed() => {}
                _ = side.contents.changed() => {}
                () = sleep(retry.unwrap_or_default()), if retry.is_some() => {}
            }
        }
    };
    let give_up_waiting = async {
        sleep(FIRST_LOOK).await;
        shared.looked.store(true, Ordering::Relaxed);
    };
    tokio::join!(follow, give_up_waiting);
}

/// The two ConfigMaps arrive on separate watches, in either order.
#[derive(Default)]
struct Halves {
    layout: Option<Arc<Layout>>,
    endpoints: Option<Arc<Endpoints>>,
}

impl Halves {
    fn offer(&self, shared: &Shared) {
        let current = shared
            .snapshot
            .borrow()
            .as_ref()
            .map(|snapshot| snapshot.ring.clone());
        if let Some(ring) = self.pair(current.as_ref()) {
            adopt(shared, ring);
        }
    }

    fn pair(&self, current: Option<&Ring>) -> Option<Ring> {
        let (layout, endpoints) = (self.layout.as_ref()?, self.endpoints.as_ref()?);
        let current = current.filter(|current| current.layout.id == endpoints.id);
        let covered = layout
            .members
            .iter()
            .all(|member| endpoints.member(&member.name).is_some());
        if layout.id == endpoints.id && (covered || current.is_none()) {
            return Some(Ring::new(layout.clone(), endpoints.clone()));
        }
        // One half is ahead. Keep the table in use, with the newest that is known of each of its members.
        let current = current?;
        let newest = |name: &str| {
            endpoints
                .member(name)
                .or_else(|| current.endpoints.member(name))
                .cloned()
        };
        let members = current
            .layout
            .members
            .iter()
            .filter_map(|member| newest(&member.name))
            .collect();
        Some(Ring::new(
            current.layout.clone(),
            Endpoints {
                members,
                ..Endpoints::clone(endpoints)
            },
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::{Endpoint, Member};

    fn halves(table: (&str, u64, &[&str]), addresses: (&str, &[&str])) -> Halves {
        let members = table
            .2
            .iter()
            .map(|&name| Member {
                name: name.into(),
                ..Member::default()
            })
            .collect();
        let layout = Layout {
            version: table.1,
            members,
            ..Layout::empty("cache", table.0)
        };
        let members = addresses
            .1
            .iter()
            .map(|&name| Endpoint {
                name: name.into(),
                ..Endpoint::default()
            })
            .collect();
        let endpoints = Endpoints {
            id: addresses.0.into(),
            members,
            ..Endpoints::default()
        };
        Halves {
            layout: Some(layout.into()),
            endpoints: Some(endpoints.into()),
        }
    }

    #[test]
    fn a_half_that_is_ahead_waits_for_the_other() {
        let current = halves(("x", 1, &["a", "b"]), ("x", &["a", "b"]))
            .pair(None)
            .unwrap();

        let table_ahead = halves(("x", 2, &["a", "c"]), ("x", &["a", "b"]))
            .pair(Some(&current))
            .unwrap();
        assert_eq!(table_ahead.version(), 1);
        let endpoints_ahead = halves(("x", 1, &["a", "b"]), ("x", &["a", "c"]))
            .pair(Some(&current))
            .unwrap();
        assert!(endpoints_ahead.endpoints.member("b").is_some());
        assert_eq!(
            halves(("x", 2, &["a", "c"]), ("x", &["a", "c"]))
                .pair(Some(&current))
                .unwrap()
                .version(),
            2
        );

        assert!(
            halves(("x", 1, &["a", "b"]), ("y", &["a"]))
                .pair(Some(&current))
                .is_none()
        );
        assert_eq!(
            halves(("y", 1, &["a"]), ("y", &["a"]))
                .pair(Some(&current))
                .unwrap()
                .layout
                .id,
            "y"
        );
    }
}
