import { execFileSync } from 'node:child_process';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { chromium } from 'playwright-core';
import t from 'tap';
import { lrplusJson, needs, startCommand } from '../../helpers/run.js';

const { event, url, port, child, exited } = await startCommand(t, ['demo', '--web']);

function ask(headers, body) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, method: body === undefined ? 'GET' : 'POST', headers };
    const onResponse = async (response) =>
      resolve({ status: response.statusCode, headers: response.headers, body: await text(response) });
    http.request(options, onResponse).on('error', reject).end(body);
  });
}

await t.test('the page, in Chromium', needs('chromium'), async (t) => {
  const browser = await chromium.launch({
    executablePath: String(execFileSync('sh', ['-c', 'command -v chromium'])).trim(),
    args: ['--no-proxy-server', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  t.teardown(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1366, height: 768 } });
  const problems = [];
  page
    .on('console', (message) => problems.push(message.text()))
    .on('pageerror', (error) => problems.push(error.message));
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(url);
  const settled = async () => {
    await page.waitForSelector('form:not([aria-busy])');
    return (await page.locator('.verdict').allTextContents())
      .map((verdict) => verdict.split(' ').at(-1))
      .join(' ');
  };
  const press = async (name) => {
    await page.getByRole('button', { name, exact: true }).focus();
    await page.keyboard.press('Enter');
    return settled();
  };
  const read = (selector) => page.locator(selector).innerText();
  const bytesOf = async (client) => parseInt((await read(`#client-${client} .bytes`)).replace(',', ''), 10);
  const ALL = 'accepted accepted accepted accepted accepted';

  t.equal(await settled(), ALL);
  t.match(await read('#client-both'), /CA X → Root A/);
  t.equal(await press('Revoke CA X by Root A'), 'revoked accepted accepted accepted accepted');
  t.match(await read('#client-both'), /CA X → Bridge CA → Root B/);
  t.match(
    await read('#summary'),
    /Refused: alpha\. The origin switched client “both” to Root B\. 4 clients installed a delta: [\d,]+/,
  );
  t.match(
    await read('#details'),
    /✓ Match the selector.*✗ failed: Check its records.*CA X under Root A\s+✗ revoked/s,
  );
  t.equal(await page.locator(':focus').getAttribute('aria-label'), 'Lift CA X by Root A', 'the focus stays');
  t.match(await read('#client-alpha .bytes'), /selector 296$/, 'a refused connection shows its message too');
  t.equal(await press('Lift CA X by Root A'), ALL);

  await press('Hold back beta');
  t.equal(await press('Revoke Leaf'), 'leaf-revoked accepted leaf-revoked leaf-revoked accepted');
  t.match(await read('#details'), /✓ Check its records.*✗ failed: Check the leaf's own status/s);
  await press('Lift Leaf');
  t.equal(await press('Deny CA X under Root A'), 'edge-denied accepted accepted accepted accepted');
  t.equal(await press('+8 days'), 'edge-denied horizon-expired accepted accepted accepted');
  t.equal(await press('Sync beta'), 'edge-denied accepted accepted accepted accepted');
  t.equal(await press('−1 day'), 'clock-behind clock-behind clock-behind clock-behind accepted');
  t.match(await read('#details'), /not reached: Find.*✗ failed: Check the client's clock.*not checked/s);
  t.equal(await press('Reset'), ALL);

  const bytes = {};
  for (const mode of ['catalog', 'derived', 'leaf-only', 'hint']) {
    t.equal(await press(mode), ALL, mode);
    t.equal(await page.locator('#details tbody tr').count(), 6, `${mode}: the records that were checked`);
    bytes[mode] = await bytesOf('alpha');
  }
  t.ok(
    bytes['leaf-only'] < bytes.hint && bytes.hint < bytes.derived && bytes.derived < bytes.catalog,
    JSON.stringify(bytes),
  );
  for (const [fault, reason, step] of [
    ['reordered', 'terminal-mismatch', 'Match'],
    ['other-parent', 'terminal-mismatch', 'Match'],
    ['malformed', 'malformed-message', 'Parse'],
    ['stripped', 'no-selector', 'Parse'],
    ['forged', 'baseline-failed', 'Find'],
  ]) {
    await page.selectOption('#fault', fault);
    t.match(
      await press('Apply'),
      new RegExp(`^(${reason} ){4}${fault === 'forged' ? '[A-Z_]+' : 'accepted'}$`),
      fault,
    );
    t.match(await read('#details'), `✗ failed: ${step}`);
  }
  await press('Show the connection of plain TLS');
  t.match(await read('#details'), /OpenSSL refused/);

  for (const width of [1366, 768, 375, 320]) {
    await page.setViewportSize({ width, height: 800 });
    t.equal(
      await page.evaluate('document.documentElement.scrollWidth'),
      width,
      `nothing overflows at ${width}`,
    );
  }
  t.same(problems, []);
});

await t.test('requests for other host names and from other sites are refused', async (t) => {
  t.equal(event, 'listening');
  for (const host of ['demo.example', `127.0.0.1.example:${port}`, `localhost.example:${port}`])
    t.has(await ask({ host }), { status: 403 }, host);
  const { body, headers } = await ask({ host: `localhost:${port}` });
  t.match(headers['content-security-policy'], "frame-ancestors 'none'");
  const token = /name="token" value="([^"]+)"/.exec(body)[1];
  const origin = url.slice(0, -1);
  for (const [given, form, status] of [
    [{}, 'action=reset', 403],
    [{ origin }, 'action=reset&token=guess', 403],
    [{ origin: 'http://127.0.0.1:1' }, `action=reset&token=${token}`, 403],
    [{ origin: 'null' }, `action=reset&token=${token}`, 403],
    [{ origin }, `token=${token}&action=${'x'.repeat(2000)}`, 413],
    [{ origin }, `action=revoke:../publisher&token=${token}`, 400],
    [{ origin }, `action=constructor&token=${token}`, 400],
  ])
    t.has(await ask(given, form), { status }, form.slice(0, 30));
  t.equal((await ask({})).body, body, 'none of them changed anything');
  t.has(await ask({ origin }, `action=reset&token=${token}`), { status: 303 });
});

await t.test('a port in use is an error, and an interrupt stops the demo', async (t) => {
  t.match(await lrplusJson(['demo', '--web', '--port', port]), {
    status: 2,
    json: { message: /cannot listen/ },
  });
  t.match(await lrplusJson(['demo', '--port', port]), { status: 2, json: { message: /needs --web/ } });
  child.kill('SIGINT');
  t.same(await exited, [0, null]);
});
