import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { api, hasKubernetes } from '../support/shared-kubernetes.ts';

test.skipIf(!hasKubernetes)('the API server takes every manifest of the manual', async () => {
  const page = readFileSync(new URL('../../docs/kubernetes.md', import.meta.url), 'utf8');
  const objects = [...page.matchAll(/^```yaml kubernetes\n(.*?)^```/gms)]
    .flatMap(([, text]) => parseAllDocuments(text))
    .map((document) => document.toJS());
  const namespace = await api.newNamespace();
  const taken = [];
  for (const object of objects) {
    const root = object.apiVersion === 'v1' ? '/api/v1' : `/apis/${object.apiVersion}`;
    const path = `${root}/namespaces/${namespace}/${object.kind.toLowerCase()}s?dryRun=All&fieldValidation=Strict`;
    taken.push((await api.call('POST', path, object)).kind);
  }
  expect(taken).toEqual(expect.arrayContaining(['Deployment', 'Role', 'RoleBinding', 'Service', 'ServiceAccount']));
});
