import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import t from 'tap';
import { addCommands, COMMAND_GROUPS } from '#scripts/commands.js';
import { lrplus, ROOT } from '../../helpers/run.js';

const commands = Object.values(COMMAND_GROUPS).flatMap(Object.entries);

/** Builds the program with one command loaded. The command parses its arguments, but its action does nothing. */
async function load(name) {
  const output = { text: '' };
  const write = (text) => {
    output.text += text;
  };
  const program = new Command('lrplus').exitOverride().configureOutput({ writeOut: write, writeErr: write });
  await addCommands(program, name);
  const command = program.commands.find((each) => each.name() === name).action(() => {});
  return { program, command, output };
}

t.test('every command module is listed in exactly one group', async (t) => {
  const modules = ['cli', 'lab'].flatMap((folder) =>
    fs.readdirSync(path.join(ROOT, 'scripts', folder, 'commands')).map((file) => path.basename(file, '.ts')),
  );
  t.strictSame(commands.map(([name]) => name).sort(), modules.sort());
});

t.test('--help shows each command under its group, with its summary on one line', async (t) => {
  const { status, stdout } = await lrplus(['--help']);
  t.equal(status, 0);
  const sections = stdout.split('\n\n');
  for (const [heading, group] of Object.entries(COMMAND_GROUPS)) {
    const section = sections.find((text) => text.startsWith(heading));
    const rows = [...section.matchAll(/^ {2}([a-z-]+) {2,}(.+)$/gm)];
    t.strictSame(
      rows.map(([, name, summary]) => ({ name, summary })),
      Object.entries(group).map(([name, { summary }]) => ({ name, summary })),
      heading,
    );
  }
  t.notMatch(stdout, /^Commands:/m, 'no command is outside a group');
});

t.test("each command's help ends with an example whose flags and arguments parse", async (t) => {
  for (const [name, { example }] of commands) {
    const { program, command, output } = await load(name);
    const [binary, ...args] = example.split(' ');
    t.strictSame([binary, args[0]], ['lrplus', name]);
    t.doesNotThrow(() => program.parse(args, { from: 'user' }), example);
    command.outputHelp();
    t.ok(output.text.endsWith(`\nExample:\n  ${example}\n`), `${name} --help`);
  }
});

t.test('the same parsing refuses an example that is wrong', async (t) => {
  for (const [example, code] of [
    ['keygen --out publisher --colour', 'commander.unknownOption'],
    ['keygen', 'commander.missingMandatoryOptionValue'],
    ['keygen --out publisher extra', 'commander.excessArguments'],
    ['status --within soon', 'commander.invalidArgument'],
  ]) {
    const args = example.split(' ');
    const { program } = await load(args[0]);
    t.throws(() => program.parse(args, { from: 'user' }), { code }, example);
  }
});
