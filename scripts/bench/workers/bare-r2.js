// Checks nothing, and puts or gets the object in R2 that the path names.
export default {
  async fetch(request, { OBJECTS }) {
    const key = new URL(request.url).pathname;
    if (request.method === "PUT") {
      await OBJECTS.put(key, request.body);
      return new Response();
    }
    const object = await OBJECTS.get(key);
    return object ? new Response(object.body) : new Response(null, { status: 404 });
  },
};
