apiVersion: v1
kind: Service
metadata:
  {{- include "ringhop.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "ringhop.selectorLabels" . | nindent 4 }}
  ports:
    {{- /* Meshes and ingresses take the protocol from this name. */}}
    - name: {{ kindIs "map" (include "ringhop.config" . | fromJson).tls | ternary "https" "http" }}
      port: {{ int .Values.service.port }}
      targetPort: proxy
