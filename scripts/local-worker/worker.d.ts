// The bundle, as gate.js sees it. workerd.js hands it to workerd under the name worker.js.
declare const worker: { fetch(request: Request, bindings: object, context: unknown): Promise<Response> };
export default worker;
