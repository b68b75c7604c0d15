import { InputError, readOr } from '../../shared/base/errors.js';
import { optionsFromEnvironment, type Settings, settingsOf, withSource } from './settings.js';

/** The variable in which a process passes its settings to a child. It is not one of the user's `LRPLUS_` settings. */
export const PARENT_VARIABLE = '_LRPLUS_PARENT';

type Variables = Record<string, string | undefined>;

interface Parent {
  readonly settings: Settings;
  /** The parent's `LRPLUS_` variables. A child's variable with another value was set for it on purpose. */
  readonly variables: Variables;
}

const FEED_VARIABLES = ['LRPLUS_FEED', 'LRPLUS_PUBLISHER', 'LRPLUS_VIEW'];
const RELAXING_VARIABLES = ['LRPLUS_EXEMPT', 'LRPLUS_OWN_NAME_CHECK', 'LRPLUS_REPORT_ONLY'];

function ownVariables(): Variables {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('LRPLUS_')));
}

function variableOf(setting: string): string {
  return setting === 'folder' ? 'LRPLUS_STATE' : `LRPLUS_${setting.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** Returns the value of `PARENT_VARIABLE` for the children of this thread. */
export function describeParent(settings: Settings): string {
  return JSON.stringify({ settings, variables: ownVariables() } satisfies Parent);
}

/** Returns what the parent process has passed to this one, if it has passed anything. */
export function parentOfProcess(): Parent | undefined {
  const text = process.env[PARENT_VARIABLE];
  if (!text) return undefined;
  const parent = readOr(undefined, () => JSON.parse(text) as Partial<Parent> | null, SyntaxError);
  if (Array.isArray(parent?.settings?.exempt) && parent.variables) return parent as Parent;
  throw new InputError(`${PARENT_VARIABLE} does not hold the settings of a parent process; unset it`);
}

/**
 * Starts from the parent's settings, and applies each variable that was changed for this process. If the changes name
 * another state, a setting is kept only if this process has its variable. Kept settings have the parent's absolute paths.
 */
function settingsOfChild({ settings, variables }: Parent, mustStart: boolean): Settings {
  const own = ownVariables();
  // If the child has kept some of the parent's variables, one that relaxes the hook is missing on purpose.
  const hasKeptSome = Object.keys(own).some((name) => own[name] === variables[name]);
  const compared = [...Object.keys(own), ...(hasKeptSome ? RELAXING_VARIABLES : [])];
  const isChanged = (name: string): boolean => compared.includes(name) && own[name] !== variables[name];
  if (!compared.some(isChanged)) return settings;
  const hasOwnState =
    (own.LRPLUS_STATE && isChanged('LRPLUS_STATE')) ||
    (FEED_VARIABLES.every((name) => own[name]) && FEED_VARIABLES.some(isChanged));

  const { pin, problem: _problem, ...given } = settings;
  const kept: Partial<Settings> = Object.fromEntries(
    Object.entries(given).filter(
      ([key]) => !isChanged(variableOf(key)) && (!hasOwnState || own[variableOf(key)]),
    ),
  );
  const { state, ...options } = optionsFromEnvironment(own);
  const merged = { ...settingsOf(state, { ...options, feed: kept.feed ?? options.feed }), ...kept };
  const hasOwnPin =
    isChanged('LRPLUS_PUBLISHER') || isChanged('LRPLUS_VIEW') || (hasOwnState && !own.LRPLUS_PUBLISHER);
  return pin && merged.feed && !hasOwnPin ? { ...merged, pin } : withSource(merged, options, mustStart);
}

/** Returns the settings that the parent process and the environment give. `mustStart` is as for `withSource`. */
export function settingsOfProcess(mustStart: boolean): Settings {
  const parent = parentOfProcess();
  if (parent) return settingsOfChild(parent, mustStart);
  const { state, ...options } = optionsFromEnvironment(process.env);
  return withSource(settingsOf(state, options), options, mustStart);
}
