import type { OriginEvent } from '../../../origin/events.js';
import { count } from '../../../shared/base/text.js';

/** One line of the log for people. */
export function describeEvent(event: OriginEvent): string {
  switch (event.event) {
    case 'profile': {
      const subject = `${event.site}, profile ${event.profile}:`;
      if (event.authorized) return `${subject} serving ${event.lineage?.join(' → ')}`;
      return `${subject} ${event.lineage ? 'clients will refuse' : 'cannot serve'} (${event.reason}): ${event.message}`;
    }
    case 'lineage-switched':
      return `${event.site}, profile ${event.profile}: switched to ${event.lineage?.join(' → ')}, because ${event.why}`;
    case 'connection': {
      const details = [
        event.mode,
        event.leafOnly && 'leaf only',
        event.profile,
        event.protocol,
        count(event.closureBytes, 'closure byte'),
        event.resumed && 'resumed',
      ];
      const { certificates, keyExchange } = event.postQuantum;
      const quantum = [
        certificates && 'post-quantum certificates',
        keyExchange && 'post-quantum key exchange',
      ];
      return `connection: ${[...details, ...quantum].filter(Boolean).join(', ')}`;
    }
    case 'leaf-revoked':
      return event.message;
    case 'feed-updated':
      return `${event.feed ? `feed ${event.feed}: ` : ''}view "${event.view}" is at epoch ${event.epoch} (${event.via})`;
    case 'certificates-reloaded':
      return `reloaded the certificates of ${event.sites.join(', ')}`;
    default:
      return `${event.event.replace('-', ' ')}: ${event.message}`;
  }
}
