import fs from 'node:fs';
import type { Command } from 'commander';
import type { Certificate } from '../../../certs/certificate.js';
import { isCa } from '../../../certs/extensions.js';
import { readCertificates } from '../../../certs/files/certificates.js';
import { findLeaf } from '../../../certs/find-leaf.js';
import { parseHost } from '../../../certs/path/host.js';
import { contextOf, openState } from '../../../client/installed-state.js';
import type { Verifier } from '../../../client/verify/verifier.js';
import { InputError } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { atOption, type CommonFlags, passphraseFrom, passphraseOption } from '../options.js';
import { log, printResult } from '../output.js';
import { Authorities } from '../explain/authority.js';
import { explainChain } from '../explain/chain.js';
import { treeOf } from '../explain/tree.js';

interface Flags extends CommonFlags {
  readonly state: string;
  readonly certs?: string[];
  readonly host?: string;
}

interface Explanation {
  readonly result: object;
  readonly lines: readonly string[];
  readonly notes: readonly string[];
}

async function describeChain(
  verifier: Verifier,
  chain: readonly Certificate[],
  flags: Flags,
): Promise<Explanation> {
  if (flags.certs)
    throw new InputError(
      '--certs does not apply to a chain; put its intermediates in the file with the leaf',
    );
  const host = flags.host === undefined ? undefined : parseHost(flags.host);
  const leaf = findLeaf(chain.slice(0, LIMITS.chainCertificates), host);
  const intermediates = chain.filter((other) => other !== leaf);
  const result = await explainChain(verifier, [leaf, ...intermediates], host ?? null);
  const verdict = result.accepted ? 'is accepted' : `is REFUSED (${result.reason})`;
  return {
    result,
    lines: [`the chain ${verdict}: ${result.message}`, '', ...treeOf(result.lineages)],
    notes: host ? [] : ["the leaf's host names were not checked; pass --host to check them"],
  };
}

function describeAuthorities(
  verifier: Verifier,
  query: string,
  given: readonly Certificate[],
  extraCertificates: readonly Certificate[],
): Explanation {
  const { inForce } = verifier.live;
  const authorities = new Authorities(inForce, [...given, ...extraCertificates], verifier.now());
  const ids = given.length > 0 ? given.map(({ id }) => id) : authorities.find(query);
  const lineages = authorities.lineagesOf(ids);
  const sameKey = authorities.lineagesOf(authorities.withSameKey(ids, given));
  const notInView = given.filter(({ id }) => !inForce.state.snapshot.certificates.get(id));
  const namesAreMissing =
    given.length === 0 || [...lineages, ...sameKey].some(({ fingerprints }) => fingerprints.includes(null));
  const heading = sameKey.length > 0 ? ['', 'Other certificates of the same subject and key:'] : [];
  return {
    result: { lineages, sameKey },
    lines: [...treeOf(lineages), ...heading, ...treeOf(sameKey)],
    notes: [
      ...notInView.map(
        ({ name, fingerprint }) =>
          `"${name}" (${fingerprint.slice(0, 16)}) is not on any lineage of this view; run "lrplus publish --explain" to see why`,
      ),
      ...(namesAreMissing && authorities.advice ? [authorities.advice] : []),
    ],
  };
}

export function define(command: Command): void {
  command
    .argument(
      '<what>',
      'a CA (its certificate file, fingerprint or part of its name), or a file with a leaf and its chain',
    )
    .requiredOption('--state <dir>', 'the state folder')
    .option('--certs <path...>', 'CA certificates, to show the names of intermediates that are not installed')
    .option('--host <name>', 'for a chain: the host name or IP address that the leaf must be valid for')
    .addOption(passphraseOption())
    .addOption(atOption())
    .action(async (query: string, flags: Flags) => {
      const at = flags.at?.getTime() ?? Date.now();
      const { verifier } = contextOf(await openState(flags.state, { now: () => at }));
      const options = { passphrase: passphraseFrom(flags.passphraseFile), onSkip: log };
      const given = fs.existsSync(query) ? readCertificates(query, options) : [];
      const { view, epoch, snapshot } = verifier.live.inForce.state;
      // Very old roots have no basicConstraints, so a certificate of the view is never treated as a leaf.
      const isChain = given.some((each) => !snapshot.certificates.get(each.id) && !isCa(each));
      if (flags.host !== undefined && !isChain)
        throw new InputError(
          '--host applies only to a file with a leaf certificate; omit it to explain a CA',
        );
      const readExtra = (location: string): Certificate[] =>
        readCertificates(location, { ...options, onUnusable: (problem) => log(`ignored ${problem}`) });
      const { result, lines, notes } = isChain
        ? await describeChain(verifier, given, flags)
        : describeAuthorities(verifier, query, given, flags.certs?.flatMap(readExtra) ?? []);
      printResult(flags, { view, epoch, at: formatTime(at), ...result, notes }, () => [
        `view "${view}", epoch ${epoch}, at ${formatTime(at)}`,
        ...lines,
        ...notes.map((note) => `note: ${note}`),
      ]);
    });
}
