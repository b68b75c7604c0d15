/** A copy of the version in package.json, because a bundled program cannot read that file. */
export const VERSION = '0.1.0';
