# A sidecar written by hand. `ringway inject` writes a fuller one: see docs/injection.md.
apiVersion: v1
kind: Pod
metadata:
  name: client-with-sidecar
  labels:
    # With this label and the named port, the Ring can say when this sidecar is too old for it.
    ringway.dev/inject: cache
spec:
  terminationGracePeriodSeconds: 2
  initContainers:
    - name: ringway
      image: localhost/ringway:0.1.0
      args: [proxy, --ring=cache]
      # This makes it a native sidecar: it starts before the application, and stops after it.
      restartPolicy: Always
      ports: [{name: ringway-admin, containerPort: 7701}]
      startupProbe: {httpGet: {path: /readyz, port: 7701}, periodSeconds: 1, failureThreshold: 60}
      resources:
        requests: {cpu: 50m, memory: 32Mi}
        limits: {cpu: 500m, memory: 128Mi}
      securityContext:
        runAsNonRoot: true
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
  containers:
    - name: app
      image: busybox:1.37
      command: [sleep, inf]
