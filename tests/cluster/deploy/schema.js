// Checks a JSON array of manifests on standard input against the schemas of Kubernetes 1.27, and
// prints a line for each fault.
//
// The package's validators pass unknown fields. But they read every field that they know, so a
// field that they leave unread is unknown.
'use strict';

// A copy of `value` that adds the path of each field to `unread`, and takes it out when it is read.
function watched(value, path, unread) {
  if (value === null || typeof value !== 'object') return value;
  const copy = Array.isArray(value) ? [] : {};
  for (const [key, field] of Object.entries(value)) {
    const place = `${path}/${key}`;
    const child = watched(field, place, unread);
    unread.add(place);
    Object.defineProperty(copy, key, {enumerable: true, get: () => (unread.delete(place), child)});
  }
  return copy;
}

function faultsOf(manifest) {
  const {apiVersion, kind} = manifest;
  let model;
  try {
    model = require(`kubernetes-models/${apiVersion}/${kind}`)[kind];
  } catch {
    return [`unknown kind ${kind} in ${apiVersion}`];
  }
  const unread = new Set();
  try {
    model.prototype.validate.call(watched(manifest, '', unread));
  } catch (error) {
    return [error.message];
  }
  return [...unread].map((place) => `unknown field ${place}`);
}

for (const manifest of JSON.parse(require('node:fs').readFileSync(0, 'utf8'))) {
  for (const fault of faultsOf(manifest)) console.log(`${manifest.metadata?.name}: ${fault}`);
}
