{{/* proxy.yaml, as JSON. The other templates read it, so that they follow whatever `config` overrides. */}}
{{- define "ringhop.config" -}}
  {{- $name := include "ringhop.fullname" . -}}
  {{- $given := deepCopy (.Values.config | default dict) -}}
  {{- range $key := list "admin" "coordination" -}}
    {{- $value := get $given $key | toString | lower -}}
    {{- if has $value (list "true" "yes" "on") -}}{{- $_ := unset $given $key -}}{{- end -}}
    {{- if has $value (list "false" "no" "off") -}}{{- $_ := set $given $key nil -}}{{- end -}}
  {{- end -}}
  {{- range $key := list "admin" "coordination" "membership" "node" "drain" "rings" -}}
    {{- if and (hasKey $given $key) (not (has (kindOf (index $given $key)) (list "map" "invalid"))) -}}
      {{- fail (printf "config.%s must be a map, not %s" $key (toJson (index $given $key))) -}}
    {{- end -}}
  {{- end -}}
  {{- with $given.coordination -}}
    {{- if kindIs "string" .kubernetes -}}{{- $_ := set . "kubernetes" (dict "name" .kubernetes) -}}{{- end -}}
  {{- end -}}

  {{- $pods := dict "selector" .Values.selector "port" .Values.port "namespace" (.Values.namespace | default .Release.Namespace) -}}
  {{- /* Without a CPU limit, auto would start a process for each core of the node. */ -}}
  {{- $workers := ternary 1 "auto" (empty (dig "limits" "cpu" "" (.Values.resources | default dict))) -}}
  {{- $config := dict
    "listen" "[::]:8080"
    "admin" (dict "listen" "[::]:9190" "token" "${RINGHOP_ADMIN_TOKEN}")
    "secret" "${RINGHOP_SECRET}"
    "watch" true
    "workers" $workers
    "node" (dict "name" "${POD_NAME}" "advertise" (print "[${POD_IP}]:" (include "ringhop.port" (list "listen" ($given.listen | default "[::]:8080")))))
    "membership" (dict "kubernetes" $pods)
    "coordination" (dict "cluster" $name "kubernetes" (dict "name" $name "pod" "${POD_NAME}"))
    "drain" (dict "delay" "5s")
    "routes" (list (dict "key" "header:x-key"))
  -}}
  {{- range $block := list "membership" "coordination" -}}
    {{- range $key, $value := omit (get $given $block | default dict) "kubernetes" "cluster" -}}
      {{- if not (kindIs "invalid" $value) -}}{{- $_ := unset (get $config $block) "kubernetes" -}}{{- end -}}
    {{- end -}}
  {{- end -}}
  {{- include "ringhop.merge" (list $config $given) -}}
  {{- include "ringhop.checkConfig" (list . $config) -}}
  {{- toJson $config -}}
{{- end -}}

{{/* Merges the second map into the first. Helm's own merge takes false and 0 for absent. */}}
{{- define "ringhop.merge" -}}
  {{- $into := first . -}}
  {{- range $key, $value := last . -}}
    {{- if kindIs "invalid" $value -}}
      {{- $_ := unset $into $key -}}
    {{- else if and (kindIs "map" $value) (kindIs "map" (get $into $key)) -}}
      {{- include "ringhop.merge" (list (get $into $key) $value) -}}
    {{- else -}}
      {{- $_ := set $into $key $value -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{/* The port of (list KEY ADDRESS). The kubelet and the Service connect to the pod's own address. */}}
{{- define "ringhop.port" -}}
  {{- $address := last . | default "" | toString -}}
  {{- $port := regexFind "[0-9]+$" $address | atoi -}}
  {{- $isPods := regexMatch `^(https?://)?(\[::\]|0\.0\.0\.0|\[\$\{POD_IP\}\]|\$\{POD_IP\}):[0-9]+$` $address -}}
  {{- if or (not $isPods) (lt $port 1) (gt $port 65535) -}}
    {{- fail (printf "config.%s is %q, but the chart needs a fixed port on the pod's address: write [::]:PORT, 0.0.0.0:PORT or [${POD_IP}]:PORT" (first .) $address) -}}
  {{- end -}}
  {{- $port -}}
{{- end -}}

{{/* Not empty if a ring of this config is pinned. */}}
{{- define "ringhop.pinned" -}}
  {{- $pinned := "" -}}
  {{- range .rings -}}
    {{- if kindIs "map" . -}}
      {{- /* A variable may say pinned too. */ -}}
      {{- if regexMatch `^pinned$|\$\{` (toString .ownership) -}}{{- $pinned = "pinned" -}}{{- end -}}
    {{- end -}}
  {{- end -}}
  {{- $pinned -}}
{{- end -}}

{{/* Of what a reload cannot change in this config, as in src/node/reload.ts. */}}
{{- define "ringhop.restartChecksum" -}}
  {{- $fixed := pick . "listen" "workers" "watch" "node" "coordination" -}}
  {{- $_ := set $fixed "admin" .admin.listen -}}
  {{- $_ = set $fixed "membership" (omit .membership "static") -}}
  {{- $_ = set $fixed "pinned" (include "ringhop.pinned" .) -}}
  {{- $_ = set $fixed "tls" (kindIs "map" .tls) -}}
  {{- $reloads := has (toString .watch | lower) (list "true" "yes" "on") -}}
  {{- ternary $fixed . $reloads | toJson | sha256sum -}}
{{- end -}}
