import type { Command } from 'commander';
import { readPublisher } from '../../../certs/files/publisher-key.js';
import { StateFolder } from '../../../client/store/folder.js';
import type { CommonFlags } from '../options.js';
import { printResult } from '../output.js';
import { describePath } from '../inspect/describe.js';

/** Formats nested values as indented lines. Digests are abbreviated; --json prints them in full. */
function outline(value: object, indent = ''): string[] {
  return Object.entries(value).flatMap(([key, item]: [string, unknown]) => {
    const label = Array.isArray(value) ? `${indent}${Number(key) + 1}.` : `${indent}${key}:`;
    if (item === undefined || (Array.isArray(item) && item.length === 0)) return [];
    if (Array.isArray(item) && item.every((part) => typeof part === 'number'))
      return `${label} ${item.join(', ')}`;
    if (typeof item !== 'object' || item === null)
      return `${label} ${(typeof item === 'string' ? item : JSON.stringify(item)).replace(/^([0-9a-f]{24})[0-9a-f]{72}$/, '$1…')}`;
    const inner = outline(item, `${indent}  `);
    return Array.isArray(value) && inner.length <= 2
      ? `${label} ${inner.map((line) => line.trim()).join(', ')}`
      : [label, ...inner];
  });
}

export function define(command: Command): void {
  command
    .argument('<path>', 'a selector, a catalog, a CRLite filter, a feed, a state folder, or a file in either')
    .option('--publisher <file>', 'check signatures against this public key')
    .option('--state <dir>', 'look up the records that a selector refers to in this state folder')
    .action((location: string, flags: CommonFlags & { publisher?: string; state?: string }) => {
      const explanation = describePath(location, {
        publisher: flags.publisher === undefined ? undefined : readPublisher(flags.publisher).publisher,
        state: flags.state === undefined ? undefined : new StateFolder(flags.state).require().state,
      });
      printResult(flags, explanation, () => outline(explanation));
    });
}
