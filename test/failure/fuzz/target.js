import { schemeId } from '../../helpers/x509.js';

export const target = (samples, parse) => ({ samples: samples.map((sample) => Buffer.from(sample)), parse });

/** Returns the to-be-signed part of a certificate or CRL that has a P-256 signature. */
export const tbsOf = (der) => der.subarray(der[1] - 0x7e, der.lastIndexOf(schemeId('ec')));
