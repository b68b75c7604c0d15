/** As in package.json, which a bundled program does not have. */
export const VERSION = '0.1.0';
