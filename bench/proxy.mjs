import { reserveProxyCore } from './lib/cores.mjs';
import { readFlags } from './lib/flags.mjs';
import { installed, scoped } from './lib/processes.mjs';
import { attempt, createReport } from './lib/report.mjs';
import { CONTENDER_IDS } from './peers/index.mjs';
import { coordination } from './proxy/coordination.mjs';
import * as growth from './proxy/growth.mjs';
import { get, large, latency, post, tls } from './proxy/http.mjs';
import { linger } from './proxy/linger.mjs';
import { grpc, websocket } from './proxy/messages.mjs';
import { sidecars } from './proxy/sidecars.mjs';

const PARTS = { get, latency, post, sidecars, coordination, linger, large, websocket, grpc, tls, ...growth };

const flags = readFlags(
  `Measures ringhop beside other proxies: each on one core, with the load and the backends on another.
Ratios compare requests per CPU second. The part "growth" is members, routes and connections.`,
  {
    parts: [['get'], 'what to measure', [...Object.keys(PARTS), 'growth']],
    only: [CONTENDER_IDS, 'which contenders', CONTENDER_IDS],
    seconds: [3, 'length of a round, in whole seconds'],
    starts: [5, 'how often every proxy is started afresh, since two processes of one build can differ by 15%'],
    rounds: [1, 'rounds after each start'],
    warmup: [3, 'seconds of load before the first round, for the contenders in Node; the others get one'],
    members: [3, 'how many members'],
    rate: [4000, 'requests a second offered in the latency part'],
    'node-options': ['', 'for ringhop, as in --node-options="--cpu-prof --cpu-prof-dir=profiles"'],
  },
);

if (installed('wrk', 'the benchmark') && installed('nginx', 'the benchmark, whose backends it serves')) {
  const run = {
    flags,
    report: createReport(flags),
    options: { core: reserveProxyCore(), nodeOptions: flags['node-options'].split(' ').filter(Boolean) },
  };
  for (const part of new Set(flags.parts.flatMap((name) => (name === 'growth' ? Object.keys(growth) : name)))) {
    await attempt(part, () => scoped(() => PARTS[part](run)));
  }
  process.exit();
}
