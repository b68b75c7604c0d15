import { hash as digest, randomBytes } from 'node:crypto';
import * as asn1 from 'asn1js';
import { isStrongHash, readHash, readScheme } from '../../certs/algorithms.js';
import { Certificate, readExtensions } from '../../certs/certificate.js';
import { Element, explicit, implicit, malformed, TAG } from '../../certs/der.js';
import { authorityInfoAccess, extendedKeyUsage, OCSP_SIGNING } from '../../certs/extensions.js';
import { textsOf } from '../../certs/general-name.js';
import type { SignedObject } from '../../certs/signed.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { hash } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { download, parseHttpUrl } from '../../shared/io/http.js';
import { key, serialKey } from './keys.js';
import { describeSource } from './kinds.js';
import { type CaEdition, NO_COVERAGE, type RunClock } from './edition.js';

const ACCESS_METHOD = '1.3.6.1.5.5.7.48.1';
const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const SHA_1 = '1.3.14.3.2.26';
const GOOD = implicit(0);
const REVOKED = explicit(1);

export interface OcspQuestion {
  readonly certificate: Certificate;
  readonly issuer: Certificate;
  /** The value of the nonce extension (RFC 9654). */
  readonly nonce: Buffer;
}

interface OcspAnswer {
  readonly revokedAt: number | undefined;
  /** The answer's date. It is left out for a "revoked" answer that may be a replay, which then extends no horizon. */
  readonly thisUpdate?: number;
  readonly nextUpdate?: number;
}

const sequence = (...value: asn1.AsnType[]): asn1.Sequence => new asn1.Sequence({ value });
const octets = (valueHex: Uint8Array): asn1.OctetString => new asn1.OctetString({ valueHex });
const oid = (value: string): asn1.ObjectIdentifier => new asn1.ObjectIdentifier({ value });

function issuerHashes({ certificate, issuer }: OcspQuestion, algorithm: string): Buffer[] {
  return [certificate.issuer.der, issuer.publicKey.raw].map((bytes) => digest(algorithm, bytes, 'buffer'));
}

export function newQuestion(certificate: Certificate, issuer: Certificate): OcspQuestion {
  return { certificate, issuer, nonce: Buffer.from(octets(randomBytes(32)).toBER()) };
}

/** Encodes an OCSP request (RFC 6960, 4.1.1). It names the issuer by SHA-1, which every responder understands. */
function encodeRequest(question: OcspQuestion): Uint8Array {
  const serial = new asn1.Integer({ valueHex: question.certificate.serial });
  const algorithm = sequence(oid(SHA_1), new asn1.Null());
  const id = sequence(algorithm, ...issuerHashes(question, 'sha1').map(octets), serial);
  const extensions = new asn1.Constructed({
    idBlock: { tagClass: 3, tagNumber: 2 },
    value: [sequence(sequence(oid(NONCE), octets(question.nonce)))],
  });
  return new Uint8Array(sequence(sequence(sequence(sequence(id)), extensions)).toBER());
}

/** The signer must be the issuing CA, or a responder that this CA certified for OCSP (RFC 6960, 4.2.2.2). */
function checkSigner(signed: SignedObject, sent: readonly Element[], issuer: Certificate, now: number): void {
  if (!isStrongHash(readScheme(signed.algorithm).hash)) malformed('the answer is signed with a weak hash');
  const delegates = sent
    .slice(0, 8)
    .map(({ bytes }) => Certificate.parse(bytes))
    .filter(
      (responder) =>
        responder.isValidAt(now) &&
        !responder.publicKey.weakness &&
        extendedKeyUsage(responder)?.includes(OCSP_SIGNING) &&
        responder.isSignedBy(issuer),
    );
  if (![issuer, ...delegates].some(({ publicKey }) => publicKey.verifies(signed))) {
    malformed('the answer is not signed by the issuing CA or by an OCSP responder that it authorized');
  }
}

function isAbout(id: Element, question: OcspQuestion): boolean {
  const fields = id.fields();
  return (
    issuerHashes(question, readHash(fields.next())).every((expected) =>
      fields.next().octets().equals(expected),
    ) && serialKey(fields.next().expect(TAG.integer).content) === serialKey(question.certificate.serial)
  );
}

