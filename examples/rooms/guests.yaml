apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: guest
spec:
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: guest}
  template:
    metadata:
      labels: {app: guest, ringway.dev/inject: rooms}
    spec:
      containers:
        - name: app
          image: localhost/ringway-rooms:0.1.0
          args: [join, garden]
---
apiVersion: v1
kind: Pod
metadata:
  name: speaker
  labels: {ringway.dev/inject: rooms}
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
