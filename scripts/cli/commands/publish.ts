import type { Command } from 'commander';
import { type PublishConfig, readConfig } from '../../../publisher/config.js';
import type { ViewReport } from '../../../publisher/epoch/prepare-view.js';
import { publish, type PublishResult } from '../../../publisher/publish.js';
import type { PublishOptions } from '../../../publisher/settings.js';
import { InputError } from '../../../shared/base/errors.js';
import { count, grouped } from '../../../shared/base/text.js';
import {
  atOption,
  byName,
  type CommonFlags,
  duration,
  passphraseFrom,
  passphraseOption,
} from '../options.js';
import { log, printResult } from '../output.js';
import { table } from '../table.js';

const LISTED_CHANGES = 20;

interface Flags extends CommonFlags, Partial<Omit<PublishOptions, 'views'>> {
  readonly view?: string[];
  readonly config?: string;
  readonly passphraseFile?: string;
  readonly explain?: boolean;
}

/** A flag replaces the file's setting, except that lists add up: an urgent --revoked must not drop OneCRL. */
function merge(
  flags: Omit<Flags, 'json' | 'explain' | 'config'>,
  config: Partial<PublishConfig>,
): PublishOptions {
  const { key, feed, view = [], passphraseFile, ...rest } = { ...config, ...flags };
  if (!key || !feed) throw new InputError('publish needs --key and --feed, as flags or in its --config file');
  const both = (name: 'certs' | 'revoked' | 'leafStatus' | 'ocsp'): string[] => [
    ...(config[name] ?? []),
    ...(flags[name] ?? []),
  ];
  return {
    ...rest,
    key,
    feed,
    views: { ...config.views, ...byName('--view', view) },
    certs: both('certs'),
    revoked: both('revoked'),
    leafStatus: both('leafStatus'),
    ocsp: both('ocsp'),
    passphrase: passphraseFrom(passphraseFile),
  };
}

function describeView(view: string, { epoch, changes, leafStatus, unused }: ViewReport): string[] {
  const reasons = Object.entries(unused).sort((a, b) => b[1] - a[1]);
  const { rootsAdded, rootsRemoved, contextsAdded, contextsRemoved, records, values } = changes;
  const lines = [
    ...(epoch > 1
      ? [
          `  roots +${rootsAdded} -${rootsRemoved}, lineages +${contextsAdded} -${contextsRemoved}, ${count(records, 'record')} changed`,
        ]
      : []),
    ...values
      .slice(0, LISTED_CHANGES)
      .map(
        (change) =>
          `  ${change.certificate} (${change.fingerprint.slice(0, 16)}): ${change.record} is now ${change.value}`,
      ),
    ...(values.length > LISTED_CHANGES
      ? [`  and ${values.length - LISTED_CHANGES} more (--json lists all)`]
      : []),
    ...(leafStatus
      ? [
          `  leaf status: ${count(leafStatus.bytes, 'byte')} in ${count(leafStatus.files, 'file')}, of which ${grouped(leafStatus.newBytes)} bytes are new`,
        ]
      : []),
    ...reasons.map(([reason, n]) => `  ${grouped(n)} not used: ${reason}`),
  ];
  return lines.length > 0 ? ['', `${view}:`, ...lines] : [];
}

function describe({ at, dryRun, certificates, views }: PublishResult): string[] {
  const entries = Object.entries(views);
  return [
    `${dryRun ? 'dry run, nothing written: would publish' : 'published'} at ${at}, from ${count(certificates, 'certificate')}`,
    ...table(
      [
        'view',
        'epoch',
        'roots',
        'contexts',
        'revoked',
        'records',
        'checkpoint B',
        'delta B',
        'roots file B',
        'intermediates B',
      ],
      entries.map(([view, r]) => [
        view,
        r.epoch,
        r.roots,
        r.contexts,
        r.contextsRevoked,
        r.records,
        r.checkpointBytes,
        r.deltaBytes,
        r.rootsBytes,
        r.intermediatesBytes,
      ]),
    ),
    ...entries.flatMap(([view, report]) => describeView(view, report)),
  ];
}

export function define(command: Command): void {
  command
    .option('--key <file>', "the publisher's private key")
    .option('--feed <dir>', 'the feed folder')
    .option('--view <name=roots...>', 'a view and its root store')
    .option('--certs <path...>', 'CA certificates: files, folders or CCADB PEM reports')
    .option(
      '--revoked <[view=]file...>',
      'revoked CAs: OneCRL, a CRLSet, CRLs, a CCADB records report, certificates or fingerprints',
    )
    .option(
      '--leaf-status <[view=]path...>',
      "revoked leaves: a CRLite folder, their issuers' CRLs, certificates or fingerprints",
    )
    .option('--lift <[view=]file...>', 'end the revocation of these certificates or fingerprints')
    .option('--retire <source...>', 'stop depending on a source; its revocations stay')
    .option('--ocsp <file...>', 'ask OCSP about these CA certificates')
    .option('--ocsp-url <url>', 'the responder to ask, instead of the one in each certificate')
    .option('--policy <file>', 'the operator policy')
    .option('--horizon <duration>', 'how long clients may rely on this epoch (default: 7d)', duration)
    .option('--retain <duration>', 'how far back range deltas reach (default: 14d)', duration)
    .option('--config <file>', 'read settings from a JSON file')
    .option('--dry-run', 'show what would change, and write nothing')
    .option(
      '--force',
      'publish even if many roots or lineages go, the time runs backwards, or a lost view is dropped',
    )
    .option('--recover', 'after a restore, damage or a wrong clock: sign epochs that every client takes')
    .option('--explain', 'list each certificate that is not used, and why')
    .addOption(passphraseOption())
    .addOption(atOption())
    .action(async ({ json = false, explain, config, ...flags }: Flags) => {
      const result = await publish({
        ...merge(flags, config === undefined ? {} : readConfig(config)),
        onProgress: log,
        onUnused: explain
          ? (view, { certificate, reason }) => log(`${view}: ${certificate}: ${reason}`)
          : undefined,
      });
      printResult({ json }, result, () => describe(result));
    });
}
