import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { adviseOn } from '#publisher/advice/advise.js';
import { unmatchedInputWarnings } from '#publisher/advice/unmatched.js';
import { skippedViewWarning } from '#publisher/advice/views.js';
import { readInputs } from '#publisher/inputs.js';
import { resolveRun } from '#publisher/settings.js';
import { recordFetch } from '#publisher/sources/fetch-record.js';
import { decide } from '#publisher/status/decide.js';
import { revocationOf, sourcesFor } from '#publisher/status/index-view.js';
import { feedMemorySchema, NEW_FEED } from '#publisher/status/memory.js';
import { conform } from '#shared/base/schema.js';
import { DAY, NOW, pem } from './x509.js';

/** Days count from here, so that an OCSP answer of any day is not in the future. */
export const START = NOW - 100 * DAY;
export const day = (n) => START + n * DAY;
export const LONG = { notBefore: day(-10), notAfter: day(900) };

/** `scoped` gives an input to one view only. `downloaded` marks it as fetched by `fetch-sources` on day `fetched`. */
export const scoped = (view, content) => ({ view, content });
export const downloaded = (fetched, content) => ({ fetched, content });

function outcomeOf({ views, memory }, named, warnings, notes) {
  const standing = (view, certificate) => views.get(view).standings.get(certificate.id);
  const isRevoked = (view, certificate) => {
    const { isRoot, parents } = views.get(view).graph.get(certificate.id) ?? { parents: [] };
    const places = [...(isRoot ? [undefined] : []), ...parents];
    return places.length > 0 && places.every((parent) => revocationOf(standing(view, certificate), parent));
  };
  const [first] = views.keys();
  return {
    memory,
    warnings,
    notes,
    value: (certificate, parent) =>
      revocationOf(standing(first, certificate), views.get(first).graph.get(parent?.id)?.certificate),
    sources: (view = first) => views.get(view).sources,
    /** The names of the certificates that are revoked under every parent in a view. */
    revoked: (view = first) =>
      Object.keys(named)
        .filter((name) => isRevoked(view, named[name]))
        .join(),
    /** The day on which a certificate's status expires. */
    until: (certificate, view = first) => {
      const horizons = sourcesFor(standing(view, certificate)).map(
        (name) => views.get(view).sources.get(name).horizon,
      );
      return (Math.min(...horizons) - START) / DAY;
    },
  };
}

/**
 * Returns a function that does one run of a feed on day `n`, from reading files to the warnings. Nothing is signed,
 * so a run takes a few milliseconds. Inputs are file contents. `named` are the certificates that `revoked()` reports.
 */
export function decider(t, named, defaults, memory = NEW_FEED) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'lrplus-test-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  const epochs = new Map();
  let files = 0;
  const write = (input) => {
    const { view, fetched, content } = input.content === undefined ? { content: input } : input;
    const file = path.join(folder, `input-${++files}`);
    fs.writeFileSync(file, content.toPem?.() ?? content);
    if (fetched !== undefined) recordFetch(file, fs.readFileSync(file), day(fetched));
    return view ? `${view}=${file}` : file;
  };

  return async (n, given = {}) => {
    const { views, certs, revoked = [], lift = [], ocsp = [], policy, ...more } = { ...defaults, ...given };
    const warnings = [];
    const notes = [];
    const options = {
      feed: folder,
      views: Object.fromEntries(Object.entries(views).map(([view, roots]) => [view, write(pem(roots))])),
      certs: certs.length > 0 ? [write(pem(certs))] : [],
      revoked: revoked.map(write),
      lift: lift.map(write),
      ocsp: ocsp.map(write),
      policy: policy && write(JSON.stringify(policy)),
      at: new Date(day(n)),
      onProgress: (note) => notes.push(note),
      ...more,
    };
    const run = resolveRun(options, (warning) => warnings.push(warning));
    const inputs = await readInputs(run);
    const decision = decide(memory, inputs, inputs.graphs, run);
    warnings.push(...unmatchedInputWarnings(inputs, decision, memory, run));
    for (const view of epochs.keys())
      if (!(view in views)) warnings.push(skippedViewWarning(view, memory, decision.memory));
    for (const [view, { sources }] of decision.views) {
      epochs.set(view, (epochs.get(view) ?? 0) + 1);
      adviseOn({ view, epoch: epochs.get(view), sources }, inputs, decision, run);
    }
    memory = conform(feedMemorySchema, JSON.parse(JSON.stringify(decision.memory)));
    return outcomeOf(decision, named, warnings, notes);
  };
}

/** Asserts that there are exactly these warnings. */
export function warns(t, { warnings }, ...patterns) {
  t.match(warnings, { length: patterns.length, ...Object.fromEntries(patterns.entries()) });
}
