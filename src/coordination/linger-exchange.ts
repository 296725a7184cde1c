import type { Clock } from '../common/clock.ts';
import { pause } from '../common/waiting.ts';
import type { MessageFields, NodeAddress, NodeNetwork } from '../outage/network.ts';
import type { Survey } from '../ownership/gate/commands.ts';
import { MAX_RANGES } from '../ownership/handoff/messages.ts';
import {
  NO_ANSWER,
  SURVEY_ANSWER_TIME,
  SurveyAnswers,
  type Surveyor,
  type SurveyResult,
} from '../ownership/linger/survey.ts';
import { MAX_LINGERING } from '../ring/lingering.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Assignment } from './assignment.ts';
import { decodeLingerMessage, decodeSurveyResult, type LingerBody } from './linger-message.ts';

interface LingerExchangeDeps {
  readonly clock: Clock;
  readonly network: NodeNetwork;
  /** Of this gateway's own gates. */
  readonly gates: Surveyor;
  /** What this gateway's gates have. */
  assignment(): Assignment | undefined;
  /** On the leader. */
  onDisowned(ring: string, ranges: RangeSet): void;
}

/** How many ms a gateway that has yet to take up the leader's version is given before it is asked again. */
const ASK_AGAIN = 20;

/** Carries the leader's surveys to every gateway, and answers them. */
export class LingerExchange implements Surveyor {
  readonly #deps: LingerExchangeDeps;
  /** By ring: the leader's survey that this gateway's gates are holding requests for. */
  readonly #answered = new Map<string, { readonly survey: number; readonly end: () => void }>();
  #serial = 0;

  constructor(deps: LingerExchangeDeps) {
    this.#deps = deps;
    deps.network.serve('linger', (from, fields) => this.#answer(from, fields));
  }

  survey(ring: string, survey: Survey, done: (result: SurveyResult) => void): () => void {
    const { clock, network, gates, assignment } = this.#deps;
    const id = ++this.#serial;
    const peers = assignment()?.gateways.filter((gateway) => gateway.id !== network.id) ?? [];
    const answers = new SurveyAnswers(clock, [network.id, ...peers.map(({ id }) => id)], SURVEY_ANSWER_TIME, done);
    const endOwn = gates.survey(ring, survey, (result) => answers.add(network.id, result));
    for (const peer of peers) void this.#ask(peer, ring, { type: 'survey', survey: id, next: survey.next }, answers);
    return () => {
      answers.close();
      endOwn();
      for (const peer of peers) void this.#send(peer, ring, { type: 'end', survey: id });
    };
  }

  /** Tells the leader. If that is lost, the next request for such a key brings it up again. */
  disown(ring: string, ranges: RangeSet): void {
    const { network, assignment, onDisowned } = this.#deps;
    const { gateways = [], leader: id } = assignment() ?? {};
    const leader = gateways.find((gateway) => gateway.id === id);
    if (id === network.id) onDisowned(ring, ranges);
    else if (leader) void this.#send(leader, ring, { type: 'disowned', ranges: ranges.pairs.slice(0, MAX_RANGES) });
  }

  /** Call once the gates have new rings, and when the lead changes hands. */
  endAnswered(): void {
    for (const ring of this.#answered.keys()) this.#endAnswered(ring);
  }

  async #ask(peer: NodeAddress, ring: string, body: LingerBody, answers: SurveyAnswers<string>): Promise<void> {
    while (answers.isAwaited(peer.id)) {
      const answer = await this.#send(peer, ring, body);
      if (answer?.behind === true) await pause(this.#deps.clock, ASK_AGAIN);
      else answers.add(peer.id, resultOf(peer, answer));
    }
  }

  /** Undefined if there was no answer. */
  async #send(peer: NodeAddress, ring: string, body: LingerBody): Promise<MessageFields | undefined> {
    const { network, assignment } = this.#deps;
    const { id: follows, version } = assignment() ?? {};
    const answer = await network.call(peer, 'linger', { follows, version, ring, ...body }, SURVEY_ANSWER_TIME);
    return 'fields' in answer ? answer.fields : undefined;
  }

  #answer(from: string, fields: MessageFields): MessageFields | Promise<MessageFields> {
    const message = decodeLingerMessage(fields);
    const { ring } = message;
    const own = this.#deps.assignment();
    // A survey is about the leader's rings. One that has led to new rings must hold until the gates have those.
    if (own?.id !== message.follows || own.version < message.version) return { behind: true };
    if (message.type === 'disowned') this.#deps.onDisowned(ring, RangeSet.of(message.ranges));
    else if (from !== own.leader || !Object.hasOwn(own.rings, ring)) return { ...NO_ANSWER };
    else if (message.type === 'survey') return this.#surveyGates(ring, message.survey, message.next);
    else if (this.#answered.get(ring)?.survey === message.survey) this.#endAnswered(ring);
    return {};
  }

  #surveyGates(ring: string, survey: number, next: Survey['next']): Promise<MessageFields> {
    this.#endAnswered(ring);
    return new Promise((resolve) => {
      const endOwn = this.#deps.gates.survey(ring, { next, holds: true }, (result) => resolve(withinLimit(result)));
      const end = (): void => {
        endOwn();
        resolve({ ...NO_ANSWER });
      };
      this.#answered.set(ring, { survey, end });
    });
  }

  #endAnswered(ring: string): void {
    const answered = this.#answered.get(ring);
    this.#answered.delete(ring);
    answered?.end();
  }
}

function resultOf({ id }: NodeAddress, answer: MessageFields | undefined): SurveyResult {
  try {
    const result = decodeSurveyResult(answer ?? {});
    return { ...result, witnesses: result.witnesses && `${id} ${result.witnesses}` };
  } catch {
    return NO_ANSWER;
  }
}

/** Workers may have named the same positions. */
function withinLimit({ open, recent, witnesses }: SurveyResult): MessageFields {
  const opened = new Set(open);
  const all = [...new Set([...opened, ...recent])].slice(0, MAX_LINGERING);
  return { open: all.slice(0, opened.size), recent: all.slice(opened.size), witnesses };
}
