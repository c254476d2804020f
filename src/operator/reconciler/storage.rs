//! One Ring's ConfigMaps: what was published in them, and whether they still hold it.

use crate::api::conditions::Explanation;
use crate::api::pod;
use crate::operator::client::{Error, RingClient};
use crate::operator::decide::endpoints::Members;
use crate::operator::decide::events::Event;
use crate::operator::decide::maintenance::MaintenanceSchedule;
use crate::operator::decide::recovery::{self, Recovery};
use crate::operator::decide::{rivals, spec};
use crate::operator::state::observation::{ResourceVersions, WatchedConfigMaps};
use crate::operator::state::published::PublishedRing;
use crate::operator::state::ring::ObservedRing;
use crate::operator::write::events::EventWriter;
use crate::operator::{observe, write};
use crate::ring::Layout;
use crate::service::now;
use std::time::{Duration, Instant};
use std::{mem, sync::Arc};

/// The owner is then removed again, as the operator that added it may have been uninstalled.
const OWNER_LEFT_FOR: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Storage {
    pub published: PublishedRing,
    /// What the watch of ConfigMaps showed when they last held `published`. `None` if they must
    /// be read again.
    verified_versions: Option<ResourceVersions>,
    maintenance: MaintenanceSchedule,
    /// A write by an operator of the first release was left to stand.
    saw_first_release: bool,
    /// Since when the table has had an owner that it should not have.
    owner_left_at: Option<Instant>,
}

impl Storage {
    /// Reads the ConfigMaps if anyone else may have touched them, and puts the table back if they
    /// did. Returns why the pass cannot go on, if it cannot.
    pub async fn recover(
        &mut self,
        client: &RingClient,
        events: &EventWriter,
        ring: &ObservedRing,
        watched: WatchedConfigMaps,
    ) -> Result<Option<Explanation>, Error> {
        let identity = &client.identity;
        let expired = self
            .owner_left_at
            .take_if(|at| at.elapsed() > OWNER_LEFT_FOR);
        if expired.is_some() {
            self.published.times_owner_was_added = 0;
            self.distrust();
        }
        let verified = self.verified_versions.take();

        if recovery::must_read(identity, &self.published, &watched, verified.as_ref()) {
            let wants_orphan = |layout: &_| recovery::wants_orphan(layout, ring, &self.published);
            let stored = observe::config_maps::read(client, wants_orphan).await?;
            match recovery::decide(identity, ring, &mut self.published, stored)? {
                Recovery::Proceed => {}
                Recovery::LeaveOwner => {
                    self.saw_first_release = true;
                    self.owner_left_at.get_or_insert_with(Instant::now);
                }
                Recovery::Restore => events.publish(Event::restored(identity)),
                Recovery::Stop(why) => return Ok(Some(why)),
            }
        }

        if let Some(layout) = self.published.layout_to_restore() {
            self.write_layout(client, layout).await?;
        }
        self.verified_versions = Some(watched.versions);
        Ok(None)
    }

    /// Has the next pass read the ConfigMaps, as a write that failed may have been stored.
    pub fn distrust(&mut self) {
        self.verified_versions = None;
    }

    /// Whether such a write has been seen since the last call.
    pub fn take_saw_first_release(&mut self) -> bool {
        mem::take(&mut self.saw_first_release)
    }

    /// Looks after what is not watched: the reader Role, and parts of old tables.
    pub async fn maintain(
        &mut self,
        client: &RingClient,
        ring: &ObservedRing,
    ) -> Result<(), Error> {
        let parts = &self.published.parts;
        let callers = spec::caller_namespaces(ring, &self.published);
        if self.maintenance.is_due(parts, callers, now()) {
            // The API server refuses a binding to a Role that does not exist yet.
            write::reader_role::ensure_role(client, parts).await?;
            write::reader_role::ensure_binding(client, callers).await?;
            write::config_maps::delete_leftover_parts(client, &self.published).await?;
            self.maintenance.record_run(parts, callers, now());
        }
        Ok(())
    }

    /// The published layout, or else an empty one under a fresh id.
    pub fn current_layout(&self, client: &RingClient) -> Arc<Layout> {
        if let Some(layout) = &self.published.layout {
            return layout.clone();
        }
        let identity = &client.identity;
        let id = pod::digest(&format!("{}{}", identity.uid, fastrand::u64(..)));
        Arc::new(Layout::empty(&identity.name, &id))
    }

    pub async fn write_layout(
        &mut self,
        client: &RingClient,
        layout: Arc<Layout>,
    ) -> Result<(), Error> {
        write::config_maps::layout(client, &mut self.published, layout).await
    }

    pub async fn write_endpoints(
        &mut self,
        client: &RingClient,
        members: &Members,
    ) -> Result<(), Error> {
        let published = &mut self.published;
        let endpoints = &members.membership.endpoints;
        if let Some(theirs) = published.foreign_endpoints.take()
            && rivals::can_leave_endpoints(&members.membership, &theirs)
        {
            published.endpoints = Some(Arc::new(endpoints.clone()));
            published.endpoints_map.is_up_to_date = true;
            self.saw_first_release = true;
        }
        write::config_maps::endpoints(client, published, endpoints, &members.spec).await
    }
}
