// An API server takes seconds to start, so the tests that do not stop it share one. vitest.config.mjs lists them.

import { openssl, selfSigned } from './certificates.ts';
import { findProgram } from './find-program.mjs';
import { startKubernetes } from './kubernetes.mjs';

export default async function setUp(project) {
  if (!findProgram('kube-apiserver') || !findProgram('etcd')) return undefined;
  // It is its own authority, and belongs to the user `certified`.
  const clientPem = openssl && `${selfSigned('certified')}`;
  const api = await startKubernetes({ clientCa: clientPem });
  const { url, port, caFile, adminToken } = api;
  project.provide('kubernetes', { url, port, caFile, adminToken, clientPem });
  return () => api.stop();
}
