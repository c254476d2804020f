# One image serves as the operator and as the sidecar. None is published: build it, and name it
# here.
image:
  repository: localhost/ringway
  # Empty means the chart's appVersion. Quote any tag but a plain whole number: YAML reads 1.10 as
  # 1.1, 0123 as 83 and 12e3 as 12000.
  tag: ""
  pullPolicy: IfNotPresent
# For the operator. Pods with a sidecar need their own.
imagePullSecrets: []

# One leads, and the others stand by. With more than one there is a disruption budget.
replicas: 2
# Empty means all. Otherwise the operator gets only Roles, in these namespaces, and only their pods
# are injected.
watchNamespaces: []
# Whether the operator may read Nodes' labels, which takes a ClusterRole. null means yes, unless
# watchNamespaces is set.
readNodes: null
# Whether Rings join Kubernetes' view, edit and admin roles, which takes ClusterRoles. null means
# yes, unless watchNamespaces is set.
aggregateRoles: null
# An admission policy that lets the operator write only the names and shapes that Rings need. It is
# cluster-scoped, so turn it off if you may install only into a namespace.
confineWrites: true
logFormat: text # or json

resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 512Mi}
nodeSelector: {}
tolerations: []
affinity: {} # by default the replicas prefer different nodes
topologySpreadConstraints: []
priorityClassName: ""
commonLabels: {}
podLabels: {}
podAnnotations: {}

crd:
  # Turn this off for a second release in one cluster.
  install: true

injection:
  # Adds the sidecar to pods labelled ringway.dev/inject. Where the cluster cannot, as before
  # Kubernetes 1.36, such a pod draws a warning. Both take cluster-scoped admission policies.
  enabled: true
  # A pod's annotations override these. A Guaranteed pod's sidecar requests its limits, so that the
  # pod stays so.
  resources:
    requests: {cpu: 50m, memory: 32Mi}
    limits: {cpu: 500m, memory: 128Mi} # `cpu: null` drops the CPU limit
  args: [] # more flags of `ringway proxy`, such as --access-log
  env: {} # such as RUST_LOG: debug

# Both need the Prometheus Operator's CRDs.
monitoring:
  podMonitor: false
  alerts: false
  dashboard: false # a ConfigMap that Grafana's sidecar loads
  labels: {} # for your Prometheus to select them by
