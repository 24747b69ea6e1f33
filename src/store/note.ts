declare const holds: unique symbol;

/** The name of a row in the `notes` table, which also tells the type checker what the row holds. */
export type Note<Value> = string & { readonly [holds]: (value: Value) => Value };

/** Released versions have stored notes under their names, so a name and the shape of its value never change. */
export function noteNamed<Value>(name: string): Note<Value> {
  return name as Note<Value>;
}

export interface Notes {
  note<Value>(name: Note<Value>): Value | undefined;
  setNote<Value>(name: Note<Value>, value: NoInfer<Value>): void;
}
