//! Pods of many shapes, each with the warnings that it should draw.

use super::admission::labelled_pod;
use crate::support::manifests::merged;
use serde_json::{Value, json};

pub struct Sample {
    pub pod: Value,
    /// A part of each warning, in order.
    pub warnings: Vec<&'static str>,
}

pub fn all() -> Vec<Sample> {
    let groups = [labels(), ports(), rings(), hooks(), names(), resources()];
    groups.into_iter().flatten().collect()
}

fn labels() -> Vec<Sample> {
    let labelled =
        |value| sample().patched(json!({"metadata": {"labels": {"ringway.dev/inject": value}}}));
    let windows = json!({"kubernetes.io/os": "windows"});
    vec![
        sample(),
        labelled("false").annotated("guard", "x"),
        labelled(""),
        labelled("007"),
        labelled("My_Cache").warns("takes the name of a Ring"),
        labelled("true").warns("takes the name of a Ring"),
        sample()
            .spec(json!({"os": {"name": "windows"}}))
            .warns("only on Linux"),
        sample()
            .spec(json!({"nodeSelector": windows}))
            .warns("only on Linux"),
        sample().spec(json!({"os": {"name": "linux"}, "restartPolicy": "Never"})),
        sample().spec(json!({"securityContext": {"runAsUser": 0}})),
        sample().spec(json!({"securityContext": {"runAsUser": 1_000_680_000}})),
    ]
}

fn ports() -> Vec<Sample> {
    let declaring = |port| sample().app(json!({"ports": [port]}));
    let probing = |probe| sample().app(json!({"readinessProbe": probe}));
    let sysctl = json!({"name": "net.ipv4.ip_unprivileged_port_start", "value": "0"});
    let init = json!({"name": "init", "image": "x", "ports": [{"containerPort": 7700}]});
    vec![
        sample()
            .annotated("proxy-port", "7702")
            .annotated("admin-port", "65535"),
        sample().annotated("guard", "7702").warns("must all differ"),
        sample()
            .annotated("guard", "080")
            .annotated("admin-port", "65536")
            .warns("ringway.dev/admin-port, ringway.dev/guard is ignored"),
        declaring(json!({"containerPort": 7701})).warns("use port 7701"),
        declaring(json!({"containerPort": 7701})).annotated("admin-port", "9001"),
        declaring(json!({"containerPort": 7701, "protocol": "UDP"})),
        declaring(json!({"containerPort": 7702})),
        declaring(json!({"containerPort": 7702}))
            .guarded()
            .warns("use port 7702"),
        declaring(json!({"containerPort": 80, "name": "ringway-guard"}))
            .guarded()
            .warns("a port named ringway-guard"),
        sample()
            .spec(json!({"initContainers": [init]}))
            .warns("use port 7700"),
        probing(json!({"tcpSocket": {"port": 7700}})).warns("calls port 7700"),
        probing(json!({"httpGet": {"port": 7701, "path": "/readyz"}})),
        probing(json!({"httpGet": {"port": "http"}})),
        sample().annotated("proxy-port", "80").warns("open port 80"),
        sample()
            .annotated("proxy-port", "80")
            .spec(json!({"securityContext": {"sysctls": [sysctl]}})),
        sample()
            .guarded()
            .spec(json!({"hostNetwork": true}))
            .warns("ports 7700, 7701, 7702 on the node"),
    ]
}

fn rings() -> Vec<Sample> {
    let listing = |text: &str| sample().annotated("rings", text);
    let many = |count| {
        let entries: Vec<String> = (0..count).map(|n| format!("r{n}={}", 7710 + n)).collect();
        entries.join(",")
    };
    let mut samples = vec![
        listing(" users=7710 , shop/users=7711\n").guarded(),
        listing(&many(16)),
        listing(&many(17)).warns("rings is ignored"),
        listing("users=7700").warns("must all differ"),
        listing("shop/cache=7700"),
        listing("my-cache=7700").warns("must all differ"),
        listing("users=7710")
            .app(json!({"livenessProbe": {"grpc": {"port": 7710}}}))
            .warns("calls port 7710"),
    ];
    for text in [
        "",
        "a",
        "a=7710,",
        "a = 7710",
        "A=7710",
        "a=65536",
        "a.b/c=7710",
        "a=7710,a=7711",
        "a=7710,b=7710",
        "a=7710,b",
        "$(RINGWAY_POD)=7710",
        "a=7710 --access-log",
    ] {
        samples.push(listing(text).warns("rings is ignored"));
    }
    samples
}

