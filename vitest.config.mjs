import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Only a guard against a hang: no test asserts on elapsed time.
    testTimeout: 30_000,
    hookTimeout: 30_000,
    // Most files wait on sockets and child processes, so more workers than cores pays.
    maxWorkers: 3,
  },
});
