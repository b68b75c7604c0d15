const KIB = 1024;
const MIB = 1024 * KIB;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Every size, count and wait. Times are milliseconds. docs/security.md lists them for users. */
export const LIMITS = Object.freeze({
  // Wire
  minRefs: 2,
  maxRefs: 64,
  catalogEntries: 32,
  clientHelloBytes: 64 * KIB,

  // State
  lineageEdges: 8,
  contexts: 1_000_000,
  lineageSteps: 20_000_000,
  records: 4_000_000,
  clockSkew: 5 * MINUTE,
  horizon: 3660 * DAY,

  // Feed
  views: 32,
  headBytes: 64 * KIB,
  updateBytes: 64 * MIB,
  /** Of one view, decompressed. */
  intermediatesBytes: 128 * MIB,
  /** Of one view. */
  leafStatusBytes: 1024 * MIB,
  leafFiles: 100_000,
  retainedEpochs: 64,
  earlierProfiles: 16,
  pruneGrace: HOUR,
  downloadStall: 10 * SECOND,
  downloadBytesPerSecond: 4 * KIB,
  downloadTime: 10 * MINUTE,
  downloadAttempts: 3,
  redirects: 20,
  /** The longest `Retry-After` that a download waits for. */
  retryWait: 30 * SECOND,
  lockWait: 2 * MINUTE,
  lockAbandoned: 30 * MINUTE,
  forkEvidence: 16,
  handovers: 128,
  delegationBytes: MIB,

  // Sources
  /** The earliest that a horizon is warned of. */
  notice: 3 * DAY,
  fetchTimeout: 2 * MINUTE,
  fetchRun: HOUR,
  holdOff: DAY,

  // Baseline validation, for one chain
  chainCertificates: 64,
  chainBytes: 256 * KIB,
  signatures: 100,
  buildSteps: 20_000,
  nameComparisons: 250_000,
  candidates: 256,

  // Users' files
  inputBytes: 256 * MIB,
  folderFiles: 200_000,
  folderDepth: 16,
  keyDerivationRounds: 5_000_000,

  // Client
  connectTimeout: 10 * SECOND,
  responseTimeout: 30 * SECOND,
  responseBytes: 64 * MIB,
  stateCheckInterval: 250,
  cachedCertificates: 1024,
  /** As PKI.js has parsed them, which takes far more memory than their bytes. */
  engineCertificates: 64,
  cachedLeaves: 1024,
  cachedBytes: 8 * MIB,
  cachedSessions: 256,
  cachedContexts: 64,
  fruitlessRereads: 32,

  // Origin
  handshakeTimeout: 10 * SECOND,
  idleTimeout: 2 * MINUTE,
  headersTimeout: MINUTE,
  /** How long the rest of an upload is read and dropped once it has been answered. */
  uploadLinger: 30 * SECOND,
  feeds: 32,
  /** Of one view, for clients that are behind. */
  heldEpochs: 256,
  /** Polls that unknown hints may prompt in a row, and the time that earns one more. */
  hintPolls: 4,
  hintPollInterval: 10 * SECOND,
  /** How long a handshake waits for such a poll, and how long its hint prompts no other. */
  hintWait: 2 * SECOND,
  hintMemory: MINUTE,
  firstFeedWait: 5 * SECOND,
  shutdownGrace: 10 * SECOND,
  connections: 10_000,
  workers: 256,
  sentCertificates: 32,
  sentChainBytes: 96 * KIB,

  // The demo's page
  demoRequestBytes: KIB,
  demoConnections: 64,

  /** The longest delay that Node's timers honour. */
  timer: 2 ** 31 - 1,
});
