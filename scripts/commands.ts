import type { Command } from 'commander';
import { refuseRepeats } from './cli/options.js';

interface CommandEntry {
  readonly summary: string;
  /** A command line that works. File names are those of the README's walk-through. */
  readonly example: string;
  readonly load: () => Promise<{ define: (command: Command) => void }>;
}

/** Every command of `lrplus`, under its heading in `--help`. */
export const COMMAND_GROUPS: Record<string, Record<string, CommandEntry>> = {
  'Trying it out and running experiments:': {
    demo: {
      summary: 'show a CA being revoked, over real TLS on this machine',
      example: 'lrplus demo --web',
      load: () => import('./lab/commands/demo.js'),
    },
    certs: {
      summary: 'create test CAs and a server certificate for localhost',
      example: 'lrplus certs --out pki',
      load: () => import('./lab/commands/certs.js'),
    },
    inject: {
      summary: 'list or run attacks and faults that a client must detect',
      example: 'lrplus inject missing-ref',
      load: () => import('./lab/commands/inject.js'),
    },
    measure: {
      summary: 'compare the bytes that LR+ and other schemes send',
      example: 'lrplus measure --html report.html',
      load: () => import('./lab/commands/measure.js'),
    },
  },
  'For publishers, who sign which CAs are trusted and which are revoked:': {
    keygen: {
      summary: "create a publisher's key pair (ML-DSA-44)",
      example: 'lrplus keygen --out publisher',
      load: () => import('./cli/commands/keygen.js'),
    },
    'fetch-sources': {
      summary: 'download the public lists of roots, CAs and revocations',
      example: 'lrplus fetch-sources --out sources',
      load: () => import('./cli/commands/fetch-sources.js'),
    },
    publish: {
      summary: 'sign the current CA status, as files for clients to download',
      example: 'lrplus publish --key publisher.key --feed feed --view example=root.pem --certs ca.pem',
      load: () => import('./cli/commands/publish.js'),
    },
    delegate: {
      summary: 'let a second key sign, so the main key can stay offline',
      example: 'lrplus delegate --key publisher.key --to signing.pub --feed feed',
      load: () => import('./cli/commands/delegate.js'),
    },
  },
  'For origins (TLS servers):': {
    serve: {
      summary: 'run an HTTPS server or reverse proxy that supports LR+',
      example:
        'lrplus serve --key leaf.key --cert leaf.pem --cert ca.pem --feed feed --publisher publisher.pub',
      load: () => import('./cli/commands/serve.js'),
    },
  },
  'For clients:': {
    sync: {
      summary: "download, verify and store a publisher's latest CA status",
      example: 'lrplus sync --feed feed --publisher publisher.pub --view example --state state',
      load: () => import('./cli/commands/sync.js'),
    },
    get: {
      summary: "fetch an https:// URL after checking its CAs' status",
      example: 'lrplus get https://localhost:8443/ --state state',
      load: () => import('./cli/commands/get.js'),
    },
    verify: {
      summary: "check a certificate chain in a file, and its CAs' status",
      example: 'lrplus verify chain.pem --host localhost --state state',
      load: () => import('./cli/commands/verify.js'),
    },
  },
  'Monitoring and diagnosis:': {
    status: {
      summary: 'check whether CA status expires soon, or is behind its feed',
      example: 'lrplus status --state state --within 3d',
      load: () => import('./cli/commands/status.js'),
    },
    explain: {
      summary: 'show why a CA or a certificate chain is accepted or refused',
      example: 'lrplus explain ca.pem --state state',
      load: () => import('./cli/commands/explain.js'),
    },
    inspect: {
      summary: 'decode an LR+ message, or a file or folder that lrplus wrote',
      example: 'lrplus inspect feed --publisher publisher.pub',
      load: () => import('./cli/commands/inspect.js'),
    },
  },
};

/** Adds every command to `program`, but loads only the chosen one, because some import slow-loading libraries. */
export async function addCommands(program: Command, chosen: string | undefined): Promise<void> {
  for (const [heading, commands] of Object.entries(COMMAND_GROUPS)) {
    program.commandsGroup(heading);
    for (const [name, { summary, example, load }] of Object.entries(commands)) {
      const command = program.command(name).description(summary);
      if (name !== chosen) continue;
      (await load()).define(command);
      command.option('--json', 'print the result as JSON').addHelpText('after', `\nExample:\n  ${example}`);
      refuseRepeats(command);
    }
  }
  program.helpCommand('help [command]', "show a command's flags and an example");
}
