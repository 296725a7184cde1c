{{- if .Values.serviceMonitor.enabled -}}
# Apart from the clients' Service, which may be a load balancer.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "ringhop.fullname" . | trunc 57 }}-admin
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ringhop.labels" . | nindent 4 }}
    app.kubernetes.io/component: admin
spec:
  clusterIP: None
  # A gateway that is not ready has the metrics that say why.
  publishNotReadyAddresses: true
  selector: {{- include "ringhop.selectorLabels" . | nindent 4 }}
  ports:
    - { name: admin, port: 9190, targetPort: admin }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "ringhop.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- merge (include "ringhop.labels" . | fromYaml) (.Values.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "ringhop.selectorLabels" . | nindent 6 }}
      app.kubernetes.io/component: admin
  endpoints:
    - port: admin
      path: /metrics
      {{- with .Values.serviceMonitor.interval }}
      interval: {{ quote . }}
      {{- end }}
      authorization:
        credentials: { name: {{ include "ringhop.secretName" . | quote }}, key: admin-token }
      relabelings:
        # The alert rules take a job for one cluster, and another namespace may have a release of this name.
        - { action: replace, targetLabel: job, replacement: "{{ .Release.Namespace }}/{{ include "ringhop.fullname" . }}" }
{{- end }}
