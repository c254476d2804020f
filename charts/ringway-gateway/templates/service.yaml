{{- $service := .Values.service }}
apiVersion: v1
kind: Service
metadata: {{- include "gateway.metadata" . | nindent 2 }}
  {{- with $service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- with $service.externalTrafficPolicy }}
  externalTrafficPolicy: {{ . }}
  {{- end }}
  selector: {{- include "gateway.selector" . | nindent 4 }}
  ports:
    - name: http
      port: {{ int $service.port }}
      targetPort: ringway-proxy
      {{- with $service.appProtocol }}
      appProtocol: {{ quote . }}
      {{- end }}
