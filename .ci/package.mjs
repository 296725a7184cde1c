// Installs ringhop outside the checkout, from a tarball and from a git URL, and uses it as its users would.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'ringhop-package-'));
const { devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: ['ignore', 'inherit', 'inherit'] });
const install = (cwd, ...specs) => run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', ...specs);

/** Runs the installed command until it prints a matching line, uses it, and expects a clean stop. */
async function whileRunning(project, args, pattern, use) {
  const options = { cwd: project, stdio: ['ignore', 'pipe', 'inherit'], timeout: 60_000 };
  const child = spawn(join(project, 'node_modules/.bin/ringhop'), args, options);
  const closed = once(child, 'close');
  let match;
  try {
    for await (const line of createInterface({ input: child.stdout })) {
      match = pattern.exec(line);
      if (match) break;
    }
    child.stdout.resume();
    assert.ok(match, `ringhop ${args[0]} did not start`);
    await use(match[1]);
  } finally {
    child.kill('SIGTERM');
  }
  assert.deepEqual(await closed, [0, null]);
}

async function tryCommands(project) {
  const service = createServer((_, response) => response.end('hello'))
    .listen(0, '127.0.0.1')
    .unref();
  await once(service, 'listening');
  const membership = { static: [`127.0.0.1:${service.address().port}`] };
  const config = { listen: '127.0.0.1:0', workers: 2, admin: false, membership, routes: [{ key: 'header:x-key' }] };
  writeFileSync(join(project, 'proxy.yaml'), JSON.stringify(config));
  const ask = (address) => fetch(`http://${address}/`, { headers: { 'x-key': 'alice' } });
  await whileRunning(project, ['serve'], /"listen":"([^"]+)"/, async (address) => {
    assert.equal(await (await ask(address)).text(), 'hello');
  });
  await whileRunning(project, ['demo'], /x-key: alice' http:\/\/([^/]+)/, async (address) => {
    assert.equal((await (await ask(address)).json()).count, 1);
  });
}

function tryTypes(project) {
  const tools = ['typescript', '@types/node', 'express', 'fastify', 'zod'];
  install(project, '@types/express@5', ...tools.map((name) => `${name}@${devDependencies[name]}`));
  const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];
  const examples = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      [...readFileSync(join(root, page), 'utf8').matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)].map(
        ([, code], index) => [`${page.replace(/\W/g, '-')}-${index + 1}.ts`, code],
      ),
    );
  assert.ok(examples.length > 0);
  for (const [name, code] of examples) writeFileSync(join(project, name), code);
  writeFileSync(
    join(project, 'use.ts'),
    `import { createNode } from 'ringhop';
     const node = createNode({ membership: { static: [{ name: 'a', address: '127.0.0.1:1' }] } });
     // @ts-expect-error The types are not just "any".
     node.lookup('key')?.nmae;
     if (node.lookup('key')?.name !== 'a') throw new Error('the wrong owner');
     await node.close();`,
  );
  const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', types: ['node'], outDir: 'out' };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  run(project, 'npx', 'tsc');
  run(project, process.execPath, 'out/use.js');
  console.log(`${examples.length} examples compile`);
}

try {
  run(root, 'npm', 'pack', '--loglevel=error', '--pack-destination', scratch);
  const sources = { tarball: join(scratch, readdirSync(scratch)[0]), git: `git+${pathToFileURL(root)}` };
  for (const [name, source] of Object.entries(sources)) {
    const project = join(scratch, name);
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
    install(project, source);
    await tryCommands(project);
    tryTypes(project);
    console.log(`ringhop works when installed from a ${name} source`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
