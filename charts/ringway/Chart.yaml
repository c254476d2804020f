apiVersion: v2
name: ringway
description: A weighted, zone-aware, replicated partition ring for any HTTP or gRPC service
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [sharding, consistent-hashing, sidecar]
