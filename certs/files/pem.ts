import { InputError } from '../../shared/base/errors.js';

export interface PemBlock {
  readonly label: string;
  readonly line: number;
  /** RFC 1421 headers, which a traditional encrypted key has. */
  readonly headers: readonly string[];
  readonly der: Buffer;
}

const BOUNDARY = /-{4,5} ?(BEGIN|END) ([A-Z0-9#][A-Z0-9 #.]{0,60}?) ?-{4,5}/g;
const HEADER = /^[ \t]*(Proc-Type|DEK-Info):.*$/gm;

export function hasPem(text: string): boolean {
  return /--- ?(BEGIN|END) /.test(text);
}

/** Strict but for white space: Node's own decoder would skip over damage. */
export function decodeBase64(text: string): Buffer | undefined {
  const digits = text.replace(/\s+/g, '').replace(/={1,2}$/, '');
  const bytes = Buffer.from(digits, 'base64');
  // The last digit may carry spare bits, which come back as zeros.
  const whole = bytes.length === Math.floor((3 * digits.length) / 4) && digits.length % 4 !== 1;
  return whole && bytes.toString('base64').startsWith(digits.slice(0, -1)) ? bytes : undefined;
}

/** What is left of a block that lost a boundary, or most of one. Such a file is never read as a shorter list. */
function findRemnant(between: string, isLast: boolean): number {
  const remnant = between.search(
    /-- ?(BEGIN|END)\b|\b(BEGIN|END) [A-Z ]{3,30}--|^[ \t]*MII[A-Za-z0-9+/]{57,}[ \t]*$/m,
  );
  // Three dashes alone are how OpenSSL's own listings end.
  return remnant < 0 && isLast ? between.search(/^[ \t]*(--?|-{4,5}|-{5}(B|BE|BEG|BEGI))$(?!\n)/m) : remnant;
}

/** Every PEM block in `text`. Text around the blocks, indentation and blank lines are ignored. */
export function readPem(text: string): PemBlock[] {
  let line = 1;
  let counted = 0;
  const lineAt = (index: number): number => {
    for (; (counted = text.indexOf('\n', counted) + 1 || Infinity) <= index;) line++;
    counted = index;
    return line;
  };
  const checkBetween = (start: number, end: number): void => {
    const remnant = findRemnant(text.slice(start, end), end === text.length);
    if (remnant >= 0)
      throw new InputError(
        `line ${lineAt(start + remnant)}: a PEM block is cut off or its boundary is damaged`,
      );
  };

  const blocks: PemBlock[] = [];
  const boundaries = text.matchAll(BOUNDARY);
  let position = 0;
  for (const begin of boundaries) {
    checkBetween(position, begin.index);
    const label = begin[2]!;
    const at = lineAt(begin.index);
    if (begin[1] !== 'BEGIN')
      throw new InputError(`line ${at}: END ${label} has no BEGIN: the block is cut off`);
    const end = boundaries.next().value;
    if (end?.[1] !== 'END' || end[2] !== label)
      throw new InputError(`line ${at}: the ${label} block is cut off: it has no END line`);

    // A block copied out of JSON or an environment file has its line breaks spelled out.
    const body = text.slice(begin.index + begin[0].length, end.index).replace(/\\[nr]/g, '\n');
    const headers = body.includes(':') ? (body.match(HEADER) ?? []).map((header) => header.trim()) : [];
    const der = decodeBase64(headers.length > 0 ? body.replace(HEADER, '') : body);
    if (!der?.length) throw new InputError(`line ${at}: the ${label} block is damaged: it is not base64`);
    blocks.push({ label, line: at, headers, der });
    position = end.index + end[0].length;
  }
  checkBetween(position, text.length);
  return blocks;
}

/** For text that `readPem` accepts: the same lines, with every block blanked out. */
export function textAround(text: string): string {
  const boundaries = [...text.matchAll(BOUNDARY)];
  const cuts = [
    0,
    ...boundaries.map(({ 0: mark, 1: side, index }) => (side === 'END' ? index + mark.length : index)),
  ];
  return cuts
    .map((start, i) => text.slice(start, cuts[i + 1]))
    .map((piece, i) => (i % 2 === 0 ? piece : piece.replace(/[^\n]+/g, ' ')))
    .join('');
}
