// A pod of the size that a Deployment and a kubelet leave behind. The API server adds the defaults and managedFields.
import { randomBytes } from 'node:crypto';
import { times } from '../lib/stats.mjs';

const HASH = '7d9c6b8f54';
const IMAGE = 'registry.example.com/chat/rooms:2.14.3';
const probe = (path) => ({ httpGet: { path, port: 'http' }, periodSeconds: 5 });

/** Options for `pods.create`. */
export const REALISTIC_POD = {
  labels: {
    app: 'rooms',
    'app.kubernetes.io/name': 'rooms',
    'app.kubernetes.io/instance': 'rooms-production',
    'app.kubernetes.io/version': '2.14.3',
    'app.kubernetes.io/managed-by': 'Helm',
    'pod-template-hash': HASH,
  },
  annotations: { 'prometheus.io/scrape': 'true', 'prometheus.io/port': '9090', 'checksum/config': 'c'.repeat(64) },
  spec: {
    containers: [
      {
        name: 'app',
        image: IMAGE,
        ports: [
          { name: 'http', containerPort: 8080 },
          { name: 'metrics', containerPort: 9090 },
        ],
        env: times(10, (index) => ({ name: `ROOMS_SETTING_${index}`, value: `the value of setting ${index}` })),
        resources: { requests: { cpu: '250m', memory: '256Mi' }, limits: { memory: '512Mi' } },
        readinessProbe: probe('/readyz'),
        livenessProbe: probe('/healthz'),
        volumeMounts: [{ name: 'config', mountPath: '/etc/rooms', readOnly: true }],
      },
    ],
    volumes: [{ name: 'config', configMap: { name: 'rooms' } }],
  },
};

export const realisticName = (index) => `rooms-${HASH}-${index.toString(36).padStart(5, '0')}`;

export function realisticStatus(ip) {
  const at = new Date().toISOString();
  const types = ['PodReadyToStartContainers', 'Initialized', 'Ready', 'ContainersReady', 'PodScheduled'];
  const container = {
    name: 'app',
    image: IMAGE,
    imageID: `${IMAGE}@sha256:${'a'.repeat(64)}`,
    containerID: `containerd://${randomBytes(32).toString('hex')}`,
    ready: true,
    started: true,
    restartCount: 0,
    state: { running: { startedAt: at } },
  };
  return {
    phase: 'Running',
    podIP: ip,
    podIPs: [{ ip }],
    hostIP: '127.0.0.1',
    startTime: at,
    conditions: types.map((type) => ({ type, status: 'True', lastTransitionTime: at })),
    containerStatuses: [container],
  };
}
