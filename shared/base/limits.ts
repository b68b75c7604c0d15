const KIB = 1024;
const MIB = 1024 * KIB;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The limits on sizes, counts and waits. Times are in milliseconds. docs/reference/security.md lists them for users. */
export const LIMITS = Object.freeze({
  // Messages on the TLS connection
  minRefs: 2, // The fewest refs in a selector.
  maxRefs: 64, // The most refs in a selector.
  catalogEntries: 32,
  clientHelloBytes: 64 * KIB,

  // The state of one view
  lineageEdges: 8, // The most edges in a lineage, which is also its number of intermediates.
  contexts: 1_000_000, // The most lineages in a view.
  lineageSteps: 20_000_000, // The most steps through the certificate graph while listing lineages.
  records: 4_000_000, // The most records in one update.
  clockSkew: 5 * MINUTE, // How far the local clock may be behind a signed issue time.
  horizon: 3660 * DAY, // The longest duration that any setting may have, such as --horizon.

  // A feed
  views: 32,
  headBytes: 64 * KIB, // The largest head, index of views or list of past states.
  updateBytes: 64 * MIB, // The largest checkpoint, delta or attachment.
  intermediatesBytes: 128 * MIB, // The most bytes of intermediates in one view, after decompression.
  leafStatusBytes: 1024 * MIB, // The most bytes of leaf status in one view.
  leafFiles: 100_000, // The most files of leaf status in one view.
  retainedEpochs: 64, // The most past epochs of a view that a feed keeps range deltas from.
  earlierProfiles: 16, // The most superseded profiles of a view that a head lists and an origin serves.
  pruneGrace: HOUR, // How long a superseded file stays in the feed, for clients with a cached head.
  handovers: 128, // The most times that a feed's offline key can be replaced.
  delegationBytes: MIB,

  // Downloads
  downloadStall: 10 * SECOND, // How long a server may send nothing, by default.
  downloadBytesPerSecond: 4 * KIB, // The lowest average speed that a download may have.
  downloadTime: 10 * MINUTE, // The longest that one attempt at a download may take.
  downloadAttempts: 3,
  redirects: 20,
  backgroundCheck: 100, // How often a background download that is connecting checks whether the program is done.
  backgroundConnect: 1600, // The longest that it goes on connecting while the program seems to be done.
  retryWait: 30 * SECOND, // The longest `Retry-After` that a download waits for.

  // Feed folders and state folders
  lockWait: 2 * MINUTE, // How long a process waits for a folder's lock.
  lockAbandoned: 30 * MINUTE, // A lock file that has not been touched for this long is removed.
  syncAttempts: 16, // How often a sync starts again because another process has changed the state folder.
  stateLockAbandoned: 30 * SECOND, // The same for a state folder, whose lock is held only while it is written.
  forkEvidence: 16, // The most files of conflicting signed states that a state folder keeps.

  // The publisher's sources
  expiryWarning: 3 * DAY, // The longest time before a horizon at which warnings about it start.
  fetchTimeout: 2 * MINUTE, // How long a server may send nothing during `fetch-sources`.
  fetchRun: HOUR, // The longest that one run of `fetch-sources` may take.
  holdOff: DAY, // The longest that `fetch-sources` stays away from a server that asks it to back off.

  // Baseline validation of one chain
  chainCertificates: 64,
  chainBytes: 256 * KIB,
  signatures: 100, // The most signature checks for one chain.
  buildSteps: 20_000, // The most steps of path building for one chain.
  nameComparisons: 250_000, // The most comparisons for one chain's name constraints and policies.
  candidates: 256, // The most valid paths that one chain may have.

  // Files that the user supplies
  inputBytes: 256 * MIB, // The largest input file.
  folderFiles: 200_000,
  folderDepth: 16,
  keyDerivationRounds: 5_000_000, // The most rounds of key derivation that an encrypted file may ask for.

  // The client
  connectTimeout: 10 * SECOND, // How long a client waits for a verified connection, by default.
  responseTimeout: 30 * SECOND, // How long `get` waits for more of a response, by default.
  responseBytes: 64 * MIB, // The largest body that `get --json` holds in memory.
  firstStateWait: 8 * SECOND, // How long a connection waits for a first state. `fetch` itself gives up after 10 s.
  firstDownloadWait: 2 * MINUTE, // The same wait, while the feed has answered and the state is being downloaded.
  firstStateRetry: 2 * SECOND, // The longest pause between polls of an unreachable feed while there is no state.
  slowPoll: MINUTE, // A later poll that takes longer than this is reported, as a first one is after `firstFeedWait`.
  threadAnswer: SECOND, // How long a worker waits for the registering thread before it polls the feed itself.
  noticeInterval: 15 * MINUTE, // How often the same warning about the state is repeated on stderr.
  notices: 32, // The most different warnings about the state in one such interval.
  recoveryNotices: 2, // The most lines in one such interval that say that the state is current again.
  reservedDescriptors: 8, // File descriptors that `lrplus/register` holds from its first connection until it loads.
  descriptorWait: 2 * SECOND, // How long a connection waits for a free descriptor to load the verifier with.
  stateCheckInterval: 250, // How often open connections are checked against the latest state.
  cachedCertificates: 1024,
  engineCertificates: 64, // The most certificates cached as PKI.js objects, which take a lot of memory.
  cachedLeaves: 1024, // The most entries in each cache that grows with the number of peers.
  cachedBytes: 8 * MIB, // The most certificate bytes in each of the client's caches.
  cachedSessions: 256,
  cachedContexts: 64, // The most cached `tls.SecureContext` objects.
  failedChainReads: 32, // How often a refused peer's chain is read again before the reads are throttled.
  waitingVerdicts: 256, // The most chains, and further connections, that report-only mode keeps until the state is ready.
  loggedRefusals: 50, // The most refusals that a thread logs in each `refusalLogPeriod`.
  refusalLogPeriod: 5 * MINUTE,

  // The origin
  handshakeTimeout: 10 * SECOND,
  idleTimeout: 2 * MINUTE,
  headersTimeout: MINUTE,
  uploadLinger: 30 * SECOND, // How long the rest of an upload is read and discarded after the response.
  feeds: 32,
  heldEpochs: 256, // The most past epochs of a view that an origin keeps for clients that are behind.
  hintPolls: 4, // The most feed polls in a row that unknown hints may trigger.
  hintPollInterval: 10 * SECOND, // Unknown hints may trigger one more feed poll after each such interval.
  hintWait: 2 * SECOND, // How long a handshake with an unknown hint waits for the feed poll.
  hintMemory: MINUTE, // How long the same unknown hint triggers no further feed poll.
  firstFeedWait: 5 * SECOND, // How long an origin or `lrplus/register` waits for its feeds at start.
  shutdownGrace: 10 * SECOND, // How long open requests may take to finish at shutdown, by default.
  connections: 10_000, // The most open connections in one process, by default.
  workers: 256,
  sentCertificates: 32, // The most certificates that an origin sends in one handshake.
  sentChainBytes: 96 * KIB, // The most certificate bytes that an origin sends in one handshake.

  // The demo's web server
  demoRequestBytes: KIB,
  demoConnections: 64,

  timer: 2 ** 31 - 1, // The longest delay that Node's timers support.
});
