{{- /* Gives `variables.requests` and `variables.limits`, in which a limit of 'none' is left out.
src/cli/inject/resources.rs does the same for `ringway inject`. */ -}}
{{- define "ringway.sidecarResources" -}}
{{- $requests := .Values.injection.resources.requests }}
{{- $limits := .Values.injection.resources.limits -}}
- name: guaranteed
  expression: >-
    !has(object.spec.resources)
    && variables.written[?'ringway.dev/cpu-limit'].orValue('') != 'none'
    && (object.spec.containers + object.spec.?initContainers.orValue([])).all(c, ['cpu', 'memory'].all(kind,
      c.?resources.?limits[?kind].hasValue() && c.?resources.?requests[?kind].hasValue()
      && quantity(string(c.resources.limits[kind])).compareTo(quantity(string(c.resources.requests[kind]))) == 0))
# Pod-level resources are a budget for all containers, which may have no room for one more request.
- name: defaultRequests
  expression: >-
    {'cpu': {{ include "ringway.text" $requests.cpu | toJson }}, 'memory': {{ include "ringway.text" $requests.memory | toJson }}}
    .transformMap(kind, amount,
      object.spec.?resources.?requests[?kind].hasValue() || object.spec.?resources.?limits[?kind].hasValue()
      ? '0' : amount)
# Without a CPU limit, the sidecar would cost a Guaranteed pod its class. No container's limit may
# exceed the pod's own.
- name: defaultLimits
  expression: >-
    {
      'cpu': {{ if kindIs "invalid" $limits.cpu }}variables.guaranteed ? '500m' : 'none'{{ else }}{{ include "ringway.text" $limits.cpu | toJson }}{{ end }},
      'memory': {{ include "ringway.text" $limits.memory | toJson }}
    }.transformMap(kind, amount, object.spec.?resources.?limits[?kind].optMap(shared,
      amount != 'none' && quantity(amount).isGreaterThan(quantity(string(shared))) ? string(shared) : amount
    ).orValue(amount))
# A request may not exceed its limit, so a default gives way to what was written.
- name: limits
  expression: >-
    variables.defaultLimits.transformMap(kind, fallback,
      kind + '-limit' in variables.valid ? string(variables.written['ringway.dev/' + kind + '-limit'])
      : kind + '-request' in variables.valid && fallback != 'none' && (variables.guaranteed
        || quantity(variables.written['ringway.dev/' + kind + '-request']).isGreaterThan(quantity(fallback)))
      ? string(variables.written['ringway.dev/' + kind + '-request']) : fallback)
- name: requests
  expression: >-
    variables.defaultRequests.transformMap(kind, fallback,
      kind + '-request' in variables.valid ? string(variables.written['ringway.dev/' + kind + '-request'])
      : variables.limits[kind] != 'none' && (variables.guaranteed
        || quantity(fallback).isGreaterThan(quantity(variables.limits[kind])))
      ? variables.limits[kind] : fallback)
{{- end -}}
