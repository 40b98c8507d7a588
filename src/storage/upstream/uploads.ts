import { type Clock, describeError, type Log } from "../../base/log.ts";
import type { Location, Upload } from "../../s3/object.ts";
import { newId } from "../record-ids.ts";
import type { UploadStore } from "../upload-store.ts";
import type { UpstreamClient } from "./client.ts";
import { writeIf } from "./conditions.ts";
import { hasCode, refusalOf } from "./faults.ts";
import { listUploads } from "./list-uploads.ts";
import { readEtag, settingHeaders, timeOfWrite, uploadIdIn, withUploadId } from "./metadata.ts";
import { beginUpload, UpstreamUpload } from "./multipart.ts";
import { addressOf } from "./names.ts";
import { Records, toUpload, type UploadRecord } from "./records.ts";

/** Each takes five requests, and one run of a Worker may make only so many. */
const EXPIRY_BATCH = 20;

/** Each of our uploads is one of the upstream's and a record. Clients see only the record's id. */
export function createUploadStore(client: UpstreamClient, now: Clock, log: Log): UploadStore {
  const records = new Records(client);

  async function find(location: Location, key: string, id: string): Promise<UploadRecord | undefined> {
    const record = await records.read(id);
    const isHere = record?.location.bucket === location.bucket && record.location.prefix === location.prefix;
    return isHere && record.key === key ? record : undefined;
  }

  async function open(location: Location, { key, id }: Upload): Promise<UploadRecord> {
    const record = await find(location, key, id);
    if (!record) throw refusalOf("NoSuchUpload");
    return record;
  }

  function upstreamOf({ location, key, upstreamId }: UploadRecord): UpstreamUpload {
    return new UpstreamUpload(client, addressOf(location, key), upstreamId);
  }

  /** The records go even if the upstream has ended the upload by itself, as a lifecycle rule does. */
  async function abort(record: UploadRecord): Promise<"aborted" | "gone"> {
    let outcome: "aborted" | "gone" = "aborted";
    try {
      await upstreamOf(record).abort();
    } catch (error) {
      if (!hasCode(error, "NoSuchUpload")) throw error;
      outcome = "gone";
    }
    await records.remove(record);
    return outcome;
  }

  /** For when the client's answer is settled already. Expiry removes what this leaves. */
  function tidyUp(record: UploadRecord): Promise<void> {
    return records.remove(record).catch((error) => log("upstream.records_left", { cause: describeError(error) }));
  }

  return {
    async createUpload(location, key, settings) {
      const id = newId(now());
      const headers = withUploadId(settingHeaders(client.config, settings), id);
      const upstreamId = await beginUpload(client, addressOf(location, key), headers);
      const record = { id, location, key, upstreamId, headers: settings.headers, checksum: settings.checksum };
      await records.add(record).catch(async (error) => {
        await abort(record).catch(() => {});
        throw error;
      });
      return toUpload(record);
    },

    async findUpload(location, key, id) {
      const record = await find(location, key, id);
      return record && toUpload(record);
    },

    async putPart(location, upload, number, body) {
      const { size, chunks } = body;
      if (size === undefined) throw new Error("A part must have a known size.");
      const record = await open(location, upload);
      const answer = await upstreamOf(record).sendPart(number, { size, chunks });
      const written = { etag: readEtag(answer.headers), modifiedAt: timeOfWrite(answer, now()) };
      const part = { number, size, ...written, checksum: body.checksum() };
      if (part.checksum) await records.addChecksum(record.id, part, part.checksum);

      // If the upload has ended while the body came, nobody else would remove that checksum.
      if (await records.read(record.id)) return part;
      await tidyUp(record);
      throw refusalOf("NoSuchUpload");
    },

    async listParts(location, upload, { after, limit }) {
      const record = await open(location, upload);
      return records.withChecksums(record.id, await upstreamOf(record).parts(after, limit));
    },

    listUploads: (location, options) => listUploads(records, location, options),

    async completeUpload(location, upload, { parts, checksum, conditions, ...completion }) {
      const record = await open(location, upload);
      const { id, key, headers } = record;
      const upstream = upstreamOf(record);
      const write = { kind: "complete", address: upstream.address, conditions } as const;
      const { answer, etag } = await writeIf(client, write, (guard) => upstream.complete(parts, guard));
      await tidyUp(record);
      return {
        key,
        size: parts.reduce((sum, { size }) => sum + size, 0),
        etag: etag || completion.etag,
        modifiedAt: timeOfWrite(answer, now()),
        headers,
        checksum,
        uploadId: uploadIdIn(withUploadId(settingHeaders(client.config, record), id)),
      };
    },

    async abortUpload(location, upload) {
      if ((await abort(await open(location, upload))) === "gone") throw refusalOf("NoSuchUpload");
    },

    /** One that cannot be aborted is logged and passed over, so that it does not hold up those after it. */
    async expireUploads(before) {
      let expired = 0;
      for await (const id of records.idsBefore(before)) {
        try {
          const record = await records.read(id);
          if (record) await abort(record);
          if (record && ++expired === EXPIRY_BATCH) break;
        } catch (error) {
          log("upstream.upload_not_expired", { upload: id, cause: describeError(error) });
        }
      }
      return expired;
    },
  };
}
