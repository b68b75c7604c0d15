import * as v from 'valibot';
import { InputError } from '../../shared/base/errors.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { configId, type ProfileId, type StateId } from '../../shared/base/identity.js';
import { conform, digestSchema, naturalSchema, parseJson } from '../../shared/base/schema.js';
import { headSchema } from '../../shared/feed/layout.js';
import { CONTRACTS } from '../../shared/state/records.js';
import type { Pin } from '../../shared/state/state.js';
import { openContainer, startContainer } from '../../shared/update/container.js';
import { isSigned, sign, SIGNATURE_BYTES, type SigningKey } from '../../shared/update/signature.js';
import { policySchema } from '../sources/policy.js';

const sourceSchema = v.object({
  name: v.string(),
  label: v.string(),
  contract: v.picklist(CONTRACTS),
  horizon: naturalSchema,
  evidence: digestSchema(),
  watermark: naturalSchema,
  covers: v.union([v.literal('all'), v.array(v.string())]),
  revoked: v.array(v.tuple([v.string(), v.nullable(naturalSchema)])),
});

const epochSchema = v.object({
  epoch: naturalSchema,
  stateId: digestSchema<StateId>(),
  issuedAt: naturalSchema,
  profile: digestSchema<ProfileId>(),
  /** The latest horizon that this or an earlier epoch of its profile gave. */
  until: naturalSchema,
  rootsFile: v.string(),
});

const ledgerSchema = v.object({
  head: headSchema,
  /** The epochs whose checkpoints the feed keeps, oldest first, ending with the head's. */
  history: v.array(epochSchema),
  sources: v.array(sourceSchema),
  policy: policySchema,
});

/** The publisher's memory of one view. It lives, signed, in the feed, so that a key and a feed are all it needs. */
export type Ledger = v.InferOutput<typeof ledgerSchema>;
export type SourceMemory = v.InferOutput<typeof sourceSchema>;
export type EpochMemory = v.InferOutput<typeof epochSchema>;

function signedPart(config: Digest, body: Uint8Array): Uint8Array {
  return startContainer('ledger')
    .hex(config)
    .hex(hash('PAYLOAD', [body]))
    .finish();
}

export function encodeLedger(ledger: Ledger, view: string, key: SigningKey): Buffer {
  const [config, body] = [configId(key.publicKey, view), utf8(JSON.stringify(ledger))];
  return startContainer('ledger')
    .hex(config)
    .bytes(sign('ledger', signedPart(config, body), key))
    .bytes(body)
    .finish();
}

export function decodeLedger(bytes: Uint8Array, { publisher, view }: Pin): Ledger {
  const damaged = (problem: string): InputError =>
    new InputError(`it is damaged: ${problem}`, 'state-damaged');
  const { reader } = openContainer(bytes, ['ledger'], damaged);
  const [config, signature, body] = [
    reader.digest(),
    reader.take(SIGNATURE_BYTES),
    reader.take(reader.remaining),
  ];
  if (config !== configId(publisher, view)) {
    throw new InputError(
      'it was written with another key or for another view; use that key, or a new feed folder',
    );
  }
  if (!isSigned('ledger', signedPart(config, body), signature, publisher))
    reader.fail('its signature does not verify');
  return conform(ledgerSchema, parseJson(body.toString()));
}
