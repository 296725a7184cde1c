import { type Logger, pino } from 'pino';
import type { LogConfig } from '../config/types.ts';
import { prettyLine, SecretRedactor } from './log-format.ts';
import { LogSink } from './log-sink.ts';

/** A pino logger: `createLog`'s, or the one that a library's user gives. */
export type Log = Logger;

interface LogOutput {
  readonly isTerminal: boolean;
  write(line: string): void;
}

const configurers = new WeakMap<Log, (config: LogConfig, secrets: readonly string[]) => void>();
let stdout: LogSink | undefined;

function standardOutput(onDropped: (lines: number) => void): LogOutput {
  // Opening process.stdout is also what makes a pipe non-blocking.
  const isTerminal = process.stdout.isTTY === true;
  const sink = stdout ?? new LogSink(1);
  stdout = sink;
  sink.onDropped = onDropped;
  return { isTerminal, write: (line) => sink.write(line) };
}

/** Logs to standard output, with `secrets` taken out of every line. */
export function createLog(config: LogConfig, secrets: readonly string[], output?: LogOutput): Log {
  const out = output ?? standardOutput((lines) => log.warn({ lines }, 'the log was read too slowly: dropped lines'));
  const colour = out.isTerminal && !process.env.NO_COLOR;
  const redactor = new SecretRedactor();
  let pretty = false;
  const log: Log = pino(
    { timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    { write: (json) => out.write(pretty ? prettyLine(redactor.clean(json), colour) : redactor.clean(json)) },
  );
  configurers.set(log, ({ level, format }, more) => {
    log.level = level;
    pretty = format === 'pretty' || (format === 'auto' && out.isTerminal);
    redactor.add(more);
  });
  configureLog(log, config, secrets);
  return log;
}

/** Takes up a reload: the level, the format and any new secrets. Leaves alone a logger that is not `createLog`'s. */
export function configureLog(log: Log, config: LogConfig, secrets: readonly string[]): void {
  configurers.get(log)?.(config, secrets);
}
