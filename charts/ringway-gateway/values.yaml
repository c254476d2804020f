# The Ring to serve. Install this chart in its namespace.
ring: ""

# The same image as the operator's.
image:
  repository: localhost/ringway
  tag: "" # the chart's appVersion. Quote any tag but a whole number.
  pullPolicy: IfNotPresent
imagePullSecrets: []

# With more than one there is a disruption budget. null leaves the count to an autoscaler.
replicas: 3
# Whether responses name the member, and say why a request failed.
showMembers: false
# For `missingKey: Cookie`, such as "Path=/; Max-Age=86400; HttpOnly; Secure". They replace the
# default ones.
cookieAttributes: ""
# How long a pod that is ending goes on accepting. Make it longer than your proxy takes to notice.
shutdownDelaySeconds: 10
# How long open requests then get to finish.
shutdownTimeoutSeconds: 20
logFormat: text # or json
# More flags and environment variables for `ringway proxy`.
args: []
env: []

service:
  type: ClusterIP
  port: 80
  annotations: {}
  appProtocol: "" # kubernetes.io/h2c for gRPC behind a Gateway
  externalTrafficPolicy: "" # Local keeps the client's address, for a NodePort or a LoadBalancer

httpRoute:
  enabled: false
  parentRefs: [] # your Gateway, such as [{name: public, namespace: gateways}]
  hostnames: []
  path: /
  annotations: {}

ingress:
  enabled: false
  className: ""
  hosts: [] # none means any
  path: /
  tls: []
  annotations: {}

resources:
  requests: {cpu: 100m, memory: 64Mi}
  limits: {memory: 256Mi}
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: [] # by default, over zones and then nodes
priorityClassName: ""
podLabels: {}
podAnnotations: {}
