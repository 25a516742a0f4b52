// Throughput and latency over the last minutes.
import {element, heading, swatch} from './dom.js';
import {compact, duration} from './format.js';

// A chart shows the shortest of these that covers its samples.
const SPANS_MINUTES = [1, 2, 5, 10];
// Samples are a second apart. The line breaks where more than one is missing.
const LONGEST_STEP_MS = 2500;

// A scale has evenly spaced ticks from the top down, and gives a value's height from 0 to 1.
function linearScale(values) {
  const highest = Math.max(10, ...values);
  const step = 2 * 10 ** Math.floor(Math.log10(highest));
  const top = Math.ceil(highest / step) * step;
  return {ticks: [top, top / 2, 0], height: value => value / top};
}

// One slow second would flatten all others on a linear scale.
function logarithmicScale(values) {
  const low = Math.floor(Math.log10(Math.min(100, ...values)));
  const high = Math.ceil(Math.log10(Math.max(1000, ...values)));
  return {ticks: Array.from({length: high - low + 1}, (_, i) => 10 ** (high - i)),
          height: value => (Math.log10(value) - low) / (high - low)};
}

// `values` has null where nothing was measured. The plot is 100 by 100.
function line(ages, values, spanMs, scale) {
  return values.map((value, i) => {
    if (value === null || ages[i] > spanMs) return '';
    const x = (100 * (1 - ages[i] / spanMs)).toFixed(2);
    const y = (100 * (1 - scale.height(value))).toFixed(2);
    const continues = i > 0 && values[i - 1] !== null &&
                      ages[i - 1] <= Math.min(spanMs, ages[i] + LONGEST_STEP_MS);
    return continues ? `L${x} ${y}` : `M${x} ${y}h0`;
  }).join('');
}

// Each of `series` has a label, a colour and values.
function chart(ages, series, makeScale, format) {
  const minutes = SPANS_MINUTES.find(each => each * 60e3 >= (ages[0] ?? 0)) ?? SPANS_MINUTES.at(-1);
  const spanMs = minutes * 60e3;
  const shown = series.flatMap(({values}) => values.filter((_, i) => ages[i] <= spanMs));
  const scale = makeScale(shown.filter(value => value !== null));
  const grid = scale.ticks.map(tick => `M0 ${100 * scale.height(tick)}H100`).join('');
  const latest = values =>
      ages.at(-1) <= LONGEST_STEP_MS && values.at(-1) !== null ? format(values.at(-1)) : '–';
  const axis = (kind, labels) => element(`div.${kind}`, labels.map(each => element('span', each)));
  return [
    element('div.legend', series.map(({label, colour, values}) =>
        swatch(colour, `${label} `, element('b', latest(values))))),
    element('div.chart',
        axis('y-axis', scale.ticks.map(format)),
        element('svg', {viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': true},
                element('path.grid', {d: grid}),
                series.map(({colour, values}) =>
                    element(`path.${colour}`, {d: line(ages, values, spanMs, scale)})).reverse()),
        axis('x-axis', [`${minutes} min ago`, 'now'])),
  ];
}

export function throughput(samples) {
  return [
    heading('Throughput', 'operations a second'),
    chart(samples.age_ms, [
      {label: 'reads', colour: 'first', values: samples.reads},
      {label: 'writes', colour: 'second', values: samples.writes},
      {label: 'errors', colour: 'failed', values: samples.errors},
    ], linearScale, compact),
  ];
}

export function latency(samples) {
  const measured = values => values.map(us => us || null);
  return [
    heading('Latency', 'p99 of batches, inside a server'),
    chart(samples.age_ms, [
      {label: 'median server', colour: 'first', values: measured(samples.median_p99_us)},
      {label: 'slowest', colour: 'second', values: measured(samples.highest_p99_us)},
    ], logarithmicScale, duration),
  ];
}
