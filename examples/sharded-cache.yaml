apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: products
spec:
  selector:
    matchLabels: {app: products}
  port: http
  replicas: 1 # cache each product on one pod
  topology: [kubernetes.io/hostname]
  routing:
    key: [{query: id}] # /?id=42
    failover: Anywhere # while a pod is down, other pods take its keys
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: products
spec:
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: products}
  template:
    metadata:
      labels: {app: products}
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: cache
          image: busybox:1.37
          command: [httpd, -f, -p, "8080", -h, /www]
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
          volumeMounts: [{name: script, mountPath: /www/cgi-bin}]
      volumes: [{name: script, configMap: {name: products, defaultMode: 0755}}]
---
# A stand-in for your cache: it says whether this pod has seen the query before.
apiVersion: v1
kind: ConfigMap
metadata:
  name: products
data:
  index.cgi: |
    #!/bin/sh
    if mkdir "/dev/shm/$QUERY_STRING" 2>/dev/null; then result=miss; else result=hit; fi
    printf 'Content-Type: text/plain\r\n\r\n%s on %s\n' "$result" "$(hostname)"
---
apiVersion: v1
kind: Pod
metadata:
  name: shop
  labels:
    ringway.dev/inject: products # adds the sidecar
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
