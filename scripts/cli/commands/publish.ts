import type { Command } from 'commander';
import { type PublishConfig, readConfig } from '../../../publisher/config.js';
import type { ViewReport } from '../../../publisher/epoch/report.js';
import { publish, type PublishResult } from '../../../publisher/publish.js';
import type { PublishOptions } from '../../../publisher/settings.js';
import { InputError } from '../../../shared/base/errors.js';
import { count, grouped } from '../../../shared/base/text.js';
import { atOption, type CommonFlags, duration, passphraseFrom, passphraseOption } from '../options.js';
import { log, printResult } from '../output.js';
import { table } from '../table.js';

const LISTED_CHANGES = 20;

/** Each heading of the summary table, and the field of a view's report that goes under it. */
const COLUMNS = {
  epoch: 'epoch',
  roots: 'roots',
  lineages: 'contexts',
  revoked: 'contextsRevoked',
  records: 'records',
  checkpoint: 'checkpointBytes',
  delta: 'deltaBytes',
  'roots file': 'rootsBytes',
  'intermediates file': 'intermediatesBytes',
} as const;

interface Flags extends CommonFlags, Partial<Omit<PublishOptions, 'views'>> {
  readonly view?: string[];
  readonly config?: string;
  readonly explain?: boolean;
}

/** Splits the `NAME=PATH` arguments of --view. A name may appear several times. */
function parseViews(entries: readonly string[]): Record<string, string[]> {
  const views = new Map<string, string[]>();
  for (const entry of entries) {
    const [, name, path] = /^([^=]+)=(.+)$/s.exec(entry) ?? [];
    if (!name || !path) throw new InputError(`--view must have the form NAME=PATH, not "${entry}"`);
    views.set(name, [...(views.get(name) ?? []), path]);
  }
  return Object.fromEntries(views);
}

/** Flags override the config file, but lists are joined, so that an urgent --revoked does not drop OneCRL. */
function merge(
  flags: Omit<Flags, 'json' | 'explain' | 'config'>,
  config: Partial<PublishConfig>,
): PublishOptions {
  const { key, feed, view = [], passphraseFile, ...rest } = { ...config, ...flags };
  if (!key || !feed) throw new InputError('publish needs --key and --feed, as flags or in its --config file');
  const joined = (name: 'certs' | 'revoked' | 'leafStatus' | 'ocsp'): string[] => [
    ...(config[name] ?? []),
    ...(flags[name] ?? []),
  ];
  return {
    ...rest,
    key,
    feed,
    views: { ...config.views, ...parseViews(view) },
    certs: joined('certs'),
    revoked: joined('revoked'),
    leafStatus: joined('leafStatus'),
    ocsp: joined('ocsp'),
    passphrase: passphraseFrom(passphraseFile),
  };
}

function describeView(view: string, { epoch, changes, leafStatus, unused }: ViewReport): string[] {
  const { rootsAdded, rootsRemoved, contextsAdded, contextsRemoved, records, values } = changes;
  const lines: string[] = [];
  if (epoch > 1) {
    const graph = `roots +${rootsAdded} -${rootsRemoved}, lineages +${contextsAdded} -${contextsRemoved}`;
    lines.push(`${graph}, ${count(records, 'record')} changed`);
  }
  for (const { certificate, fingerprint, record, value } of values.slice(0, LISTED_CHANGES))
    lines.push(`${certificate} (${fingerprint.slice(0, 16)}): ${record} is now ${value}`);
  if (values.length > LISTED_CHANGES)
    lines.push(`and ${values.length - LISTED_CHANGES} more (--json lists all)`);
  if (leafStatus) {
    const size = `${count(leafStatus.bytes, 'byte')} in ${count(leafStatus.files, 'file')}`;
    lines.push(`leaf status: ${size}, of which ${grouped(leafStatus.newBytes)} bytes are new`);
  }
  for (const [reason, n] of Object.entries(unused).sort(([, a], [, b]) => b - a))
    lines.push(`${count(n, 'certificate')} not used: ${reason}`);
  return lines.length > 0 ? ['', `${view}:`, ...lines.map((line) => `  ${line}`)] : [];
}

function describe({ at, dryRun, certificates, views }: PublishResult): string[] {
  const reports = Object.entries(views);
  const rows = reports.map(([view, report]) => [
    view,
    ...Object.values(COLUMNS).map((field) => report[field]),
  ]);
  return [
    `${dryRun ? 'dry run, nothing written: would publish' : 'published'} at ${at}, from ${count(certificates, 'certificate')} (file sizes are in bytes)`,
    ...table(['view', ...Object.keys(COLUMNS)], rows),
    ...reports.flatMap(([view, report]) => describeView(view, report)),
  ];
}

export function define(command: Command): void {
  command
    .option('--key <file>', "the publisher's private signing key")
    .option('--feed <dir>', 'the folder to write the feed to: static files for any web server')
    .option(
      '--view <name=roots...>',
      'a name for a set of trusted roots, and the file that holds those roots',
    )
    .option('--certs <path...>', 'intermediate CA certificates: files, folders or CCADB PEM reports')
    .option(
      '--revoked <[view=]file...>',
      'revoked CAs: OneCRL, a CRLSet, CRLs, a CCADB records report, certificates or fingerprints',
    )
    .option(
      '--leaf-status <[view=]path...>',
      "revoked leaves: a CRLite folder, their issuers' CRLs, certificates or fingerprints",
    )
    .option('--lift <[view=]file...>', 'undo the revocation of these certificates or fingerprints')
    .option('--retire <source...>', 'stop requiring updates of this source; its revocations stay in force')
    .option('--ocsp <file...>', 'check the status of these CA certificates by OCSP')
    .option('--ocsp-url <url>', 'use this OCSP responder instead of the one named in each certificate')
    .option('--policy <file>', 'a JSON file of your own rules, such as distrusted roots')
    .option('--horizon <duration>', 'how long clients may rely on this update (default: 7d)', duration)
    .option(
      '--retain <duration>',
      'how long to keep deltas for clients that are behind (default: 14d)',
      duration,
    )
    .option('--config <file>', 'read settings from a JSON file')
    .option('--dry-run', 'show what would change, and write nothing')
    .option(
      '--force',
      'allow removing many roots or lineages, backdating, or dropping a view with lost files',
    )
    .option(
      '--recover',
      'after a restored backup, damage or a wrong clock, publish an update that all clients accept',
    )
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
