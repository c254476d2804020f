{{- define "ringway.injectedPods" -}}
resourceRules:
  - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
objectSelector:
  matchExpressions: [{key: ringway.dev/inject, operator: Exists}]
{{- with .Values.watchNamespaces }}
namespaceSelector:
  matchExpressions: [{key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}]
{{- end }}
{{- end -}}

{{- /* The annotations that hold a port or a quantity.
Nothing else of a pod's text reaches the sidecar. */ -}}
{{- define "ringway.validAnnotations" -}}
- name: written
  expression: "object.metadata.?annotations.orValue({})"
- name: portNames
  expression: "['proxy-port', 'admin-port', 'guard-port', 'guard']"
- name: quantityNames
  expression: "['cpu-request', 'cpu-limit', 'memory-request', 'memory-limit']"
- name: valid
  expression: >-
    variables.portNames.filter(name, variables.written[?('ringway.dev/' + name)].optMap(text,
      text.matches('^[1-9][0-9]{0,4}$') && int(text) <= 65535).orValue(false))
    + variables.quantityNames.filter(name, variables.written[?('ringway.dev/' + name)].optMap(text,
      isQuantity(text) && quantity(text).isGreaterThan(quantity('0'))).orValue(false))
{{- end -}}

{{- if include "ringway.injects" . }}
{{- $resources := .Values.injection.resources }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  # A labelled pod with no sidecar would fail later, and less clearly.
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints: {{- include "ringway.injectedPods" . | nindent 4 }}
  matchConditions:
    - name: names-a-ring
      expression: "object.metadata.labels['ringway.dev/inject'] != ''"
    - name: has-no-sidecar-yet
      expression: "!(object.spec.containers + object.spec.?initContainers.orValue([])).exists(c, c.name == 'ringway')"
  variables:
    {{- include "ringway.validAnnotations" . | nindent 4 }}
    - name: given
      expression: >-
        {
          'proxy-port': '7700', 'admin-port': '7701', 'guard-port': '7702', 'guard': '',
          'cpu-request': '{{ $resources.requests.cpu }}', 'cpu-limit': '{{ $resources.limits.cpu }}',
          'memory-request': '{{ $resources.requests.memory }}', 'memory-limit': '{{ $resources.limits.memory }}'
        }.transformMap(name, fallback, name in variables.valid ? string(variables.written['ringway.dev/' + name]) : fallback)
    - name: guaranteed
      expression: >-
        (object.spec.containers + object.spec.?initContainers.orValue([])).all(c, ['cpu', 'memory'].all(kind,
          c.?resources.?limits[?kind].hasValue() && c.?resources.?limits[?kind] == c.?resources.?requests[?kind]))
    # A request may not exceed its limit, so a default gives way to what was written.
    - name: limits
      expression: >-
        {'cpu': 0, 'memory': 0}.transformMap(kind, unused,
          kind + '-request' in variables.valid && !(kind + '-limit' in variables.valid) && (variables.guaranteed
            || quantity(variables.given[kind + '-request']).isGreaterThan(quantity(variables.given[kind + '-limit'])))
          ? variables.given[kind + '-request'] : variables.given[kind + '-limit'])
    - name: requests
      expression: >-
        variables.limits.transformMap(kind, limit,
          !(kind + '-request' in variables.valid) && (variables.guaranteed
            || quantity(variables.given[kind + '-request']).isGreaterThan(quantity(limit)))
          ? limit : variables.given[kind + '-request'])
  mutations:
    # Keeps a member's containers running until it has handed its partitions over. The port is a
    # number, because the kubelet looks for a name only in the hook's own container.
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          object.spec.containers.transformList(index, c, 'guard' in variables.valid && !has(c.lifecycle),
            JSONPatch{op: 'add', path: '/spec/containers/' + string(index) + '/lifecycle',
              value: Object.spec.containers.lifecycle{}})
          + object.spec.containers.transformList(index, c, 'guard' in variables.valid && !c.?lifecycle.?preStop.hasValue(),
            JSONPatch{op: 'add', path: '/spec/containers/' + string(index) + '/lifecycle/preStop',
              value: Object.spec.containers.lifecycle.preStop{
                httpGet: Object.spec.containers.lifecycle.preStop.httpGet{path: '/v1/prestop', port: int(variables.given['admin-port'])}
              }})
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}])
          + (has(object.spec.volumes) ? [] : [JSONPatch{op: 'add', path: '/spec/volumes', value: []}])
          + [
            JSONPatch{op: 'add', path: '/spec/initContainers/0', value: Object.spec.initContainers{
              name: 'ringway',
              image: {{ include "ringway.image" . | toJson }},
              imagePullPolicy: '{{ .Values.image.pullPolicy }}',
              restartPolicy: 'Always',
              args: [
                'proxy',
                '--ring=' + string(object.metadata.labels['ringway.dev/inject']),
                '--listen=127.0.0.1:' + string(variables.given['proxy-port']),
                '--admin-listen=[::]:' + string(variables.given['admin-port']),
                '--log-format={{ .Values.logFormat }}'
              ] + ('guard' in variables.valid ? [
                '--guard=127.0.0.1:' + string(variables.given['guard']),
                '--guard-listen=[::]:' + string(variables.given['guard-port'])
              ] : []),
              env: [
                ['RINGWAY_POD', 'metadata.name'],
                ['RINGWAY_POD_UID', 'metadata.uid'],
                ['RINGWAY_NODE', 'spec.nodeName'],
                ['RINGWAY_ZONE', "metadata.labels['topology.kubernetes.io/zone']"]
              ].map(pair, Object.spec.initContainers.env{
                name: pair[0],
                valueFrom: Object.spec.initContainers.env.valueFrom{
                  fieldRef: Object.spec.initContainers.env.valueFrom.fieldRef{fieldPath: pair[1]}
                }
              }),
              ports: ('guard' in variables.valid ? ['admin', 'guard'] : ['admin']).map(port, Object.spec.initContainers.ports{
                name: 'ringway-' + port, containerPort: int(variables.given[port + '-port'])
              }),
              startupProbe: Object.spec.initContainers.startupProbe{
                httpGet: Object.spec.initContainers.startupProbe.httpGet{path: '/readyz', port: int(variables.given['admin-port'])},
                periodSeconds: 1,
                failureThreshold: 60
              },
              resources: Object.spec.initContainers.resources{
                requests: {'cpu': string(variables.requests['cpu']), 'memory': string(variables.requests['memory'])},
                limits: {'cpu': string(variables.limits['cpu']), 'memory': string(variables.limits['memory'])}
              },
              securityContext: Object.spec.initContainers.securityContext{
                runAsNonRoot: true,
                runAsUser: 65532,
                allowPrivilegeEscalation: false,
                readOnlyRootFilesystem: true,
                capabilities: Object.spec.initContainers.securityContext.capabilities{drop: ['ALL']},
                seccompProfile: Object.spec.initContainers.securityContext.seccompProfile{type: 'RuntimeDefault'}
              },
              volumeMounts: [Object.spec.initContainers.volumeMounts{
                name: 'ringway-token', mountPath: '/var/run/secrets/kubernetes.io/serviceaccount', readOnly: true
              }]
            }},
            JSONPatch{op: 'add', path: '/spec/volumes/-', value: Object.spec.volumes{
              name: 'ringway-token',
              projected: Object.spec.volumes.projected{sources: [
                Object.spec.volumes.projected.sources{
                  serviceAccountToken: Object.spec.volumes.projected.sources.serviceAccountToken{path: 'token'}
                },
                Object.spec.volumes.projected.sources{
                  configMap: Object.spec.volumes.projected.sources.configMap{name: 'kube-root-ca.crt'}
                },
                Object.spec.volumes.projected.sources{
                  downwardAPI: Object.spec.volumes.projected.sources.downwardAPI{items: [
                    Object.spec.volumes.projected.sources.downwardAPI.items{
                      path: 'namespace',
                      fieldRef: Object.spec.volumes.projected.sources.downwardAPI.items.fieldRef{fieldPath: 'metadata.namespace'}
                    }
                  ]}
                }
              ]}
            }}
          ]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  policyName: {{ include "ringway.wideName" . }}
