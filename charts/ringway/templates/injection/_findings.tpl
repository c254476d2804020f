{{- /* What the warnings need to know of `variables.pod`. Kubernetes 1.33 must be able to compile it. */ -}}
{{- define "ringway.findings" -}}
- name: spec
  expression: variables.pod.spec
- name: initContainers
  expression: variables.spec.?initContainers.orValue([])
- name: containers
  expression: variables.initContainers + variables.spec.containers
- name: namesakes
  expression: variables.containers.filter(c, c.name == 'ringway')
- name: others
  expression: variables.containers.filter(c, c.name != 'ringway')
- name: windows
  expression: >-
    {{ include "ringway.isWindows" "variables.spec" }}
# The annotations do not tell the ports of a sidecar that was written by hand.
- name: injected
  expression: >-
    variables.initContainers.exists(c, {{ include "ringway.isInjected" . }})
    || variables.injectionFollows && size(variables.namesakes) == 0 && !variables.windows
- name: ignored
  expression: >-
    (variables.portNames + variables.quantityNames).map(name, 'ringway.dev/' + name in variables.written
      && !(name in variables.valid), 'ringway.dev/' + name)
# An entry with the name of the label's ring takes that one's place.
- name: loopbackPorts
  expression: >-
    (variables.rings.exists(entry, ('/' + entry).contains('/' + variables.ring + '=')) ? [] : [variables.proxyPort])
    + variables.rings.map(entry, int(entry.split('=')[1]))
- name: sidecarPorts
  expression: "variables.loopbackPorts + [variables.adminPort] + (variables.guarded ? [variables.guardPort] : [])"
- name: takenPorts
  expression: >-
    variables.sidecarPorts.filter(number, variables.others.exists(c, c.?ports.orValue([]).exists(port,
      port.containerPort == number && port.?protocol.orValue('TCP') == 'TCP'))).map(number, string(number))
- name: takenPortNames
  expression: >-
    (variables.guarded ? ['ringway-admin', 'ringway-guard'] : ['ringway-admin']).filter(name,
      variables.others.exists(c, c.?ports.orValue([]).exists(port, port.?name.orValue('') == name)))
- name: probedPorts
  expression: >-
    variables.loopbackPorts.filter(number, variables.others.exists(c,
      [?c.?startupProbe, ?c.?readinessProbe, ?c.?livenessProbe, ?c.?lifecycle.?postStart, ?c.?lifecycle.?preStop]
        .exists(handler, [?handler.?httpGet, ?handler.?tcpSocket, ?handler.?grpc]
          .exists(call, call.port == number && call.?host.orValue('') == '')))).map(number, string(number))
- name: lowPorts
  expression: >-
    variables.spec.?securityContext.?sysctls.orValue([]).exists(sysctl,
      sysctl.name.replace('/', '.') == 'net.ipv4.ip_unprivileged_port_start')
    ? [] : variables.sidecarPorts.filter(number, number < 1024).map(number, string(number))
- name: onGuardedPort
  expression: >-
    variables.spec.containers.filter(c, c.?ports.orValue([]).exists(port,
      port.containerPort == variables.guardedPort)).map(c, string(c.name))
# Declaring a port is optional, so if no container does, any of them may be the application.
- name: withOwnHook
  expression: >-
    variables.spec.containers.filter(c, variables.guarded
      && (size(variables.onGuardedPort) == 0 || c.name in variables.onGuardedPort)
      && c.?lifecycle.?preStop.hasValue()
      && c.lifecycle.preStop.?httpGet.?path.orValue('') != '/v1/prestop'
      && !c.lifecycle.preStop.?exec.?command.orValue([]).exists(word, word.contains('/v1/prestop'))).map(c, string(c.name))
- name: withStrayHook
  expression: >-
    variables.spec.containers.filter(c, c.?lifecycle.?preStop.?httpGet.?path.orValue('') == '/v1/prestop'
      && c.lifecycle.preStop.httpGet.port != variables.adminPort).map(c, string(c.name))
{{- end -}}
