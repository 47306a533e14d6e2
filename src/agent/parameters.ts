// An agent declares its parameters once, in a table. The parser, the meta-data and the docs are made from it.
import { MmpError, messageOf } from '../errors.ts';
import { printable } from '../text.ts';
import { parseChoice } from '../values.ts';
import { type Action, type Call, OCF, type Outcome, say } from './ocf.ts';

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

/** Makes an action of one that needs parsed parameters. Bad ones are bad on every node, and the code says so. */
export function withParameters<T>(
  parse: (values: Values) => T,
  action: (parameters: T, call: Call) => Outcome | Promise<Outcome>,
): Action {
  return (call) => {
    let parameters: T;
    try {
      parameters = parse(call.values);
    } catch (error) {
      return { code: OCF.badEverywhere, reason: messageOf(error) };
    }
    return action(parameters, call);
  };
}

/** Only a warning, since a node that is not upgraded yet must still run a resource that sets a newer parameter. */
export function warnOfUnknown(table: ParameterTable, values: Values): void {
  for (const name of Object.keys(values).filter((name) => !Object.hasOwn(table, name))) {
    say(`ignoring the unknown parameter "${printable(name)}". There are: ${Object.keys(table).join(', ')}.`);
  }
}
