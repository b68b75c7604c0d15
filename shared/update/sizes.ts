// Of ML-DSA-44. They stand apart so that stored files can be read without loading the algorithm.
export const SIGNATURE_BYTES = 2420;
export const PUBLIC_KEY_BYTES = 1312;
