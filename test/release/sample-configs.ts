// Makes a few configs that between them set every key in a release's schema, to values that the release took.
import { join } from 'node:path';
import { keysOf } from './schema.ts';

/** The ways to write a value. The release says which of them each key takes. */
const SAMPLES = [
  ...['header:X-Key', 'query:id', 'cookie:sid', 'param:id', 'json:/user/ids/0', 'path', 'host', 'ip', 'key'],
  ...['127.0.0.1:3100', '[::1]:3101', 'localhost:3102', 'unix:/run/rooms.sock', 'http://127.0.0.1:3103'],
  ...['https://127.0.0.1:3104', '10.0.0.0/8', '::1', '/rooms/:id/*', '/hooks/a', '*.example.com', 'GET', 'default'],
  ...['250ms', '1m30s', '1.5h', '1d', '512B', '64KiB', '1MiB', '1GiB', '64kB', '1MB', '1GB'],
  ...[true, false, 'yes', 'no', 'on', 'off', 0, 0.5, 1, '3', 503],
];
/** Keys that take the same samples take turns with them, which keeps the configs few. */
const SAMPLES_PER_KEY = 2;

/** What other keys need beside them. Each config starts as one of these. */
function startingPoints(pem, members) {
  const tls = { cert: pem, key: pem, ca: pem };
  const route = { path: '/rooms/:id/*', key: 'header:x-key' };
  const ring = { ownership: 'preferred' };
  const common = { secret: 'a secret that only tests use', rings: { default: ring }, routes: [route] };
  const sidecar = { node: { name: 'a', service: '127.0.0.1:3000', tls }, tls, upstream: { tls } };
  const blocks = { replicate: { copies: 64 }, rateLimit: { rate: 5 } };
  return [
    { membership: { static: [{ address: '127.0.0.1:3001' }] } },
    {
      ...sidecar,
      membership: { gossip: { listen: '127.0.0.1:7946' } },
      handoff: { hooks: {} },
      forward: blocks,
      rings: { default: { ...ring, ...blocks } },
      routes: [{ ...route, ...blocks }],
      limits: { rate: { rate: 5 } },
      telemetry: { statsd: { address: '127.0.0.1:8125' } },
    },
    {
      membership: { etcd: { endpoints: ['https://127.0.0.1:2379'], username: 'u', password: 'p', tls } },
      rings: { default: { ...ring, forward: blocks } },
      routes: [{ ...route, forward: blocks }],
    },
    { membership: { dns: { name: 'rooms.test', port: 3000 } } },
    { membership: { dns: { name: '_http._tcp.rooms.test' } } },
    { membership: { file: { path: members } } },
  ].map((point) => ({ ...common, ...point }));
}

/** A copy with the value at the path. Undefined if something other than a block or a list is in the way. */
function withValue(holder, [step, ...rest], value) {
  if (step === undefined) return value;
  const given = holder ?? (step === 0 ? [] : {});
  if (typeof given !== 'object' || Array.isArray(given) !== (step === 0)) return undefined;
  const inner = withValue(given[step], rest, value);
  return inner === undefined ? undefined : Object.assign(step === 0 ? [...given] : { ...given }, { [step]: inner });
}

function judgeFor(release) {
  const { parseConfig } = release.require(`./${release.configParser}`);
  const { SetupError } = release.library();
  return (config) => {
    try {
      return config !== undefined && parseConfig(config, 'proxy') !== undefined;
    } catch (error) {
      if (error instanceof SetupError) return false;
      throw error;
    }
  };
}

/**
 * `folder` has a members.yaml, and an any.pem with a certificate and its key. `unset` names the keys and choices that
 * are in no config, for want of a sample or a starting point.
 */
export function sampleConfigs(release, folder) {
  const accepts = judgeFor(release);
  const files = { pem: join(folder, 'any.pem'), members: join(folder, 'members.yaml') };
  const points = startingPoints(files.pem, files.members);
  const drafts = [];
  const turns = new Map();
  const unset = [];

  /** Into the first config that has room for it, or else a new one. */
  function place(path, value) {
    const id = `${path.join(' ')} `;
    const takes = (config) => accepts(withValue(config, path, value));
    const isFree = ({ taken }) => !taken.some((other) => other.startsWith(id) || id.startsWith(other));
    const draft = drafts.find((each) => isFree(each) && takes(each.config)) ?? {
      config: points.find(takes),
      taken: [],
    };
    if (draft.config === undefined) return false;
    if (draft.taken.length === 0) drafts.push(draft);
    draft.config = withValue(draft.config, path, value);
    draft.taken.push(id);
    return true;
  }

  function valuesFor({ path, allows, list, minimum, maximum }) {
    const valuesAlong = (point) =>
      path.map((_, at) => path.slice(0, at + 1).reduce((inner, step) => inner?.[step], point));
    const depth = (point) => valuesAlong(point).filter(Boolean).length;
    const [home] = points.toSorted((a, b) => depth(b) - depth(a));
    // `check` opens files, so no sample can stand for one.
    const given = valuesAlong(home).at(-1);
    const file = Object.values(files).find((each) => each === (given?.path ?? given));
    if (file) return [file];
    const taken = SAMPLES.filter((value) => allows(value) && accepts(withValue(home, path, value)));
    const turn = turns.get(`${taken}`) ?? 0;
    turns.set(`${taken}`, turn + SAMPLES_PER_KEY);
    const samples = taken.slice(0, SAMPLES_PER_KEY).map((_, index) => taken[(turn + index) % taken.length]);
    return [...[minimum, maximum].filter(Number.isFinite), ...samples, ...(list ? [taken] : [])];
  }

  // The deepest first: they have the most needs, and the others fit in beside them.
  for (const [name, key] of [...keysOf(release)].sort(([, a], [, b]) => b.path.length - a.path.length)) {
    const { path, choices, types } = key;
    unset.push(...choices.filter((choice) => !place(path, choice)).map((choice) => `${name}: ${choice}`));
    const placed = valuesFor(key).filter((value) => place(path, value));
    if (placed.length + choices.length === 0 && !types.includes('object')) unset.push(name);
  }
  return { configs: drafts.map(({ config }) => config), unset };
}
