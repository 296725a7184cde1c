apiVersion: v2
name: ringhop
description: Gateways that act as one, and send each key to one pod of your service
type: application
version: 0.1.0
appVersion: 0.1.0
# Server-side apply is stable from 1.22. The -0 lets a version such as 1.30.2-eks-123 pass.
kubeVersion: ">=1.22.0-0"
