import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';
import { commandIn, lrplus } from '../../helpers/run.js';
import { thrown } from '../../helpers/world.js';

/** Values to try on each flag: the ends of the numeric ranges, and each way of writing a duration or a time. */
const PROBES = '0 1 256 65535 1000000 10000000 1ms 90s 5m 1.5h 3660d 2w 1970-01-01 2026-07-08T14:00+02'.split(
  ' ',
);

/** Where this and earlier releases keep the module that defines a command. */
const COMMAND_FOLDERS = ['cli/commands', 'lab/commands', 'verbs'];

function valuesOf({ argChoices, parseArg }) {
  if (!parseArg) return ['any'];
  return (argChoices ?? PROBES).filter((value) => !thrown(() => parseArg(value)));
}

/** Adds to `surface` each command that `--help` lists in the build at `root`, with its arguments and flags. */
export async function addFlags(surface, root) {
  const { stdout } = await lrplus(['--help'], { command: commandIn(root) });
  for (const [, name] of stdout.matchAll(/^ {2}(?!help)([a-z][a-z-]+) /gm)) {
    const place = `lrplus ${name}`;
    const command = new Command(name);
    const files = COMMAND_FOLDERS.map((folder) => path.join(root, 'dist/scripts', folder, `${name}.js`));
    (await import(pathToFileURL(files.find((file) => fs.existsSync(file))))).define(command);
    // The stored records of the releases mark a command with the word "verb".
    surface.add('takes', place, 'verb');
    for (const [i, argument] of command.registeredArguments.entries())
      surface.add('takes', `${place}(${i})`, ...valuesOf(argument), ...(argument.required ? [] : ['absent']));
    for (const option of command.options) {
      const at = `${place} ${option.long}`;
      surface.add('takes', at, ...(option.required ? valuesOf(option) : ['switch']));
      if (!option.mandatory) surface.add('takes', at, 'absent');
      if (option.variadic) surface.add('takes', at, 'repeats');
      // The demo's default algorithm depends on the Node version, so it is not recorded.
      if (option.defaultValue !== undefined && name !== 'demo')
        surface.add('takes', at, `default ${option.defaultValue}`);
    }
  }
}
