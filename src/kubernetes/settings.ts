// What talks to Kubernetes loads only when it is used, so its settings are declared apart from it.
import { isMap } from '../common/json-fields.ts';
import { convert, dictionary } from '../settings/combinators.ts';
import {
  anyText,
  duration,
  durationOrZero,
  integer,
  matching,
  nonEmptyText,
  wordOrNumber,
} from '../settings/scalars.ts';
import { optional, preset, required, type Shape } from '../settings/setting.ts';
import { LabelSelector } from './label-selector.ts';

const dnsLabel = matching(
  /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/,
  'text',
  'is not a name that Kubernetes takes: use up to 63 small letters, digits and dashes',
);

const labelMap = dictionary(anyText);

/** A map is what a Service has, and so what people copy. */
const selectorText: Shape<string, string | Record<string, string>> = {
  kind: 'text or map',
  schema: { anyOf: [nonEmptyText.schema, labelMap.schema] },
  read(value, at) {
    if (!isMap(value)) return nonEmptyText.read(value, at).trim();
    const pairs = Object.entries(labelMap.read(value, at)).map(([key, text]) => `${key}=${text}`);
    return nonEmptyText.read(pairs.sort().join(), at);
  },
};

const selector = convert(selectorText, (text) => {
  new LabelSelector(text);
  return text;
});

const portName = matching(
  /^(?=.{1,15}$)(?=.*[a-z])[a-z0-9]+(?:-[a-z0-9]+)*$/,
  'name',
  "is not a port's number or name: write it like 8080 or http",
);

const port: Shape<string | number> = {
  ...wordOrNumber(portName, integer(1, 65535)),
  // A name may start with a digit.
  read: (value, at) => (/[a-z]/i.test(String(value)) ? portName : integer(1, 65535)).read(value, at),
};

/** `membership.kubernetes`. */
export const podSourceSettings = {
  selector: required(selector, 'The labels of the pods that are members, such as `app=rooms`.'),
  port: required(port, 'Where each pod takes requests: a number, or the name of a container port.'),
  /** Default: that of this pod, or of the kubeconfig's context. */
  namespace: optional(dnsLabel),
};

/** `coordination.kubernetes`. */
export const kubernetesStoreSettings = {
  name: required(dnsLabel, 'Names the ConfigMap, and labels the Leases. Give each set of gateways its own.'),
  /** Default: that of this pod, or of the kubeconfig's context. */
  namespace: optional(dnsLabel),
  /** The pod in that namespace which this gateway runs in. New gateways then know that it has stopped once that pod is gone. */
  pod: optional(nonEmptyText),
  /** A gateway's lease: how long it stays listed after a crash. */
  ttl: preset(duration, '10s'),
  /** How long gateways go on serving without the API server, while they can reach each other. */
  maxOutage: preset(durationOrZero, '5m'),
};
