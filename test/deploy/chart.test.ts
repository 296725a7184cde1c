// What the chart renders and refuses. No API server takes part.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { valuesSchema } from '../../.ci/chart-schema.mjs';
import { loadConfig } from '../../src/config/load.ts';
import { program } from '../cli/ringhop.ts';
import { findProgram, scratchFolder } from '../support/programs.ts';

const helm = findProgram('helm');
const root = join(import.meta.dirname, '../..');
const chart = join(root, 'deploy/helm/ringhop');
const LEAST = { selector: 'app=rooms', port: 'http' };
const env = {
  POD_NAME: 'rh-0',
  POD_IP: 'fd00::5',
  RINGHOP_SECRET: 's'.repeat(43),
  RINGHOP_ADMIN_TOKEN: 't'.repeat(43),
};

function runHelm(args, values) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'values.json'), JSON.stringify(values));
  // A home of its own keeps the user's plugins and clusters out.
  const options = { encoding: 'utf8', env: { HOME: folder, KUBECONFIG: '/dev/null' } };
  return spawnSync(helm, [...args, chart, '--values', join(folder, 'values.json')], options);
}

function render(values = {}, { release = 'rh', flags = [] } = {}) {
  const { status, stdout, stderr } = runHelm(['template', '-n', 'edge', ...flags, release], { ...LEAST, ...values });
  expect(status, stderr).toBe(0);
  const objects = parseAllDocuments(stdout).map((document) => document.toJS());
  const all = (kind) => objects.filter((object) => object.kind === kind);
  const [deployment] = all('Deployment');
  const pod = deployment.spec.template;
  const text = all('ConfigMap').find(({ data }) => data).data['proxy.yaml'];
  const file = join(scratchFolder(), 'proxy.yaml');
  writeFileSync(file, text);
  const rights = all('Role').flatMap(({ metadata, rules }) =>
    rules.map(
      ({ resources, resourceNames = '*', verbs }) => `${metadata.namespace} ${resources}/${resourceNames} ${verbs}`,
    ),
  );
  const [container] = pod.spec.containers;
  return {
    objects,
    all,
    deployment,
    pod,
    container,
    rights,
    text,
    written: parse(text),
    load: () => loadConfig(file, { env }),
  };
}

let rendered: ReturnType<typeof render>;
const byDefault = () => (rendered ??= render());

test('the schema is up to date (else: node .ci/generate-docs.mjs)', () => {
  expect(readFileSync(join(chart, 'values.schema.json'), 'utf8')).toBe(valuesSchema());
});

test("the chart has the package's version, and its schema has each value", () => {
  const read = (name) => parse(readFileSync(join(chart, name), 'utf8'));
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  expect(read('Chart.yaml')).toMatchObject({ version, appVersion: version });
  expect(Object.keys(read('values.schema.json').properties).sort()).toEqual(
    [...Object.keys(read('values.yaml')), 'global'].sort(),
  );
});

