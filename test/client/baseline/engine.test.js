import t from 'tap';
import { Certificate } from '#certs/certificate.js';
import { anchorsOf } from '#certs/path/build.js';
import { PublicKey } from '#certs/public-key.js';
import { Baseline } from '#client/baseline/baseline.js';
import { Engine } from '#client/baseline/engine.js';
import { EngineCrypto } from '#client/baseline/engine-crypto.js';
import { ROOT, SERVER, SUB, validate } from '../../helpers/paths.js';
import { ca, DAY, der, extension, issue, leaf, name, NOW, party, seq } from '../../helpers/x509.js';

const root = ca(ROOT);
const sub = ca(SUB, ROOT);
const problemWith = (lineage, at = NOW) => new Engine().problemWith(lineage, at);

t.test('with our own signature check disabled, a forged CA is still refused', async (t) => {
  t.intercept(PublicKey.prototype, 'verifies', { value: () => true });
  for (const [type, scheme] of [
    ['ec'],
    ['ec', 'ec-sha384'],
    ['rsa'],
    ['rsa', 'pss'],
    ['ed25519'],
    ['ml-dsa'],
  ]) {
    const [top, middle, forgedTop, forgedMiddle] = ['Top', 'Middle', 'Top', 'Middle'].map((subject) =>
      party(subject, type),
    );
    const validateUnder = (aboveSub, aboveMiddle) =>
      validate(
        [leaf(SERVER, SUB), ca(SUB, aboveSub, { scheme }), ca(middle, aboveMiddle, { scheme })],
        [ca(top)],
      );
    t.type(await validateUnder(middle, top), Array, `valid ${scheme ?? type}`);
    t.match(await validateUnder(forgedMiddle, top), /^PKI.js refuses/, 'the issuing CA');
    t.match(await validateUnder(middle, forgedTop), /^PKI.js refuses/, 'the CA under the root');
  }
});

t.test('PKI.js builds and validates each lineage independently', async (t) => {
  t.equal(await problemWith([sub, root]), undefined);
  t.equal(await problemWith([root]), undefined);
  t.match(
    await problemWith([sub, root], NOW + 99 * DAY),
    /^PKI.js refuses the path from "Sub" to "Root".* expired/,
  );
  t.match(await problemWith([issue(SUB, ROOT, []), root]), /"Sub" is not a CA/);
  t.match(await problemWith([issue(ROOT, ROOT, [])]), /"Root" is not a CA/);
  t.match(await problemWith([sub, ca(party('Between'), ROOT), root]), /it builds a different path/);
  const other = party('Other');
  t.match(
    await problemWith([ca(SUB, other), ca(other, SUB), root]),
    /No valid/,
    'a loop of issuers does not hang',
  );

  // Our rules accept the parts of a multi-valued name in any order. PKI.js does not, and both must accept a path.
  const [a, b] = [name('O=x'), name('CN=y')].map((encoded) => encoded.subarray(4));
  const multi = (...parts) => ({ ...ROOT, subject: seq(der(0x31, ...parts)) });
  t.match(await validate([leaf(SERVER, SUB), ca(SUB, multi(a, b))], [ca(multi(b, a))]), /^PKI.js refuses/);
});

t.test('an authority key identifier that matches no key does not fail a valid lineage', async (t) => {
  const stray = extension('2.5.29.35', false, seq(der(0x80, 'no such key')));
  t.equal(await problemWith([ca(SUB, ROOT, { keyIds: false, extensions: [stray] }), root]), undefined);
});

t.test('a certificate that lrplus and PKI.js parse differently is refused', async (t) => {
  for (const [field, property, value] of [
    ['signed part', 'signed', root.signed],
    ['key', 'publicKey', root.publicKey],
    ['subject', 'subject', root.subject],
    ['validity', 'notBefore', sub.notBefore - 1000],
    ['validity', 'notAfter', sub.notAfter + 1000],
    ['extensions', 'extensions', sub.extensions.slice(1)],
  ]) {
    const misread = Object.defineProperty(Certificate.parse(sub.der), property, { value });
    t.match(await problemWith([misread, root]), `it reads the ${field} of`);
  }
});

t.test('PKI.js checks a lineage only once, whatever the leaf', async (t) => {
  const checks = t.capture(EngineCrypto.prototype, 'verifyWithPublicKey', async () => true);
  const baseline = new Baseline(anchorsOf([root]));
  for (let i = 0; i < 3; i++) t.type(await validate([leaf(SERVER, SUB), sub], [], { baseline }), Array);
  t.equal(checks().length, 1);
});

t.test('the cached answer for one lineage is not used for another', async (t) => {
  const engine = new Engine();
  t.equal(await engine.problemWith([sub, root], NOW), undefined);
  t.match(await engine.problemWith([ca(SUB, party('Root')), root], NOW), /^PKI.js refuses/);
});

t.test('a CA is valid to the end of its last second', async (t) => {
  t.equal(await problemWith([ca(SUB, ROOT, { notAfter: NOW }), root], NOW + 999), undefined);
});
