{{- $ring := include "gateway.ring" . }}
{{- $tag := include "gateway.text" .Values.image.tag | default .Chart.AppVersion }}
{{- /* The operator collects request counts from pods with this label. A pod that has a container
named `ringway` gets no sidecar. */}}
{{- $labels := merge (dict "ringway.dev/inject" $ring) (include "gateway.labels" . | fromYaml) .Values.podLabels }}
# It needs no Role: each service account in a Ring's namespace may read that ring.
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "gateway.metadata" . | nindent 2 }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "gateway.metadata" . | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" .Values.replicas) }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  # Gives the proxy in front time to learn of a new pod, before an old one ends.
  minReadySeconds: 3
  selector:
    matchLabels: {{- include "gateway.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- toYaml $labels | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "gateway.name" . }}
      terminationGracePeriodSeconds: {{ add .Values.shutdownDelaySeconds .Values.shutdownTimeoutSeconds 5 }}
      containers:
        - name: ringway
          image: {{ printf "%s:%s" .Values.image.repository $tag | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - proxy
            - --gateway
            - --ring={{ $ring }}
            - --listen=[::]:7700
            - --shutdown-delay={{ int .Values.shutdownDelaySeconds }}s
            - --shutdown-timeout={{ int .Values.shutdownTimeoutSeconds }}s
            - --log-format={{ .Values.logFormat }}
            {{- if .Values.showMembers }}
            - --show-members
            {{- end }}
            {{- with .Values.cookieAttributes }}
            {{- /* Kubernetes would expand $(NAME). */}}
            - {{ printf "--cookie-attributes=%s" . | replace "$" "$$" | toJson }}
            {{- end }}
            {{- range .Values.args }}
            - {{ toJson . }}
            {{- end }}
          env:
            - name: RINGWAY_NODE
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: RINGWAY_ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: ringway-proxy, containerPort: 7700}
            - {name: ringway-admin, containerPort: 7701}
          readinessProbe:
            httpGet: {path: /readyz, port: ringway-admin}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: ringway-admin}
            timeoutSeconds: 5
          resources: {{- toYaml .Values.resources | nindent 12 }}
          # The user is the image's, or the one that OpenShift assigns.
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "gateway.selector" $ | nindent 14 }}
          # The pods that a rollout is about to end must not count.
          matchLabelKeys: [pod-template-hash]
        {{- end }}
      {{- end }}
{{- if ne (toString .Values.replicas) "1" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "gateway.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "gateway.selector" . | nindent 6 }}
{{- end }}
