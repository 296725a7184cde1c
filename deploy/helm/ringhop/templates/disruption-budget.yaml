apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "ringhop.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "ringhop.selectorLabels" . | nindent 6 }}
