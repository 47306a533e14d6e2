// Bytes as editors save them, to the text that they showed. Line numbers are kept.

/** Stands where the bytes are not valid in the file's encoding. Harmless in a comment. */
export const UNDECODABLE = '\ufffd';

export function decodeText(bytes: Buffer): string {
  return (
    decode(bytes)
      // Files that were joined have a byte-order mark in the middle, and DOS tools end a file with Ctrl-Z.
      .replace(/^\ufeff+/gm, '')
      // eslint-disable-next-line no-control-regex
      .replace(/\x1a\s*$/, '')
      .replace(/\r*\n|\r/g, '\n')
      // Text that was pasted from a web page is indented with no-break spaces.
      .replace(/[\u00a0\u2007\u202f]/g, ' ')
  );
}

/** As YAML prescribes: by the byte-order mark, or else by the zeros around the first character, which is ASCII. */
function decode(bytes: Buffer): string {
  const start = bytes.subarray(0, 4).toString('hex');
  if (/^(0000feff|000000..)/.test(start)) return decodeUtf32(bytes, (at) => bytes.readUInt32BE(at));
  if (/^(fffe0000|..000000)/.test(start)) return decodeUtf32(bytes, (at) => bytes.readUInt32LE(at));
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  const rest = bytes.length % 2 === 0 ? '' : UNDECODABLE;
  if (/^(feff|00)/.test(start)) return units.swap16().toString('utf16le') + rest;
  if (/^(fffe|..00)/.test(start)) return units.toString('utf16le') + rest;
  return bytes.toString('utf8');
}

function decodeUtf32(bytes: Buffer, unitAt: (offset: number) => number): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 4) {
    const unit = at + 4 <= bytes.length ? unitAt(at) : Infinity;
    text += unit <= 0x10ffff ? String.fromCodePoint(unit) : UNDECODABLE;
  }
  return text;
}
