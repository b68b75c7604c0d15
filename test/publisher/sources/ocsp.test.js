import t from 'tap';
import { newQuestion, readAnswer } from '#publisher/sources/ocsp.js';
import { ocspData, ocspResponse, ocspRevoked } from '../../helpers/sources.js';
import { ca, DAY, der, ext, int, leaf, NOW, party, seq } from '../../helpers/x509.js';

const [rootKey, subKey, responder] = ['Root', 'Sub', 'Responder'].map((subject) => party(subject));
const root = ca(rootKey);
const sub = ca(subKey, rootKey);
const question = newQuestion(sub, root);
const forOcsp = { extensions: [ext.purposes('1.3.6.1.5.5.7.3.9')] };
const read = (data, signer = rootKey, ...sent) => readAnswer(ocspResponse(data, signer, sent), question, NOW);

t.test('an answer counts only if it is fresh, about this certificate, and from its issuer', async (t) => {
  const data = ocspData(question);
  t.same(read(data), { revokedAt: undefined, thisUpdate: NOW, nextUpdate: Infinity });
  t.ok(read(data, responder, leaf(responder, rootKey, forOcsp)), 'a delegated responder may sign');
  for (const impostor of [
    leaf(responder, rootKey),
    leaf(responder, subKey, forOcsp),
    leaf(responder, rootKey, { ...forOcsp, notAfter: NOW - 1000 }),
  ]) {
    t.throws(() => read(data, responder, impostor), /not signed by the issuing CA/);
  }
  t.throws(() => read(data, { ...rootKey, scheme: 'ec-sha1' }), /weak hash/);
  t.throws(() => read(ocspData(newQuestion(sub, root))), /may be a replay/);
  t.throws(() => read(ocspData({ ...question, nonce: undefined })), /may be a replay/);
  t.throws(() => read(ocspData({ ...question, certificate: ca(subKey, rootKey) })), /another certificate/);
  t.throws(() => read(ocspData(question, { status: der(0x82) })), /does not know/);
  t.throws(() => read(ocspData(question, { thisUpdate: NOW + DAY })), /future/);
  t.throws(() => readAnswer(seq(int(3, 0x0a)), question, NOW), /status 3/);
});

t.test('a signed "revoked" counts however old it may be, but is then no fresh evidence', async (t) => {
  const status = ocspRevoked(NOW - DAY);
  t.same(read(ocspData(question, { status })), {
    revokedAt: NOW - DAY,
    thisUpdate: NOW,
    nextUpdate: Infinity,
  });
  for (const data of [
    ocspData({ ...question, nonce: undefined }, { status }),
    ocspData(newQuestion(sub, root), { status }),
    ocspData(question, { status, thisUpdate: NOW + DAY }),
  ]) {
    t.same(read(data), { revokedAt: NOW - DAY });
    t.throws(() => read(data, subKey), /not signed by the issuing CA/);
  }
});
