import { afterAll, beforeAll, expect } from 'vitest';
import { startEtcd } from '../support/etcd.mjs';
import { SECRET, startNode, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';

export const ETCD = findProgram('etcd');

/** One etcd for the file. The function that it returns gives a `coordination` block with a prefix of its own. */
export function useEtcd() {
  let etcd = null;
  let clusters = 0;
  beforeAll(async () => {
    etcd = ETCD && (await startEtcd({ program: ETCD }));
  });
  afterAll(() => etcd?.stop());
  const block = (keys) => ({ etcd: { endpoints: [etcd.url], prefix: `/${clusters++}/`, ...keys } });
  return Object.assign(block, { server: () => etcd });
}

/** Gateways of these names in this process, once they all serve. The first one leads. */
export async function startGateways(names, config, cleanUp) {
  const gateways = [];
  for (const name of names) {
    const gateway = await startNode({ secret: SECRET, node: { name }, ...config }, cleanUp);
    await gateway.control.joined;
    gateways.push(gateway);
  }
  const knowsAll = (gateway) =>
    expect(statusOf(gateway).gateways.map(({ name }) => name)).toEqual(expect.arrayContaining(names));
  await until(() => gateways.forEach(knowsAll));
  return gateways;
}

/** Rejects with what would stop `ringhop serve`. */
export const joining = (config) => startNode(config).then(({ control }) => control.joined);

export const statusOf = ({ control }) => control.coordination;
export const namesOn = ({ control }) => control.members().map(({ name }) => name);

/** Until each of them serves just these members, with nothing moving. */
export const settledOn = (gateways, names) =>
  until(() => {
    for (const gateway of gateways) {
      expect(namesOn(gateway)).toEqual(names);
      expect(statusOf(gateway)).toMatchObject({ serving: true, moving: false });
    }
  });
