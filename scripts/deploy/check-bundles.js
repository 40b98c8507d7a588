// Fails if either Worker outgrows 3 MB after compression, which is what we allow ourselves for Cloudflare's free plan.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { ROOT, WRANGLER } from "./wrangler.js";

const MAX_GZIPPED_BYTES = 3_000_000;

const scratch = mkdtempSync(join(tmpdir(), "bucketpass-bundles-"));
try {
  for (const environment of ["", "validator"]) {
    // The whole upload, with every module in it.
    const upload = join(scratch, `upload-${environment}`);
    const words = ["deploy", "--dry-run", `--env=${environment}`, "--outfile", upload];
    execFileSync(process.execPath, [WRANGLER, ...words], { cwd: ROOT, stdio: "inherit" });
    const size = gzipSync(readFileSync(upload)).length;
    console.log(`The ${environment || "issuer"} has ${size} of ${MAX_GZIPPED_BYTES} bytes, gzipped.`);
    if (size > MAX_GZIPPED_BYTES) process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
