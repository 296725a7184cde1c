{{- if not .Values.existingSecret -}}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "ringhop.fullname" .)).data | default dict -}}
apiVersion: v1
kind: Secret
metadata: {{- include "ringhop.metadata" . | nindent 2 }}
type: Opaque
data:
  {{- range list "secret" "admin-token" }}
  {{ . }}: {{ get $kept . | default (randAlphaNum 43 | b64enc) | quote }}
  {{- end }}
{{- end }}
