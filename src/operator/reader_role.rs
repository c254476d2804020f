//! The Role that lets a namespace's service accounts read one Ring's ConfigMaps, and nothing else.

use super::store::{Error, Owner};
use crate::cluster::{call, config_maps};
use k8s_openapi::api::rbac::v1::{PolicyRule, Role, RoleBinding, RoleRef, Subject};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

const RBAC: &str = "rbac.authorization.k8s.io";

pub async fn ensure(owner: &Owner, parts: &[String]) -> Result<(), Error> {
    let name = format!("{}-ring-reader", owner.name);
    let metadata = |kind: &str, found: Option<&ObjectMeta>| match found {
        Some(found) if !owner.is_marked(found) => Err(Error::Foreign(format!("{kind} {name}"))),
        _ => Ok(owner.marked(&name, found)),
    };
    let strings = |words: &[&str]| {
        words
            .iter()
            .map(|&word| word.to_owned())
            .collect::<Vec<_>>()
    };

    // The API server refuses a binding to a Role that does not exist yet.
    let found = call(owner.api::<Role>().get_opt(&name)).await?;
    let rule = PolicyRule {
        api_groups: Some(strings(&[""])),
        resources: Some(strings(&["configmaps"])),
        resource_names: Some(
            [
                &[
                    config_maps::layout_name(&owner.name),
                    config_maps::endpoints_name(&owner.name),
                ],
                parts,
            ]
            .concat(),
        ),
        verbs: strings(&["get", "list", "watch"]),
        non_resource_urls: None,
    };
    let role = Role {
        metadata: metadata("Role", found.as_ref().map(|role| &role.metadata))?,
        rules: Some(vec![rule]),
    };
    if found.as_ref() != Some(&role) {
        owner.put(&role).await?;
    }

    let found = call(owner.api::<RoleBinding>().get_opt(&name)).await?;
    let accounts = format!("system:serviceaccounts:{}", owner.namespace);
    let binding = RoleBinding {
        metadata: metadata(
            "RoleBinding",
            found.as_ref().map(|binding| &binding.metadata),
        )?,
        role_ref: RoleRef {
            api_group: RBAC.to_owned(),
            kind: "Role".to_owned(),
            name: name.clone(),
        },
        subjects: Some(vec![Subject {
            api_group: Some(RBAC.to_owned()),
            kind: "Group".to_owned(),
            name: accounts,
            namespace: None,
        }]),
    };
    if found.as_ref() != Some(&binding) {
        owner.put(&binding).await?;
    }
    Ok(())
}
