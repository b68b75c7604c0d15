import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';
import { commandIn, lrplus } from '../../helpers/run.js';
import { thrown } from '../../helpers/world.js';

/** The ends of the flags' ranges, and each way of writing a duration or a time. */
const PROBES = '0 1 256 65535 1000000 10000000 1ms 90s 5m 1.5h 3660d 2w 1970-01-01 2026-07-08T14:00+02'.split(
  ' ',
);

/** Where this and earlier releases keep the module that defines a command. */
const COMMAND_FOLDERS = ['cli/commands', 'lab/commands', 'verbs'];

function valuesOf({ argChoices, parseArg }) {
  if (!parseArg) return ['any'];
  return (argChoices ?? PROBES).filter((value) => !thrown(() => parseArg(value)));
}

/** Adds each verb with its arguments and flags. */
export async function addFlags(surface, root) {
  const { stdout } = await lrplus(['--help'], { command: commandIn(root) });
  for (const [, verb] of stdout.matchAll(/^ {2}(?!help)([a-z][a-z-]+) /gm)) {
    const place = `lrplus ${verb}`;
    const command = new Command(verb);
    const files = COMMAND_FOLDERS.map((folder) => path.join(root, 'dist/scripts', folder, `${verb}.js`));
    (await import(pathToFileURL(files.find((file) => fs.existsSync(file))))).define(command);
    surface.add('takes', place, 'verb');
    for (const [i, argument] of command.registeredArguments.entries())
      surface.add('takes', `${place}(${i})`, ...valuesOf(argument), ...(argument.required ? [] : ['absent']));
    for (const option of command.options) {
      const at = `${place} ${option.long}`;
      surface.add('takes', at, ...(option.required ? valuesOf(option) : ['switch']));
      if (!option.mandatory) surface.add('takes', at, 'absent');
      if (option.variadic) surface.add('takes', at, 'repeats');
      // The demo's default keys depend on what this Node can mint.
      if (option.defaultValue !== undefined && verb !== 'demo')
        surface.add('takes', at, `default ${option.defaultValue}`);
    }
  }
}
