# Required: the labels of your service's pods, as text (app=rooms) or as a map ({app: rooms}).
# --set splits at commas, so give several as --set selector.app=rooms --set selector.tier=chat.
selector:
# Required: where those pods take requests, as a number or as the name of a container port.
port:
# The namespace of those pods. Default: the release's. The chart makes a Role there.
namespace: ""

# How many gateways.
replicas: 2

# No image is published: build deploy/Dockerfile, push it, and name it here.
image:
  repository: ringhop
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# Such as [{name: my-registry}].
imagePullSecrets: []

# Any of proxy.yaml (docs/configuration.md), merged over this:
#
#   listen: "[::]:8080"
#   admin: {listen: "[::]:9190", token: "${RINGHOP_ADMIN_TOKEN}"}
#   secret: ${RINGHOP_SECRET}
#   watch: true
#   workers: 1                     # auto, if resources.limits.cpu is set
#   node: {name: "${POD_NAME}", advertise: "[${POD_IP}]:8080"}
#   membership: {kubernetes: {selector: SELECTOR, port: PORT, namespace: NAMESPACE}}
#   coordination: {cluster: FULLNAME, kubernetes: {name: FULLNAME, pod: "${POD_NAME}"}}
#   drain: {delay: 5s}
#   routes: [{key: "header:x-key"}]
#
# - Maps are merged, anything else replaces, and null leaves a key at ringhop's own default.
# - Another source under membership replaces kubernetes, and then needs no selector or port. So does another store.
# - In front of sidecars or library members, set coordination: false. null works too, but Helm 3's --reuse-values
#   forgets a null.
# - The ports, the probes and node.advertise follow listen and admin.listen.
# - An upgrade replaces the pods if it changes listen, admin.listen, workers, watch, node, coordination, any membership
#   but a static list, whether there is tls, or whether any ring is pinned. They reload the rest in place, once the
#   kubelet has updated the file. With watch: false, every change replaces them.
# - A misspelt key or choice is refused here. Any other mistake only shows in the gateways' logs.
# - Helm reads this before ringhop does, so put quotes around text such as "007", "1.10" and "no".
# - It ends up in a ConfigMap. Write a password as ${NAME}, and set NAME in extraEnv.
config: {}

# A Secret of your own, with the keys `secret` and `admin-token`. Without it the chart makes one, and keeps its values
# through upgrades. Set it with Argo CD or anything else that runs `helm template`: that cannot read the cluster, and
# would make new values each time. Pods read the Secret only when they start.
existingSecret: ""

# Where clients connect. It never includes the admin port.
service:
  type: ClusterIP
  port: 80
  annotations: {}

# Has the Prometheus Operator scrape each gateway with the admin token, through the headless Service FULLNAME-admin.
serviceMonitor:
  enabled: false
  # Default: that of Prometheus.
  interval: ""
  # Those by which your Prometheus selects ServiceMonitors.
  labels: {}

# With limits.cpu, each gateway runs as many workers as that allows. Each worker is a process, and needs memory too.
resources:
  requests:
    cpu: 100m
    memory: 128Mi

# Default: config.drain.delay + config.drain.timeout + 5. It must be above their sum.
terminationGracePeriodSeconds:

# As in a container. The config can use these variables as ${NAME}.
extraEnv: []
envFrom: []

# For certificates, which are reloaded when their Secret changes. Use no subPath, and no path under /etc/ringhop.
#   extraVolumes: [{name: tls, secret: {secretName: rooms-tls}}]
#   extraVolumeMounts: [{name: tls, mountPath: /etc/tls, readOnly: true}]
#   config: {tls: {cert: /etc/tls/tls.crt, key: /etc/tls/tls.key}}
extraVolumes: []
extraVolumeMounts: []

# As in a pod. Gateways spread over nodes where they can, whatever the affinity.
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
# The image's user is not root, so none is named here, and a platform may assign its own.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault

# FULLNAME, which names the objects. Default: RELEASE-ringhop, or RELEASE if that has ringhop in it.
fullnameOverride: ""
