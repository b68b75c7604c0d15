import { groupBy } from '../../../certs/certificate.js';
import { count } from '../../../shared/base/text.js';
import type { AuthorityLineage } from './authority.js';
import type { PathReport } from './chain.js';

type Entry = AuthorityLineage | PathReport;

function verdictLines(entry: Entry): string[] {
  const { reason, message, horizon, source } = entry;
  const isTaken = 'taken' in entry && entry.taken;
  const facts = [
    horizon && `horizon ${horizon}`,
    source && `source: ${source}`,
    'dependents' in entry && `${count(entry.dependents, 'lineage')} below`,
  ].filter(Boolean);
  return [
    reason ? `REFUSED (${reason}): ${message}` : isTaken ? 'SELECTED: authorized' : message,
    ...('conditions' in entry && !reason ? entry.conditions.map((leaves) => `only for ${leaves}`) : []),
    ...(facts.length > 0 ? [facts.join('; ')] : []),
  ];
}

/** Draws lineages as a tree: a CA's issuers are indented below it, and each verdict follows its lineage's last CA. */
export function treeOf(entries: readonly Entry[], depth = 0): string[] {
  const idOf = (entry: Entry): string => ('cids' in entry ? entry.cids : entry.fingerprints)[depth]!;
  const longer = entries.filter(({ lineage }) => lineage.length > depth);
  const branches = [...groupBy(longer, idOf).values()];
  const verdicts = entries.filter(({ lineage }) => lineage.length === depth).flatMap(verdictLines);
  return [
    ...verdicts.map((line) => `${branches.length > 0 ? '│' : ' '}  ${line}`),
    ...branches.flatMap((branch, i) => {
      const { lineage, fingerprints } = branch[0]!;
      const isLast = i === branches.length - 1;
      const title = `${lineage[depth]}${fingerprints[depth] ? ` (${fingerprints[depth].slice(0, 16)})` : ''}`;
      const lead = depth === 0 ? '' : isLast ? '└─ ' : '├─ ';
      const indent = depth === 0 ? '' : isLast ? '   ' : '│  ';
      return [lead + title, ...treeOf(branch, depth + 1).map((line) => indent + line)];
    }),
  ];
}
