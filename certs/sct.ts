import { Reader } from '../shared/base/bytes.js';
import { InputError } from '../shared/base/errors.js';
import type { Sct } from '../shared/leaves/crlite.js';
import type { Certificate } from './certificate.js';
import { Element } from './der.js';

export const SCT_LIST = '1.3.6.1.4.1.11129.2.4.2';
const POISON = '1.3.6.1.4.1.11129.2.4.3';

function readerOf(bytes: Uint8Array): Reader {
  return new Reader(bytes, (problem) => new InputError(problem));
}

/** RFC 6962, 3.3. */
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

/** The CA's signature covers these; the logs' own signatures are not checked. As in browsers, a garbled list is none. */
export function embeddedScts({ extensions }: Certificate): Sct[] {
  const extension = extensions.find(({ oid }) => oid === SCT_LIST);
  try {
    return extension ? readList(Element.parse(extension.value.content).octets()) : [];
  } catch (error) {
    if (error instanceof InputError) return [];
    throw error;
  }
}

export function isPrecertificate({ extensions }: Certificate): boolean {
  return extensions.some(({ oid }) => oid === POISON);
}
