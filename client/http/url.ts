import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';

export function parseHttpsUrl(address: string | URL): { url: URL; host: string; port: number } {
  const url = URL.canParse(String(address)) ? new URL(address) : undefined;
  if (url?.protocol !== 'https:')
    throw new InputError(`${quoted(String(address))} is not an https:// address, so LR+ cannot verify it`);
  return { url, host: url.hostname, port: Number(url.port || 443) };
}
