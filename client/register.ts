import { preload } from './hook/preload.js';

// The entry point of `node --import lrplus/register`.

preload();