---
# A bad annotation gives way to its default, and the injected preStop hook to a container's own.
# This says so, and blocks nothing.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  failurePolicy: Ignore
  matchConstraints: {{- include "ringway.injectedPods" . | nindent 4 }}
  variables:
    {{- include "ringway.validAnnotations" . | nindent 4 }}
    - name: ignored
      expression: >-
        (variables.portNames + variables.quantityNames).map(name, 'ringway.dev/' + name in variables.written
          && !(name in variables.valid), 'ringway.dev/' + name)
    - name: onGuardedPort
      expression: >-
        object.spec.containers.filter(c, 'guard' in variables.valid && has(c.ports)
          && c.ports.exists(port, port.containerPort == int(variables.written['ringway.dev/guard']))).map(c, string(c.name))
    # Declaring a port is optional, so if no container does, any of them may be the application.
    - name: withOwnHook
      expression: >-
        object.spec.containers.filter(c, 'guard' in variables.valid
          && (size(variables.onGuardedPort) == 0 || c.name in variables.onGuardedPort)
          && c.?lifecycle.?preStop.hasValue()
          && c.lifecycle.preStop.?httpGet.?path.orValue('') != '/v1/prestop'
          && !c.lifecycle.preStop.?exec.?command.orValue([]).exists(word, word.contains('/v1/prestop'))).map(c, string(c.name))
  validations:
    - expression: size(variables.ignored) == 0
      messageExpression: "variables.ignored.join(', ') + ' is ignored: write a port such as 7700, or a quantity such as 64Mi'"
    - expression: >-
        [variables.portNames.map(name, variables.written[?('ringway.dev/' + name)].orValue(
          {'proxy-port': '7700', 'admin-port': '7701', 'guard-port': '7702', 'guard': ''}[name]))]
          .all(ports, ports.all(port, ports.exists_one(other, other == port)))
      message: the ringway.dev port annotations, with their defaults 7700, 7701 and 7702, must all differ
    - expression: size(variables.withOwnHook) == 0
      messageExpression: >-
        'the preStop hook of container ' + variables.withOwnHook.join(', ') + ' is kept in place of the injected one. '
        + 'If the Ring has handoff or exclusive, the pod may stop before it has handed its partitions over: '
        + 'remove the hook, or have it call /v1/prestop on the admin port first'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  policyName: {{ include "ringway.wideName" . }}
  validationActions: [Warn]
{{- end }}
