// Composite keys. clients/testdata pins their text for every language.

import { createHash } from "node:crypto";
import { checkDuration, checkText, quote } from "./checks.js";
import type { Client } from "./client.js";
import type { CallOptions, InvalidateOptions } from "./options.js";

/** Text or an integer. */
export type Id = string | number | bigint;

function textOf(field: string, id: Id): string {
  return typeof id === "bigint" || Number.isSafeInteger(id)
    ? String(id)
    : checkText(`${field}, unless an integer,`, id as string);
}

function percentEncode(character: string): string {
  return Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&");
}

function escaped(text: string): string {
  return text.replace(/[^A-Za-z0-9_-]/gu, percentEncode);
}

/** Something whose version is part of a key. An index that is passed must not be undefined. */
export class Group {
  private constructor(
    readonly kind: "standard" | "namespace" | "constant",
    readonly name: string,
    readonly index: string | undefined,
    private readonly pinned = "",
    readonly maxStaleness = 0,
  ) {
    if (checkText("a group's name", name) === "") throw new TypeError("a group's name must not be empty");
  }

  /** Follows the version of the tag `name:index`. */
  static standard(name: string, ...index: [] | [index: Id]): Group {
    return new Group("standard", name, indexText(index));
  }

  /** Follows the version of the namespace `name:index`. */
  static namespace(name: string, ...index: [] | [index: Id]): Group {
    return new Group("namespace", name, indexText(index));
  }

  /** Has a version that you choose, which is never looked up. */
  static constant(name: string, version: Id, ...index: [] | [index: Id]): Group {
    return new Group("constant", name, indexText(index), textOf("a version", version));
  }

  /** The same group, but it follows a soft invalidation up to this many milliseconds late. */
  delayed(maxStaleness: number): Group {
    return new Group(this.kind, this.name, this.index, this.pinned, checkDuration("maxStaleness", maxStaleness));
  }

  /** The tag or the namespace whose version this follows. */
  get target(): string {
    const name = this.kind === "namespace" ? this.name : this.name.replace(/[%:]/g, percentEncode);
    return this.index === undefined ? name : `${name}:${this.index}`;
  }

  /** @internal */
  segment(version: bigint | undefined): string {
    const label = escaped(this.name) + (this.index === undefined ? "" : `=${escaped(this.index)}`);
    if (this.kind === "constant") return `${label}@c${escaped(this.pinned)}`;
    return `${this.kind === "namespace" ? "~" : ""}${label}@v${version}`;
  }
}

function indexText(index: [] | [Id]): string | undefined {
  return index.length === 0 ? undefined : textOf("an index", index[0]);
}

/** A composite key before its versions are known. */
export interface KeySpec {
  readonly name: string;
  readonly id?: Id;
  readonly groups?: readonly Group[];
  /** The key that this one is nested in. */
  readonly parent?: KeySpec | undefined;
}

/** A key that changes whenever one of its groups is invalidated. */
export interface CompositeKey {
  readonly key: string;
  /** 64 hexadecimal digits, which fit memcached and an ETag. */
  readonly digest: string;
  /** Those of its groups and its parents', for `set` or `getOrCompute`. */
  readonly tags: string[];
}

function groupsOf(spec: KeySpec | undefined): Group[] {
  return spec ? [...groupsOf(spec.parent), ...(spec.groups ?? [])] : [];
}

function render(spec: KeySpec, versions: Map<Group, bigint | undefined>): string {
  const id = "id" in spec ? `/${escaped(textOf("an id", spec.id as Id))}` : "";
  const segments = new Set(spec.groups?.map((group) => group.segment(versions.get(group))));
  const own = [escaped(checkText("a key's name", spec.name)) + id, ...[...segments].sort()].join(":");
  return spec.parent ? `${render(spec.parent, versions)}|${own}` : own;
}

/** Builds keys that hold the versions of their groups, for another cache, a CDN or an ETag. */
export class KeyRing {
  readonly #names = new Set<string>();

  constructor(private readonly client: Client) {}

  /** Defines a kind of key, once. The function that it returns describes one such key, without a call. */
  define<Args extends unknown[]>(
    name: string,
    describe: (...args: Args) => Omit<KeySpec, "name">,
  ): (...args: Args) => KeySpec {
    if (checkText("a key's name", name) === "") throw new TypeError("a key's name must not be empty");
    if (this.#names.has(name)) throw new Error(`${quote(name)} is defined already`);
    this.#names.add(name);
    return (...args) => ({ ...describe(...args), name });
  }

  /** Looks up the versions, its parents' too, in one call. */
  async build(spec: KeySpec, options?: CallOptions): Promise<CompositeKey> {
    const groups = groupsOf(spec);
    const tags = groups.filter((group) => group.kind === "standard");
    const spaces = groups.filter((group) => group.kind === "namespace");
    const versions = new Map<Group, bigint | undefined>();
    if (tags.length + spaces.length > 0) {
      const request = {
        tags: tags.map((group) => group.target),
        namespaces: spaces.map((group) => group.target),
        tagMaxStaleness: tags.map((group) => group.maxStaleness),
        namespaceMaxStaleness: spaces.map((group) => group.maxStaleness),
      };
      const found = await this.client.getVersions(request, options);
      for (const [i, group] of tags.entries()) versions.set(group, found.tagVersions[i]);
      for (const [i, group] of spaces.entries()) versions.set(group, found.namespaceVersions[i]);
    }
    const key = render(spec, versions);
    const digest = createHash("sha256").update(key).digest("hex");
    return { key, digest, tags: [...new Set(tags.map((group) => group.target))].sort() };
  }

  /** Changes every key that has the group. Returns its new version. */
  async invalidate(group: Group, options?: InvalidateOptions): Promise<bigint> {
    if (group.kind === "constant") throw new TypeError(`the group ${quote(group.name)} is constant`);
    const method = group.kind === "namespace" ? "invalidateNamespace" : "invalidateTag";
    return (await this.client[method](group.target, options))[0] as bigint;
  }
}
