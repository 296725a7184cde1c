// Does to pods and StatefulSets what a kubelet and the controllers would.
const containersOf = (port) => [{ name: 'app', image: 'app', ports: [{ name: 'http', containerPort: port }] }];
const readiness = (ready) => [
  { type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: new Date().toISOString() },
];

/** The pods of one namespace. Unless told otherwise, each has the label `app=rooms` and a port named `http`. */
export function podsIn(api, namespace) {
  const path = `/api/v1/namespaces/${namespace}/pods`;
  const setsPath = `/apis/apps/v1/namespaces/${namespace}/statefulsets`;
  const pods = {
    /** Scheduled and started. With `ip: null` it is still Pending. `owner` is what `createStatefulSet` gave. */
    async create(name, { ip = '127.0.0.1', port = 8080, ready = true, labels, annotations, owner, spec } = {}) {
      const ownerReferences = owner && [
        { apiVersion: 'apps/v1', kind: 'StatefulSet', name: owner.name, uid: owner.uid, controller: true },
      ];
      const pod = await api.call('POST', path, {
        metadata: { name, labels: labels ?? { app: 'rooms' }, annotations, ownerReferences },
        // With a node it stays Terminating until `remove`.
        spec: { nodeName: 'node', containers: containersOf(port), ...spec },
      });
      return ip === null ? pod : pods.start(name, ip, ready);
    },
    start: (name, ip, ready = true) =>
      pods.setStatus(name, {
        phase: 'Running',
        podIP: ip,
        podIPs: [{ ip }],
        startTime: new Date().toISOString(),
        conditions: readiness(ready),
      }),
    setReady: (name, ready) => pods.setStatus(name, { conditions: readiness(ready) }),
    setStatus: (name, status) => api.call('PATCH', `${path}/${name}/status`, { status }),
    setMetadata: (name, metadata) => api.call('PATCH', `${path}/${name}`, { metadata }),
    /** It becomes Terminating. */
    terminate: (name) => api.call('DELETE', `${path}/${name}`),
    remove: (name) => api.call('DELETE', `${path}/${name}?gracePeriodSeconds=0`),
    /** It makes no pods. Resolves with its metadata. */
    async createStatefulSet(name, replicas, { labels = { app: 'rooms' }, port = 8080, spec } = {}) {
      const template = { metadata: { labels }, spec: { containers: containersOf(port) } };
      const body = { replicas, serviceName: name, selector: { matchLabels: labels }, template, ...spec };
      return (await api.call('POST', setsPath, { metadata: { name }, spec: body })).metadata;
    },
    scale: (name, replicas) => api.call('PATCH', `${setsPath}/${name}`, { spec: { replicas } }),
    removeStatefulSet: (name) => api.call('DELETE', `${setsPath}/${name}`),
  };
  return pods;
}
