{{- $config := include "ringhop.config" . | fromJson -}}
{{- $name := include "ringhop.fullname" . -}}

{{- with $config.membership.kubernetes }}
{{- $namespace := .namespace | default $.Release.Namespace | toString }}
{{- /* Releases of one name in several namespaces may all watch the same one. */}}
{{- $role := ternary (print $name "-members") (print $name "-members." $.Release.Namespace) (eq $namespace $.Release.Namespace) }}
{{ include "ringhop.boundRole" (list $ $role $namespace) }}
rules:
  - { apiGroups: [""], resources: [pods], verbs: [list, watch] }
  {{- if include "ringhop.pinned" $config }}
  # To tell a pod that is being recreated from one that was scaled away.
  - { apiGroups: [apps], resources: [statefulsets], verbs: [list, watch] }
  {{- end }}
{{- end }}

{{- with dig "coordination" "kubernetes" "" $config }}
{{ include "ringhop.boundRole" (list $ (print $name "-coordination") $.Release.Namespace) }}
rules:
  # It is created by server-side apply, to which resourceNames applies.
  - { apiGroups: [""], resources: [configmaps], resourceNames: [{{ quote .name }}], verbs: [list, watch, patch, create] }
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [list, watch, create, patch, delete] }
  {{- if .pod }}
  # To see that a gateway's pod is gone.
  - { apiGroups: [""], resources: [pods], verbs: [list] }
  {{- end }}
{{- end }}

{{- /* For (list ROOT NAME NAMESPACE): a RoleBinding, and its Role up to the rules. */}}
{{- define "ringhop.boundRole" -}}
{{- $root := first . -}}
{{- $metadata := dict "name" (index . 1) "namespace" (last .) "labels" (include "ringhop.labels" $root | fromYaml) -}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $metadata.name }} }
subjects:
  - { kind: ServiceAccount, name: {{ include "ringhop.fullname" $root | quote }}, namespace: {{ quote $root.Release.Namespace }} }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- toYaml $metadata | nindent 2 }}
{{- end }}
