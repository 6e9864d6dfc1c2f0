export * from "./gen/depcache/v1/cache.js";
