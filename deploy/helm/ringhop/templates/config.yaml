apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "ringhop.fullname" . }}-config
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "ringhop.labels" . | nindent 4 }}
{{- /* JSON is YAML with all text in quotes. Helm and ringhop differ on which text needs them. */}}
{{- $text := include "ringhop.config" . | fromJson | toPrettyJson }}
data: {{- dict "proxy.yaml" (print $text "\n") | toYaml | nindent 2 }}
