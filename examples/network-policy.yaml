# NetworkPolicies for the Ring `store` of examples/store, in the namespace `default`. Change these:
#
#   192.0.2.1/32, 6443   the API server: kubectl get endpointslice kubernetes -n default
#   ringway              the operator's namespace
#   monitoring           Prometheus' namespace
#   shop                 a namespace that is in the Ring's callers.namespaces
#   ingress              the namespace of whatever sends requests to the gateway
#
# Ports are numbers, because a network plugin may not look for names in init containers.

# Members. No rule opens the application's own port, so every request passes the guard.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: store-members, namespace: default}
spec:
  podSelector:
    matchLabels: {app: store}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7702}]
      from:
        # Callers, gateways, and members that copy from each other.
        - podSelector: &with-sidecar
            matchExpressions:
              - {key: ringway.dev/inject, operator: Exists}
              - {key: ringway.dev/inject, operator: NotIn, values: ["", "false"]}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: shop}
          podSelector: *with-sidecar
        # Hand-offs, and the checks of guards and leases.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ringway}
          podSelector:
            matchLabels: {app.kubernetes.io/name: ringway}
---
# Every sidecar and gateway. This isolates those pods, so allow their own traffic too.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: ringway-sidecars, namespace: default}
spec:
  podSelector:
    matchExpressions:
      - {key: ringway.dev/inject, operator: Exists}
      - {key: ringway.dev/inject, operator: NotIn, values: ["", "false"]}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 7701}]
      from:
        # Asks for the sidecar's release, and for its counts.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ringway}
          podSelector:
            matchLabels: {app.kubernetes.io/name: ringway}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
    - ports: [{port: 6443}]
      to: [{ipBlock: {cidr: 192.0.2.1/32}}]
    - ports: [{port: 7702}]
      to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: default}
          podSelector:
            matchLabels: {app: store}
---
# The same, for callers in another namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: ringway-sidecars, namespace: shop}
spec:
  podSelector:
    matchExpressions:
      - {key: ringway.dev/inject, operator: Exists}
      - {key: ringway.dev/inject, operator: NotIn, values: ["", "false"]}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 7701}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
    - ports: [{port: 6443}]
      to: [{ipBlock: {cidr: 192.0.2.1/32}}]
    - ports: [{port: 7702}]
      to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: default}
          podSelector:
            matchLabels: {app: store}
---
# The gateway's own callers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: store-gateway, namespace: default}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ringway-gateway, ringway.dev/inject: store}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7700}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ingress}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: ringway-operator, namespace: ringway}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ringway}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 7701}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
    - ports: [{port: 6443}]
      to: [{ipBlock: {cidr: 192.0.2.1/32}}]
    # The admin ports and the guards, in any namespace.
    - ports: [{port: 7701}, {port: 7702}]
      to:
        - namespaceSelector: {}
          podSelector:
            matchExpressions: [{key: ringway.dev/inject, operator: Exists}]
