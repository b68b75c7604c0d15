import { malformed } from '../der.js';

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

/** Decodes base64, or returns undefined if it is damaged. Node's own decoder would skip invalid characters. */
export function decodeBase64(text: string): Buffer | undefined {
  const digits = text.replace(/\s+/g, '').replace(/={1,2}$/, '');
  const bytes = Buffer.from(digits, 'base64');
  const isComplete = bytes.length === Math.floor((3 * digits.length) / 4) && digits.length % 4 !== 1;
  // The last digit is not compared: it may have spare bits, which encoding again would set to zero.
  return isComplete && bytes.toString('base64').startsWith(digits.slice(0, -1)) ? bytes : undefined;
}

/** Finds the remains of a block with a damaged BEGIN or END line, so that the block is not silently dropped. */
function findRemnant(between: string, isLast: boolean): number {
  const remnant = between.search(
    /-- ?(BEGIN|END)\b|\b(BEGIN|END) [A-Z ]{3,30}--|^[ \t]*MII[A-Za-z0-9+/]{57,}[ \t]*$/m,
  );
  // Dashes at the very end are a truncated BEGIN line, except for the "---" that ends OpenSSL's output.
  return remnant < 0 && isLast ? between.search(/^[ \t]*(--?|-{4,5}|-{5}(B|BE|BEG|BEGI))$(?!\n)/m) : remnant;
}

/** Returns every PEM block in `text`. Text around the blocks, indentation and blank lines are ignored. */
export function readPem(text: string): PemBlock[] {
  let line = 1;
  let nextBreak = text.indexOf('\n');
  // `index` only ever increases, so each line break is counted once.
  const lineAt = (index: number): number => {
    for (; nextBreak >= 0 && nextBreak < index; line++) nextBreak = text.indexOf('\n', nextBreak + 1);
    return line;
  };
  const checkBetween = (start: number, end: number): void => {
    const remnant = findRemnant(text.slice(start, end), end === text.length);
    if (remnant >= 0)
      malformed(`line ${lineAt(start + remnant)}: a PEM block is truncated or its boundary is damaged`);
  };

  const blocks: PemBlock[] = [];
  const boundaries = text.matchAll(BOUNDARY);
  let position = 0;
  for (const begin of boundaries) {
    checkBetween(position, begin.index);
    const [beginLine, side, label = ''] = begin;
    const at = lineAt(begin.index);
    if (side !== 'BEGIN') malformed(`line ${at}: the ${label} block is truncated: it has no BEGIN line`);
    const end = boundaries.next().value;
    const [endLine = '', endSide, endLabel] = end ?? [];
    if (!end || endSide !== 'END' || endLabel !== label)
      malformed(`line ${at}: the ${label} block is truncated: it has no END line`);

    // A block copied out of JSON or an environment file has "\n" in place of its line breaks.
    const body = text.slice(begin.index + beginLine.length, end.index).replace(/\\[nr]/g, '\n');
    const headers = body.includes(':') ? (body.match(HEADER) ?? []).map((header) => header.trim()) : [];
    const der = decodeBase64(headers.length > 0 ? body.replace(HEADER, '') : body);
    if (!der?.length) malformed(`line ${at}: the ${label} block is damaged: it is not base64`);
    blocks.push({ label, line: at, headers, der });
    position = end.index + endLine.length;
  }
  checkBetween(position, text.length);
  return blocks;
}

/** Blanks out every PEM block and keeps the line numbers. `text` must be text that `readPem` accepts. */
export function textAround(text: string): string {
  const cuts = [0];
  for (const boundary of text.matchAll(BOUNDARY)) {
    const [line, side] = boundary;
    cuts.push(side === 'END' ? boundary.index + line.length : boundary.index);
  }
  return cuts
    .map((start, i) => text.slice(start, cuts[i + 1]))
    .map((piece, i) => (i % 2 === 0 ? piece : piece.replace(/[^\n]+/g, ' ')))
    .join('');
}
