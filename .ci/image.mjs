// Runs the steps of deploy/Dockerfile outside a container, with a scratch folder as each stage's root, then uses the result.
// Of the base image only its version of Node takes part.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { freePort } from '../test/support/free-port.mjs';

const checkout = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'ringhop-image-'));
const run = (command, args, options) =>
  execFileSync(command, args, { stdio: ['ignore', 'inherit', 'inherit'], ...options });
const copy = (from, to) => cpSync(from, to, { recursive: true, verbatimSymlinks: true });
const stages = [];

function linesOf(file) {
  const text = readFileSync(join(checkout, file), 'utf8')
    .replace(/^\s*#.*\n/gm, '')
    .replaceAll('\\\n', '');
  return text.split('\n').filter((line) => line.trim() !== '');
}

/** What a build is sent of the checkout. */
function makeContext() {
  const [first, ...kept] = linesOf('deploy/Dockerfile.dockerignore');
  const understood = first === '*' && kept.every((line) => /^![\w.-]+$/.test(line));
  assert.ok(understood, 'Dockerfile.dockerignore must be * and then lines of !NAME');
  const root = join(scratch, 'context');
  for (const line of kept) copy(join(checkout, line.slice(1)), join(root, line.slice(1)));
  return { root, folder: '/' };
}

/** The folder that has this version's `node`. */
function installNode(version) {
  const prefix = join(scratch, `node-${version}`);
  const folder = join(prefix, 'node_modules/node/bin');
  const quiet = ['--no-audit', '--no-fund', '--loglevel=error'];
  if (!existsSync(folder)) run('npm', ['install', '--prefix', prefix, ...quiet, `node@${version}`]);
  assert.match(execFileSync(join(folder, 'node'), ['--version']).toString(), new RegExp(`^v${version}\\.`));
  return folder;
}

const inside = (stage, path) => join(stage.root, resolve(stage.folder, path));
const pathOf = (stage, rest) => [...stage.path.map((folder) => inside(stage, folder)), stage.node, ...rest].join(':');

/** For each instruction, the forms that are understood and what they do. */
function instructionsFor(context, stage) {
  return [
    [
      /^FROM node:(\d+)-slim(?: AS (\w+))?$/,
      (version, name) => {
        const root = join(scratch, `stage-${stages.length}`);
        mkdirSync(root);
        stages.push({ name, root, folder: '/', env: {}, path: [], node: installNode(version) });
      },
    ],
    [
      /^WORKDIR (\/[\w/.-]*)$/,
      (folder) => {
        stage.folder = folder;
        mkdirSync(inside(stage, '.'), { recursive: true });
      },
    ],
    [
      /^COPY (?:--from=(\w+) )?((?:[\w/.][\w/.-]* )+)([\w/.-]+)$/,
      (name, sources, target) => {
        const from = name === undefined ? context : stages.find((earlier) => earlier.name === name);
        assert.ok(from, `there is no stage named ${name}`);
        const paths = sources.trim().split(' ');
        assert.ok(paths.length === 1 || target.endsWith('/'), 'the target of several sources must end in /');
        for (const path of paths) {
          const source = inside(from, resolve('/', path));
          const isIntoFolder = target.endsWith('/') && statSync(source).isFile();
          copy(source, inside(stage, isIntoFolder ? join(target, basename(path)) : target));
        }
      },
    ],
    [
      // Only plain words joined by &&, and none that starts with /, which would be this machine's root.
      /^RUN (?!-)(?!(?:.*[ =&])?\/)((?:[\w ./=,+-]|&&)+)$/,
      (command) => {
        const env = { ...process.env, ...stage.env, PATH: pathOf(stage, [process.env.PATH]) };
        run('/bin/sh', ['-c', command], { cwd: inside(stage, '.'), env });
      },
    ],
    [
      /^ENV((?: PATH=\/[\w/]+:\$PATH| (?!PATH=)\w+=[\w.-]+)+)$/,
      (pairs) => {
        for (const [, name, value] of pairs.matchAll(/(\w+)=([^ :]+)/g)) {
          if (name === 'PATH') stage.path.unshift(value);
          else stage.env[name] = value;
        }
      },
    ],
    [/^USER ([1-9]\d*):([1-9]\d*)$/, (uid, gid) => Object.assign(stage, { user: { uid: +uid, gid: +gid } })],
    [/^EXPOSE[ \d]+$/, () => {}],
    [/^ENTRYPOINT (\[.*\])$/, (list) => Object.assign(stage, { entryPoint: JSON.parse(list) })],
    [/^CMD (\[.*\])$/, (list) => Object.assign(stage, { command: JSON.parse(list) })],
  ];
}

function build() {
  const context = makeContext();
  for (const line of linesOf('deploy/Dockerfile')) {
    const [form, perform] = instructionsFor(context, stages.at(-1)).find(([form]) => form.test(line)) ?? [];
    assert.ok(form, `.ci/image.mjs does not understand this line of the Dockerfile: ${line}`);
    perform(...form.exec(line).slice(1));
  }
  return stages.at(-1);
}

async function serveFrom(image) {
  assert.ok(image.user, 'the image must name a user that is not root');
  const service = createServer((_, response) => response.end('hello'))
    .listen(0, '127.0.0.1')
    .unref();
  await once(service, 'listening');
  const config = {
    listen: '127.0.0.1:0',
    workers: 2,
    admin: { listen: `127.0.0.1:${await freePort()}` },
    membership: { static: [{ name: 'only-member', address: `127.0.0.1:${service.address().port}` }] },
    routes: [{ key: 'header:x-key' }],
  };
  writeFileSync(inside(image, '/etc/ringhop/proxy.yaml'), JSON.stringify(config));
  run('chmod', ['-R', 'a-w', image.root]);
  chmodSync(scratch, 0o755);
  const user = process.getuid() === 0 ? image.user : {};
  // Neither a home nor a temporary folder can be written to.
  const env = { ...image.env, PATH: pathOf(image, []), HOME: image.root, TMPDIR: image.root };
  const options = { ...user, cwd: inside(image, '.'), env, stdio: ['ignore', 'pipe', 'inherit'], timeout: 60_000 };
  const words = [...image.entryPoint, ...image.command];
  const [program, ...args] = words.map((word) => (word.startsWith('/') ? inside(image, word) : word));
  const child = spawn(program, args, { ...options, killSignal: 'SIGKILL' });
  const closed = once(child, 'close');
  try {
    let listen;
    for await (const line of createInterface({ input: child.stdout })) {
      listen = /"listen":"([^"]+)"/.exec(line)?.[1];
      if (listen) break;
    }
    child.stdout.resume();
    assert.ok(listen, `${words.join(' ')} did not start`);
    const response = await fetch(`http://${listen}/`, { headers: { 'x-key': 'alice' } });
    assert.equal(await response.text(), 'hello');
    assert.match(run('ringhop', ['members'], options).toString(), /only-member/);
  } finally {
    child.kill('SIGTERM');
  }
  assert.deepEqual(await closed, [0, null]);
  console.log(
    `${words.join(' ')} serves from read-only files as uid ${user.uid ?? process.getuid()}, and stops with 0`,
  );
}

function printSize({ root }) {
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const bytes = files.reduce((sum, { parentPath, name }) => sum + statSync(join(parentPath, name)).size, 0);
  console.log(`the image adds ${files.length} files of ${(bytes / 2 ** 20).toFixed(1)} MiB to its base`);
}

// That of a build, whatever this shell's is.
process.umask(0o022);
try {
  const image = build();
  printSize(image);
  await serveFrom(image);
} finally {
  run('chmod', ['-R', 'u+w', scratch]);
  rmSync(scratch, { recursive: true, force: true });
}
