apiVersion: v1
kind: Namespace
metadata:
  name: web
---
apiVersion: v1
kind: Pod
metadata:
  name: frontend
  namespace: web
  labels:
    ringway.dev/inject: chat
  annotations:
    ringway.dev/rings: default/chat=7700
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
