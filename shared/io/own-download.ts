/**
 * An option of `tls.connect` that leaves a connection to Node's own verification under `lrplus/register`.
 * State that had run out could otherwise never be renewed.
 */
export const OWN_DOWNLOAD = Symbol.for('lrplus.download');
