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
  handoff:
    path: /handoff # the operator asks a member to copy with a POST to this path
    catchUp: true # a member that was down copies what it missed
  routing:
    key: [{pathSegment: 2}] # /kv/KEY
    write: Quorum # send each write to all replicas, and wait for a majority
    read: Quorum # wait for a majority, and return the newest answer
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
        ringway.dev/refill: emptyDir # each new pod starts empty, so it copies its partitions
    spec:
      terminationGracePeriodSeconds: 300 # the longest that a leaving pod has to hand over
      containers:
        - name: store
          image: localhost/ringway-store:0.1.0
          args: [--data=/data]
          volumeMounts: [{name: data, mountPath: /data}]
      # A rolling restart does not wait for refills, so with emptyDir it can lose every replica. A
      # real store would have volumeClaimTemplates, and then no refill annotation above.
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
