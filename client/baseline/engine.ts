import { LRUCache } from 'lru-cache';
import * as pkijs from 'pkijs';
import type { Certificate } from '../../certs/certificate.js';
import * as x from '../../certs/extensions.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { messageOf } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { printable } from '../../shared/base/text.js';
import { EngineCrypto } from './engine-crypto.js';

// The engine refuses good paths under these: of several permitted directory names it tests only the last, and it
// takes a key identifier's issuer for the subject. certs/path enforces the constraints in full.
const WITHHELD = new Set<string>([
  ...[x.nameConstraints, x.policyConstraints, x.policyMappings, x.inhibitAnyPolicy].map(({ oid }) => oid),
  pkijs.id_AuthorityKeyIdentifier,
]);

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

/** PKI.js as a second validator of lineages. It is given their bytes and the time, and nothing that we made of them. */
export class Engine {
  readonly #crypto = new EngineCrypto();
  readonly #certificates = new LRUCache<string, pkijs.Certificate>({
    max: LIMITS.engineCertificates,
    maxSize: LIMITS.chainBytes,
  });
  /** An answer holds whenever we find the lineage valid, because both read the same dates. */
  readonly #answers = new LRUCache<string, Promise<string | undefined>>({ max: LIMITS.cachedCertificates });

  /** Why PKI.js refuses these CAs, issuer first and root last, if it does. */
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
      // It starts from the last.
      certs: chain.slice(0, -1).reverse(),
      checkDate: new Date(at - (at % SECOND)),
    });
    // Its search would follow a loop for ever.
    let steps = 0;
    engine.findIssuer = async (...search) =>
      ++steps < chain.length ? engine.defaultFindIssuer(...search) : [];
    const { result, resultMessage, certificatePath = [] } = await engine.verify({}, this.#crypto);
    if (!result) throw new Error(resultMessage);
    if (
      certificatePath.length !== chain.length ||
      certificatePath.some((certificate, i) => certificate !== chain[i])
    )
      throw new Error('it builds another');
  }

  #parse(certificate: Certificate): pkijs.Certificate {
    let parsed = this.#certificates.get(certificate.id);
    if (parsed) return parsed;
    parsed = pkijs.Certificate.fromBER(new Uint8Array(certificate.der));
    const field = disagreement(certificate, parsed);
    if (field) throw new Error(`it reads the ${field} of "${certificate.name}" otherwise`);
    if (!pkijs.checkCA(parsed)) throw new Error(`"${certificate.name}" is not a CA`);
    parsed.extensions = parsed.extensions!.filter(({ extnID }) => !WITHHELD.has(extnID));
    this.#certificates.set(certificate.id, parsed, { size: certificate.der.length });
    return parsed;
  }
}
