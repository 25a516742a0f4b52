// Numbers and bytes as text for people.

export function count(number) {
  return Math.round(number).toLocaleString('en-US');
}

export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? '' : 's'}`;
}

const COMPACT = new Intl.NumberFormat('en-US', {notation: 'compact', maximumSignificantDigits: 3});

export function compact(number) {
  return COMPACT.format(number);
}

export function bytes(amount) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  let unit = 0;
  for (; amount >= 1024 && unit + 1 < units.length; ++unit) amount /= 1024;
  return `${amount.toFixed(unit === 0 ? 0 : 1)}\u00a0${units[unit]}`;
}

export function duration(us) {
  const [amount, unit] = us < 1e3 ? [us, 'µs'] : us < 1e6 ? [us / 1e3, 'ms'] : [us / 1e6, 's'];
  return `${Number(amount.toPrecision(3))}\u00a0${unit}`;
}

export function timeOfDay(unixMs) {
  return new Date(unixMs).toLocaleTimeString('en-GB');
}

// With the date, unless that is today.
export function moment(unixMs) {
  const date = new Date(unixMs);
  if (date.toDateString() === new Date().toDateString()) return timeOfDay(unixMs);
  return `${date.toLocaleDateString('en-US', {month: 'short', day: 'numeric'})} ` +
         timeOfDay(unixMs);
}

export function sentence(text) {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}

const UTF8 = new TextDecoder('utf-8', {ignoreBOM: true});
// What cannot be seen, or acts on its neighbours. The decoder gives U+FFFD for invalid bytes.
const UNPRINTABLE = /[\p{C}\p{M}\p{Default_Ignorable_Code_Point}\ufffd]|[^ \P{Z}]/u;

// Users' bytes, given in hexadecimal. As in kvctl, what is not printable UTF-8 becomes \xNN and a
// backslash is doubled.
export function escaped(hex) {
  const pairs = hex.match(/../g) ?? [];
  const codes = Uint8Array.from(pairs, pair => parseInt(pair, 16));
  let text = '';
  for (let i = 0; i < codes.length;) {
    const length = codes[i] < 0xc0 ? 1 : codes[i] < 0xe0 ? 2 : codes[i] < 0xf0 ? 3 : 4;
    const character = UTF8.decode(codes.subarray(i, i + length));
    if (UNPRINTABLE.test(character)) {
      text += `\\x${pairs[i++]}`;
    } else {
      text += character === '\\' ? '\\\\' : character;
      i += length;
    }
  }
  return text;
}
