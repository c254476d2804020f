//! The Role that lets callers' service accounts read one Ring's ConfigMaps, and nothing else.

use crate::operator::client::{Error, RingClient};
use crate::operator::state::identity::{NameConflict, RingIdentity};
use k8s_openapi::api::rbac::v1::{PolicyRule, Role, RoleBinding, RoleRef, Subject};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::collections::BTreeSet;

const RBAC_GROUP: &str = "rbac.authorization.k8s.io";

/// Writes the Role, unless it is as it should be. It also names the table's `parts`.
pub async fn ensure_role(client: &RingClient, parts: &[String]) -> Result<(), Error> {
    let ring = &client.identity;
    let name = &role_name(ring);
    let found = client.get::<Role>(name).await?;
    let found_metadata = found.as_ref().map(|role| &role.metadata);

    let mut config_maps = vec![
        ring.layout_map_name(),
        ring.endpoints_map_name(),
        ring.owners_map_name(),
    ];
    config_maps.extend_from_slice(parts);
    let rule = PolicyRule {
        api_groups: Some(vec![String::new()]),
        resources: Some(vec!["configmaps".to_owned()]),
        resource_names: Some(config_maps),
        verbs: ["get", "list", "watch"].map(str::to_owned).into(),
        non_resource_urls: None,
    };
    let role = Role {
        metadata: own_metadata(ring, "Role", name, found_metadata)?,
        rules: Some(vec![rule]),
    };

    if found.as_ref() != Some(&role) {
        client.create_or_replace(&role).await?;
    }
    Ok(())
}

/// Binds the Role to the service accounts of the Ring's own namespace and of `callers`.
pub async fn ensure_binding(client: &RingClient, callers: &[String]) -> Result<(), Error> {
    let ring = &client.identity;
    let name = &role_name(ring);
    let found = client.get::<RoleBinding>(name).await?;
    let found_metadata = found.as_ref().map(|binding| &binding.metadata);

    let namespaces: BTreeSet<&String> = callers.iter().chain([&ring.namespace]).collect();
    let subjects = namespaces.into_iter().map(|it| service_accounts_of(it));
    let binding = RoleBinding {
        metadata: own_metadata(ring, "RoleBinding", name, found_metadata)?,
        role_ref: RoleRef {
            api_group: RBAC_GROUP.to_owned(),
            kind: "Role".to_owned(),
            name: name.to_owned(),
        },
        subjects: Some(subjects.collect()),
    };

    if found.as_ref() != Some(&binding) {
        client.create_or_replace(&binding).await?;
    }
    Ok(())
}

fn role_name(ring: &RingIdentity) -> String {
    format!("{}-ring-reader", ring.name)
}

fn service_accounts_of(namespace: &str) -> Subject {
    Subject {
        api_group: Some(RBAC_GROUP.to_owned()),
        kind: "Group".to_owned(),
        name: format!("system:serviceaccounts:{namespace}"),
        namespace: None,
    }
}

/// The metadata to write, unless the object that was found is someone else's.
fn own_metadata(
    ring: &RingIdentity,
    kind: &'static str,
    name: &str,
    found: Option<&ObjectMeta>,
) -> Result<ObjectMeta, NameConflict> {
    if found.is_some_and(|found| !ring.has_marked(found)) {
        let name = name.to_owned();
        return Err(NameConflict { kind, name });
    }
    Ok(ring.marked(name, found))
}
