apiVersion: v1
kind: Pod
metadata:
  name: client
  labels:
    ringway.dev/inject: cache # adds the sidecar
spec:
  terminationGracePeriodSeconds: 2
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
