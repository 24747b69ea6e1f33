import { isAbsolute, normalize } from 'node:path';
import { z } from 'zod';

// The kinds of value that settings have.

/** A string that `parse` turns into a value, or rejects by returning undefined. */
export function parsed<T>(expected: string, parse: (text: string) => T | undefined): z.ZodType<T, string> {
  return z
    .string({ error: ({ input }) => `${input === undefined ? 'is missing; it ' : ''}must be ${expected}` })
    .transform((text, context) => {
      const value = parse(text.trim());
      if (value === undefined) context.addIssue(`must be ${expected}`);
      return value as T;
    });
}

export function within(value: number | undefined, low: number, high: number): number | undefined {
  return value !== undefined && value >= low && value <= high ? value : undefined;
}

export function oneOf<const T extends readonly [string, ...string[]]>(names: T): z.ZodType<T[number], string> {
  const expected = `one of ${names.map((name) => `"${name}"`).join(', ')}`;
  return parsed(expected, (text) => names.find((name) => name === text));
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[?(::1|::ffff:7f[\da-f]{2}:[\da-f]+)\]?)$/i.test(host);
}

function parseHttpUrl(text: string): string | undefined {
  return URL.canParse(text) && /^https?:$/.test(new URL(text).protocol) ? text : undefined;
}

export const path = parsed('an absolute path', (text) => (isAbsolute(text) ? normalize(text) : undefined));
export const name = parsed('a name in quotes', (text) => text || undefined);
export const url = parsed('an http:// or https:// address', parseHttpUrl);

/** An absolute path, or the name of a systemd credential. */
export const secretFile = parsed('a path, or the name of a systemd credential', (text) => text || undefined);

export const TABLE = 'must be a table, headed by its name in [brackets]';
