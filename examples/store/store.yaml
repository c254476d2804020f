apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: store
spec:
  selector:
    matchLabels: {app: store}
  port: ringway-guard # requests reach the store only through its guard
  replicas: 3
  partitions: 64
  topology: [kubernetes.io/hostname]
  rebalance: {interval: 2s} # quicker than the default, so that there is something to watch
  handoff: {path: /handoff} # the operator asks a newcomer to copy with a POST to this path
  routing:
    key: [{pathSegment: 2}] # /kv/KEY
    write: Quorum # send each write to all replicas, and wait for a majority
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: store
spec:
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: store}
  template:
    metadata:
      labels:
        app: store
        ringway.dev/inject: store # members need the sidecar too: it is their guard
      annotations:
        ringway.dev/guard: "8080" # the port that the store listens on
    spec:
      containers:
        - name: store
          image: localhost/ringway-store:0.1.0
          args: [--data=/data]
          volumeMounts: [{name: data, mountPath: /data}]
      # A real store would have volumeClaimTemplates, so that a deleted pod keeps its data.
      volumes: [{name: data, emptyDir: {}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: store-client
  labels:
    ringway.dev/inject: store
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
