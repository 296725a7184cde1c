import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

// These leave a global changed, or would see what another file has left running, so each gets a process of its own. The
// other files share processes, which saves loading the source for each and takes a third off the run.
const ISOLATED = [
  'test/cli/{admin,check,key-lines,lookup,plan,program}.test.ts',
  'test/http/codec/linear.test.ts',
  'test/membership/dns/resolver.test.ts',
  'test/telemetry/tracing.test.ts',
];

// These share one API server, which is started only if one of them is to run.
const KUBERNETES = [
  'test/coordination/stores/store.test.ts',
  'test/coordination/stores/kubernetes-store.test.ts',
  'test/membership/contract.test.ts',
  'test/membership/kubernetes/pod-source.test.ts',
  'test/kubernetes/{client,manual,nodes}.test.ts',
];

// These take longest. vitest goes by size until it has timed a run, and would end with one of them running alone.
const LONG = [
  'test/deploy/cluster.test.ts',
  'test/release/upgrade.test.ts',
  'test/coordination/simulation.test.ts',
  'test/ownership/simulation.test.ts',
];

class LongFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    const long = LONG.flatMap((name) => sorted.filter(({ moduleId }) => moduleId.endsWith(name)));
    // A process is kept only if the next file is of its project, so the projects must not be mixed.
    const isShared = ({ project }) => project.name === 'shared';
    return [...new Set([...long, ...sorted.filter(isShared), ...sorted])];
  }
}

export default defineConfig({
  test: {
    // Only a guard against a hang: no test asserts on elapsed time.
    testTimeout: 30_000,
    hookTimeout: 30_000,
    env: {
      // No test may find the cluster that it runs in, or the one in ~/.kube/config.
      KUBERNETES_SERVICE_HOST: '',
      KUBECONFIG: '/dev/null',
      // Every process would parse these as it starts. Only the npm that installs a release needs them.
      NODE_EXTRA_CA_CERTS: '',
      RINGHOP_TEST_REGISTRY_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS ?? '',
    },
    // Most files wait on sockets and child processes, so more workers than cores pays.
    maxWorkers: 4,
    sequence: { sequencer: LongFirst },
    // Few tests run long enough to win back the time that V8 spends on inlining.
    execArgv: ['--no-turbo-inlining'],
    projects: [
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
      {
        extends: true,
        test: { name: 'shared', include: ['test/**/*.test.ts'], exclude: [...ISOLATED, ...KUBERNETES], isolate: false },
      },
      {
        extends: true,
        test: {
          name: 'kubernetes',
          include: KUBERNETES,
          isolate: false,
          globalSetup: 'test/support/shared-kubernetes-setup.mjs',
        },
      },
    ],
  },
});
