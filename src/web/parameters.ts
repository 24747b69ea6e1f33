import { z } from 'zod';
import { parseTime } from '../formats/series-cells.js';
import { InputError, messageOf } from '../model/errors.js';

/** The address names something that does not exist. */
export class NotFound extends Error {}

export const text = z.string('must be given once');

export const time = text.transform((value, context) => {
  try {
    // An offset's plus sign arrives as a space unless it was escaped.
    return parseTime(value.replace(/(T\S+) (\d\d:?\d\d)$/, '$1+$2'));
  } catch (error) {
    context.addIssue(messageOf(error));
    return z.NEVER;
  }
});

export function parseQuery<Shape extends z.ZodObject>(schema: Shape, query: unknown): z.output<Shape> {
  const { data, error } = schema.safeParse(query);
  const [issue] = error?.issues ?? [];
  if (issue?.code === 'unrecognized_keys') {
    throw new InputError(`there is no parameter ${issue.keys[0]}; there are ${Object.keys(schema.shape).join(', ')}`);
  }
  if (issue) throw new InputError(`${String(issue.path[0])} ${issue.message}`);
  return data as z.output<Shape>;
}
