import { SetupError } from '../common/errors.ts';
import { certificateMistakes } from '../config/certificates.ts';
import { warningsOf } from '../config/warnings.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';
import { loadConfigFor } from './find-node.ts';
import { listedMembers } from './listed-members.ts';
import { counted, escapeControls, print, warn } from './output.ts';

/** Throws a SetupError for a mistake. Warnings only go to standard error. */
export async function runCheck(invocation: Invocation): Promise<void> {
  const config = loadConfigFor(invocation);
  const mistakes = certificateMistakes(config);
  if (mistakes.length > 0) throw new SetupError(mistakes.join('\n'));
  const members = listedMembers(config);
  for (const warning of warningsOf(config, members)) warn(warning);

  const { node, listen, membership, coordination, handoff, rings, routes } = config;
  const isGateway = node?.service === undefined;
  const hooks = (['release', 'acquire'] as const).filter((hook) => handoff.hooks[hook] !== undefined);
  const facts = [
    `${isGateway ? 'a gateway' : `sidecar ${node.name}`} on ${listen}`,
    ...(coordination
      ? [`coordinated through ${coordination.etcd ? 'etcd' : coordination.kubernetes ? 'Kubernetes' : 'a file'}`]
      : []),
    members ? counted(members.length, 'member') : `members from ${Object.keys(membership)[0]}`,
    counted(Object.keys(rings).length, 'ring'),
    counted(routes.length, 'route'),
    ...(isGateway && hooks.length > 0 ? [`calls ${hooks.join(' and ')} on its members`] : []),
  ];
  await print(`${escapeControls(`${invocation.file ?? DEFAULT_FILE} is valid: ${facts.join(', ')}`)}\n`);
}
