apiVersion: v2
name: ringway-gateway
description: A pool of Ringway proxies for one Ring, for traffic from an Ingress or a Gateway
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [sharding, session-affinity, gateway]
