import t from 'tap';
import { newWorld } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const world = await newWorld(t);
const server = x.party('localhost');
const names = x.ext.names([x.dns('localhost')]);
let feeds = 0;
const publish = (...roots) =>
  world.publish({
    feed: world.path(`feed-${feeds++}`),
    views: { v: world.write('roots.pem', x.pem(roots)) },
    certs: [],
  });
const aboutServers = async (...roots) =>
  (await publish(...roots)).warnings.filter((each) => /cannot be its root/.test(each));

t.test("a self-signed server certificate among a view's roots is reported", async (t) => {
  const plain = x.leaf(server, server);
  const real = x.ca(x.party('Root'));
  await t.rejects(publish(plain), {
    code: 'bad-input',
    message: /"localhost" is not a CA.*have a CA issue the certificate/,
  });
  t.match(await aboutServers(plain, real), { length: 1, 0: /"localhost" is not a CA/ });
  const asOpensslMakesIt = x.issue(server, server, [x.ext.ca(), names]);
  t.match(await aboutServers(asOpensslMakesIt), {
    length: 1,
    0: /looks like a self-signed server certificate/,
  });
  t.same(
    await aboutServers(real, x.ca(server, server, { extensions: [names] })),
    [],
    'a real CA may name a host',
  );
});
