# The pods run store.py from a ConfigMap, so there is no image to build:
#   kubectl create configmap store-python --from-file examples/store-python/store.py
apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: store-python
spec:
  selector:
    matchLabels: {app: store-python}
  port: ringway-guard
  replicas: 3
  partitions: 64
  topology: [kubernetes.io/hostname]
  handoff: {path: /handoff, catchUp: true}
  routing: {key: [{pathSegment: 2}], write: Quorum, read: Quorum}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: store-python
spec:
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: store-python}
  template:
    metadata:
      labels: {app: store-python, ringway.dev/inject: store-python}
      annotations: {ringway.dev/guard: "8080", ringway.dev/refill: emptyDir}
    spec:
      terminationGracePeriodSeconds: 300
      containers:
        - name: store
          image: python:3.13-alpine
          command: [python3, /app/store.py, /data, "127.0.0.1:8080", "127.0.0.1:7701"]
          volumeMounts: [{name: app, mountPath: /app}, {name: data, mountPath: /data}]
      # A rolling restart does not wait for refills, so with emptyDir it can lose every replica. A
      # real store would have volumeClaimTemplates, and then no refill annotation above.
      volumes: [{name: app, configMap: {name: store-python}}, {name: data, emptyDir: {}}]
