import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { takeReading } from '../../src/config/reading.ts';
import { createNode } from '../../src/index.ts';
import { ProxyNode } from '../../src/node/proxy-node.ts';
import { Reloader } from '../../src/node/reloader.ts';
import { createLog } from '../../src/telemetry/log.ts';
import { folderWith, over } from '../config/files.ts';
import { openssl, selfSigned } from '../support/certificates.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { CLI, freeAddress, spawnNode, until } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { projectVolume } from '../support/volumes.ts';

const TLS = { cert: 'tls.crt', key: 'tls.key' };
const configOf = (keys) => over({ listen: '127.0.0.1:0', admin: false, watch: true, ...keys });

/** All of one length, since a file that gets shorter is waited for longer. */
function pairNamed(name) {
  const [key, cert] = `${selfSigned(name)}`.split(/(?=-----BEGIN CERT)/);
  return { 'tls.crt': cert.padEnd(1000, '\n'), 'tls.key': key.padEnd(400, '\n') };
}
const [one, two] = openssl ? ['one', 'two'].map(pairNamed) : [];

async function servedName(address) {
  const socket = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const name = socket.getPeerCertificate().subject.CN;
  socket.destroy();
  return name;
}

/** A real node, whose files are polled only when the test lets time pass. */
async function watching(folder, afterLoad = () => {}) {
  const file = join(folder, 'proxy.yaml');
  const read = (isWatched) => takeReading(file, { env: {} }, isWatched);
  const first = read(false);
  if (first.error) throw first.error;
  afterLoad();
  const logs = [];
  let endPoll = () => {};
  const note = (fields, msg) => {
    logs.push(typeof fields === 'string' ? { msg: fields } : { ...fields, msg });
    // A reload that turns watch off sets no further timer.
    if (msg === 'reloaded') setImmediate(endPoll);
  };
  // A reload sets the level, which would replace the methods of a real log.
  const silent = createLog({ ...first.config.log, level: 'silent' }, []);
  const log = new Proxy(silent, { get: (real, key) => (key === 'warn' ? note : real[key]), set: () => true });
  const node = new ProxyNode(first.config, log, first.files);
  await node.start();
  onTestFinished(() => (node.control.draining ? node.drained : node.close()));
  const clock = new FakeClock();
  const after = (ms, run) => {
    endPoll();
    return clock.after(ms, run);
  };
  const reloader = new Reloader(first, { node, read, clock: { after }, log: { info: note, error: note, warn() {} } });
  return {
    ...{ node, reloader, clock, file },
    write: (name, content) => writeFileSync(join(folder, name), content),
    served: () => servedName(node.address),
    /** Resolves with what was logged in that many polls. */
    async polls(count = 16) {
      for (let i = 0; i < count && clock.pending > 0; i++) {
        await new Promise((resolve) => {
          endPoll = resolve;
          clock.step();
        });
      }
      return logs.splice(0);
    },
  };
}

const RELOADED = [expect.objectContaining({ msg: 'reloaded' })];
const refused = (reason) => [{ msg: 'not reloaded: the running config stays', reason: expect.stringMatching(reason) }];

describe('a watched config', () => {
  const yaml = (...ports) =>
    `watch: true\nadmin: false\nlisten: 127.0.0.1:0\nroutes: [{ key: ip }]\nmembership:\n  static:\n${ports.map((port) => `  - 127.0.0.1:${port}\n`).join('')}`;
  const ports = ({ node }) => node.control.members().map(({ address }) => Number(address.split(':')[1]));

  test('is taken after a change that came before the watching, a rename and a write, but not for the same text', async () => {
    const folder = folderWith({ 'proxy.yaml': yaml(1) });
    const it = await watching(folder, () => writeFileSync(join(folder, 'proxy.yaml'), yaml(2)));
    expect([await it.polls(), ports(it)]).toEqual([[{ msg: 'reloaded', changed: [it.file] }], [2]]);
    it.write('new', yaml(3));
    renameSync(join(folder, 'new'), it.file);
    expect([await it.polls(), ports(it)]).toEqual([RELOADED, [3]]);
    it.write('proxy.yaml', yaml(3));
    expect(await it.polls()).toEqual([]);
    it.write('proxy.yaml', yaml(4));
    it.reloader.reload();
    expect([await it.polls(), ports(it)]).toEqual([RELOADED, [4]]);
  });

  test('is not taken while it is written, even where it is valid', async () => {
    const it = await watching(folderWith({ 'proxy.yaml': yaml(1, 2) }));
    for (const [text, polls] of [
      ['', 6],
      [yaml(3), 6],
      [yaml(3, 4), 2],
      [yaml(3, 4, 5), 2],
    ]) {
      it.write('proxy.yaml', text);
      expect(await it.polls(polls)).toEqual([]);
    }
    expect([await it.polls(1), ports(it)]).toEqual([RELOADED, [3, 4, 5]]);
  });

  test('that is wrong, gone or a pipe is logged once, and stays as it was', async () => {
    const it = await watching(folderWith({ 'proxy.yaml': yaml(1) }));
    it.write('proxy.yaml', `${yaml(2)}rotues: []`);
    expect(await it.polls()).toEqual(refused(/proxy\.yaml:8:1/));
    rmSync(it.file);
    expect(await it.polls()).toEqual(refused(/no such file/));
    execFileSync('mkfifo', [it.file]);
    expect(await it.polls()).toEqual(refused(/is a pipe/));
    rmSync(it.file);
    it.write('proxy.yaml', yaml(1));
    expect([await it.polls(), ports(it)]).toEqual([[{ msg: 'the files are again those of the running config' }], [1]]);
  });

  test('is watched from the reload that turns it on, until one turns it off or the node drains', async () => {
    const it = await watching(folderWith({ 'proxy.yaml': configOf({ watch: false }) }));
    const turnOn = async () => {
      expect(it.clock.pending).toBe(0);
      it.write('proxy.yaml', configOf({}));
      it.reloader.reload();
      expect([await it.polls(), it.clock.pending]).toEqual([RELOADED, 1]);
    };
    await turnOn();
    it.write('proxy.yaml', configOf({ watch: false }));
    expect(await it.polls()).toEqual(RELOADED);
    await turnOn();
    it.node.drain();
    it.reloader.reload();
    expect([await it.polls(), it.clock.pending]).toEqual([refused(/draining/), 0]);
  });

  test('cannot be a pipe, and the library has none', async () => {
    const script = 'printf %s "$2" | "$0" "$1" serve -c /dev/stdin';
    const options = { encoding: 'utf8', timeout: 20_000 };
    const { status, stderr } = spawnSync('sh', ['-c', script, process.execPath, CLI, configOf({})], options);
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^\/dev\/stdin:1:\d+: watch: the config is a pipe.*\n$/),
    ]);
    const library = async () => createNode({ watch: true, membership: { static: ['127.0.0.1:1'] } });
    await expect(library()).rejects.toThrow('watch: is for ringhop serve');
  });
});

