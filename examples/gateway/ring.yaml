apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: chat
spec:
  selector:
    matchLabels: {app: chat} # your Service's selector
  port: http # its targetPort
  replicas: 1
  topology: [kubernetes.io/hostname]
  routing:
    key: [{cookie: ringway}]
    missingKey: Cookie # give a new visitor that cookie
    failover: Anywhere # while a pod is down, others take its visitors
