import { isIPv6 } from "node:net";
import { quote } from "../checks.js";

const HOST_AND_PORT = /^(?:\[(.+)\]|(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?):(\d{1,5})$/;

export function isAddress(text: string): boolean {
  const [, ipv6, port] = HOST_AND_PORT.exec(text) ?? [];
  return Number(port) > 0 && Number(port) < 65536 && (ipv6 === undefined || isIPv6(ipv6));
}

export function parseAddresses(given: string | readonly string[]): string[] {
  const addresses = [given]
    .flat()
    .flatMap((part) => (typeof part === "string" ? part.split(",") : [""]))
    .map((each) => each.trim());
  if (addresses.length === 0 || !addresses.every(isAddress)) {
    throw new TypeError(`an address must be host:port, like "127.0.0.1:50051", got ${quote(given)}`);
  }
  return [...new Set(addresses)];
}
