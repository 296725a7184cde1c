import { mkdirSync } from 'node:fs';
import { CLIENTS, KEYS, LONGEST_WORK } from './churn/clients.mjs';
import { COORDINATED_CASES, coordinated } from './churn/coordinated.mjs';
import { reload, websockets } from './churn/gateway.mjs';
import { LINGERING_IDS } from './churn/session-proxies.mjs';
import { sessions } from './churn/sessions.mjs';
import { CASES, etcd, gossip, staticList } from './churn/sidecars.mjs';
import { gateways, REPLICATED } from './churn/three-gateways.mjs';
import { readFlags } from './lib/flags.mjs';
import { attempt, createReport } from './lib/report.mjs';

const PARTS = { reload, websockets, sessions, gateways, coordinated, static: staticList, gossip, etcd };
const [parts, cases] = [Object.keys(PARTS), Object.keys({ ...CASES, ...COORDINATED_CASES })];
const able = [...REPLICATED, ...LINGERING_IDS];

const flags = readFlags(
  `Changes the members under ${CLIENTS} clients that POST on ${KEYS} keys, each request taking up to ${LONGEST_WORK} ms.
Exits 1 if ringhop lets two members work on a key at once, fails a request that it need not, or runs one twice.
The part "gateways" has three of each contender. There only coordinated ringhop is held to that.
The part "sessions" adds a member under live WebSockets, and exits 1 if ringhop with linger drops or splits one.`,
  {
    parts: [parts, 'what to run', parts],
    cases: [cases, 'which cases to run on sidecars and coordinated gateways', cases],
    only: [able, 'which contenders', able],
    seconds: [0.75, 'load between and after changes'],
    cycles: [4, 'times that reloads go from 3 members to 5 and back; the case "wait" takes four times as many'],
    outage: [60, 'seconds for which etcd is down in the case "outage"', 240],
    sessions: [10_000, 'live WebSockets in the part "sessions", or as many as ulimit -n allows'],
    runs: [1, 'times that each case is run; its row has the totals and the longest times'],
    workers: [1, 'processes in each ringhop node'],
    evidence: ['', "a folder for each case's logs and its record of every request"],
  },
);

if (flags.evidence) mkdirSync(flags.evidence, { recursive: true });
const run = { flags, report: createReport(flags) };
for (const part of flags.parts) await attempt(part, () => PARTS[part](run));
process.exit();
