# Seven members in three zones. The pods differ in weight, and each zone's weights add up to 6.
# A member answers every request with its own name.
#
# If your Nodes have zone labels, scheduling copies the Node's zone over the pod's own. In that
# case, drop the zone labels here and pin each StatefulSet to a zone with a nodeSelector.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache-a
spec:
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: cache, set: a}
  template:
    metadata:
      labels:
        app: cache
        set: a
        topology.kubernetes.io/zone: a
        ringway.dev/weight: "2"
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: cache
          image: busybox:1.37
          command:
            - sh
            - -c
            - mkdir -p /www && hostname > /www/index.html && exec httpd -f -p 8080 -h /www
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache-b
spec:
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: cache, set: b}
  template:
    metadata:
      labels:
        app: cache
        set: b
        topology.kubernetes.io/zone: b
        ringway.dev/weight: "3"
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: cache
          image: busybox:1.37
          command:
            - sh
            - -c
            - mkdir -p /www && hostname > /www/index.html && exec httpd -f -p 8080 -h /www
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache-c-large
spec:
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: cache, set: c-large}
  template:
    metadata:
      labels:
        app: cache
        set: c-large
        topology.kubernetes.io/zone: c
        ringway.dev/weight: "4"
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: cache
          image: busybox:1.37
          command:
            - sh
            - -c
            - mkdir -p /www && hostname > /www/index.html && exec httpd -f -p 8080 -h /www
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache-c-small
spec:
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: cache, set: c-small}
  template:
    metadata:
      labels:
        app: cache
        set: c-small
        topology.kubernetes.io/zone: c
        ringway.dev/weight: "2"
    spec:
      terminationGracePeriodSeconds: 2
      containers:
        - name: cache
          image: busybox:1.37
          command:
            - sh
            - -c
            - mkdir -p /www && hostname > /www/index.html && exec httpd -f -p 8080 -h /www
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 1}
