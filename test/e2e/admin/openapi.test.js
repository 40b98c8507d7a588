import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { beforeAll, describe, expect, test } from "vitest";
import { NATIVE_API } from "../../../src/admin/native/api.ts";
import { adminClient, adminRequest } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { createUser } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { callOf, createTargets } from "./calls.js";

const ajv = addFormats(new Ajv({ strict: true }));
let description;
let owner;

beforeAll(async () => {
  description = (await send(server, { target: "/-/openapi.json" })).json;
  owner = await createUser(server);
});

const schemaIn = (part) => part?.content?.["application/json"].schema;
const faultsIn = (value, schema) => (ajv.validate(schema, value) ? [] : ajv.errors);

/** A copy of a schema that allows no field but those it names, so that one which is not described shows up. */
function closed(schema) {
  return JSON.parse(JSON.stringify(schema), (_name, part) =>
    part?.type === "object" ? { additionalProperties: false, ...part } : part,
  );
}

describe("the OpenAPI description", () => {
  test("needs no credentials, and is valid OpenAPI 3.1", async () => {
    const validator = new Validator();
    expect(await validator.validate(description)).toEqual({ valid: true });
    expect(validator.version).toBe("3.1");
  });

  test("has the rules of queries and bodies", () => {
    const { get, post } = description.paths["/v1/s3/access-keys"];
    const limit = { type: "integer", minimum: 1, maximum: 10_000, default: 10_000 };
    expect(get.parameters).toContainEqual({ name: "limit", in: "query", required: false, schema: limit });
    for (const body of [{}, { user: { nmae: "alice" } }, { user: {}, description: "d".repeat(257) }]) {
      expect(faultsIn(body, schemaIn(post.requestBody))).not.toEqual([]);
    }
  });

  test.each(NATIVE_API.routes)("fits the real request, answer and refusal of $method $path", async (route) => {
    const operation = description.paths[route.path.replace(/:(\w+)/g, "{$1}")][route.method.toLowerCase()];
    const call = callOf(route, await createTargets(server, owner));
    const [, , body] = call;
    expect(operation.requestBody?.required ?? false).toBe(body !== undefined);
    if (body) expect(faultsIn(body, schemaIn(operation.requestBody))).toEqual([]);

    const refusal = await send(server, adminRequest(...call));
    expect(faultsIn(refusal.json, closed(schemaIn(description.components.responses.Error)))).toEqual([]);

    const { status, json } = await adminClient(server).call(...call);
    expect(operation.responses).toHaveProperty(String(status));
    const schema = schemaIn(operation.responses[status]);
    expect(json === undefined).toBe(schema === undefined);
    if (schema) expect(faultsIn(json, closed(schema))).toEqual([]);
  });
});
