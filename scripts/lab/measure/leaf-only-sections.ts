import { breakEven } from './leaf-only.js';
import type { Report } from './report.js';
import type { Section } from './section.js';

const NEVER = 'never';

export function leafOnlySections({ leafOnly, views }: Report): Section[] {
  return [
    {
      id: 'leaf-only',
      title: 'Leaf-only handshakes beside plain TLS and certificate compression',
      note: 'All bytes from the origin, for one lineage. RFC 8879 needs a Node that compresses certificates, as 24.24 does. The download is of that lineage alone, and pays for itself against plain TLS after so many connections.',
      head: ['', 'm', 'plain TLS', 'RFC 8879', 'leaf only', 'download', 'break-even'],
      rows: leafOnly.map((row) => [
        row.keys,
        row.m,
        row.plain,
        row.compressed ?? '',
        row.leafOnly,
        row.downloadBytes,
        row.breakEven ?? NEVER,
      ]),
    },
    {
      id: 'intermediates',
      title: "A view's intermediates",
      note: "The break-even is the full handshakes that pay for the download, if each saves the view's median number of intermediates, of its mean size. Resumed ones save nothing.",
      head: ['view', 'certificates', 'DER', 'download', 'saved each', 'break-even'],
      rows: views.map(({ view, m, intermediates }) => {
        if (!intermediates) return [view, 'not in the feed', '', '', '', ''];
        const { certificates, plainBytes, downloadBytes } = intermediates;
        const saved = Math.round((Math.floor((m[0]! - 2) / 2) * plainBytes) / Math.max(certificates, 1));
        return [
          view,
          certificates,
          plainBytes,
          downloadBytes,
          saved,
          breakEven(downloadBytes, saved) ?? NEVER,
        ];
      }),
    },
  ];
}
