{{- with dig "coordination" "kubernetes" "name" "" (include "ringhop.config" . | fromJson) -}}
# The gateways write its data. It is here so that an uninstall removes it, and has no data so that an upgrade keeps theirs.
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ quote . }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "ringhop.labels" $ | nindent 4 }}
{{- end }}
