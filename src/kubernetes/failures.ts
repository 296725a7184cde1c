// Puts what the API server refuses into words.
import { quote, SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import type { KubernetesResource } from './resources.ts';

/** The API server's answer to a call that it did not carry out, for a reason that may pass. */
export class KubernetesError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** What was asked for, and by whom. `verb` is as a Role has it. */
export interface AttemptedCall {
  readonly verb: string;
  readonly resource: KubernetesResource;
  readonly namespace: string;
  /** Where the credentials came from. */
  readonly credentials: string;
}

const MAX_MESSAGE = 300;
const NO_RULE = /User "([^"]*)" cannot (\w+) resource/;
/** All that a server-side apply is told when it may patch but not create. */
const NO_REASON = /is forbidden: ?$/;

/** Whether the API server answered with that status. */
export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof KubernetesError && statuses.includes(error.status);
}

/** `body` is a Status object, or the text that came in its place. A SetupError is for what waiting will not mend. */
export function failureOf(status: number, body: unknown, call: AttemptedCall): Error {
  const { resource, namespace, credentials } = call;
  const message = String(isMap(body) ? body.message : body).slice(0, MAX_MESSAGE);
  const objects = `${resource.plural} in the namespace ${quote(namespace)}`;
  if (status === 401) {
    return new SetupError(
      `the API server does not accept the credentials of ${credentials} (401): they are wrong, or have expired`,
    );
  }
  if (status === 404 && isMap(body) && isMap(body.details) && body.details.kind === 'namespaces') {
    return new SetupError(`there is no namespace ${quote(namespace)}`);
  }
  const said = JSON.stringify(message);
  if (status !== 403) {
    return new KubernetesError(status, `the API server answered ${status} to a ${call.verb} of ${objects}: ${said}`);
  }
  const [, user, verb = NO_REASON.test(message) ? 'create' : undefined] = NO_RULE.exec(message) ?? [];
  // A quota or an admission rule, which no Role would mend.
  if (verb === undefined) return new SetupError(`the API server forbids to ${call.verb} ${objects} (403): ${said}`);
  const rule = `{ apiGroups: ["${resource.group}"], resources: [${resource.plural}], verbs: [${verb}] }`;
  const who = user === undefined ? credentials : JSON.stringify(user);
  return new SetupError(`${who} may not ${verb} ${objects} (403): bind it to a Role there with the rule ${rule}`);
}
