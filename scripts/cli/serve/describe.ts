import type { OriginEvent } from '../../../origin/events.js';
import { count } from '../../../shared/base/text.js';

/** Formats an origin's event as one line of the human-readable log. */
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
      const { certificates, keyExchange } = event.postQuantum;
      const details = [
        event.mode,
        event.leafOnly && 'leaf only',
        event.profile,
        event.protocol,
        count(event.closureBytes, 'closure byte'),
        event.resumed && 'resumed',
        certificates && 'post-quantum certificates',
        keyExchange && 'post-quantum key exchange',
      ];
      return `connection: ${details.filter(Boolean).join(', ')}`;
    }
    case 'leaf-revoked':
      return event.message;
    case 'feed-updated':
      return `${event.feed ? `feed ${event.feed}: ` : ''}view "${event.view}" is at epoch ${event.epoch} (${event.via})`;
    case 'certificates-reloaded':
      return `reloaded the certificates of ${event.sites.join(', ')}`;
    case 'catalog-full':
    case 'feed-error':
    case 'certificates-error':
    case 'handshake-failed':
    case 'connection-dropped':
    case 'server-error':
      return `${event.event.replace('-', ' ')}: ${event.message}`;
  }
}
