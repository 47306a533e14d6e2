// An agent declares its parameters once, in a table. The parser, the meta-data and the docs are made from it.
import { MmpError } from '../base/errors.ts';
import { parseChoice } from '../base/values.ts';

export interface Parameter<T = unknown> {
  readonly summary: string;
  /** Plain sentences. Backquotes mark code. */
  readonly description: string;
  readonly parse: (name: string, text: string) => T;
  readonly required?: true;
  /** As one would type it. For display: the parser leaves an absent parameter absent. */
  readonly default?: string;
  readonly choices?: readonly string[];
  /** A change takes effect without a restart. */
  readonly reloadable?: true;
  /** No two resources may agree in all the parameters of one group. */
  readonly uniqueGroup?: string;
}

export type ParameterTable = Readonly<Record<string, Parameter>>;

/** What a resource sets. A parameter that is absent or empty is `undefined`. */
export type Given<Table extends ParameterTable> = {
  readonly [Name in keyof Table]:
    ReturnType<Table[Name]['parse']> | (Table[Name] extends { required: true } ? never : undefined);
};

export type Values = Readonly<Record<string, string | undefined>>;

/** The `choices` and `parse` of a parameter that takes one of a few words. */
export function oneOf<T extends string>(choices: readonly T[]): Pick<Parameter<T>, 'choices' | 'parse'> {
  return { choices, parse: (name, text) => parseChoice(name, text, choices) };
}

/** Throws a `usage` error for the first value that is bad or missing. Ignores names that the table lacks. */
export function readParameters<Table extends ParameterTable>(table: Table, values: Values): Given<Table> {
  const entries = Object.entries(table).map(([name, { parse, required, summary }]) => {
    const text = values[name]?.trim();
    if (!text && required) throw new MmpError('usage', `the parameter ${name} is required (${summary})`);
    return [name, text ? parse(name, text) : undefined];
  });
  return Object.fromEntries(entries) as Given<Table>;
}