describe.skipIf(!openssl)('watched certificates', () => {
  test('stay in use until the other half of the pair has come', async () => {
    const it = await watching(folderWith({ 'proxy.yaml': configOf({ tls: TLS }), ...one }));
    it.write('tls.crt', two['tls.crt']);
    expect([await it.polls(), await it.served()]).toEqual([refused(/tls\.key: is not the key/), 'one']);
    it.write('tls.key', two['tls.key'].slice(0, 100));
    expect([await it.polls(), await it.served()]).toEqual([refused(/is not a private key/), 'one']);
    it.write('tls.key', two['tls.key']);
    expect([await it.polls(), await it.served()]).toEqual([RELOADED, 'two']);
  });

  test('are waited for when a chain is cut between certificates, and refused when it is cut within one', async () => {
    const chain = one['tls.crt'] + two['tls.crt'];
    const config = configOf({ tls: { ...TLS, ca: 'ca.crt' } });
    const it = await watching(folderWith({ 'proxy.yaml': config, ...one, 'tls.crt': chain, 'ca.crt': chain }));
    it.write('tls.crt', one['tls.crt']);
    expect(await it.polls(6)).toEqual([]);
    for (const [name, length] of [
      ['tls.crt', 1003],
      ['tls.crt', 1200],
      ['ca.crt', 1200],
    ]) {
      it.write('tls.crt', chain);
      it.write(name, chain.slice(0, length));
      expect(await it.polls()).toEqual(refused(`${name}" stops in the middle`));
    }
  });

  test('may be named before they exist, and are then followed in place of the old', async () => {
    const folder = folderWith({ 'proxy.yaml': configOf({ tls: TLS }), ...one });
    const it = await watching(folder);
    it.write('proxy.yaml', configOf({ tls: { cert: 'secret/tls.crt', key: 'secret/tls.key' } }));
    expect([await it.polls(), await it.served()]).toEqual([refused(/secret\/tls\.crt" does not exist/), 'one']);
    projectVolume(join(folder, 'secret'), two);
    expect(await it.polls(2)).toEqual([]);
    expect([await it.polls(), await it.served()]).toEqual([RELOADED, 'two']);
    it.write('tls.crt', '');
    projectVolume(join(folder, 'secret'), two);
    expect(await it.polls()).toEqual([]);
    projectVolume(join(folder, 'secret'), one);
    expect([await it.polls(), await it.served()]).toEqual([RELOADED, 'one']);
  });

  test('of etcd are said to need a restart', async () => {
    const etcd = { endpoints: [`https://${await freeAddress()}`], tls: TLS };
    const it = await watching(folderWith({ 'proxy.yaml': configOf({ membership: { etcd } }), ...one }));
    for (const [name, pem] of Object.entries(two)) it.write(name, pem);
    const msg = 'these keys keep their old values until a restart';
    expect(await it.polls()).toContainEqual({ keys: ['membership.etcd.tls'], msg });
  });

  test('reach every worker of ringhop serve when a Secret is swapped, and the node still exits', async () => {
    const secret = projectVolume(scratchFolder(), one);
    const tls = { cert: join(secret, 'tls.crt'), key: join(secret, 'tls.key') };
    const node = await spawnNode({ workers: 2, watch: true, tls, membership: { static: ['127.0.0.1:1'] } });
    expect(await servedName(node.address)).toBe('one');
    projectVolume(secret, two);
    await until(() => expect(node.said('reloaded')).toMatchObject([{ changed: [tls.cert, tls.key] }]));
    for (let i = 0; i < 4; i++) expect(await servedName(node.address)).toBe('two');
    node.child.kill('SIGTERM');
    expect(await node.exited).toBe(0);
  });
});

test.skipIf(!openssl)('a chain that TLS cannot use is refused without watch too, before a worker sees it', async () => {
  const it = await watching(folderWith({ 'proxy.yaml': configOf({ watch: false, tls: TLS }), ...one }));
  it.write('tls.crt', one['tls.crt'] + two['tls.crt'].slice(0, 200));
  it.reloader.reload();
  expect([await it.polls(), await it.served()]).toEqual([refused(/is not a chain that TLS can use/), 'one']);
});
