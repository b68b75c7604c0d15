import { DEMO_HOSTS, type DemoPki } from '../../../../certs/demo-pki.js';
import { certify, newParty } from '../../../../certs/mint.js';
import { decodeSelector, encodeSelector } from '../../../../shared/wire/message.js';
import type { WireFault } from '../../inject/faulty-origin.js';
import { selectorOf } from '../../inject/warm-path.js';

/** What the honest origin sends one client. Its message is that client's selector. */
type HonestAnswer = WireFault & { readonly message: Uint8Array };

interface Fault {
  readonly title: string;
  readonly apply: (honest: HonestAnswer, pki: DemoPki) => Partial<WireFault> | Promise<Partial<WireFault>>;
}

/** The wire faults that the page offers. Each returns the parts of the honest answer to replace. */
export const FAULTS = {
  reordered: {
    title: 'Refs in reverse order',
    apply: ({ message }) => ({ message: encodeSelector(decodeSelector(message).toReversed()) }),
  },
  'other-parent': {
    title: 'Selector of another lineage',
    apply: ({ view, message }, { certificates: all }) => {
      const viaA = selectorOf(view, [all.issuing, all.crossA, all.rootA]);
      const viaB = selectorOf(view, [all.issuing, all.crossB, all.bridge, all.rootB]);
      return { message: viaA.equals(message) ? viaB : viaA };
    },
  },
  malformed: { title: 'Malformed selector', apply: ({ message }) => ({ message: message.with(3, 1) }) },
  stripped: { title: 'No LR+ on the origin', apply: () => ({ message: null }) },
  forged: {
    title: 'Forged leaf',
    apply: async ({ chain }, pki) => {
      const forger = await newParty(pki.issuer.name, pki.issuer.algorithm);
      return { chain: chain.with(0, await certify(pki.server, forger, { hosts: DEMO_HOSTS })) };
    },
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;