describe.skipIf(!helm)('the chart', () => {
  test('passes helm lint', () => {
    expect(runHelm(['lint', '--strict'], LEAST)).toMatchObject({ status: 0, stderr: '' });
  });

  test('makes two coordinated gateways from a selector and a port', async () => {
    const { deployment, container, all, text, written } = byDefault();
    expect(written).toEqual({
      listen: '[::]:8080',
      admin: { listen: '[::]:9190', token: '${RINGHOP_ADMIN_TOKEN}' },
      secret: '${RINGHOP_SECRET}',
      watch: true,
      workers: 1,
      node: { name: '${POD_NAME}', advertise: '[${POD_IP}]:8080' },
      membership: { kubernetes: { ...LEAST, namespace: 'edge' } },
      coordination: { cluster: 'rh-ringhop', kubernetes: { name: 'rh-ringhop', pod: '${POD_NAME}' } },
      drain: { delay: '5s' },
      routes: [{ key: 'header:x-key' }],
    });
    expect(deployment.spec).toMatchObject({ replicas: 2, strategy: { rollingUpdate: { maxUnavailable: 0 } } });
    expect(container.env.map(({ name }) => name)).toEqual(Object.keys(env));
    expect(all('ConfigMap').find(({ metadata }) => metadata.name === 'rh-ringhop')).not.toHaveProperty('data');
    const checked = await program(['check'], { files: { 'proxy.yaml': text }, env: { ...env, POD_IP: '10.0.0.5' } });
    expect(checked).toEqual({ status: 0, err: '', out: expect.stringContaining('is valid: a gateway on [::]:8080') });
  });

  test('runs them restricted, with time to drain', () => {
    const { pod, container } = byDefault();
    const { drain } = render().load();
    expect(pod.spec.terminationGracePeriodSeconds).toBe((drain.delay + drain.timeout) / 1000 + 5);
    expect(pod.spec.enableServiceLinks).toBe(false);
    expect({ ...pod.spec.securityContext, ...container.securityContext }).toEqual({
      runAsNonRoot: true,
      seccompProfile: { type: 'RuntimeDefault' },
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    });
  });

  test('grants only what the config uses', () => {
    const coordination = [
      'edge configmaps/rh-ringhop list,watch,patch,create',
      'edge leases/* list,watch,create,patch,delete',
      'edge pods/* list',
    ];
    expect(byDefault().rights).toEqual(['edge pods/* list,watch', ...coordination]);
    const pinned = render({ namespace: 'chat', config: { rings: { a: null, b: { ownership: 'pinned' } } } });
    expect(pinned.rights).toEqual(['chat pods/* list,watch', 'chat statefulsets/* list,watch', ...coordination]);
    const placeOf = ({ metadata }) => `${metadata.namespace}/${metadata.name}`;
    expect(pinned.all('RoleBinding').map(placeOf)).toEqual(pinned.all('Role').map(placeOf));
    expect(pinned.all('RoleBinding')[0].subjects).toEqual([
      { kind: 'ServiceAccount', name: 'rh-ringhop', namespace: 'edge' },
    ]);
    expect(render({ config: { coordination: { kubernetes: 'other' } } }).rights[1]).toContain('configmaps/other ');
  });

  test.each([false, null])('coordination: %s leaves no store', (coordination) => {
    const { rights, all, load } = render({ config: { coordination } });
    expect(load().coordination).toBeUndefined();
    expect(rights).toEqual(['edge pods/* list,watch']);
    expect(all('ConfigMap')).toHaveLength(1);
  });

  test('another source and another store replace Kubernetes', () => {
    const config = {
      membership: { dns: '_http._tcp.rooms' },
      coordination: { etcd: { endpoints: ['http://etcd:2379'] } },
    };
    const { written, rights, pod, load } = render({ selector: null, port: null, config });
    expect(written.membership).toEqual(config.membership);
    expect(load().coordination).toMatchObject({ cluster: 'rh-ringhop', etcd: {} });
    expect(rights).toEqual([]);
    expect(pod.spec.automountServiceAccountToken).toBe(false);
  });

  test('false, 0, null, lists, large numbers and any text reach ringhop as they were written', () => {
    const texts = [
      '007',
      'no',
      '1e3',
      '~',
      'a: b # c',
      '"\'\\',
      'x\n---\nkind: Pod\n',
      '{{ .Values }}',
      '<no value>',
      '\u201cé\u2028😀',
    ];
    const select = Object.fromEntries(texts.map((text, index) => [`l${index}`, text]));
    const config = {
      watch: false,
      workers: null,
      drain: { delay: 0, timeout: '1m30.5s' },
      limits: { replayBytes: 1_000_000, totalReplayBytes: 123_456_789_012 },
      rings: { default: { select } },
      routes: [{ path: '/rooms/:id/*', key: 'param:id' }],
    };
    const { written, text, pod, load } = render({ selector: { app: 'rooms', v: 1_000_000 }, port: 3000, config });
    const { workers, ...kept } = config;
    expect(written).toMatchObject(kept);
    expect(written).not.toHaveProperty('workers');
    expect(text).not.toContain('e+');
    expect(load().rings.default.select).toEqual(select);
    expect(load().membership.kubernetes).toMatchObject({ selector: 'app=rooms,v=1000000', port: 3000 });
    expect(pod.spec.terminationGracePeriodSeconds).toBe(96);
  });

  test('the ports follow the config, and workers the CPU limit', () => {
    const flags = ['--set', 'config.listen=[${POD_IP}]:7000,config.admin.listen=0.0.0.0:7001,resources.limits.cpu=2'];
    const { container, written, all } = render({}, { flags });
    const portOf = (name) => container.ports.find((port) => port.name === name).containerPort;
    expect(portOf(all('Service')[0].spec.ports[0].targetPort)).toBe(7000);
    expect([container.readinessProbe, container.livenessProbe].map(({ httpGet }) => portOf(httpGet.port))).toEqual([
      7001, 7001,
    ]);
    expect(written).toMatchObject({ workers: 'auto', node: { advertise: '[${POD_IP}]:7000' } });
  });

  test('pods stay through a change that they can reload', () => {
    const config = { routes: [{ key: 'path' }], log: { level: 'debug' }, rings: { a: { shards: 8 } } };
    expect(render({ config }).pod).toEqual(byDefault().pod);
    const [one, two] = ['a:1', 'b:1'].map((member) => render({ config: { membership: { static: [member] } } }).pod);
    expect(one).toEqual(two);
  });

  test('pods are replaced for any other', () => {
    const changes = [
      {},
      { listen: '0.0.0.0:8080' },
      { admin: { listen: '0.0.0.0:9190' } },
      { workers: 2 },
      { membership: { kubernetes: { port: 80 } } },
      { coordination: { kubernetes: { ttl: '20s' } } },
      { node: { name: 'x-${POD_NAME}' } },
      { rings: { a: { ownership: 'pinned' } } },
      { tls: { cert: import.meta.filename, key: import.meta.filename } },
      { watch: false },
      { watch: false, log: { level: 'debug' } },
    ];
    const checksums = changes.map((config) => render({ config }).pod.metadata.annotations['checksum/restart']);
    expect(new Set(checksums).size).toBe(changes.length);
  });

  test('metrics are scraped with the token, and no load balancer has the admin port', () => {
    const values = { existingSecret: 'mine', service: { type: 'LoadBalancer' }, serviceMonitor: { enabled: true } };
    const { all, container, objects } = render(values, { release: 'r'.repeat(53) });
    const [admin, clients] = ['ClusterIP', 'LoadBalancer'].map((wanted) =>
      all('Service').find(({ spec: { type = 'ClusterIP' } }) => type === wanted),
    );
    expect(clients.spec.ports.map(({ targetPort }) => targetPort)).toEqual(['proxy']);
    const [{ spec }] = all('ServiceMonitor');
    expect(admin.metadata.labels).toMatchObject(spec.selector.matchLabels);
    expect(clients.metadata.labels).not.toMatchObject(spec.selector.matchLabels);
    const token = container.env.find(({ name }) => name === 'RINGHOP_ADMIN_TOKEN').valueFrom.secretKeyRef;
    expect(token).toEqual({ name: 'mine', key: 'admin-token' });
    expect(spec.endpoints).toMatchObject([{ port: admin.spec.ports[0].name, authorization: { credentials: token } }]);
    expect(all('Secret')).toEqual([]);
    const short = [
      admin.metadata.name,
      clients.metadata.name,
      ...objects.flatMap(({ metadata }) => Object.values(metadata.labels)),
    ];
    expect(short.filter(({ length }) => length > 63)).toEqual([]);
  });

  test('passes on what is set for the pod', () => {
    const same = {
      nodeSelector: { disk: 'true' },
      tolerations: [{ operator: 'Exists' }],
      affinity: { nodeAffinity: {} },
      priorityClassName: 'high',
      imagePullSecrets: [{ name: 'pull' }],
    };
    const more = {
      podLabels: { team: '007' },
      podAnnotations: { note: 'a: b\nc' },
      extraEnv: [{ name: 'A', value: 'no' }],
      envFrom: [{ secretRef: { name: 'more' } }],
      extraVolumes: [{ name: 'tls', secret: { secretName: 'tls' } }],
      extraVolumeMounts: [{ name: 'tls', mountPath: '/etc/tls' }],
    };
    const flags = ['--kube-version', '1.22.0-eks-123'];
    const { pod, container } = render({ ...same, ...more, image: { repository: 'mine', tag: '1.10' } }, { flags });
    expect(pod).toMatchObject({ spec: same, metadata: { labels: more.podLabels, annotations: more.podAnnotations } });
    expect(container).toMatchObject({ image: 'mine:1.10', envFrom: more.envFrom });
    const added = [container.env, pod.spec.volumes, container.volumeMounts].map((list) => list.slice(-1));
    expect(added).toEqual([more.extraEnv, more.extraVolumes, more.extraVolumeMounts]);
  });

  test.each([
    [{ selector: null }, 'selector is missing'],
    [{ port: null }, 'port is missing'],
    [{ port: 'HTTP' }, "is not a port's number or name"],
    [{ replica: 3 }, 'replica'],
    [{ config: { routes: [{ timout: '1s' }] } }, 'timout'],
    [{ config: { rings: { a: { ownership: 'pined' } } } }, 'exclusive|pinned|preferred'],
    [{ selector: 'app.kubernetes.io/instance=rh' }, "also matches the gateways' own pods"],
    [{ podLabels: { 'app.kubernetes.io/name': 'x' } }, 'podLabels cannot set'],
    [{ fullnameOverride: '1.x' }, 'cannot name a Service'],
    [{ config: { listen: '127.0.0.1:8080' } }, "needs a fixed port on the pod's address"],
    [{ config: { listen: '[::]:9190' } }, 'have the same port'],
    [{ config: { admin: false } }, 'the probes use the admin port'],
    [{ config: { admin: { token: 'x' } } }, 'existingSecret'],
    [{ config: { membership: { dns: 'a', file: 'b' } } }, 'needs one source, and has dns and file'],
    [{ config: { coordination: { file: '/state' } } }, 'is for one gateway'],
    [{ config: { coordination: { kubernetes: { namespace: 'x' } } } }, "must be the release's"],
    [{ config: { drain: { delay: 5 } } }, 'is not a duration'],
    [{ config: { drain: { timeout: '${T}' } } }, 'set terminationGracePeriodSeconds'],
    [{ terminationGracePeriodSeconds: 35 }, 'a drain may take 35 s'],
  ])('refuses %j', (values, cause) => {
    const refusal = { status: 1, stderr: expect.stringContaining(cause) };
    expect(runHelm(['template', 'rh'], { ...LEAST, ...values })).toMatchObject(refusal);
  });
});
