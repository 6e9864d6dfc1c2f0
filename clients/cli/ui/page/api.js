// The calls that ui.cc answers. The fields are those of cache.proto, as `depcache --json` prints them.

/**
 * @typedef {{address: string, slots: number, answering: boolean}} Member
 * @typedef {{name: string, serving: boolean, members: Member[]}} Cluster
 * @typedef {object} Stats
 * @property {number} items
 * @property {number} memory_bytes
 * @property {number} memory_limit_bytes
 * @property {number} hits
 * @property {number} misses
 * @property {number} sets
 * @property {Record<string, number>} deaths
 * @property {boolean} disk_failing
 * @property {number} uptime_seconds
 * @property {string} server_version
 * @property {Cluster} [cluster]
 * @property {{holders: number, holds: number}} [near]
 *
 * @typedef {{number: number, time: number, stats?: Stats, error?: string}} Sample
 * @typedef {object} FeedEvent
 * @property {number} number
 * @property {number} time
 * @property {string} kind
 * @property {string} [name]
 * @property {number} [version]
 * @property {number} [grace_seconds]
 * @property {string} [error]
 *
 * @typedef {{key: string, size: number, time_left_seconds?: number}} ListedKey
 * @typedef {{cause: string, culprit: string, age_seconds?: number, text: string}} Reason
 * @typedef {{key: string, via: string, state: string, version: number, cut: boolean}} Relative
 * @typedef {{direct_count: number, listed: Relative[], cut: boolean}} Relatives
 * @typedef {object} Inspection
 * @property {string} state
 * @property {Reason} [reason]
 * @property {boolean} leased
 * @property {number} size
 * @property {number} version
 * @property {number} [time_left_seconds]
 * @property {string[]} tags
 * @property {Relatives} [dependencies]
 * @property {Relatives} [dependents]
 */

/**
 * @param {string} name
 * @param {Record<string, string | number>} parameters
 */
async function call(name, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).map(([key, value]) => [key, String(value)]));
  const response = await fetch(`api/${name}?${query}`).catch(() => undefined);
  if (!response || response.status === 403) {
    throw new Error("depcache ui has stopped. Start it again, and open the new URL that it prints");
  }
  const answer = await response.json().catch(() => ({ error: `the request failed with status ${response.status}` }));
  if (answer.error) throw new Error(answer.error);
  return answer;
}

/**
 * What has come since the entries with these numbers.
 * @param {number} sample
 * @param {number} event
 * @returns {Promise<{server: string, samples: Sample[], events: FeedEvent[]}>}
 */
export const fetchLive = (sample, event) => call("live", { sample, event });

/**
 * @param {{prefix: string, tag: string, page_size: number, page_token: string}} request
 * @returns {Promise<{keys: ListedKey[], next_page_token: string}>}
 */
export const listKeys = (request) => call("keys", request);

/**
 * @param {string} key
 * @returns {Promise<Inspection>}
 */
export const inspect = (key, depth = 1, maxEdges = 1) => call("inspect", { key, depth, max_edges: maxEdges });
