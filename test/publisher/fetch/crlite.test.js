import fs from 'node:fs';
import t from 'tap';
import { sha256 } from '#certs/certificate.js';
import { fetchSources } from '#publisher/fetch/fetch-sources.js';
import { filterOf } from '#scripts/lab/filters.js';
import { leafWorld } from '../../helpers/leaves.js';
import { startMirror } from '../../helpers/mirror.js';
import { logged } from '../../helpers/programs.js';
import { DAY, NOW } from '../../helpers/x509.js';

t.test('fetch-sources --crlite maintains a folder that publish can read', async (t) => {
  const { world, ca, publish, verifyLeaves, leaf } = await leafWorld(t);
  const leaves = [0, 1, 2, 3].map(() => leaf({ extensions: [logged(NOW - DAY)] }));
  const filters = leaves.map((each) => filterOf(ca, [each]));
  const record = (n, parent, channel = 'default') => {
    const filename = `${n}-${channel}.filter${parent === undefined ? '' : '.delta'}`;
    const attachment = {
      filename,
      location: `main/${n}.filter`,
      size: filters[n].length,
      hash: sha256(filters[n]),
    };
    const links = { id: `${channel}${n}`, parent: parent === undefined ? undefined : `${channel}${parent}` };
    return {
      ...links,
      channel,
      incremental: parent !== undefined,
      effectiveTimestamp: NOW - (9 - n) * 1000,
      attachment,
    };
  };
  let changes = [];
  let served = filters;
  const mirror = await startMirror(t, (name) =>
    name.includes('/cert-revocations/changeset')
      ? JSON.stringify({ changes })
      : served[/^\/main\/(\d)/.exec(name)?.[1]] && { body: served[name[6]] },
  );
  const folder = world.path('sources/crlite');
  const fetch = async (records, more) => {
    changes = records;
    const { failures } = await fetchSources({
      out: world.path('sources'),
      mirror: mirror.url,
      crlite: true,
      ...more,
    });
    const asked = mirror.requests.splice(0).flatMap(({ name }) => /^\/main\/(\d)/.exec(name)?.[1] ?? []);
    return failures.find(({ file }) => file.startsWith(folder))?.message ?? asked.join();
  };
  const verdicts = async () => {
    await publish({ leafStatus: [folder] });
    return verifyLeaves(leaves);
  };

  t.equal(await fetch([record(0)], { crlite: false }), '');
  t.equal(await fetch([record(1, 0), record(3, undefined, 'compat'), record(0)]), '0,1');
  t.equal(await verdicts(), 'leaf-revoked,leaf-revoked,good,good');
  t.match(await fetch([record(0), record(1, 0), record(3, 2)]), /a delta is missing; the last good/);
  t.match(await fetch([record(1, 0)]), /no full filter/);
  t.match(await fetch([record(0)]), /older than the last one/);
  const three = [record(0), record(1, 0), record(2, 1)];
  served = filters.with(2, filters[3]);
  t.match(await fetch(three), /does not have the size and SHA-256/);
  t.equal(await verdicts(), 'leaf-revoked,leaf-revoked,good,good');
  served = filters;
  t.equal(await fetch(three), '2', 'only the new filter is downloaded');
  t.equal(await fetch([...three, record(3)]), '3');
  t.same(fs.readdirSync(folder), ['3-default.filter', 'manifest.json']);
});
