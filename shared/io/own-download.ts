/**
 * A `tls.connect` option that marks lrplus's own downloads. `lrplus/register` leaves these connections to Node's
 * ordinary verification, because a client with expired state could otherwise never download new state.
 */
export const OWN_DOWNLOAD = Symbol.for('lrplus.download');
