//! The commands reach the cluster that kubectl reaches, and by the same route.

mod proxy_server;

use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::merged;
use crate::support::process::{stderr, stdout};
use proxy_server::ProxyServer;
use serde_json::{Value, json};
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

const PROXY_VARIABLES: [&str; 3] = ["HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"];
/// Only the API server can have said so.
const REACHED: &str = "absent-ring does not exist";

/// The test cluster, under kubeconfigs of the test's own making.
struct Access {
    namespace: Namespace,
    cluster: Value,
    user: Value,
    folder: TempDir,
}

impl Access {
    async fn new() -> Self {
        let namespace = Namespace::new().await;
        let config = namespace.read_kubeconfig();
        Self {
            cluster: config["clusters"][0]["cluster"].clone(),
            user: config["users"][0]["user"].clone(),
            namespace,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    fn api_server(&self) -> SocketAddr {
        let server = self.cluster["server"].as_str().unwrap();
        server.strip_prefix("https://").unwrap().parse().unwrap()
    }

    fn certificate(&self) -> &Path {
        Path::new(self.cluster["certificate-authority"].as_str().unwrap())
    }

    fn save(&self, text: impl ToString) -> PathBuf {
        let path = self.folder.path().join(fastrand::u64(..).to_string());
        fs::write(&path, text.to_string()).unwrap();
        path
    }

    /// Saves a kubeconfig with these patches, and returns its path.
    fn kubeconfig(&self, cluster: Value, user: Value) -> String {
        let context = json!({"cluster": "one", "user": "one", "namespace": ""});
        let config = json!({
            "current-context": "one",
            "contexts": [{"name": "one", "context": context}],
            "clusters": [{"name": "one", "cluster": merged(self.cluster.clone(), cluster)}],
            "users": [{"name": "one", "user": merged(self.user.clone(), user)}],
        });
        self.save(config).display().to_string()
    }

    /// An administrator with a certificate and no token. It is of version 1 before OpenSSL 3.2.
    fn user_with_certificate(&self) -> Value {
        let script = "openssl ecparam -name prime256v1 -genkey -out user.key
            openssl req -new -key user.key -subj /O=system:masters/CN=user |
            openssl x509 -req -CA $0/clients.crt -CAkey $0/account.key -set_serial 1 -out user.crt
            base64 user.key";
        let mut shell = Command::new("sh");
        shell.current_dir(&self.folder).args(["-ec", script]);
        let key = stdout(shell.arg(self.certificate().parent().unwrap()), b"");
        json!({"token": null, "client-certificate": "user.crt", "client-key-data": key})
    }

    /// `variables` is written like `A=1 B=2`.
    fn command(&self, program: &str, kubeconfig: &str, variables: &str) -> Command {
        let mut command = self.namespace.command(program);
        for name in PROXY_VARIABLES {
            command.env_remove(name).env_remove(name.to_lowercase());
        }
        command.env("KUBECONFIG", kubeconfig);
        command.envs(variables.split(' ').filter_map(|one| one.split_once('=')));
        command
    }

    fn assert_kubectl_reaches(&self, kubeconfig: &str, variables: &str) {
        let mut kubectl = self.command("kubectl", kubeconfig, variables);
        stdout(kubectl.args(["get", "--raw", "/api"]), b"");
    }

    /// What `show` says of a Ring that does not exist.
    fn show(&self, kubeconfig: &str, variables: &str) -> String {
        let mut ringway = self.command("ringway", kubeconfig, variables);
        stderr(ringway.args(["show", "ring/absent"]), b"")
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_takes_the_proxy_that_kubectl_takes() {
    let access = Access::new().await;
    let server = ProxyServer::start(access.api_server(), access.certificate()).await;
    let proxy = server.address;
    let port = access.api_server().port();

    let local = access.kubeconfig(json!({}), json!({}));
    // This address leads to loopback, but does not count as loopback, which is never proxied.
    let cluster =
        json!({"server": format!("https://0.0.0.0:{port}"), "tls-server-name": "kubernetes"});
    let remote = access.kubeconfig(cluster, json!({}));
    let through = |url: String| access.kubeconfig(json!({"proxy-url": url}), json!({}));
    let by_http = through(format!("http://{proxy}"));
    let by_https = through(format!("https://me:p%40ss@{proxy}"));
    let by_socks = through(format!("socks5://me:p%40ss@{proxy}"));

    for (kubeconfig, variables, route) in [
        (&local, "HTTPS_PROXY=PROXY_ADDRESS", "direct"),
        (&remote, "HTTP_PROXY=PROXY_ADDRESS", "direct"),
        (&remote, "https_proxy=PROXY_ADDRESS", "http"),
        (
            &remote,
            "HTTPS_PROXY=me:p@ss@PROXY_ADDRESS",
            "http bWU6cEBzcw==",
        ),
        (&remote, "HTTPS_PROXY=socks5://PROXY_ADDRESS/", "socks5"),
        (
            &remote,
            "HTTPS_PROXY=PROXY_ADDRESS no_proxy=a,0.0.0.0/8,",
            "direct",
        ),
        (
            &remote,
            "HTTPS_PROXY=PROXY_ADDRESS NO_PROXY=0.0.0.0:API_PORT",
            "direct",
        ),
        (
            &remote,
            "HTTPS_PROXY=PROXY_ADDRESS NO_PROXY=0.0.0.0:1",
            "http",
        ),
        (&by_http, "NO_PROXY=*", "http"),
        (&by_https, "HTTPS_PROXY=PROXY_ADDRESS", "https bWU6cEBzcw=="),
        (&by_socks, "", "socks5 me:p@ss"),
    ] {
        let variables = variables
            .replace("PROXY_ADDRESS", &proxy.to_string())
            .replace("API_PORT", &port.to_string());
        access.assert_kubectl_reaches(kubeconfig, &variables);
        assert_eq!(server.take_route(), route, "kubectl, with {variables}");

        let said = access.show(kubeconfig, &variables);
        assert!(said.contains(REACHED), "{variables}: {said}");
        assert_eq!(server.take_route(), route, "{variables}");
    }

    // The API server is no proxy.
    let wrong = access.api_server();
    let said = access.show(&remote, &format!("HTTPS_PROXY=me:secret@{wrong}"));
    let expected = format!("the proxy http://{wrong}/ from HTTPS_PROXY");
    assert!(said.contains(&expected), "{said}");
    assert!(!said.contains("secret"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_reads_the_kubeconfigs_that_kubectl_reads() {
    let access = Access::new().await;
    let plain = access.kubeconfig(json!({}), json!({}));
    let no_context = access.save(r#"current-context: """#);
    let token = access.user["token"].as_str().unwrap();
    let token_file = access.save(format!("{token}\n"));

    // `base64` breaks its lines.
    let wrapped = stdout(Command::new("base64").arg(access.certificate()), b"");
    let inline = json!({"certificate-authority": "", "certificate-authority-data": wrapped});
    let credential = json!({
        "apiVersion": "client.authentication.k8s.io/v1",
        "kind": "ExecCredential",
        "status": {"token": token},
    });
    let plugin = json!({
        "apiVersion": credential["apiVersion"],
        "interactiveMode": "Never",
        "command": "echo",
        "args": [credential.to_string()],
    });

    for kubeconfig in [
        format!("{plain}.absent::{}:{plain}", no_context.display()),
        access.kubeconfig(
            json!({"tls-server-name": "kubernetes"}),
            access.user_with_certificate(),
        ),
        access.kubeconfig(inline, json!({"client-certificate": "", "as": ""})),
        access.kubeconfig(json!({}), json!({"token": "old", "tokenFile": token_file})),
        access.kubeconfig(
            json!({"proxy-url": ""}),
            json!({"token": "", "exec": plugin}),
        ),
    ] {
        access.assert_kubectl_reaches(&kubeconfig, "");
        let said = access.show(&kubeconfig, "");
        assert!(said.contains("in namespace default"), "{said}");
        assert!(said.contains(REACHED), "{said}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_clusters_flags_may_come_before_the_command() {
    let access = Access::new().await;
    let kubeconfig = access.kubeconfig(json!({}), json!({}));
    let run = |line: &str| {
        let mut ringway = access.command("ringway", &format!("{kubeconfig}.absent"), "");
        ringway.args(["--kubeconfig", &kubeconfig]);
        stderr(ringway.args(line.split(' ')), b"")
    };

    for line in [
        "-n shop show ring/absent",
        "-nshop --context one lookup rings.ringway.dev/absent key",
        "--namespace=shop wait Ring/absent --drained pod",
        "-n other show ring/absent -n shop",
    ] {
        let said = run(line);
        assert!(said.contains("in namespace shop"), "{line}: {said}");
        assert!(said.contains(REACHED), "{line}: {said}");
    }
    assert!(run("--context other show ring/absent").contains("context: other"));
}
