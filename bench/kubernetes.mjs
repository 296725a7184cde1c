import { mkdirSync } from 'node:fs';
import { CHURN_CASES, churn } from './kubernetes/churn.mjs';
import { latency } from './kubernetes/latency.mjs';
import { scale } from './kubernetes/scale.mjs';
import { readFlags } from './lib/flags.mjs';
import { installed } from './lib/processes.mjs';
import { attempt, createReport } from './lib/report.mjs';

const PARTS = { churn, latency, scale };
const [parts, cases] = [Object.keys(PARTS), Object.keys(CHURN_CASES)];

const flags = readFlags(
  `Installs the Helm chart on a real API server, and runs its gateways on loopback. No kubelet takes part.
Exits 1 if they let two pods work on a key at once, fail a request that they need not, or run one twice.`,
  {
    parts: [parts, 'what to run', parts],
    cases: [cases, 'which cases of "churn"', cases],
    gateways: [3, 'gateways in "churn" and "latency"', 20],
    seconds: [0.75, 'load after each change'],
    prestop: [2, "seconds from a pod's turning Terminating to the end of its service"],
    outage: [30, 'seconds for which the API server is down in the case "outage"', 240],
    runs: [1, 'times that each case is run; its row has the totals and the longest times'],
    changes: [200, 'changes that "latency" times'],
    pods: [2000, 'pods in "scale", which also runs with a tenth of them', 20_000],
    joins: [20, 'pods that join and leave in "scale"', 1000],
    apiserver: ['kube-apiserver', 'the program to run'],
    etcd: ['etcd', 'the program to run'],
    evidence: ['', "a folder for each case's logs and its record of every request"],
    profiles: ['', 'a folder for a CPU profile of each gateway in "scale"'],
  },
);

if (flags.evidence) mkdirSync(flags.evidence, { recursive: true });
const run = { flags, report: createReport(flags) };
if (
  ['helm', flags.apiserver, flags.etcd].every((program) => program.includes('/') || installed(program, 'all parts'))
) {
  for (const part of flags.parts) await attempt(part, () => PARTS[part](run));
}
process.exit();
