// The admin port. A failure is thrown, with the server's own words if it has any.

export async function ask(path, params = {}, token = null) {
  const form = new URLSearchParams(params);
  // Without "omit", a wrong token would make the browser open a password box of its own.
  const reply = await (token === null
    ? fetch(`${location.origin}${path}?${form}`, {signal: AbortSignal.timeout(15000)})
    : fetch(location.origin + path, {
      method: "POST", body: form, credentials: "omit",
      headers: {Authorization: `Bearer ${encodeURIComponent(token)}`},
    })).catch(() => {
    throw new Error("The server does not answer. Check that wisecache is running.");
  });
  const result = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(result.error), {status: reply.status});
  return result;
}
