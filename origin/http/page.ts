import type { ServerResponse } from 'node:http';
import { escapeHtml } from '../../shared/base/text.js';
import type { AnyRequest, AnyResponse, OriginSocket } from './application.js';

function factsOf(request: AnyRequest): [string, string][] {
  const socket = request.socket as OriginSocket;
  const { mode, site, profile, lineage, closureBytes, leafOnly, resumed, postQuantum } = socket.lrplus;
  const lrplusMode = `LR+ ${mode}${leafOnly ? ', leaf only' : ''}`;
  const facts = {
    Site: site,
    Mode: mode === 'ordinary' ? 'ordinary TLS (no LR+, or derived mode)' : lrplusMode,
    ALPN: socket.alpnProtocol || 'none',
    Protocol: `${socket.getProtocol()}, HTTP/${request.httpVersion}${resumed ? ', resumed' : ''}`,
    Profile: profile,
    Lineage: lineage?.join(' → '),
    'Closure bytes': String(closureBytes),
    Certificates: postQuantum.certificates ? 'post-quantum (ML-DSA)' : 'classical',
    'Key exchange': postQuantum.keyExchange ? 'post-quantum (X25519MLKEM768)' : 'classical',
  };
  return Object.entries(facts).filter((fact): fact is [string, string] => fact[1] !== undefined);
}

function asHtml(facts: readonly [string, string][]): string {
  const rows = facts.map(
    ([name, value]) => `<tr><th align="left">${name}</th><td>${escapeHtml(value)}</td></tr>`,
  );
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="color-scheme" content="light dark"><title>lrplus origin</title>
<h1>lrplus origin</h1>
<p>This connection negotiated:</p>
<table cellpadding="4">${rows.join('\n')}</table>
</html>
`;
}

/** The default page of `lrplus serve`. It shows what was negotiated, as HTML to a browser and otherwise as text. */
export function negotiationPage(request: AnyRequest, response: AnyResponse): void {
  const facts = factsOf(request);
  const html = request.headers.accept?.includes('text/html');
  const body = html
    ? asHtml(facts)
    : `lrplus origin\n${facts.map(([name, value]) => `${`${name}:`.padEnd(15)}${value}\n`).join('')}`;
  request.resume();
  (response as ServerResponse)
    .writeHead(200, {
      'content-type': `text/${html ? 'html' : 'plain'}; charset=utf-8`,
      'content-length': Buffer.byteLength(body),
      'content-security-policy': "default-src 'none'",
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
    })
    .end(body);
}