function readSingle(single: Element, echoesNonce: boolean, now: number): OcspAnswer {
  const fields = single.fields();
  fields.next(); // certID
  const status = fields.next();
  const thisUpdate = fields.next().time();
  const revokedAt = status.tag === REVOKED ? Math.max(0, status.fields(REVOKED).next().time()) : undefined;
  const hasValidDate = thisUpdate >= 0 && thisUpdate <= now + LIMITS.clockSkew;
  if (revokedAt !== undefined && !(echoesNonce && hasValidDate)) return { revokedAt };
  if (revokedAt === undefined && status.tag !== GOOD)
    malformed('the responder does not know the certificate');
  if (!echoesNonce) malformed('the answer does not carry our nonce, so it may be a replay');
  if (!hasValidDate) malformed('the answer is dated in the future');
  return {
    revokedAt,
    thisUpdate,
    nextUpdate: Math.max(0, fields.optional(explicit(0))?.inner().time() ?? Infinity),
  };
}

/** Parses and verifies an OCSP response (RFC 6960, 4.2.1). */
export function readAnswer(bytes: Uint8Array, question: OcspQuestion, now: number): OcspAnswer {
  const response = Element.parse(bytes).fields();
  const status = response.next().natural(TAG.enumerated);
  if (status !== 0) malformed(`the responder refused (status ${status})`);
  const body = response.next().expect(explicit(0)).inner().fields();
  if (body.next().oid() !== BASIC_RESPONSE) malformed('the answer is of an unknown type');

  const basic = Element.parse(body.next().octets()).fields();
  const signed = { tbs: basic.next(), algorithm: basic.next(), signature: basic.next() };
  checkSigner(signed, basic.optional(explicit(0))?.inner().children() ?? [], question.issuer, now);

  const data = signed.tbs.fields();
  data.optional(explicit(0));
  data.next(); // responderID
  data.next(); // producedAt
  const singles = data.next().children();
  const extensions = readExtensions(data.optional(explicit(1))?.inner());
  const nonce = extensions.find((extension) => extension.oid === NONCE);
  const about = singles.filter((candidate) => isAbout(candidate.fields().next(), question));
  const single = about.find((candidate) => candidate.children()[1]?.tag === REVOKED) ?? about[0];
  if (!single) malformed('the answer is about another certificate');
  return readSingle(single, nonce?.value.content.equals(question.nonce) ?? false, now);
}

function responderOf(certificate: Certificate): string | undefined {
  const entries = (authorityInfoAccess(certificate) ?? []).filter(({ method }) => method === ACCESS_METHOD);
  const locations = entries.map(({ location }) => location);
  return textsOf(locations, 'uri')[0];
}

async function fetchAnswer(
  question: OcspQuestion,
  responder: string,
  clock: RunClock,
): Promise<Partial<CaEdition>> {
  const post = { type: 'application/ocsp-request', body: encodeRequest(question) };
  const result = await download(parseHttpUrl(responder), { maxBytes: LIMITS.chainBytes, post });
  if (typeof result === 'string') throw new InputError('there is no responder at that address');
  const { revokedAt, thisUpdate, nextUpdate = Infinity } = readAnswer(result.bytes, question, Date.now());
  return {
    horizon: thisUpdate && Math.min(Math.min(clock.at, thisUpdate) + clock.horizon, nextUpdate),
    evidence: hash('SOURCE-EVIDENCE', [result.bytes]),
    watermark: thisUpdate,
    revoked: new Map(
      revokedAt === undefined ? [] : [[key.certificate(question.certificate.fingerprint), revokedAt]],
    ),
  };
}

/** Asks about one CA. A failure is only a warning, so that it does not delay the revocations of other sources. */
export async function askOcsp(
  question: OcspQuestion,
  run: RunClock & { readonly ocspUrl?: string | undefined; readonly warn: (message: string) => void },
): Promise<CaEdition> {
  const { fingerprint, name } = question.certificate;
  const responder = run.ocspUrl ?? responderOf(question.certificate);
  if (!responder) throw new InputError(`"${name}" names no OCSP responder; give one with --ocsp-url`);
  const unanswered: CaEdition = {
    ...describeSource('ocsp', { id: fingerprint.slice(0, 16), ca: name }),
    ...NO_COVERAGE,
    proof: 'signature',
    covers: [key.certificate(fingerprint)],
    revoked: new Map(),
  };
  try {
    return { ...unanswered, ...(await fetchAnswer(question, responder, run)) };
  } catch (error) {
    if (!(error instanceof InputError || error instanceof UpdateError)) throw error;
    run.warn(`no valid OCSP answer for "${name}": ${error.message}`);
    return unanswered;
  }
}
