import { isIPv6 } from 'node:net';
import type { Command } from 'commander';
import type { OriginEvent } from '../../../origin/events.js';
import { InputError } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { checkWait } from '../../../shared/base/time.js';
import { readFile } from '../../../shared/io/files.js';
import {
  type CommonFlags,
  duration,
  passphraseFrom,
  passphraseOption,
  port,
  tlsVersion,
  wholeNumber,
} from '../options.js';
import { log, printJson, untilInterrupted } from '../output.js';
import { runCluster } from '../serve/cluster.js';
import { describeEvent } from '../serve/describe.js';
import { runOrigin, type ServeSettings } from '../serve/run.js';

/** The flags that configure each origin process. */
interface OriginFlags extends CommonFlags, ServeSettings {
  readonly view?: string[];
  readonly ticketSecretFile?: string;
  readonly clientCa?: string[];
  readonly clientCrl?: string[];
  readonly clientCertOptional?: boolean;
}

interface Flags extends OriginFlags {
  readonly workers?: number;
  readonly metricsPort?: number;
  readonly metricsHost: string;
  readonly quiet?: boolean;
}

const PER_CONNECTION = new Set(['connection', 'handshake-failed', 'connection-dropped']);

function settingsFrom(flags: OriginFlags): ServeSettings {
  const { view, passphraseFile, ticketSecretFile, clientCa, clientCrl, clientCertOptional, ...settings } =
    flags;
  if (settings.grace !== undefined) checkWait('--grace', settings.grace);
  if (!clientCa && (clientCrl || clientCertOptional))
    throw new InputError(`${clientCrl ? '--client-crl' : '--client-cert-optional'} needs --client-ca`);
  return {
    ...settings,
    ...(clientCa && {
      requestCert: true,
      ca: clientCa,
      crl: clientCrl,
      rejectUnauthorized: !clientCertOptional,
    }),
    views: view,
    passphrase: passphraseFrom(passphraseFile),
    ...(ticketSecretFile && { ticketSecret: readFile(ticketSecretFile, 4096) }),
  };
}

async function serve({ json, quiet, workers, metricsPort, metricsHost, ...flags }: Flags): Promise<void> {
  const metrics =
    metricsPort === undefined ? undefined : new (await import('../../../origin/metrics.js')).Metrics();
  // The first JSON line must be the `listening` event, so earlier events are queued.
  let queued: object[] | undefined = [];
  const print = (event: object): void => {
    if (json) printJson({ ...event, time: new Date() });
  };
  const onEvent = (event: OriginEvent): void => {
    metrics?.record(event);
    const isPerConnection = PER_CONNECTION.has(event.event);
    if (isPerConnection && quiet) return;
    if (!(isPerConnection && json)) log(describeEvent(event));
    if (queued) queued.push(event);
    else print(event);
  };

  try {
    const boundMetricsPort = await metrics?.listen(metricsPort!, metricsHost);
    const settings = settingsFrom(flags);
    const running = await (workers ? runCluster(settings, workers, onEvent) : runOrigin(settings, onEvent));
    const interrupted = untilInterrupted();
    process.on('SIGHUP', () => running.refresh());

    log(`listening on https://${isIPv6(flags.host) ? `[${flags.host}]` : flags.host}:${running.port}/`);
    if (boundMetricsPort) log(`serving metrics on port ${boundMetricsPort}, at /metrics`);
    if (json) printJson({ event: 'listening', port: running.port, metricsPort: boundMetricsPort });
    queued.forEach(print);
    queued = undefined;

    await interrupted;
    log('stopping: waiting for open requests to finish');
    print({ event: 'stopping' });
    await running.stop();
  } finally {
    metrics?.close();
  }
}

/** Like `duration`, but also accepts zero. */
function durationOrZero(text: string): number {
  return /^0+ ?(ms|[smhd])?$/.test(text) ? 0 : duration(text);
}

export function define(command: Command): void {
  command
    .requiredOption('--key <file...>', 'the private key of each server certificate')
    .requiredOption('--cert <file...>', 'the server certificates and their intermediates, in any order')
    .requiredOption('--feed <dir|url...>', 'the feed of each publisher that your clients follow')
    .requiredOption('--publisher <file...>', 'the public key of each --feed, in the same order')
    .option('--view <name...>', 'serve only these views of the feeds (default: all)')
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--port <n>', 'the port to listen on; 0 picks a free port', port, 8443)
    .option('--proxy <url>', 'forward requests to this HTTP server, instead of serving a test page')
    .option(
      '--poll <duration>',
      'how often to check for new feed or certificate files (default: 60s)',
      duration,
    )
    .option('--workers <n>', 'run this many worker processes', wholeNumber(1, LIMITS.workers))
    .option('--metrics-port <n>', 'serve Prometheus metrics on this port; 0 picks a free port', port)
    .option('--metrics-host <address>', 'the address to serve metrics on', '127.0.0.1')
    .option(
      '--handshake-timeout <duration>',
      'how long to wait for the ClientHello, and again for the rest of the handshake (default: 10s)',
      duration,
    )
    .option(
      '--idle-timeout <duration>',
      'close a connection that is idle for this long; 0 means never (default: 2m)',
      durationOrZero,
    )
    .option(
      '--max-connections <n>',
      'the most open connections per process (default: 10000)',
      wholeNumber(1, 10_000_000),
    )
    .option('--grace <duration>', 'how long to wait for open requests at shutdown (default: 10s)', duration)
    .option('--ticket-secret-file <file>', "a secret that lets several origins resume each other's sessions")
    .option(
      '--min-version <version>',
      'TLSv1.2 also admits TLS 1.2 clients, which get no selector',
      tlsVersion,
    )
    .option('--client-ca <file...>', 'require a client certificate that chains to one of these CAs')
    .option('--client-crl <file...>', 'CRLs to check client certificates against')
    .option('--client-cert-optional', 'also admit clients that have no valid certificate')
    .option('--post-quantum', 'require the post-quantum key exchange X25519MLKEM768')
    .option('--quiet', 'do not log individual connections')
    .addOption(passphraseOption())
    .action(serve);
}
