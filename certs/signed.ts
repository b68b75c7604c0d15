import { Element, TAG } from './der.js';

/** The outer structure that certificates, CRLs and OCSP responses share. `tbs` is the signed part. */
export interface SignedObject {
  readonly tbs: Element;
  readonly algorithm: Element;
  readonly signature: Element;
}

export function readSigned(der: Uint8Array): SignedObject {
  const fields = Element.parse(der).fields();
  return fields.last({
    tbs: fields.next(),
    algorithm: fields.next(),
    signature: fields.next().expect(TAG.bitString),
  });
}
