apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: chat
spec:
  selector:
    matchLabels: {app: chat}
  port: http
  replicas: 1 # only one pod has a room or a session in memory
  topology: [kubernetes.io/hostname]
  routing:
    key: # the first that a request has is its key
      - query: room
      - cookie: session
    failover: None # while a pod is down, answer 503 for its keys
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: chat
spec:
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: chat}
  template:
    metadata:
      labels: {app: chat}
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: chat
          image: busybox:1.37
          # A stand-in for your server: it answers with its pod's name.
          command:
            - sh
            - -c
            - mkdir -p /www && hostname > /www/index.html && exec httpd -f -p 8080 -h /www
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
---
apiVersion: v1
kind: Pod
metadata:
  name: frontend
  labels:
    ringway.dev/inject: chat # adds the sidecar
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
