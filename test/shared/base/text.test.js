import t from 'tap';
import { checkViewName } from '#shared/feed/layout.js';
import { escapeHtml, printable } from '#shared/base/text.js';
import { parseDuration, parseTime } from '#shared/base/time.js';

t.test('a duration is a positive number with a unit, up to ten years', async (t) => {
  t.same(
    ['250ms', '90s', '5m', '1.5h', '7d', '2w'].map(parseDuration),
    [250, 90e3, 300e3, 5400e3, 604_800e3, 1_209_600e3],
  );
  for (const text of ['', '7', 'd', '0s', '-1d', '7x', '99999d', '1constructor'])
    t.throws(() => parseDuration(text), { code: 'bad-input' }, text);
});

t.test('times mean the same on every machine', async (t) => {
  const noon = Date.UTC(2026, 6, 8, 12);
  const spellings = [
    '2026-07-08T12:00:00Z',
    '2026-07-08 12:00',
    '2026-07-08t12:00:00.000z',
    '2026-07-08T14:00+02',
    '2026-07-08T06:30:00-0530',
  ];
  for (const text of spellings) t.equal(parseTime(text), noon, text);
  t.equal(parseTime('2026-07-08'), Date.UTC(2026, 6, 8));
  for (const text of [
    '',
    'now',
    '08/07/2026',
    '2026-02-30',
    '2026-13-01',
    '2026-07-08T25:00Z',
    '1969-12-31',
  ]) {
    t.throws(() => parseTime(text), { code: 'bad-input' }, text);
  }
});

t.test('control characters and HTML in untrusted text are escaped', async (t) => {
  t.equal(printable('é\u001b[2J\n\u202e\u009b'), 'é\\u{1b}[2J\\u{a}\\u{202e}\\u{9b}');
  t.equal(escapeHtml('<a b="&\'">'), '&#60;a b=&#34;&#38;&#39;&#34;&#62;');
});

t.test('a view name cannot be a path outside the feed, or a reserved name', async (t) => {
  for (const view of ['mozilla', 'My_CA-2.0']) t.equal(checkViewName(view), view);
  for (const view of ['', '..', '../x', 'a/b', '.hidden', '__proto__', 'views.json', 'a b', 'x'.repeat(65)])
    t.throws(() => checkViewName(view), { code: 'bad-input' }, view);
});
