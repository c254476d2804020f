//! The forms that a backup comes in, and what is said of one that cannot be used.

use super::{read_table, restore, restore_from_input};
use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::{merged, ready_pods};
use crate::support::process::{stderr, stdout};
use crate::support::ring_file::RingFile;
use k8s_openapi::ByteString;
use serde_json::{Value, json};
use std::fs;
use std::path::{Path, PathBuf};

/// `cache-ring` with no labels, in a namespace.
fn config_map(namespace: &str, file: &RingFile) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "ConfigMap",
        "metadata": {"name": "cache-ring", "namespace": namespace},
        "binaryData": {"ring": ByteString(fs::read(&file.path).unwrap())},
    })
}

fn write(folder: &Path, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, contents).unwrap();
    path
}

#[tokio::test(flavor = "multi_thread")]
async fn every_form_of_a_backup_gives_the_same_table() {
    let namespace = Namespace::new().await;
    let file = RingFile::new(json!({}), ready_pods(4));
    let folder = file.folder.path();
    let saved = config_map("shop", &file);

    restore_from_input(&namespace, saved.to_string().as_bytes());
    let block = namespace.stored_bytes("cache-ring", "ring").await.unwrap();
    let yaml = namespace.run("kubectl get configmap cache-ring -o yaml");
    let utf16: Vec<u8> = format!("\u{feff}{yaml}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();

    let other_ring = merged(saved.clone(), json!({"metadata": {"name": "users-ring"}}));
    let odd = json!({"kind": "ConfigMap", "metadata": {"name": "odd"}, "data": {"port": 80}});
    let documents = format!("{other_ring}\n---\n{odd}\n---\n{yaml}---\nkind: Service\n");

    write(folder, "mounted/..data/ring", &block);
    std::os::unix::fs::symlink("..data/ring", folder.join("mounted/ring")).unwrap();
    std::os::unix::fs::symlink(".", folder.join("mounted/circle")).unwrap();
    for copy in ["", "v1-preferredversion/"] {
        let name = format!("velero/resources/configmaps/{copy}namespaces/shop/cache-ring.json");
        write(folder, &name, saved.to_string());
    }
    let resource_list = json!({"v1/ConfigMap": ["shop/cache-ring"]});
    write(folder, "velero/list.json", resource_list.to_string());

    let forms = [
        file.path.clone(),
        write(folder, "block", &block),
        write(folder, "bom.yaml", format!("\u{feff}{yaml}")),
        write(folder, "utf16.yaml", utf16),
        write(folder, "documents.yaml", documents),
        folder.join("mounted"),
        folder.join("velero"),
    ];
    let expected = read_table(&file.path).rows;
    for form in forms {
        let version = namespace.table().await.version;
        stdout(restore(&namespace, &form).arg("--yes"), b"");
        let restored = namespace.table().await;
        assert!(restored.rows == expected, "{}", form.display());
        assert_eq!(restored.version, version + 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_backup_gets_one_line_that_names_the_cause() {
    let namespace = Namespace::new().await;
    let file = RingFile::new(json!({}), ready_pods(4));
    let other_file = RingFile::new(json!({}), ready_pods(5));
    let folder = file.folder.path();
    let bytes = fs::read(&file.path).unwrap();

    let saved = config_map("shop", &file);
    let edited = |patch| merged(saved.clone(), patch).to_string();
    let two_namespaces = json!([saved, config_map("search", &other_file)]).to_string();
    let other_name = edited(json!({"metadata": {"name": "users-ring"}}));
    let short_value = edited(json!({"binaryData": {"ring": ByteString(bytes[..99].to_vec())}}));
    let bad_base64 = edited(json!({"binaryData": {"ring": "UklOR"}}));
    let no_table = edited(json!({"binaryData": null}));
    let short_yaml = "apiVersion: v1\nbinaryData:\n  ring: UklOR1dB";
    write(folder, "short/cache-ring.json", &saved.to_string()[..99]);
    write(folder, "spilled/parts", "{}");

    let cases = [
        (folder.join("absent"), "No such file"),
        (write(folder, "empty", ""), "nor a ConfigMap cache-ring"),
        (write(folder, "a", &bytes[..99]), "cut short"),
        (write(folder, "b", short_value), "cut short"),
        (write(folder, "c", bad_base64), "not valid base64"),
        (write(folder, "d", short_yaml), "cut short"),
        (write(folder, "e", no_table), "holds no table"),
        (write(folder, "f", other_name), "ring users, not of cache"),
        (write(folder, "g", two_namespaces), "search/cache-ring"),
        (write(folder, "h", [0x1f, 0x8b, 8]), "unpack it"),
        (folder.join("short"), "cache-ring.json: EOF"),
        (folder.join("spilled"), "spans several ConfigMaps"),
    ];
    for (path, cause) in cases {
        let complaint = stderr(restore(&namespace, &path).arg("--yes"), b"");
        assert!(complaint.contains(cause), "{complaint}");
        assert_eq!(complaint.lines().count(), 1, "{complaint}");
    }

    let path = file.path.display();
    let complaint = namespace.run_failing(&format!("ringway restore ring/users {path} --yes"));
    assert!(complaint.contains("cache, not of users"), "{complaint}");
    let complaint = namespace.run_failing(&format!("ringway restore cache {path} --yes"));
    assert!(complaint.contains("write ring/NAME"), "{complaint}");
    let complaint = stderr(&mut restore(&namespace, "-"), &bytes);
    assert!(complaint.contains("add --yes"), "{complaint}");
    assert!(namespace.list("ConfigMap").await.is_empty());
}
