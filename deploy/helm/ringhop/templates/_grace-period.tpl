{{/* terminationGracePeriodSeconds for (list ROOT CONFIG): the kubelet must not kill a gateway that still drains. */}}
{{- define "ringhop.gracePeriod" -}}
  {{- $given := (first .).Values.terminationGracePeriodSeconds | int -}}
  {{- $drain := (last .).drain | default dict -}}
  {{- $units := dict "ms" 1 "s" 1000 "m" 60000 "h" 3600000 "d" 86400000 -}}
  {{- $part := `([0-9]+(\.[0-9]*)?|\.[0-9]+)(ms|s|m|h|d)` -}}
  {{- $ms := 0.0 -}}
  {{- range $key, $default := dict "delay" "0" "timeout" "30s" -}}
    {{- $text := dig $key $default $drain | toString | nospace -}}
    {{- if regexMatch (printf `^(0+(\.0*)?|(%s)+)$` $part) $text -}}
      {{- range regexFindAll $part $text -1 -}}
        {{- $ms = addf $ms (mulf (regexFind "[0-9.]+" .) (get $units (regexFind "[a-z]+" .))) -}}
      {{- end -}}
    {{- else if not (contains "${" $text) -}}
      {{- fail (printf "config.drain.%s is %q, which is not a duration: write it like 250ms, 3s or 1m30s" $key $text) -}}
    {{- else if not $given -}}
      {{- fail (printf "config.drain.%s has a variable, so the chart cannot tell how long a drain takes: set terminationGracePeriodSeconds" $key) -}}
    {{- end -}}
  {{- end -}}
  {{- $seconds := divf $ms 1000 -}}
  {{- if and $given (le (float64 $given) $seconds) -}}
    {{- fail (printf "terminationGracePeriodSeconds is %d, but a drain may take %v s: raise it, or lower config.drain.timeout" $given $seconds) -}}
  {{- end -}}
  {{- $given | default (add (ceil $seconds) 5) -}}
{{- end -}}
