apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: rooms
spec:
  selector:
    matchLabels: {app: rooms}
  port: ringway-guard # requests reach a room only through its pod's guard
  replicas: 2 # the second is where a room goes if the first cannot serve it
  partitions: 64
  topology: [kubernetes.io/hostname]
  rebalance: {interval: 2s} # quicker than the default, so that there is something to watch
  exclusive: {lease: 15s}
  routing:
    key: [{pathSegment: 2}] # /rooms/NAME
    drainTime: 100ms # a WebSocket never ends by itself, and its room cannot move until it is cut
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rooms
spec:
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: rooms}
  template:
    metadata:
      labels:
        app: rooms
        ringway.dev/inject: rooms # members need the sidecar too: it is their guard
      annotations:
        ringway.dev/guard: "8080" # the port that the chat listens on
    spec:
      containers:
        - name: app
          image: localhost/ringway-rooms:0.1.0
          args: [serve]
