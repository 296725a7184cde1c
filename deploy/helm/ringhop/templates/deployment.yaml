{{- $config := include "ringhop.config" . | fromJson -}}
{{- $name := include "ringhop.fullname" . -}}
{{- $selector := include "ringhop.selectorLabels" . | fromYaml -}}
{{- range $key, $_ := .Values.podLabels -}}
  {{- if hasKey $selector $key -}}
    {{- fail (printf "podLabels cannot set %s: the Deployment and the Service find the gateways by it" $key) -}}
  {{- end -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "ringhop.metadata" . | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    {{- if dig "coordination" "file" "" $config }}
    # The file is for one gateway at a time.
    type: Recreate
    {{- else }}
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
    {{- end }}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- merge dict $selector (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- $checksum := dict "checksum/restart" (include "ringhop.restartChecksum" $config) }}
      annotations: {{- merge $checksum (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ quote $name }}
      automountServiceAccountToken: {{ or $config.membership.kubernetes (dig "coordination" "kubernetes" "" $config) | empty | not }}
      # A Service named ringhop would set RINGHOP_ variables. Those for the API server are set regardless.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ include "ringhop.gracePeriod" (list . $config) }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- toYaml $selector | nindent 14 }}
      {{- with .Values.podSecurityContext }}
      securityContext: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: ringhop
          image: {{ print .Values.image.repository ":" (.Values.image.tag | default .Chart.AppVersion) | quote }}
          {{- with .Values.image.pullPolicy }}
          imagePullPolicy: {{ . }}
          {{- end }}
          args: [serve, -c, /etc/ringhop/proxy.yaml]
          ports:
            - { name: proxy, containerPort: {{ include "ringhop.port" (list "listen" $config.listen) }} }
            - { name: admin, containerPort: {{ include "ringhop.port" (list "admin.listen" $config.admin.listen) }} }
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
            - name: RINGHOP_SECRET
              valueFrom: { secretKeyRef: { name: {{ include "ringhop.secretName" . | quote }}, key: secret } }
            - name: RINGHOP_ADMIN_TOKEN
              valueFrom: { secretKeyRef: { name: {{ include "ringhop.secretName" . | quote }}, key: admin-token } }
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with .Values.envFrom }}
          envFrom: {{- toYaml . | nindent 12 }}
          {{- end }}
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 2
          # Patient, since a restart cuts every open request.
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with .Values.resources }}
          resources: {{- toYaml . | nindent 12 }}
          {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # So that `kubectl describe` shows why a gateway did not start.
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            # The whole folder, since a subPath is never updated.
            - { name: config, mountPath: /etc/ringhop, readOnly: true }
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - { name: config, configMap: { name: {{ $name }}-config } }
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
