{{- /* src/cli/inject/warnings.rs gives the same warnings, in the same order. */ -}}
{{- define "ringway.warnings" -}}
# A sidecar that was written by hand under another name is known by its port.
- expression: >-
    variables.injected || variables.windows || size(variables.namesakes) > 0
    || variables.others.exists(c, c.?ports.orValue([]).exists(port, port.?name.orValue('') == 'ringway-admin'))
  {{- if include "ringway.mutationVersion" . }}
  message: >-
    the pod has the label ringway.dev/inject, but got no sidecar. If Ringway was installed a moment ago,
    create the pod again
  {{- else }}
  message: >-
    the pod has the label ringway.dev/inject, but gets no sidecar, since injection needs Kubernetes 1.36.
    Pass its manifest through: ringway inject -f FILE --image IMAGE
  {{- end }}
- expression: "!variables.windows || size(variables.namesakes) > 0"
  message: the pod gets no sidecar, since the sidecar runs only on Linux
# A gateway, or a sidecar that was written by hand, is known by its flags.
- expression: >-
    variables.namesakes.all(c,
      (c.?command.orValue([]) + c.?args.orValue([])).exists(word, word.contains('--ring')))
  message: "the pod gets no sidecar, since it has another container named ringway: rename that one"
- expression: variables.initContainers.all(c, c.name != 'ringway' || c.?restartPolicy.orValue('') == 'Always')
  message: "the init container ringway needs restartPolicy: Always, or the pod waits for it to end"
- expression: >-
    variables.ring.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$') && !(variables.ring in ['true', 'enabled', 'disabled'])
  message: the label ringway.dev/inject takes the name of a Ring, in lower case, or "false"
- expression: size(variables.ignored) == 0
  messageExpression: "variables.ignored.join(', ') + ' is ignored: write a port as a number, and CPU or memory as in 100m or 64Mi'"
- expression: size(variables.rings) == size(variables.writtenRings)
  message: >-
    ringway.dev/rings is ignored: write up to 16 entries such as users=7710,shop/orders=7711,
    with no ring or port twice
- expression: >-
    variables.sidecarPorts.all(port,
      port != variables.guardedPort && variables.sidecarPorts.exists_one(other, other == port))
  message: the ringway.dev port annotations, with their defaults 7700, 7701 and 7702, must all differ
- expression: size(variables.withOwnHook) == 0
  messageExpression: >-
    'the preStop hook of container ' + variables.withOwnHook.join(', ') + ' is kept in place of the injected one. '
    + 'If the Ring has handoff or exclusive, the pod may stop before it has handed its partitions over: '
    + 'remove the hook, or have it call /v1/prestop on the admin port first'
- expression: "!variables.injected || size(variables.withStrayHook) == 0"
  messageExpression: >-
    'the preStop hook of container ' + variables.withStrayHook.join(', ') + ' does not reach the sidecar: '
    + 'give its port as the number ' + string(variables.adminPort)
- expression: "!variables.injected || size(variables.takenPorts) == 0"
  messageExpression: >-
    'both the sidecar and another container use port ' + variables.takenPorts.join(', ')
    + ': move the sidecar with ringway.dev/proxy-port, admin-port, guard-port or rings'
- expression: "!variables.injected || size(variables.takenPortNames) == 0"
  messageExpression: >-
    'both the sidecar and another container have a port named ' + variables.takenPortNames.join(', ')
    + ': rename the other one'
- expression: "!variables.injected || size(variables.probedPorts) == 0"
  messageExpression: >-
    'a probe or hook calls port ' + variables.probedPorts.join(', ')
    + ', which the sidecar opens on 127.0.0.1, where the kubelet cannot reach it'
- expression: "!variables.injected || size(variables.lowPorts) == 0"
  messageExpression: >-
    'the sidecar is not root, so it may not be able to open port ' + variables.lowPorts.join(', ')
    + ': choose one from 1024 up'
- expression: "!variables.injected || !variables.spec.?hostNetwork.orValue(false)"
  messageExpression: >-
    'with hostNetwork, the sidecar opens ports ' + variables.sidecarPorts.map(port, string(port)).join(', ')
    + ' on the node: any process there can call the ring, and no other pod there can use those ports'
{{- end -}}
