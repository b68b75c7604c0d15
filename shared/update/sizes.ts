// ML-DSA-44 sizes (FIPS 204). They have their own file so that stored files can be read without loading the algorithm.
export const SIGNATURE_BYTES = 2420;
export const PUBLIC_KEY_BYTES = 1312;