fn hooks() -> Vec<Sample> {
    let hooked = |lifecycle| sample().guarded().app(json!({"lifecycle": lifecycle}));
    let calling =
        |port: Value| json!({"preStop": {"httpGet": {"path": "/v1/prestop", "port": port}}});
    vec![
        hooked(json!({"postStart": {"exec": {"command": ["start"]}}})),
        hooked(json!({"preStop": {"sleep": {"seconds": 0}}})).warns("is kept in place"),
        hooked(json!({"preStop": {"exec": {"command": ["wget", "127.0.0.1:7701/v1/prestop"]}}})),
        hooked(calling(json!(7701))),
        hooked(calling(json!("ringway-admin"))).warns("does not reach the sidecar"),
    ]
}

fn names() -> Vec<Sample> {
    let by_hand = json!({"name": "ringway", "image": "x", "args": ["proxy", "--ring", "cache"]});
    let native = merged(by_hand.clone(), json!({"restartPolicy": "Always"}));
    vec![
        sample()
            .app(json!({"name": "ringway"}))
            .warns("another container named ringway"),
        sample()
            .app(by_hand.clone())
            .spec(json!({"hostNetwork": true})),
        sample()
            .spec(json!({"initContainers": [native]}))
            .app(json!({"ports": [{"containerPort": 7700}]})),
        sample()
            .spec(json!({"initContainers": [by_hand]}))
            .warns("needs restartPolicy"),
        sample().spec(json!({"volumes": [{"name": "ringway-token", "emptyDir": {}}]})),
        sample().spec(json!({"automountServiceAccountToken": false})),
    ]
}

fn resources() -> Vec<Sample> {
    let amounts = json!({"cpu": 1, "memory": "1Gi"});
    let respelt = json!({"cpu": "1000m", "memory": 1 << 30});
    let using = |resources| sample().app(json!({"resources": resources}));
    let guaranteed = || using(json!({"limits": amounts}));
    let small = json!({"cpu": "200m", "memory": "64Mi"});
    vec![
        sample().annotated("cpu-limit", "none"),
        sample()
            .annotated("cpu-limit", "20m")
            .annotated("memory-request", "1e9"),
        sample()
            .annotated("cpu-request", "0")
            .annotated("memory-limit", "none")
            .warns("ringway.dev/cpu-request, ringway.dev/memory-limit is ignored"),
        guaranteed(),
        guaranteed()
            .annotated("cpu-request", ".1")
            .annotated("memory-limit", "1Gi"),
        guaranteed().annotated("cpu-limit", "none"),
        guaranteed().spec(json!({"initContainers": [{"name": "init", "image": "x"}]})),
        using(json!({"limits": amounts, "requests": respelt})),
        using(json!({"limits": amounts, "requests": small})),
        // The application takes all that the pod has.
        using(json!({"limits": small})).spec(json!({"resources": {"limits": small}})),
        guaranteed().spec(json!({"resources": {"requests": {"cpu": 1}}})),
    ]
}

fn sample() -> Sample {
    Sample {
        pod: labelled_pod(json!({})),
        warnings: Vec::new(),
    }
}

impl Sample {
    fn patched(mut self, patch: Value) -> Self {
        self.pod = merged(self.pod, patch);
        self
    }

    fn annotated(self, name: &str, value: &str) -> Self {
        self.patched(json!({"metadata": {"annotations": {format!("ringway.dev/{name}"): value}}}))
    }

    fn guarded(self) -> Self {
        self.annotated("guard", "8080")
    }

    fn spec(self, patch: Value) -> Self {
        self.patched(json!({"spec": patch}))
    }

    fn app(mut self, patch: Value) -> Self {
        let app = &mut self.pod["spec"]["containers"][0];
        *app = merged(app.take(), patch);
        self
    }

    fn warns(mut self, part: &'static str) -> Self {
        self.warnings.push(part);
        self
    }
}
