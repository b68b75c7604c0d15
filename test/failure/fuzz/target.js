import { schemeId } from '../../helpers/x509.js';

export const target = (samples, parse) => ({ samples: samples.map((sample) => Buffer.from(sample)), parse });

/** The part of a certificate or CRL that a P-256 key has signed. */
export const tbsOf = (der) => der.subarray(der[1] - 0x7e, der.lastIndexOf(schemeId('ec')));
