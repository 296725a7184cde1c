apiVersion: v1
kind: ServiceAccount
metadata: {{- include "ringhop.metadata" . | nindent 2 }}
