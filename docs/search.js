// Makes the theme's search work from a folder, and find flags as they are typed.
//
// A page that was opened from a file may not start a worker from another file, so assemble.py
// stores the worker's source in `searchWorkerSource`. The search also reads a leading hyphen as
// "without", so a flag is sought by its words, and the sections that spell it out are kept.
"use strict";

const NativeWorker = Worker;
const [SETUP, QUERY, RESULT] = [0, 2, 3];

window.Worker = class extends EventTarget {
  constructor() {
    super();
    this.worker = new NativeWorker(URL.createObjectURL(new Blob([searchWorkerSource])));
    this.asked = [];
    this.worker.onmessage = ({ data: message }) => {
      if (message.type === RESULT) message.data.items = this.withFlags(message.data.items, this.asked.shift());
      this.dispatchEvent(new MessageEvent("message", { data: message }));
    };
  }

  postMessage(message) {
    if (message.type === SETUP) this.texts = new Map(message.data.docs.map((one) => [one.location, one.text]));
    if (message.type === QUERY) {
      this.asked.push(message.data.match(/--\w[\w-]*/g) ?? []);
      message = { ...message, data: message.data.replace(/(^|\s)--+/g, "$1") };
    }
    this.worker.postMessage(message);
  }

  // Each item lists the sections of one page. The page itself has no # and must stay.
  withFlags(items, flags) {
    const spells = ({ location }) => flags.every((flag) => this.texts.get(location).includes(flag));
    const kept = items.filter((page) => page.some(spells));
    return kept.map((page) => page.filter((one) => spells(one) || !one.location.includes("#")));
  }
};
