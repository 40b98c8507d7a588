import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { afterEach, describe, expect, test, vi } from "vitest";
import { identify } from "../../../src/admin/actor.ts";
import { Secret } from "../../../src/base/secret.ts";
import { BodyReader, readMessage, writeMessage } from "../../../src/relay/message.ts";
import { parseRequest } from "../../../src/s3/request.ts";
import { verifyV2Text } from "../../../src/s3/verify-v2.ts";
import { SignatureVerifier } from "../../../src/sigv4/verifier.ts";
import { sign } from "../../support/signing.js";

const toRaw = ({ target, headers }) => ({ method: "GET", target, headers: new Map(Object.entries(headers)) });

/** If a wrong secret passes once timingSafeEqual calls everything equal, then nothing else had a say. */
function breakTimingSafeEqual() {
  vi.spyOn(crypto, "timingSafeEqual").mockReturnValue(true);
  syncBuiltinESMExports();
}

afterEach(() => {
  vi.restoreAllMocks();
  syncBuiltinESMExports();
});

// Time cannot be measured reliably from outside, so these run the code that both runtimes share, in this process.
describe("secrets and signatures are compared in constant time", () => {
  test("a signature", async () => {
    const key = { accessKeyId: "AKIAEXAMPLE", secretAccessKey: "wrong" };
    const raw = toRaw(await sign({ url: "http://127.0.0.1" }, key, { target: "/bucket/key" }));
    const message = { ...parseRequest(raw), method: "GET", payloadHash: raw.headers.get("x-amz-content-sha256") };
    const verify = () => new SignatureVerifier().verify(message, new Secret("right"));

    expect(verify()).toBe(false);
    breakTimingSafeEqual();
    expect(verify()).toBe(true);
  });

  const secret = new Secret("right");
  const wrong = { signedAt: 0, scope: { date: "19700101", region: "r", service: "s3" }, value: "0".repeat(64) };

  test.each([
    ["a form's signature", () => new SignatureVerifier().verifyText("policy", wrong, secret)],
    ["a Version 2 signature", () => verifyV2Text("text", { value: Buffer.alloc(20) }, secret)],
  ])("%s", (_what, verify) => {
    expect(verify()).toBe(false);
    breakTimingSafeEqual();
    expect(verify()).toBe(true);
  });

  test.each([
    ["a chunk's signature", (chain) => chain.checkChunk("hash", "0".repeat(64))],
    ["a trailer's signature", (chain) => chain.checkTrailers(new Map(), "0".repeat(64))],
  ])("%s", (_what, check) => {
    const verify = () => check(new SignatureVerifier().chainFrom(wrong, secret));
    expect(verify).toThrow("does not match");
    breakTimingSafeEqual();
    expect(verify).not.toThrow();
  });

  test("a validator's proof", async () => {
    const ringOf = (fill) => [{ id: "k1", bytes: new Secret(Buffer.alloc(32, fill)) }];
    const message = writeMessage(ringOf("wrong"), "purpose", "text");
    const read = () => readMessage(new BodyReader([message]), ringOf("right"), "purpose", 100);

    expect(await read()).toHaveProperty("unproven");
    breakTimingSafeEqual();
    expect(await read()).toHaveProperty("text");
  });

  test("the admin token, whatever its length", async () => {
    const raw = toRaw({ target: "/v1/s3/users", headers: { authorization: "Bearer short" } });
    const logIn = () => identify(raw, { adminToken: new Secret("t".repeat(32)) });

    await expect(logIn()).rejects.toMatchObject({ code: "Unauthorized" });
    breakTimingSafeEqual();
    expect((await logIn()).actor).toEqual({ kind: "token" });
  });
});
