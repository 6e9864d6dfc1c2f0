// Both kinds of module share one copy of the code, so a loader's context and `instanceof` work across them.
export * from "./index.js";
