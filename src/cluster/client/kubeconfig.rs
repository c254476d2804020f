//! Reads a kubeconfig as kubectl does. kube's own reading refuses some files that kubectl takes.

use super::proxy::Proxy;
use crate::service::error_chain;
use kube::Config;
use kube::config::{AuthInfo, Cluster, KubeConfigOptions, Kubeconfig};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::{env, fs};

const FILE_FIELDS: [&str; 4] = [
    "certificate-authority",
    "client-certificate",
    "client-key",
    "tokenFile",
];

/// The settings of one context, and the proxy to go through. `None` stands for kubectl's default.
pub async fn load(
    path: Option<&Path>,
    context: Option<&str>,
) -> Result<(Config, Option<Proxy>), String> {
    let mut file = match path.filter(|path| !path.as_os_str().is_empty()) {
        Some(path) => read(path)?,
        None => read_all(&default_paths())?,
    };
    let context = context.filter(|name| !name.is_empty());
    let cluster = cluster_of(&file, context).cloned().unwrap_or_default();
    let lacks_scheme = cluster
        .server
        .as_ref()
        .is_some_and(|it| !it.contains("://"));
    for named in &mut file.clusters {
        named.cluster = named.cluster.take().map(with_scheme);
    }

    let options = KubeConfigOptions {
        context: context.map(str::to_owned),
        ..KubeConfigOptions::default()
    };
    let loaded = Config::from_custom_kubeconfig(file, &options).await;
    let mut config = loaded.map_err(|error| error_chain(&error))?;
    config.proxy_url = None;
    // A forgotten `https://` must not send a token in the clear.
    if lacks_scheme {
        config.auth_info = AuthInfo::default();
    }
    trim_token_file(&mut config.auth_info);

    let variable = |name: &str| env::var(name).ok();
    let proxy = Proxy::choose(cluster.proxy_url.as_deref(), &config.cluster_url, &variable)?;
    Ok((config, proxy))
}

fn default_paths() -> Vec<PathBuf> {
    match env::var_os("KUBECONFIG").filter(|list| !list.is_empty()) {
        Some(list) => env::split_paths(&list).collect(),
        None => Vec::from_iter(env::home_dir().map(|home| home.join(".kube/config"))),
    }
}

/// Merges the files that exist. The first to set something wins.
fn read_all(paths: &[PathBuf]) -> Result<Kubeconfig, String> {
    let is_present = |path: &&PathBuf| path.try_exists().unwrap_or(true);
    let present: Vec<&PathBuf> = paths.iter().filter(is_present).collect();
    if present.is_empty() {
        let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
        return Err(format!("there is no kubeconfig at {}", names.join(" or ")));
    }

    let mut merged = Kubeconfig::default();
    for path in present {
        let next = read(path)?;
        merged = merged.merge(next).map_err(|error| error_chain(&error))?;
    }
    Ok(merged)
}

/// To kubectl, an empty field is one that is not set. It writes `current-context: ""` itself.
fn read(path: &Path) -> Result<Kubeconfig, String> {
    let name = path.display();
    let mut file =
        Kubeconfig::read_from(path).map_err(|error| format!("{name}: {}", error_chain(&error)))?;
    file.current_context.take_if(|name| name.is_empty());

    for named in &mut file.contexts {
        if let Some(context) = &mut named.context {
            context.namespace.take_if(|name| name.is_empty());
        }
    }
    for named in &mut file.clusters {
        named.cluster = named.cluster.take().map(tidy);
    }
    for named in &mut file.auth_infos {
        named.auth_info = named.auth_info.take().map(tidy);
    }
    Ok(file)
}

/// Drops a cluster's or a user's empty fields, and the line breaks in its base64 and its token.
fn tidy<T: Serialize + DeserializeOwned>(section: T) -> T {
    let Ok(Value::Object(mut fields)) = serde_json::to_value(&section) else {
        return section;
    };
    fields.retain(|name, value| {
        let Value::String(text) = value else {
            return true;
        };
        if name.ends_with("-data") || name == "token" {
            text.retain(|character| !character.is_control());
        }
        // kube has put the kubeconfig's folder before each path, even before an empty one.
        let is_empty_path = FILE_FIELDS.contains(&name.as_str()) && text.ends_with('/');
        !text.is_empty() && !is_empty_path
    });
    serde_json::from_value(Value::Object(fields)).unwrap_or(section)
}

fn with_scheme(mut cluster: Cluster) -> Cluster {
    if let Some(server) = &mut cluster.server
        && !server.contains("://")
    {
        server.insert_str(0, "http://");
    }
    cluster
}

/// kube cannot send a token whose file ends in a newline. Any other file is left to kube, which
/// reads it again as it changes.
fn trim_token_file(user: &mut AuthInfo) {
    let path = user.token_file.as_ref();
    let Some(text) = path.and_then(|path| fs::read_to_string(path).ok()) else {
        return;
    };
    let token: String = text.trim().replace(char::is_control, "");
    // As in kubectl, the file wins over a token that is written beside it.
    user.token = (token != text).then(|| token.into());
}

fn cluster_of<'a>(file: &'a Kubeconfig, context: Option<&str>) -> Option<&'a Cluster> {
    let name = context.or(file.current_context.as_deref())?;
    let context = file.contexts.iter().find(|named| named.name == name)?;
    let name = &context.context.as_ref()?.cluster;
    let cluster = file.clusters.iter().find(|named| named.name == *name)?;
    cluster.cluster.as_ref()
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[tokio::test]
    async fn a_server_with_no_scheme_gets_no_credentials() {
        for (server, has_token) in [("127.0.0.1:1", false), ("https://127.0.0.1:1", true)] {
            let contents = json!({
                "clusters": [{"name": "a", "cluster": {"server": server}}],
                "users": [{"name": "a", "user": {"token": "secret"}}],
                "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            });
            let file = tempfile::NamedTempFile::new().unwrap();
            fs::write(&file, contents.to_string()).unwrap();

            let (config, _) = load(Some(file.path()), Some("a")).await.unwrap();
            assert_eq!(config.auth_info.token.is_some(), has_token, "{server}");
        }
    }
}
