import { type Command, Option } from 'commander';
import { rootPolicyWarning } from '../../../certs/path/policies.js';
import { openState } from '../../../client/installed-state.js';
import { type ChainOptions, validateChain, verifyChain } from '../../../client/verify-chain.js';
import { InputError, Rejection } from '../../../shared/base/errors.js';
import { namesOf } from '../../../shared/verify/verify.js';
import { atOption, type CommonFlags, passphraseFrom, passphraseOption, wholeNumber } from '../options.js';
import { fields, log, printResult } from '../output.js';
import { accepted, verdictFields } from '../verdict.js';

const BASELINE_ONLY = 'baseline validation only: revocation and distrust were not checked';

interface Flags extends CommonFlags {
  readonly host: string;
  readonly state?: string;
  readonly roots?: string;
  readonly maxDepth?: number;
}

async function baselineOnly(options: ChainOptions, roots: string, at: number, flags: Flags): Promise<void> {
  const [first] = await validateChain(options, roots, at).catch((error: unknown) => {
    throw error instanceof Rejection
      ? new Rejection(error.code, `${error.message} (baseline validation only)`)
      : error;
  });
  const warning = rootPolicyWarning(first!.path.at(-1)!);
  if (warning) log(`warning: ${warning}`);
  const lineage = namesOf(first!);
  const result = { accepted: true, reason: null, message: BASELINE_ONLY, baselineOnly: true, lineage };
  printResult(flags, result, () => [
    `accepted by ${BASELINE_ONLY}`,
    ...fields({ lineage: lineage.join(' → ') }),
  ]);
}

export function define(command: Command): void {
  command
    .argument('<chain>', 'a file with the leaf certificate and its intermediates')
    .requiredOption('--host <name>', 'the host name or IP address that the leaf must be valid for')
    .addOption(new Option('--state <dir>', 'verify against this state folder').conflicts('roots'))
    .option('--roots <file>', 'only validate the X.509 path to these roots, with no revocation check')
    .option('--max-depth <n>', 'the most intermediates allowed', wholeNumber(0, 1_000_000))
    .addOption(passphraseOption())
    .addOption(atOption())
    .action(async (chain: string, flags: Flags) => {
      const { host, maxDepth, passphraseFile } = flags;
      const options = { chain, host, maxDepth, passphrase: passphraseFrom(passphraseFile) };
      const at = flags.at?.getTime() ?? Date.now();
      if (flags.roots !== undefined) return baselineOnly(options, flags.roots, at, flags);
      if (flags.state === undefined)
        throw new InputError('verify needs --state, or --roots for X.509 path validation alone');
      const state = await openState(flags.state, { now: () => at });
      const verdict = await verifyChain({ ...options, state });
      printResult(flags, accepted(verdict), () => ['accepted', ...fields(verdictFields(verdict))]);
    });
}
