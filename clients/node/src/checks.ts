// Checks of arguments, which plain JavaScript does not get from the types.

import { inspect } from "node:util";

/** The longest delay that a timer takes. Node turns a longer one into 1 ms. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** A user's value on one short line, for a message. */
export function quote(value: unknown): string {
  return inspect(value, { maxStringLength: 200, depth: 0, breakLength: Infinity, compact: true });
}

/** Refuses half of a surrogate pair too: UTF-8 would give different names the same bytes. */
export function checkText(field: string, value: string): string {
  if (typeof value !== "string" || !value.isWellFormed()) {
    throw new TypeError(`${field} must be a well-formed string, got ${quote(value)}`);
  }
  return value;
}

/** Refuses a bare string, which would be taken for its characters. */
export function checkNames(field: string, values: readonly string[] = []): string[] {
  return checkList(field, values).map((value) => checkText(`each of ${field}`, value));
}

export function checkList<T>(field: string, values: readonly T[]): readonly T[] {
  if (!Array.isArray(values)) {
    throw new TypeError(`${field} must be an array, got ${quote(values)}`);
  }
  return values;
}

/** Refuses a bare prefix or number, which would be taken for a request without fields. */
export function checkRequest<T extends object>(request: T): T {
  if (typeof request !== "object" || request === null) {
    throw new TypeError(`the request must be an object, got ${quote(request)}`);
  }
  return request;
}

export function checkCount(field: string, value: number): number {
  if (!Number.isInteger(value) || value < 0 || value >= 2 ** 31) {
    throw new RangeError(`${field} must be a whole number from 0 to 2^31 - 1, got ${quote(value)}`);
  }
  return value;
}

export function checkDuration<T extends number | undefined>(field: string, value: T): T {
  if (value !== undefined && !(Number.isFinite(value) && value >= 0)) {
    throw new RangeError(`${field} must be a number of milliseconds, finite and not negative, got ${quote(value)}`);
  }
  return value;
}

export function checkPositive(field: string, value: number): number {
  if (!checkDuration(field, value)) throw new RangeError(`${field} must be more than zero`);
  return value;
}
