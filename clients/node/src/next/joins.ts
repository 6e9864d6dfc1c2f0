import { now } from "../time.js";
import type { Outcome, Write } from "./store.js";

const MAX_RUNS = 1000;
/** Suspicion passes through this many levels. Without a limit, overlapping renders could keep it up for ever. */
const LEVELS = 3;

/** A finished run of a `'use cache'` function, whose result is not known to be current. */
interface Run {
  readonly began: number;
  /** Whatever used the result has all of these. */
  readonly tags: readonly string[];
  /** Through how many more levels it casts suspicion. Zero once it is stored. */
  readonly suspicion: Promise<number>;
  ended: number;
}

type Render = Pick<Write, "began" | "tags" | "ticket">;

/**
 * Next lets a render join a run of a `'use cache'` function that began earlier, in another request. A revalidation
 * between the two beginnings refuses that run's entry, but the render's own ticket is too late to notice it. So a
 * render is not stored if it may have joined a run that was refused.
 */
export class Joins {
  readonly #runs = new Set<Run>();

  /** For a page or a fetch, which no other render can use before it is stored. */
  async write(render: Render, write: () => Promise<Outcome>): Promise<Outcome> {
    return (await this.#suspicionOf(render)) > 0 ? "refused" : write();
  }

  /** For a `'use cache'` function. `write` must not reject. */
  async writeJoinable(render: Render, write: () => Promise<Outcome>): Promise<void> {
    const suspicion = this.#suspicionOf(render).then(async (inherited) => {
      if (inherited > 0) return inherited - 1;
      return (await write()) === "stored" ? 0 : LEVELS;
    });
    const tags = render.tags.length > 0 ? render.tags : (render.ticket?.softTags ?? []);
    const run = { began: render.began, tags, suspicion, ended: Infinity };
    this.#runs.add(run);
    if (this.#runs.size > MAX_RUNS) this.#runs.delete(this.#runs.values().next().value as Run);
    if ((await suspicion) === 0) this.#runs.delete(run);
    run.ended = now();
  }

  async #suspicionOf({ began, tags, ticket }: Render): Promise<number> {
    const has = (tag: string) => tags.includes(tag) || ticket?.softTags.includes(tag);
    const joined = [...this.#runs].filter((run) => run.began < began && began < run.ended && run.tags.every(has));
    return Math.max(0, ...(await Promise.all(joined.map((run) => run.suspicion))));
  }
}
