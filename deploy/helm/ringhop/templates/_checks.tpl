{{/* Refuses, for (list ROOT CONFIG), what would install and then not work. */}}
{{- define "ringhop.checkConfig" -}}
  {{- $root := first . -}}
  {{- $config := last . -}}

  {{- if not $config.admin -}}
    {{- fail "config.admin cannot be off: the probes use the admin port" -}}
  {{- else if ne (toString $config.admin.token) "${RINGHOP_ADMIN_TOKEN}" -}}
    {{- fail "config.admin.token comes from the Secret: to choose it, name a Secret with the keys secret and admin-token in existingSecret" -}}
  {{- else if eq (include "ringhop.port" (list "listen" $config.listen)) (include "ringhop.port" (list "admin.listen" $config.admin.listen)) -}}
    {{- fail "config.listen and config.admin.listen have the same port: give each its own" -}}
  {{- end -}}
  {{- if not $config.routes -}}
    {{- fail "config.routes is empty, so every request would get 404: add one, such as {key: \"header:x-key\"}" -}}
  {{- end -}}

  {{- $sources := keys ($config.membership | default dict) | sortAlpha -}}
  {{- if ne (len $sources) 1 -}}
    {{- fail (printf "config.membership needs one source, and has %s" (join " and " $sources | default "none")) -}}
  {{- end -}}
  {{- with $config.membership.kubernetes -}}
    {{- if not .selector -}}
      {{- fail "selector is missing: give the labels of your service's pods and their port, as in --set selector=app=rooms --set port=http" -}}
    {{- else if not .port -}}
      {{- fail "port is missing: give the number or the name of the container port where your pods take requests, as in --set port=http" -}}
    {{- end -}}
    {{- $port := toString .port -}}
    {{- $isNumber := and (regexMatch "^[1-9][0-9]{0,4}$" $port) (le (atoi $port) 65535) -}}
    {{- $isName := and (regexMatch "^[a-z0-9]+(-[a-z0-9]+)*$" $port) (regexMatch "[a-z]" $port) (le (len $port) 15) -}}
    {{- if and .port (not (or $isNumber $isName)) -}}
      {{- fail (printf "port %q is not a port's number or name: write it like 8080 or http" $port) -}}
    {{- end -}}
    {{- if eq (toString (.namespace | default $root.Release.Namespace)) $root.Release.Namespace -}}
      {{- include "ringhop.checkSelector" (list $root .selector) -}}
    {{- end -}}
  {{- end -}}

  {{- if hasKey $config "coordination" -}}
    {{- $stores := keys (omit $config.coordination "cluster") | sortAlpha -}}
    {{- if ne (len $stores) 1 -}}
      {{- fail (printf "config.coordination needs one store, and has %s: for none, set config.coordination to false" (join " and " $stores | default "none")) -}}
    {{- end -}}
    {{- if and $config.coordination.file (gt (int $root.Values.replicas) 1) -}}
      {{- fail "config.coordination.file is for one gateway: set replicas to 1, or remove it" -}}
    {{- end -}}
    {{- with $config.coordination.kubernetes -}}
      {{- if ne (toString (.namespace | default $root.Release.Namespace)) $root.Release.Namespace -}}
        {{- fail "config.coordination.kubernetes.namespace must be the release's, since gateways look for each other's pods there: remove it" -}}
      {{- else if not (regexMatch "^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$" (toString .name)) -}}
        {{- fail "config.coordination.kubernetes.name names a ConfigMap and a Role's resource: use up to 63 small letters, digits and dashes" -}}
      {{- else if eq (toString .name) (print (include "ringhop.fullname" $root) "-config") -}}
        {{- fail "config.coordination.kubernetes.name is that of the ConfigMap with proxy.yaml: choose another" -}}
      {{- end -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{/* Refuses (list ROOT SELECTOR) if the gateways' own pods have all its labels. Only terms with = are looked at. */}}
{{- define "ringhop.checkSelector" -}}
  {{- $own := list -}}
  {{- range $key, $value := merge (include "ringhop.selectorLabels" (first .) | fromYaml) ((first .).Values.podLabels | default dict) -}}
    {{- $own = append $own (print $key "=" $value) -}}
  {{- end -}}
  {{- $terms := list -}}
  {{- if kindIs "map" (last .) -}}
    {{- range $key, $value := last . -}}{{- $terms = append $terms (print $key "=" (toString $value)) -}}{{- end -}}
  {{- else -}}
    {{- $terms = last . | toString | nospace | replace "==" "=" | splitList "," -}}
  {{- end -}}
  {{- if eq (len (uniq (concat $own $terms))) (len $own) -}}
    {{- fail (printf "selector %s also matches the gateways' own pods: add a label that only your service's pods have" (join "," $terms)) -}}
  {{- end -}}
{{- end -}}
