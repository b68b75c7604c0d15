import { Certificate } from '#certs/certificate.js';
import { embeddedScts } from '#certs/sct.js';
import { chainIn } from '#publisher/fetch/crlite.js';
import { readLeafCrl } from '#publisher/sources/crl.js';
import { encodeManifest, parseManifest } from '#publisher/sources/crlite-folder.js';
import { readCrlSet } from '#publisher/sources/crlset.js';
import { readRootStore } from '#publisher/sources/root-store.js';
import { LAB_LOG, makeFilter } from '#scripts/lab/filters.js';
import { Filter, FilterQuestion } from '#shared/leaves/crlite.js';
import { encodeKeySet, KeySet } from '#shared/leaves/key-set.js';
import { decodeListing, describeLeafFile, encodeListing, malformedLeafFile } from '#shared/leaves/listing.js';
import { crlSet, crx, filetime, logged, trustAnchor, trustList } from '../../helpers/programs.js';
import * as x from '../../helpers/x509.js';
import { target, tbsOf } from './target.js';

const ISSUERS = [1, 2].map((byte) => Buffer.alloc(32, byte));

/** Encodes a CRLite filter in format 3, with one log, one issuer that has an exception, and two one-word columns. */
function oldFilter() {
  const numbers = (...values) => Buffer.from(new BigUint64Array(values.map(BigInt)).buffer);
  const issuer = [
    numbers(1, 32),
    ISSUERS[0],
    numbers(9, 9, 1, 0, 0),
    Buffer.of(0),
    numbers(1, 1),
    Buffer.of(7),
  ];
  return Buffer.concat([
    Buffer.of(3, 0),
    numbers(1),
    LAB_LOG,
    numbers(0, 9),
    ...issuer,
    numbers(1, 1, 0, 1, 0),
  ]);
}

/** Returns the fuzz targets for the parsers of leaf status and of the root programs' files. */
export function leafTargets(world) {
  const owner = x.party('Root');
  const root = x.ca(owner);
  const leaf = x.leaf(x.party('server'), owner, { extensions: [logged(1, 2)] });
  const blocks = [{ revoked: [Buffer.of(7)] }, { start: 3, size: 90 }];
  const issuers = new Map(ISSUERS.map((id, i) => [id.toString('hex'), blocks[i]]));
  const filter = makeFilter({ logs: [LAB_LOG], issuers, columns: [Buffer.alloc(16, 5), Buffer.alloc(8)] });
  const entry = { filename: 'a.filter', size: 1, hash: root.fingerprint };
  const record = {
    id: 'a',
    channel: 'default',
    incremental: false,
    effectiveTimestamp: 1,
    attachment: { ...entry, location: 'a/b' },
  };
  const key = 'ab'.repeat(16);
  const set = crlSet({ serials: [[root, leaf]], blocked: [leaf], limited: [[root, leaf]], NotAfter: 9 });
  const source = {
    name: 'leaf-a',
    label: 'A',
    kind: 'crl',
    issuers: [root.id],
    points: ['p'],
    lifted: [key],
  };
  const store = (bytes) =>
    readRootStore('v', [world.write('input', bytes)], {
      known: new Map([[root.fingerprint, root]]),
      at: x.NOW,
      warn: () => {},
    });
  const constraints =
    'trust_anchor_id: "\\x01\\7" constraints: { sct_not_after_sec: 9 permitted_dns_names: ["a.test", \'b\'] }';
  const usages = x.seq(x.oid(x.SERVER_AUTH));

  return {
    'CRLite filter': target([filter, oldFilter()], (bytes) => {
      const opened = new Filter(bytes, malformedLeafFile);
      const answers = ISSUERS.map((id) =>
        opened.ask(new FilterQuestion(id, Buffer.of(7), [{ log: LAB_LOG, time: 1 }])),
      );
      return [answers, opened.check()];
    }),
    'CRLite manifest': target([encodeManifest({ generatedAt: x.NOW, entries: [entry] })], parseManifest),
    'CRLite records': target([JSON.stringify({ changes: [record] })], chainIn),
    SCTs: target([leaf.der], (der) => embeddedScts(Certificate.parse(der))),
    'CRL for leaves': target([tbsOf(x.crl(owner, [leaf, root], { reason: 6 }))], (tbs) =>
      readLeafCrl(x.signed(tbs, owner), [root], { at: x.NOW, horizon: x.DAY }),
    ),
    'leaf listing': target(
      [encodeListing([{ ...source, files: [describeLeafFile(filter)] }])],
      decodeListing,
    ),
    'leaf set': target([encodeKeySet([key, 'cd'.repeat(16)])], (bytes) =>
      new KeySet(bytes, malformedLeafFile).has(key),
    ),
    CRLSet: target([set, crx(set)], readCrlSet),
    'Chrome Root Store': target([`version_major: 1 # note\n${trustAnchor(root, constraints)}`], store),
    'authroot.stl': target(
      [trustList([[root, { 9: usages, 104: filetime(x.NOW), 126: filetime(0), 127: usages }], [leaf]])],
      store,
    ),
  };
}
