{{/* At most 61 characters, since a release's name has at most 53. */}}
{{- define "ringhop.fullname" -}}
  {{- $name := .Values.fullnameOverride | default (ternary .Release.Name (print .Release.Name "-ringhop") (contains "ringhop" .Release.Name)) -}}
  {{- if not (regexMatch "^[a-z]([a-z0-9-]*[a-z0-9])?$" $name) -}}
    {{- fail (printf "%q cannot name a Service: set fullnameOverride to small letters, digits and dashes, starting with a letter" $name) -}}
  {{- end -}}
  {{- $name -}}
{{- end -}}

{{- define "ringhop.secretName" -}}
  {{- .Values.existingSecret | default (include "ringhop.fullname" .) -}}
{{- end -}}

{{- define "ringhop.selectorLabels" -}}
app.kubernetes.io/name: ringhop
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end -}}

{{- define "ringhop.labels" -}}
{{ include "ringhop.selectorLabels" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ print .Chart.Name "-" .Chart.Version | replace "+" "_" | trunc 63 | trimAll "-_." | quote }}
{{- end -}}

{{/* Of an object that is named FULLNAME, in the release's namespace. */}}
{{- define "ringhop.metadata" -}}
name: {{ include "ringhop.fullname" . | quote }}
namespace: {{ quote .Release.Namespace }}
labels: {{- include "ringhop.labels" . | nindent 2 }}
{{- end -}}
