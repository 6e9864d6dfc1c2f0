export {
  Client,
  type DependsOn,
  type Operation,
  type OperationResult,
  type SetOptions,
  type SetResult,
} from "./client.js";
export { type Codec, codecs } from "./codec.js";
export type { ManyLoader } from "./compute/many.js";
export { addTags, untracked } from "./compute/tracking.js";
export { CacheError, ClosedError, type Code } from "./errors.js";
export { type CompositeKey, Group, type Id, KeyRing, type KeySpec } from "./key-ring.js";
export type * from "./options.js";
export type {
  Dependency,
  GetResponse,
  GetSlotsResponse,
  GetStatsResponse,
  GetTopResponse,
  GetVersionsResponse,
  InspectResponse,
  Invalidation,
  ListedKey,
  ListKeysResponse,
  QueryDimensionResponse,
  WatchResponse,
} from "./pb.js";
export { Cause, InvalidationKind, KeyState, SetMode, SetOutcome } from "./pb.js";
export type { Watch } from "./watch.js";
