import { SetupError } from '../common/errors.ts';
import { certificateMistakes } from '../config/certificates.ts';
import { warningsOf } from '../config/warnings.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';
import { loadConfigFor } from './find-node.ts';
import { listedMembers } from './listed.ts';
import { counted, escapeControls, print, warn } from './output.ts';

export async function check(call: Invocation): Promise<void> {
  const config = loadConfigFor(call);
  const mistakes = certificateMistakes(config);
  if (mistakes.length > 0) throw new SetupError(mistakes.join('\n'));
  const members = listedMembers(config);
  for (const warning of warningsOf(config, members)) warn(warning);

  const { node, listen, membership, rings, routes } = config;
  const facts = [
    `${node?.service === undefined ? 'a gateway' : `sidecar ${node.name}`} on ${listen}`,
    members ? counted(members.length, 'member') : `members from ${Object.keys(membership)[0]}`,
    counted(Object.keys(rings).length, 'ring'),
    counted(routes.length, 'route'),
  ];
  await print(`${escapeControls(`${call.file ?? DEFAULT_FILE} is valid: ${facts.join(', ')}`)}\n`);
}
