// An API server takes seconds to start, so the tests that do not stop it share one. vitest.config.mjs lists them.

import { findProgram } from './find-program.mjs';
import { startKubernetes } from './kubernetes.mjs';

export default async function setUp(project) {
  if (!findProgram('kube-apiserver') || !findProgram('etcd')) return undefined;
  const api = await startKubernetes();
  const { url, port, caFile, adminToken } = api;
  project.provide('kubernetes', { url, port, caFile, adminToken });
  return () => api.stop();
}
