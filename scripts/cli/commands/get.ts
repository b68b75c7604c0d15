import { once } from 'node:events';
import { type Command, Option } from 'commander';
import type { Http2Options } from '../../../client/http/http2.js';
import { openState } from '../../../client/installed-state.js';
import { type ConnectionVerdict, MODES } from '../../../client/verify/verdict.js';
import { InputError, messageOf, Rejection } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { count } from '../../../shared/base/text.js';
import { checkWait } from '../../../shared/base/time.js';
import { atOption, type CommonFlags, duration } from '../options.js';
import { fields, forTerminal, log, printJson } from '../output.js';
import { getOverHttp1, getOverHttp2, type HttpAnswer } from '../request.js';
import { addTlsFlags, type TlsFlags, tlsOptionsFrom } from '../tls-flags.js';
import { accepted, verdictFields } from '../verdict.js';

interface Flags
  extends
    CommonFlags,
    TlsFlags,
    Pick<Http2Options, 'mode' | 'fallback' | 'early' | 'servername' | 'postQuantum'> {
  readonly state: string;
  readonly http2?: boolean;
  readonly timeout?: number;
  readonly at?: Date;
}

function postQuantumParts({ postQuantum }: ConnectionVerdict): string {
  const say = (part: string, yes: boolean, how: string): string => `${part} ${yes ? `yes (${how})` : 'no'}`;
  return [
    say('closure state', true, 'ML-DSA-44'),
    say('certificates', postQuantum.certificates, 'ML-DSA'),
    say('key exchange', postQuantum.keyExchange, 'X25519MLKEM768'),
  ].join(', ');
}

async function printAnswer(
  { status, body, verdict }: HttpAnswer,
  { json }: Flags,
  onProgress: () => void,
): Promise<void> {
  if (!json) {
    const mode = `${verdict.mode}, ${count(verdict.closureBytes, 'closure byte')}`;
    log(`accepted, HTTP status ${status}`);
    fields({ ...verdictFields(verdict), mode, 'post-quantum': postQuantumParts(verdict) }).forEach(log);
  }
  const decoder = new TextDecoder();
  let text = '';
  let bytes = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    onProgress();
    bytes += chunk.length;
    if (json && bytes > LIMITS.responseBytes)
      throw new InputError(`the body is over ${count(LIMITS.responseBytes, 'byte')}; leave out --json`);
    if (json) text += decoder.decode(chunk, { stream: true });
    else if (process.stdout.isTTY)
      process.stdout.write(forTerminal(decoder.decode(chunk, { stream: true }).replaceAll('\r\n', '\n')));
    else if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
  }
  if (json) printJson({ ...accepted(verdict), status, body: text + decoder.decode() });
}

async function get(address: string, flags: Flags): Promise<void> {
  const { at, timeout, mode, fallback, early, servername, postQuantum } = flags;
  const options = { mode, fallback, early, servername, postQuantum, ...tlsOptionsFrom(flags) };
  const state = await openState(flags.state, { now: at && (() => at.getTime()) });
  const patience = checkWait('--timeout', timeout ?? LIMITS.responseTimeout);
  let close: ((error?: Error) => void) | undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    const answer = await (flags.http2 ? getOverHttp2 : getOverHttp1)(
      address,
      { ...options, state, resume: false, connectTimeout: timeout },
      (closer) => {
        close = closer;
        timer = setTimeout(() => closer(new Error(`nothing came for ${patience} ms`)), patience);
      },
    );
    await printAnswer(answer, flags, () => timer?.refresh());
  } catch (error) {
    if (error instanceof Rejection || error instanceof InputError) throw error;
    // Before there is a connection, only OpenSSL's refusal under --ca is not one of our errors.
    if (!close && flags.ca)
      throw new Rejection('baseline-failed', `by the roots of --ca: ${messageOf(error)}`);
    throw new InputError(`no whole HTTP answer from ${address}: ${messageOf(error)}`, 'no-connection', {
      cause: error,
    });
  } finally {
    clearTimeout(timer);
    close?.();
  }
}

export function define(command: Command): void {
  command
    .argument('<url>', 'an https:// address')
    .requiredOption('--state <dir>', 'the state folder')
    .addOption(new Option('--mode <mode>', 'how the selector is chosen').choices(MODES).default('hint'))
    .addOption(
      new Option('--fallback <mode>', 'for an origin that sends no selector for this profile').choices([
        'derived',
      ]),
    )
    .option('--early', "send the request before the origin's selector comes")
    .option('--http2', 'speak HTTP/2')
    .option('--servername <name>', "the name that the certificate must have, if not the address's")
    .option('--post-quantum', 'insist on X25519MLKEM768')
    .option('--timeout <duration>', 'for the verdict (default: 10s) and for silence after it (30s)', duration)
    .addOption(atOption());
  addTlsFlags(command).action(get);
}
