import { randomBytes } from "../base/crypto.ts";

const TIME_DIGITS = 12;

/** The time followed by 128 random bits, in hex, so that a store lists the oldest id first. */
export function newId(now: number): string {
  return now.toString(16).padStart(TIME_DIGITS, "0") + randomBytes(16).toString("hex");
}

export function isId(text: string): boolean {
  return /^[0-9a-f]{44}$/.test(text);
}

export function timeOfId(id: string): number {
  return Number.parseInt(id.slice(0, TIME_DIGITS), 16);
}
