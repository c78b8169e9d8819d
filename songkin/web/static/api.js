// The page's calls to the server. Each one fails with an Error whose message is fit to show.

/** A cause as the server words it, such as "is not audio", made into a sentence. */
function sentence(cause) {
  const whole = cause.replace(/^(is|cannot|has) /, "the file $&");
  return `${whole[0].toUpperCase()}${whole.slice(1)}.`;
}

export const remember = (token) => sessionStorage.setItem("token", token);

/** XMLHttpRequest, because fetch does not report the progress of an upload. */
export function call(path, parameters = {}, { file, signal, onProgress, bytes = false } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open(file ? "POST" : "GET", `api/${path}?${new URLSearchParams(parameters)}`);
    request.responseType = "arraybuffer";
    const token = sessionStorage.getItem("token");
    if (token) request.setRequestHeader("Authorization", `Bearer ${token}`);
    const fail = (cause) => reject(Object.assign(new Error(sentence(cause)), { status: request.status }));
    request.onload = () => {
      if (request.status === 200 && bytes) return resolve(request.response);
      if (request.status === 401) document.dispatchEvent(new CustomEvent("locked", { detail: Boolean(token) }));
      try {
        const record = JSON.parse(new TextDecoder().decode(request.response));
        request.status === 200 ? resolve(record) : fail(record.error);
      } catch {
        fail(`the server answered with the status ${request.status}; try again`);
      }
    };
    request.onerror = async () => {
      const unreadable = await file?.slice(0, 1).arrayBuffer().then(() => false, () => true);
      if (unreadable) fail("cannot be read: it is a folder, or has changed since it was chosen");
      else fail("the server does not answer; check that `songkin serve` is still running");
    };
    request.onabort = () => reject(signal.reason);
    if (onProgress) {
      request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
      request.upload.onload = () => onProgress(1);
    }
    signal?.addEventListener("abort", () => request.abort());
    const form = file && new FormData();
    form?.append("file", file);
    request.send(form);
  });
}

// A source gives any stretch of itself as WAV. The server decodes both kinds, so that they play whatever their
// format, and their times are exactly those of the search.

export const trackSource = (track, name) => ({
  name,
  load: (start, end, signal) => call(`tracks/${track.id}/audio`, { start, end }, { signal, bytes: true }),
});

export const fileSource = (file) => ({
  name: "Your file",
  load: (start, end, signal) => call("excerpt", { start, end }, { file, signal, bytes: true }),
});
