import { beforeAll, expect } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";

export const PAST = new Date("2000-01-01T00:00:00Z");
export const FUTURE = new Date("2100-01-01T00:00:00Z");
export const FAILED = { status: 412, code: "PreconditionFailed" };

/** On workerd the store is R2, which declares some features missing. */
export const ON_R2 = server.runtime === "workerd";

/** A bucket for one test file, with its owner's SDK client. The fields are there once the tests run. */
export function useBucket() {
  const own = {
    /** The `Bucket` and `Key` of an object that does not exist yet. */
    place: (stem = "key") => ({ Bucket: own.bucket.name, Key: uniqueName(stem) }),

    async object(Body, input = {}) {
      const place = own.place();
      await own.s3.putObject({ ...place, Body, ...input });
      return place;
    },

    async upload(input = {}) {
      const place = { ...own.place(), ...(input.Key && { Key: input.Key }) };
      const { UploadId } = await own.s3.createMultipartUpload({ ...place, ...input });
      return { ...place, UploadId };
    },

    /** Sends parts by their numbers, and gives them as CompleteMultipartUpload names them. */
    sendParts: (upload, bodies, input = {}) =>
      Promise.all(
        Object.entries(bodies).map(async ([number, Body]) => {
          const PartNumber = Number(number);
          return { PartNumber, ...receiptOf(await own.s3.uploadPart({ ...upload, PartNumber, Body, ...input })) };
        }),
      ),

    complete: (upload, Parts, input = {}) =>
      own.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...input }),

    async bytes({ Bucket, Key }, input = {}) {
      const { Body } = await own.s3.getObject({ Bucket, Key, ...input });
      return Buffer.from(await Body.transformToByteArray());
    },

    /** The object's text, or `undefined` if there is none. */
    text: (place) =>
      own.bytes(place).then(String, (error) => (error.name === "NoSuchKey" ? undefined : Promise.reject(error))),
  };
  beforeAll(async () => {
    own.bucket = await createBucket(server);
    own.s3 = s3Client(server, own.bucket.owner.key);
  });
  return own;
}

export function receiptOf(part) {
  return Object.fromEntries(Object.entries(part).filter(([name]) => /^(ETag|Checksum)/.test(name)));
}

export function copySource({ Bucket, Key }) {
  return `${Bucket}/${encodeURIComponent(Key)}`;
}

export async function expectMissingOnR2(call) {
  const refusal = { status: 501, code: "NotImplemented", message: expect.stringContaining("The R2 store") };
  expect(await outcomeOf(call)).toEqual(refusal);
}

/** Runs one call for each contestant at once, and gives the only one that succeeded. */
export async function soleWinner(contestants, call, losingCodes) {
  const outcomes = await Promise.all(contestants.map((contestant) => outcomeOf(call(contestant))));
  const winners = contestants.filter((_, index) => outcomes[index].status < 300);
  expect(winners).toHaveLength(1);
  for (const { code } of outcomes.filter(({ status }) => status >= 300)) expect(losingCodes).toContain(code);
  return winners[0];
}
