import { expect, test } from "vitest";
import { readUpTo } from "../../../src/base/http.ts";

/** Uses one chunk over and over, so a reader that keeps chunks instead of copying them gets the wrong bytes. */
function* byteByByte(text) {
  const chunk = new Uint8Array(1);
  for (const byte of Buffer.from(text)) yield chunk.fill(byte);
}

test("a body is read up to its limit, and none of its chunks is kept", async () => {
  expect(String(await readUpTo(byteByByte("seven b"), 7))).toBe("seven b");
  expect(String(await readUpTo(byteByByte("short"), 100))).toBe("short");
  expect(await readUpTo(byteByByte("eight by"), 7)).toBeUndefined();
  expect(await readUpTo(undefined, 7)).toHaveLength(0);
});
