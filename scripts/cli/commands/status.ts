import { type Command, Option } from 'commander';
import { readPublisher } from '../../../certs/files/publisher-key.js';
import { InputError } from '../../../shared/base/errors.js';
import { checkViewName } from '../../../shared/feed/layout.js';
import { listViews, openFeed } from '../../../shared/io/feed-source.js';
import { atOption, type CommonFlags, duration } from '../options.js';
import { printResult } from '../output.js';
import { table } from '../table.js';
import { horizonsInFeed, horizonsInFolder, type ViewHorizons } from '../status/read.js';
import { reportStatus, type StatusReport } from '../status/report.js';

interface Flags extends CommonFlags {
  readonly feed?: string;
  readonly state?: string;
  readonly publisher?: string;
  readonly view?: string[];
  readonly within?: number;
}

async function readViews({ feed, state, publisher, view }: Flags): Promise<ViewHorizons[]> {
  if (state !== undefined) return [horizonsInFolder(state)];
  if (feed === undefined) throw new InputError('status needs --feed or --state');
  const source = openFeed(feed);
  const key = publisher === undefined ? undefined : readPublisher(publisher).publisher;
  const views = view?.map(checkViewName) ?? (await listViews(source));
  if (views.length === 0) throw new InputError(`the feed ${feed} has no views; run "lrplus publish" first`);
  return Promise.all(views.map((name) => horizonsInFeed(source, name, key)));
}

function describe({ views, problems, message }: StatusReport): string[] {
  const rows = Object.entries(views).flatMap(([view, { epoch, sources }]) =>
    Object.entries(sources).map(([name, { horizon, status }]) => [view, epoch, name, horizon, status]),
  );
  return [
    ...(problems.length > 0 ? problems.map((problem) => problem.message) : [message]),
    '',
    ...table(['view', 'epoch', 'source', 'horizon', 'status'], rows),
  ];
}

export function define(command: Command): void {
  command
    .option('--feed <dir|url>', "check a publisher's feed")
    .addOption(
      new Option('--state <dir>', "check a client's state folder").conflicts(['feed', 'publisher', 'view']),
    )
    .option(
      '--within <duration>',
      'exit 1 if anything expires within this time (default: 2d, and 30d for a delegation)',
      duration,
    )
    .option('--publisher <file>', "check the feed's signatures with this public key")
    .option('--view <name...>', 'check only these views of the feed (default: all)')
    .addOption(atOption())
    .action(async (flags: Flags) => {
      const views = await readViews(flags);
      const report = reportStatus(views, flags.at?.getTime() ?? new Date().setMilliseconds(0), flags.within);
      printResult(flags, report, () => describe(report));
      if (!report.ok) process.exitCode = 1;
    });
}
