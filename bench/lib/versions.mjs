import { spawnSync } from 'node:child_process';
import { findProgram } from './processes.mjs';

const FLAGS = { nginx: '-v', haproxy: '-v', caddy: 'version', wrk: '-v', etcd: '--version' };

export const versionOf = (name) =>
  /\d+\.\d+\.\d+/.exec(spawnSync(findProgram(name), [FLAGS[name]]).output.join(' '))?.[0];

/** Of Node, and of each program that is installed. */
export function versions() {
  const found = Object.keys(FLAGS).filter(findProgram);
  return { node: process.versions.node, ...Object.fromEntries(found.map((name) => [name, versionOf(name)])) };
}
