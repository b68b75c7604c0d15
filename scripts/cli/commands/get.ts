import { once } from 'node:events';
import { type Command, Option } from 'commander';
import type { Http2Options } from '../../../client/http/http2.js';
import { openState } from '../../../client/installed-state.js';
import { MODES } from '../../../client/verify/verdict.js';
import { InputError, messageOf, Rejection } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { count } from '../../../shared/base/text.js';
import { checkWait } from '../../../shared/base/time.js';
import { atOption, duration } from '../options.js';
import { fields, forTerminal, log, printJson } from '../output.js';
import { getOverHttp1, getOverHttp2, type HttpResponse } from '../request.js';
import { addTlsFlags, type TlsFlags, tlsOptionsFrom } from '../tls-flags.js';
import { accepted, describePostQuantum, verdictFields } from '../verdict.js';

type ConnectionFlags = Pick<Http2Options, 'mode' | 'fallback' | 'early' | 'servername' | 'postQuantum'>;

interface Flags extends TlsFlags, ConnectionFlags {
  readonly state: string;
  readonly http2?: boolean;
  readonly timeout?: number;
}

async function printResponse(
  { status, body, verdict }: HttpResponse,
  { json }: Flags,
  onProgress: () => void,
): Promise<void> {
  if (!json) {
    const mode = `${verdict.mode}, ${count(verdict.closureBytes, 'closure byte')}`;
    const postQuantum = describePostQuantum(verdict.postQuantum);
    log(`accepted, HTTP status ${status}`);
    fields({ ...verdictFields(verdict), mode, 'post-quantum': postQuantum }).forEach(log);
  }
  const decoder = new TextDecoder();
  let text = '';
  let bytes = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    onProgress();
    bytes += chunk.length;
    if (json && bytes > LIMITS.responseBytes)
      throw new InputError(`the response is over ${count(LIMITS.responseBytes, 'byte')}; run without --json`);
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
  const idleTimeout = checkWait('--timeout', timeout ?? LIMITS.responseTimeout);
  let close: ((error?: Error) => void) | undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    const response = await (flags.http2 ? getOverHttp2 : getOverHttp1)(
      address,
      { ...options, state, resume: false, connectTimeout: timeout },
      (closer) => {
        close = closer;
        timer = setTimeout(() => closer(new Error(`no data arrived for ${idleTimeout} ms`)), idleTimeout);
      },
    );
    await printResponse(response, flags, () => timer?.refresh());
  } catch (error) {
    if (error instanceof Rejection || error instanceof InputError) throw error;
    // Before the connection opens, the only error that lrplus has not classified is OpenSSL's refusal under --ca.
    if (!close && flags.ca)
      throw new Rejection('baseline-failed', `the chain does not verify against --ca: ${messageOf(error)}`);
    const message = `no complete HTTP response from ${address}: ${messageOf(error)}`;
    throw new InputError(message, 'no-connection', { cause: error });
  } finally {
    clearTimeout(timer);
    close?.();
  }
}

export function define(command: Command): void {
  const modeHelp =
    'hint tells an LR+ server which roots this client trusts; catalog keeps that private; derived works with any TLS server';
  const fallbackHelp = 'the mode to use if the server does not support LR+ for this client';
  command
    .argument('<url>', 'the https:// URL to fetch; the body goes to stdout')
    .requiredOption('--state <dir>', 'the state folder that "lrplus sync" wrote')
    .addOption(new Option('--mode <mode>', modeHelp).choices(MODES).default('hint'))
    .addOption(new Option('--fallback <mode>', fallbackHelp).choices(['derived']))
    .option('--early', "save a round trip by sending the request before the server's LR+ message arrives")
    .option('--http2', 'use HTTP/2')
    .option('--servername <name>', "the name that the certificate must have (default: the URL's host)")
    .option('--post-quantum', 'require the post-quantum key exchange X25519MLKEM768')
    .option(
      '--timeout <duration>',
      'how long to wait to connect (default: 10s), then for data (30s)',
      duration,
    )
    .addOption(atOption());
  addTlsFlags(command).action(get);
}
