{{- /* Adds the sidecar to labelled pods. `ringway inject` does the same to manifests, and a test
holds the two equal. */ -}}
{{- if $version := include "ringway.mutationVersion" . }}
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicy
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  # A labelled pod with no sidecar would fail later, and less clearly.
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints: {{- include "ringway.labelledPods" . | nindent 4 }}
  matchConditions:
    - name: has-no-sidecar-yet
      expression: "!(object.spec.containers + object.spec.?initContainers.orValue([])).exists(c, c.name == 'ringway')"
    - name: runs-on-linux
      expression: "!{{ include "ringway.isWindows" "object.spec" }}"
  variables:
    - name: pod
      expression: dyn(object)
    {{- include "ringway.annotations" . | nindent 4 }}
    {{- include "ringway.sidecarResources" . | nindent 4 }}
    - name: args
      expression: >-
        [
          'proxy',
          '--ring=' + variables.ring,
          '--listen=127.0.0.1:' + string(variables.proxyPort),
          '--admin-listen=[::]:' + string(variables.adminPort),
          '--log-format={{ .Values.logFormat }}'
        ]
        + (variables.guarded ? [
          '--guard=127.0.0.1:' + string(variables.guardedPort),
          '--guard-listen=[::]:' + string(variables.guardPort)
        ] : [])
        + (size(variables.rings) > 0 ? ['--rings=' + variables.rings.join(',')] : [])
        + {{ include "ringway.extraArgs" . }}
    - name: env
      expression: >-
        variables.guarded
        ? {{ include "ringway.sidecarEnv" (dict "values" .Values "guarded" true) }}
        : {{ include "ringway.sidecarEnv" (dict "values" .Values "guarded" false) }}
    - name: ports
      expression: >-
        [{'name': dyn('ringway-admin'), 'containerPort': dyn(variables.adminPort)}]
        + (variables.guarded ? [{'name': dyn('ringway-guard'), 'containerPort': dyn(variables.guardPort)}] : [])
    - name: volume
      expression: >-
        object.spec.?volumes.orValue([]).exists(volume, volume.name == 'ringway-token')
        ? 'ringway-token-2' : 'ringway-token'
    # The sidecar runs as the pod's user, or as the one that OpenShift assigns, or as its image's.
    # Only root will not do.
    - name: runsAsRoot
      expression: object.spec.?securityContext.?runAsUser.orValue(-1) == 0
  mutations:
    # Keeps a member's containers running until it has handed its partitions over. The port is a
    # number, because the kubelet looks for a name only in the hook's own container.
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          object.spec.containers.transformList(index, c, variables.guarded && !has(c.lifecycle),
            JSONPatch{op: 'add', path: '/spec/containers/' + string(index) + '/lifecycle', value: {}})
          + object.spec.containers.transformList(index, c, variables.guarded && !c.?lifecycle.?preStop.hasValue(),
            JSONPatch{op: 'add', path: '/spec/containers/' + string(index) + '/lifecycle/preStop',
              value: {'httpGet': {'path': dyn('/v1/prestop'), 'port': dyn(variables.adminPort)}}})
    # The sidecar comes first, so that other init containers can call the ring.
    {{- $sidecar := "/spec/initContainers/0" }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}])
          + (has(object.spec.volumes) ? [] : [JSONPatch{op: 'add', path: '/spec/volumes', value: []}])
          + [
            JSONPatch{op: 'add', path: '{{ $sidecar }}', value: {{ include "ringway.cel" (include "ringway.sidecar" . | fromYaml) }}},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/args', value: variables.args},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/env', value: variables.env},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/ports', value: variables.ports},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/startupProbe/httpGet/port', value: variables.adminPort},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/volumeMounts/0/name', value: variables.volume},
            JSONPatch{op: 'add', path: '{{ $sidecar }}/resources', value: {
              'requests': dyn(variables.requests),
              'limits': dyn(variables.limits.transformMap(kind, limit, limit != 'none', limit))
            }},
            JSONPatch{op: 'add', path: '/spec/volumes/-', value: {
              'name': dyn(variables.volume),
              'projected': dyn({{ include "ringway.cel" (include "ringway.tokenSources" . | fromYaml) }})
            }}
          ]
          + (variables.runsAsRoot ? [JSONPatch{op: 'add', path: '{{ $sidecar }}/securityContext/runAsUser', value: 65532}] : [])
---
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicyBinding
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  policyName: {{ include "ringway.wideName" . }}
{{- end }}
