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
import { log, printJson } from '../output.js';
import { runCluster } from '../serve/cluster.js';
import { describeEvent } from '../serve/describe.js';
import { runOrigin, type ServeSettings } from '../serve/run.js';

interface Flags extends CommonFlags, ServeSettings {
  readonly view?: string[];
  readonly workers?: number;
  readonly metricsPort?: number;
  readonly metricsHost: string;
  readonly passphraseFile?: string;
  readonly ticketSecretFile?: string;
  readonly quiet?: boolean;
  readonly clientCa?: string[];
  readonly clientCrl?: string[];
  readonly clientCertOptional?: boolean;
}

const PER_CONNECTION = new Set(['connection', 'handshake-failed', 'connection-dropped']);

function settingsFrom(flags: Flags): ServeSettings {
  const { key, cert, feed, publisher, host, proxy, poll, grace, clientCa, clientCrl, clientCertOptional } =
    flags;
  const { handshakeTimeout, idleTimeout, maxConnections, postQuantum, minVersion } = flags;
  if (grace !== undefined) checkWait('--grace', grace);
  if (!clientCa && (clientCrl || clientCertOptional))
    throw new InputError(`${clientCrl ? '--client-crl' : '--client-cert-optional'} needs --client-ca`);
  return {
    key,
    cert,
    feed,
    publisher,
    host,
    port: flags.port,
    proxy,
    poll,
    grace,
    handshakeTimeout,
    idleTimeout,
    maxConnections,
    postQuantum,
    minVersion,
    ...(clientCa && {
      requestCert: true,
      ca: clientCa,
      crl: clientCrl,
      rejectUnauthorized: !clientCertOptional,
    }),
    views: flags.view,
    passphrase: passphraseFrom(flags.passphraseFile),
    ...(flags.ticketSecretFile && { ticketSecret: readFile(flags.ticketSecretFile, 4096) }),
  };
}

async function serve(flags: Flags): Promise<void> {
  const metrics =
    flags.metricsPort === undefined ? undefined : new (await import('../../../origin/metrics.js')).Metrics();
  // The first JSON line must be `listening`, so what happens before it waits.
  let early: object[] | undefined = [];
  const print = (event: object): void => {
    if (flags.json) printJson({ ...event, time: new Date() });
  };
  const onEvent = (event: OriginEvent): void => {
    metrics?.record(event);
    const routine = PER_CONNECTION.has(event.event);
    if (routine && flags.quiet) return;
    if (!(routine && flags.json)) log(describeEvent(event));
    if (early) early.push(event);
    else print(event);
  };

  try {
    const metricsPort = await metrics?.listen(flags.metricsPort!, flags.metricsHost);
    const settings = settingsFrom(flags);
    const running = await (flags.workers
      ? runCluster(settings, flags.workers, onEvent)
      : runOrigin(settings, onEvent));
    const signalled = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
    process.on('SIGHUP', () => running.refresh());

    log(`listening on https://${isIPv6(flags.host) ? `[${flags.host}]` : flags.host}:${running.port}/`);
    if (metricsPort) log(`metrics on port ${metricsPort}, at /metrics`);
    if (flags.json)
      printJson({ event: 'listening', port: running.port, ...(metricsPort && { metricsPort }) });
    early.forEach(print);
    early = undefined;

    await signalled;
    log('stopping: requests in flight may finish');
    print({ event: 'stopping' });
    await running.stop();
  } finally {
    metrics?.close();
  }
}

export function define(command: Command): void {
  command
    .requiredOption('--key <file...>', 'the private key of each leaf')
    .requiredOption('--cert <file...>', 'the leaves and any intermediates, in any order')
    .requiredOption('--feed <dir|url...>', "each publisher's feed")
    .requiredOption('--publisher <file...>', 'the public key of each feed, in the same order')
    .option('--view <name...>', 'serve only these views')
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--port <n>', 'the port; 0 picks one', port, 8443)
    .option('--proxy <url>', 'pass requests to this HTTP service')
    .option(
      '--poll <duration>',
      'how often to look at the feeds and the certificates (default: 60s)',
      duration,
    )
    .option('--workers <n>', 'run this many processes', wholeNumber(1, LIMITS.workers))
    .option('--metrics-port <n>', 'serve Prometheus metrics on this port; 0 picks one', port)
    .option('--metrics-host <address>', 'the address for metrics', '127.0.0.1')
    .option(
      '--handshake-timeout <duration>',
      'for the ClientHello, and again for the rest (default: 10s)',
      duration,
    )
    .option(
      '--idle-timeout <duration>',
      'close a silent connection after this; 0: never (default: 2m)',
      (text) => (/^0+ ?(ms|[smhd])?$/.test(text) ? 0 : duration(text)),
    )
    .option('--max-connections <n>', 'for each process (default: 10000)', wholeNumber(1, 10_000_000))
    .option('--grace <duration>', 'for requests in flight at shutdown (default: 10s)', duration)
    .option('--ticket-secret-file <file>', 'origins with the same secret resume each other’s sessions')
    .option('--min-version <version>', 'TLSv1.2 allows that to ordinary clients', tlsVersion)
    .option('--client-ca <file...>', 'admit only clients with a certificate under one of these CAs')
    .option('--client-crl <file...>', 'the CRLs of those CAs')
    .option('--client-cert-optional', 'admit clients without a good certificate too')
    .option('--post-quantum', 'insist on X25519MLKEM768')
    .option('--quiet', 'log no line for each connection')
    .addOption(passphraseOption())
    .action(serve);
}
