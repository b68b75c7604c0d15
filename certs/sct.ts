import { Reader } from '../shared/base/bytes.js';
import { InputError, readOr } from '../shared/base/errors.js';
import { memoize } from '../shared/base/memoize.js';
import type { Sct } from '../shared/leaves/crlite.js';
import type { Certificate } from './certificate.js';
import { Element } from './der.js';

export const SCT_LIST = '1.3.6.1.4.1.11129.2.4.2';
const POISON = '1.3.6.1.4.1.11129.2.4.3';

function readerOf(bytes: Uint8Array): Reader {
  return new Reader(bytes, (problem) => new InputError(problem));
}

/** Reads a SignedCertificateTimestampList (RFC 6962, 3.3). SCTs of an unknown version are skipped. */
function readList(bytes: Buffer): Sct[] {
  const outer = readerOf(bytes);
  const list = readerOf(outer.take(outer.uint(2)));
  outer.end();
  const scts: Sct[] = [];
  while (list.remaining > 0) {
    const sct = readerOf(list.take(list.uint(2)));
    if (sct.uint(1) === 0) scts.push({ log: sct.take(32), time: Number(sct.take(8).readBigUInt64BE()) });
  }
  return scts;
}

/**
 * Returns a certificate's SCTs, which are parsed on first use. The CA's signature covers them; the logs' own
 * signatures are not checked. As in browsers, a malformed list counts as empty.
 */
export const embeddedScts = memoize(({ extensions }: Certificate): readonly Sct[] => {
  const extension = extensions.find(({ oid }) => oid === SCT_LIST);
  return extension ? readOr([], () => readList(Element.parse(extension.value.content).octets())) : [];
});

export function isPrecertificate({ extensions }: Certificate): boolean {
  return extensions.some(({ oid }) => oid === POISON);
}
