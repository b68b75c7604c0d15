import { LRUCache } from 'lru-cache';
import * as pkijs from 'pkijs';
import type { Certificate } from '../../certs/certificate.js';
import * as x from '../../certs/extensions.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { messageOf } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { printable } from '../../shared/base/text.js';
import { EngineCrypto } from './engine-crypto.js';

// These extensions are hidden from PKI.js, which refuses valid paths that have them: it tests only the last of
// several permitted directory names, and it compares an authority key identifier's issuer with the subject.
// certs/path enforces the constraints in full.
const HIDDEN_EXTENSIONS = new Set<string>([
  ...[x.nameConstraints, x.policyConstraints, x.policyMappings, x.inhibitAnyPolicy].map(({ oid }) => oid),
  pkijs.id_AuthorityKeyIdentifier,
]);

/** Returns the first field that our parser and PKI.js read differently, if there is one. */
function disagreement(ours: Certificate, theirs: pkijs.Certificate): string | undefined {
  const agreed = {
    'signed part': sameBytes(ours.signed.tbs.bytes, theirs.tbsView),
    key: sameBytes(ours.publicKey.raw, theirs.subjectPublicKeyInfo.subjectPublicKey.valueBlock.valueHexView),
    subject: sameBytes(ours.subject.der, new Uint8Array(theirs.subject.valueBeforeDecode)),
    validity:
      ours.notBefore === theirs.notBefore.value.getTime() &&
      ours.notAfter === theirs.notAfter.value.getTime(),
    extensions:
      ours.extensions.map(({ oid, critical }) => oid + String(critical)).join() ===
      (theirs.extensions ?? []).map(({ extnID, critical }) => extnID + String(critical)).join(),
  };
  return Object.entries(agreed).find(([, same]) => !same)?.[0];
}

/** Runs PKI.js as an independent second validator of lineages. It gets only their DER bytes and the time. */
export class Engine {
  readonly #crypto = new EngineCrypto();
  readonly #certificates = new LRUCache<string, pkijs.Certificate>({
    max: LIMITS.engineCertificates,
    maxSize: LIMITS.chainBytes,
  });
  /** The cache ignores the time: our rules have already checked the validity dates, which both parsers agree on. */
  readonly #answers = new LRUCache<string, Promise<string | undefined>>({ max: LIMITS.cachedCertificates });

  /** Returns why PKI.js refuses a lineage (issuer first, root last), or undefined if it accepts the lineage. */
  problemWith(lineage: readonly Certificate[], at: number): Promise<string | undefined> {
    const key = lineage.map(({ id }) => id).join('');
    let answer = this.#answers.get(key);
    if (!answer) {
      const names = `from "${lineage[0]!.name}" to "${lineage.at(-1)!.name}"`;
      answer = this.#validate(lineage, at).then(
        () => undefined,
        (error: unknown) => `PKI.js refuses the path ${names}: ${printable(messageOf(error), 200)}`,
      );
      this.#answers.set(key, answer);
    }
    return answer;
  }

  async #validate(lineage: readonly Certificate[], at: number): Promise<void> {
    const chain = lineage.map((certificate) => this.#parse(certificate));
    if (chain.length === 1) return;
    const engine = new pkijs.CertificateChainValidationEngine({
      trustedCerts: chain.slice(-1),
      // PKI.js builds its path from the last certificate of this list.
      certs: chain.slice(0, -1).reverse(),
      checkDate: new Date(at - (at % SECOND)),
    });
    // Bound PKI.js's search for issuers, which would follow a loop for ever.
    let steps = 0;
    engine.findIssuer = async (...search) =>
      ++steps < chain.length ? engine.defaultFindIssuer(...search) : [];
    const { result, resultMessage, certificatePath = [] } = await engine.verify({}, this.#crypto);
    if (!result) throw new Error(resultMessage);
    if (
      certificatePath.length !== chain.length ||
      certificatePath.some((certificate, i) => certificate !== chain[i])
    )
      throw new Error('it builds a different path from these certificates');
  }

  #parse(certificate: Certificate): pkijs.Certificate {
    let parsed = this.#certificates.get(certificate.id);
    if (parsed) return parsed;
    parsed = pkijs.Certificate.fromBER(new Uint8Array(certificate.der));
    const field = disagreement(certificate, parsed);
    if (field) throw new Error(`it reads the ${field} of "${certificate.name}" differently from lrplus`);
    if (!pkijs.checkCA(parsed)) throw new Error(`"${certificate.name}" is not a CA`);
    parsed.extensions = parsed.extensions!.filter(({ extnID }) => !HIDDEN_EXTENSIONS.has(extnID));
    this.#certificates.set(certificate.id, parsed, { size: certificate.der.length });
    return parsed;
  }
}
