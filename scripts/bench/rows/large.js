import { cpuMicroseconds } from "../proc.js";
import { atLeast, rounded } from "../report.js";
import { signerFor } from "../requests.js";
import { interleave } from "../rounds.js";
import { setUpTenant, startProduct, startRival } from "../servers.js";
import { download, largeObject, MEBIBYTE, multipartUpload, remove, uploadParts } from "../transfer.js";

const ROUNDS = 3;
const WARM_UP_BYTES = 64 * MEBIBYTE;

export async function large(bench) {
  const mebibytes = 1024 * bench.plan.scale;
  const [object, warmUpObject] = [largeObject(mebibytes * MEBIBYTE), largeObject(WARM_UP_BYTES)];
  const [server, bare] = await Promise.all([startProduct(bench), startRival(bench, "files", bench.scope.folder())]);
  const { bucket, session } = await setUpTenant(server);
  const clientOf = (one) => ({ server: one, sign: signerFor(one, session), path: `/${bucket}/large.bin` });
  const [ours, rival] = [clientOf(server), clientOf(bare)];

  function writing(client, upload) {
    return async ({ warmUp }) => {
      await remove(client);
      const written = warmUp ? warmUpObject : object;
      return throughput(client, written, () => upload(client, written));
    };
  }
  const reading = (client) => () => throughput(client, object, () => download(client, object));

  const put = await interleave({ ours: writing(ours, multipartUpload), rival: writing(rival, uploadParts) }, ROUNDS);
  const get = await interleave({ ours: reading(ours), rival: reading(rival) }, ROUNDS);
  const line = { unit: "MiB/s", rivalName: "a bare Node server, same hashes, cipher and fsync", target: atLeast(0.5) };
  return [
    { work: `${mebibytes} MiB GET`, ...line, ...get },
    { work: `${mebibytes} MiB multipart PUT`, ...line, ...put },
  ];
}

async function throughput({ server }, { size }, transfer) {
  const [cpuBefore, startedAt] = [cpuMicroseconds(server.pid), performance.now()];
  await transfer();
  const seconds = (performance.now() - startedAt) / 1000;
  const cpuSeconds = (cpuMicroseconds(server.pid) - cpuBefore) / 1e6;
  return { value: size / MEBIBYTE / seconds, note: `${rounded(cpuSeconds)} s of CPU` };
}
