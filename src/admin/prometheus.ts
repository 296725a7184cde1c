import { LATENCY_BOUNDS } from '../telemetry/traffic.ts';
import type { Metric, Sample } from './metric.ts';
import { type AdminResponse, textResponse } from './response.ts';

const UPPER_BOUNDS = [...LATENCY_BOUNDS.map((ms) => `${ms / 1000}`), '+Inf'];

function escaped(value: string): string {
  return value.replace(/[\\"\n]/g, (character) => (character === '\n' ? '\\n' : `\\${character}`));
}

function sampleLines(name: string, { labels, value, buckets }: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
  const braces = pairs.length > 0 ? `{${pairs}}` : '';
  if (buckets === undefined) return `${name}${braces} ${value}\n`;
  const start = `${name}_bucket{${[...pairs, 'le="']}`;
  let lines = '';
  let count = 0;
  buckets.forEach((inBucket, index) => {
    count += inBucket;
    lines += `${start}${UPPER_BOUNDS[index]}"} ${count}\n`;
  });
  return `${lines}${name}_sum${braces} ${value}\n${name}_count${braces} ${count}\n`;
}

/** Prometheus's text format. */
export function prometheusResponse(metrics: readonly Metric[]): AdminResponse {
  let text = '';
  for (const { name, type, help, samples } of metrics) {
    text += `# HELP ringhop_${name} ${help}\n# TYPE ringhop_${name} ${type}\n`;
    for (const sample of samples) text += sampleLines(`ringhop_${name}`, sample);
  }
  return textResponse(200, text, 'text/plain; version=0.0.4; charset=utf-8');
}
