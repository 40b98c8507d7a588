import { env } from "cloudflare:workers";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import { storeModel } from "../storage/model/store-model.js";

storeModel(() => createR2Store(env.OBJECTS));
