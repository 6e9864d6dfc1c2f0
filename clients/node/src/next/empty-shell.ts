import { readFile } from "node:fs/promises";
import { join } from "node:path";

/** Separates the route's owner from its path in a key. */
const PATH_MARK = "/$/";

/**
 * The build's fallback shell for a dynamic route, if it has no HTML. Next fails to render such a shell at run time.
 *
 * No revalidation reaches the build's files, so this leaves out what could hold data: the segments for prefetching,
 * and the cached results that follow React's state in `postponed`.
 */
export async function emptyShell(
  serverDistDir: string,
  key: string,
): Promise<{ kind: string; [field: string]: unknown } | undefined> {
  if (!key.includes(PATH_MARK) || !key.includes("[")) return undefined;
  const read = (suffix: string) =>
    readFile(join(serverDistDir, "app", key.slice(key.indexOf(PATH_MARK) + 2) + suffix), "utf8");
  try {
    const { routeCache, postponed, headers, status } = JSON.parse(await read(".meta"));
    if (routeCache.key !== key || !routeCache.isFallback || (await read(".html")) !== "") return undefined;
    const stateEnd = postponed.indexOf(":") + 1 + Number.parseInt(postponed, 10);
    return { kind: "APP_PAGE", html: "", postponed: `${postponed.slice(0, stateEnd)}null`, headers, status };
  } catch {
    return undefined;
  }
}
