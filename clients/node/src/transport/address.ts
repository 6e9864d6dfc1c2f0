import { isIPv6 } from "node:net";
import { quote } from "../checks.js";

const HOST_AND_PORT = /^(?:\[(.+)\]|(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?):(\d{1,5})$/;
/** gRPC would take what follows just two slashes for a host. */
const UNIX = /^unix:(?:\/\/(?=\/.)|(?!\/\/))([^\p{Cc}\p{Zl}\p{Zp}]+)$/u;
/** Node would cut a longer one short, and so connect to another path. */
const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103;

export function isUnix(address: string): boolean {
  return address.startsWith("unix:");
}

export function isHostAndPort(text: string): boolean {
  const [, ipv6, port] = HOST_AND_PORT.exec(text) ?? [];
  return !isUnix(text) && Number(port) > 0 && Number(port) < 65536 && (ipv6 === undefined || isIPv6(ipv6));
}

function isAddress(text: string): boolean {
  const path = UNIX.exec(text)?.[1];
  if (path !== undefined && Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new TypeError(`the path of a socket may have ${MAX_PATH_BYTES} bytes at most, got ${quote(path)}`);
  }
  return path !== undefined || isHostAndPort(text);
}

export function parseAddresses(given: string | readonly string[]): string[] {
  const addresses = [given]
    .flat()
    .flatMap((part) => (typeof part === "string" ? part.split(",") : [""]))
    .map((each) => each.trim());
  if (addresses.length === 0 || !addresses.every(isAddress)) {
    throw new TypeError(`an address must be host:port, like "127.0.0.1:50051", or unix:PATH, got ${quote(given)}`);
  }
  return [...new Set(addresses)];
}
