import type { Command } from 'commander';
import { readPublisher } from '../../../certs/files/publisher-key.js';
import { sameBytes } from '../../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../../shared/base/errors.js';
import { checkViewName } from '../../../shared/feed/layout.js';
import { listViews, openFeed } from '../../../shared/io/feed-source.js';
import { atOption, type CommonFlags, duration } from '../options.js';
import { printResult } from '../output.js';
import { table } from '../table.js';
import { compareWithFeed } from '../status/compare.js';
import { horizonsInFeed, readFolder } from '../status/read.js';
import { type CheckedView, reportStatus, type StatusReport } from '../status/report.js';

interface Flags extends CommonFlags {
  readonly feed?: string;
  readonly state?: string;
  readonly publisher?: string;
  readonly view?: string[];
  readonly within?: number;
}

async function checkFolder(folder: string, { feed, publisher, view }: Flags): Promise<CheckedView> {
  if (feed === undefined) {
    if (publisher === undefined && view === undefined) return readFolder(folder).horizons;
    const flag = publisher === undefined ? '--view' : '--publisher';
    throw new InputError(`${flag} cannot be used with --state alone; add --feed, or leave ${flag} out`);
  }
  const given = publisher === undefined ? undefined : readPublisher(publisher);
  const { held, horizons } = readFolder(folder);
  if (given && !sameBytes(given.publisher, held.state.publisher)) {
    throw new UpdateError(
      'wrong-publisher',
      `${folder} is pinned to a key other than the one in --publisher; check both paths`,
    );
  }
  const otherView = view?.map(checkViewName).find((name) => name !== horizons.view);
  if (otherView !== undefined) {
    throw new UpdateError(
      'wrong-view',
      `${folder} holds view "${horizons.view}", not "${otherView}"; check --state and --view`,
    );
  }
  const difference = await compareWithFeed(held, openFeed(feed), given?.delegation);
  return { ...horizons, comparison: difference ?? 'same' };
}

async function checkFeed({ feed, publisher, view }: Flags): Promise<CheckedView[]> {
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
    .option('--feed <dir|url>', "check a publisher's feed; with --state, compare the folder with this feed")
    .option('--state <dir>', "check a client's state folder")
    .option(
      '--within <duration>',
      'exit 1 if anything expires within this time (default: 2d, and 30d for a delegation)',
      duration,
    )
    .option(
      '--publisher <file>',
      "check the feed's signatures with this public key; with --state, it must be the pinned key",
    )
    .option(
      '--view <name...>',
      'check only these views of the feed (default: all); with --state, it must be the pinned view',
    )
    .addOption(atOption())
    .action(async (flags: Flags) => {
      const views =
        flags.state === undefined ? await checkFeed(flags) : [await checkFolder(flags.state, flags)];
      const report = reportStatus(views, flags.at?.getTime() ?? new Date().setMilliseconds(0), flags.within);
      printResult(flags, report, () => describe(report));
      if (!report.ok) process.exitCode = 1;
    });
}
