import assert from "node:assert/strict";
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

export const PACKAGE = resolve(__dirname, "../..");
export const ROOT = resolve(PACKAGE, "../..");
/** For what must happen, however loaded the machine is. */
export const PATIENCE = 30_000;

/** Removed when the process exits. */
export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "depcache-node-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function run(folder: string, [program = "", ...args]: string[], env: object = {}): Promise<string> {
  const options = { cwd: folder, env: { ...process.env, ...env }, timeout: 20 * PATIENCE };
  return (await promisify(execFile)(program, args, options)).stdout;
}

/** Runs a program that never closes its client. It fails if it is still alive well after its last line. */
export function exitsByItself(address: string, timeout: number, body: string): Promise<string> {
  const program = `
    import { Client } from "depcache";
    const cache = new Client("${address}", { timeout: ${timeout} });
    ${body}
    setTimeout(() => process.exit(3), 10_000).unref();`;
  return run(PACKAGE, ["node", "--input-type=module", "-e", program]);
}

export async function eventually<T>(condition: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + PATIENCE; ; await sleep(25)) {
    const result = await condition();
    if (result) return result;
    assert(Date.now() < deadline, `this never held: ${condition}`);
  }
}

/** The first block of a page in that language. */
export function codeBlock(page: string, language: string): string {
  const block = readFileSync(join(ROOT, page), "utf8").split(`\`\`\`${language}\n`)[1]?.split("```")[0];
  assert(block, `${page} has no ${language} block`);
  return block;
}

/** A program that prints the loopback address that it listens on, and keeps it when it is started again. */
export class Daemon {
  address = "127.0.0.1:0";
  output = "";
  #process: ChildProcess | undefined;

  constructor(
    private readonly launch: (address: string) => ChildProcess,
    private readonly announcement: RegExp,
  ) {}

  async start(): Promise<this> {
    const child = this.launch(this.address);
    this.#process = child;
    this.output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on("data", (data) => {
        this.output += data;
      });
    }
    this.address = await eventually(() => {
      assert.equal(child.exitCode, null, this.output);
      return this.announcement.exec(this.output)?.[1];
    });
    return this;
  }

  signal(signal: NodeJS.Signals): void {
    this.#process?.kill(signal);
  }

  async stop(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    if (this.#process?.kill(signal)) await once(this.#process, "exit");
  }
}

export function depcached(): Daemon {
  const program = process.env.DEPCACHED;
  assert(program, "DEPCACHED must be the path of the server");
  const folder = temporaryFolder();
  const launch = (address: string) => spawn(program, ["--listen", address, "--data-dir", join(folder, "data")]);
  return new Daemon(launch, /listening on (127\.0\.0\.1:\d+)\D/);
}
