import { hash as digest, randomBytes } from 'node:crypto';
import * as asn1 from 'asn1js';
import { isStrongHash, readHash, readScheme } from '../../certs/algorithms.js';
import { Certificate, readExtensions, serialKey } from '../../certs/certificate.js';
import { Element, explicit, implicit, malformed, TAG } from '../../certs/der.js';
import { authorityInfoAccess, extendedKeyUsage, OCSP_SIGNING } from '../../certs/extensions.js';
import { textsOf } from '../../certs/general-name.js';
import type { SignedObject } from '../../certs/signed.js';
import { InputError } from '../../shared/base/errors.js';
import { hash } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { download, parseHttpUrl } from '../../shared/io/http.js';
import { type Observation, revocationKey, type RunClock } from './observation.js';

const ACCESS_METHOD = '1.3.6.1.5.5.7.48.1';
const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const SHA_1 = '1.3.14.3.2.26';

export interface OcspQuestion {
  readonly certificate: Certificate;
  readonly issuer: Certificate;
  /** The value of the nonce extension (RFC 9654). */
  readonly nonce: Buffer;
}

interface OcspAnswer {
  readonly revokedAt: number | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number;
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

/** RFC 6960, 4.1.1. SHA-1 only names the issuer here, and is what every responder understands. */
export function encodeRequest(question: OcspQuestion): Uint8Array {
  const serial = new asn1.Integer({ valueHex: question.certificate.serial });
  const id = sequence(
    sequence(oid(SHA_1), new asn1.Null()),
    ...issuerHashes(question, 'sha1').map(octets),
    serial,
  );
  const extensions = new asn1.Constructed({
    idBlock: { tagClass: 3, tagNumber: 2 },
    value: [sequence(sequence(oid(NONCE), octets(question.nonce)))],
  });
  return new Uint8Array(sequence(sequence(sequence(sequence(id)), extensions)).toBER());
}

/** The CA itself, or a responder that it certified for OCSP (RFC 6960, 4.2.2.2). */
function checkSigner(signed: SignedObject, sent: readonly Element[], issuer: Certificate, now: number): void {
  if (!isStrongHash(readScheme(signed.algorithm).hash)) malformed('the answer is signed with a weak hash');
  const delegates = sent
    .slice(0, 8)
    .map(({ bytes }) => Certificate.parse(bytes))
    .filter(
      (c) =>
        c.isValidAt(now) &&
        !c.publicKey.weakness &&
        extendedKeyUsage(c)?.includes(OCSP_SIGNING) &&
        c.isSignedBy(issuer),
    );
  if (![issuer, ...delegates].some(({ publicKey }) => publicKey.verifies(signed))) {
    malformed('the answer is signed neither by the issuer nor by its responder');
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

function readSingle(single: Element, now: number): OcspAnswer {
  const fields = single.fields();
  const [, status, thisUpdate] = [fields.next(), fields.next(), fields.next().time()];
  if (status.tag !== implicit(0) && status.tag !== explicit(1))
    malformed('the responder does not know the certificate');
  if (thisUpdate < 0 || thisUpdate > now + LIMITS.clockSkew) malformed('the answer is dated in the future');
  return {
    revokedAt: status.tag === explicit(1) ? Math.max(0, status.fields(status.tag).next().time()) : undefined,
    thisUpdate,
    nextUpdate: Math.max(0, fields.optional(explicit(0))?.inner().time() ?? Infinity),
  };
}

/** RFC 6960, 4.2.1. */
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
  const [, , singles] = [data.next(), data.next(), data.next().children()];
  const nonce = readExtensions(data.optional(explicit(1))?.inner()).find(
    (extension) => extension.oid === NONCE,
  );
  if (!nonce?.value.content.equals(question.nonce))
    malformed('the answer does not carry our nonce, so it may be a replay');
  const single = singles.find((candidate) => isAbout(candidate.fields().next(), question));
  return readSingle(single ?? malformed('the answer is about another certificate'), now);
}

export function responderOf(certificate: Certificate): string | undefined {
  const locations = (authorityInfoAccess(certificate) ?? []).filter(({ method }) => method === ACCESS_METHOD);
  return textsOf(
    locations.map(({ location }) => location),
    'uri',
  )[0];
}

/** The source for a certificate that got no sound answer: it vouches for no time at all. */
export function unanswered({ fingerprint }: Certificate): Observation {
  return {
    name: `ocsp-${fingerprint.slice(0, 16)}`,
    label: 'OCSP',
    contract: 'F',
    horizon: 0,
    evidence: hash('SOURCE-EVIDENCE', []),
    watermark: 0,
    provenWhole: true,
    covers: new Set([fingerprint]),
    revoked: new Map(),
  };
}

export async function askOcsp(
  question: OcspQuestion,
  responder: string,
  clock: RunClock,
): Promise<Observation> {
  const post = { type: 'application/ocsp-request', body: encodeRequest(question) };
  const result = await download(parseHttpUrl(responder), { maxBytes: LIMITS.chainBytes, post });
  if (typeof result === 'string') throw new InputError('there is no responder at that address');
  const now = Date.now();
  const { revokedAt, thisUpdate, nextUpdate } = readAnswer(result.bytes, question, now);
  const key = revocationKey.certificate(question.certificate.fingerprint);
  return {
    ...unanswered(question.certificate),
    horizon: Math.min(Math.min(clock.at, thisUpdate) + clock.horizon, nextUpdate),
    evidence: hash('SOURCE-EVIDENCE', [result.bytes]),
    watermark: thisUpdate,
    revoked: new Map(revokedAt === undefined ? [] : [[key, revokedAt]]),
  };
}
