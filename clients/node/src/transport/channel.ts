// All that touches grpc-js.

import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { readFileSync } from "node:fs";
import type { Socket } from "node:net";
import * as grpc from "@grpc/grpc-js";
import { CacheError, ConnectionLostError, codeOf } from "../errors.js";
import type { ClientOptions } from "../options.js";
import { isUnix } from "./address.js";
import { MAX_MESSAGE_BYTES } from "./wire.js";

const SERVICE = "/depcache.v1.CacheService/";
const NEW_SOCKETS = "net.client.socket";
const { READY, TRANSIENT_FAILURE } = grpc.connectivityState;

const KEEP_ALIVE: grpc.ChannelOptions = { "grpc.keepalive_time_ms": 10_000, "grpc.keepalive_timeout_ms": 5000 };

const asIs = (data: Buffer) => data;
const asBuffer = (data: Uint8Array) => Buffer.from(data.buffer, data.byteOffset, data.length);

/** What all the connections of a client have in common. */
export class Credentials {
  readonly transport: grpc.ChannelCredentials;
  readonly metadata = new grpc.Metadata();
  readonly hasToken: boolean;
  readonly options: grpc.ChannelOptions = {
    "grpc.enable_channelz": 0,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.service_config_disable_resolution": 1,
    // Otherwise a new channel would share the connection that it is meant to replace.
    "grpc.use_local_subchannel_pool": 1,
    "grpc-node.flow_control_window": 4 << 20,
  };

  constructor({ tls, token }: ClientOptions) {
    this.hasToken = Boolean(token);
    if (token) {
      // grpc-js would put the token in its own message.
      if (!/^[ -~]+$/.test(token)) throw new TypeError("token must be printable ASCII, on one line");
      this.metadata.set("authorization", `Bearer ${token}`);
    }
    if (!tls?.certFile !== !tls?.keyFile) throw new TypeError("certFile and keyFile must be given together");
    const read = (path?: string) => (path === undefined ? null : readFileSync(path));
    this.transport = tls
      ? grpc.credentials.createSsl(read(tls.caFile), read(tls.keyFile), read(tls.certFile))
      : grpc.credentials.createInsecure();
    if (tls?.serverName) {
      this.options["grpc.ssl_target_name_override"] = tls.serverName;
      this.options["grpc.default_authority"] = tls.serverName;
    }
  }
}

export interface Listener {
  message(data: Buffer): void;
  failure(error: CacheError): void;
}

interface Options {
  /** The attempt to connect is over. If it failed, any call then gives the reason. */
  settled(): void;
  lost?(): void;
  /** Pings, since a stream that only listens would never notice a dead connection. */
  keepAlive?: boolean;
}

/**
 * One connection, which is never made again.
 *
 * grpc-js keeps the process alive while a stream is open, and cannot give up a connection attempt. So this notes the
 * sockets that grpc-js opens for it, to unref and destroy them.
 */
export class Channel {
  readonly #client: grpc.Client;
  readonly #metadata: grpc.Metadata;
  readonly #sockets: Socket[] = [];
  readonly #dialing = new AsyncLocalStorage<true>();
  #closed = false;

  constructor(address: string, credentials: Credentials, { settled, lost, keepAlive }: Options) {
    this.#metadata = credentials.metadata;
    this.#client = new grpc.Client(isUnix(address) ? address : `dns:${address}`, credentials.transport, {
      ...credentials.options,
      ...(keepAlive && KEEP_ALIVE),
    });
    const channel = this.#client.getChannel();
    const watch = (state: grpc.connectivityState, changed: () => void) =>
      channel.watchConnectivityState(state, Infinity, () => this.#closed || changed());
    const check = () => {
      const state = channel.getConnectivityState(true);
      if (state !== READY && state !== TRANSIENT_FAILURE) return watch(state, check);
      this.#stopDialing();
      if (state === READY && lost) watch(READY, lost);
      settled();
    };
    subscribe(NEW_SOCKETS, this.#noteSocket);
    this.#dialing.run(true, () => queueMicrotask(() => this.#closed || check()));
  }

  /** Grows while the server sends anything, even part of a message. */
  get bytesRead(): number {
    return this.#sockets.reduce((sum, socket) => sum + socket.bytesRead, 0);
  }

  /** Returns a function that cancels the call. */
  call(name: string, request: Uint8Array, timeout: number, listener: Listener): () => void {
    const call = this.#client.makeUnaryRequest(
      SERVICE + name,
      asIs,
      asIs,
      asBuffer(request),
      this.#metadata.clone(),
      { deadline: Date.now() + timeout },
      (error, data) => (error ? this.#report(error, listener) : listener.message(data as Buffer)),
    );
    return () => call.cancel();
  }

  /** Returns a function that sends a message. */
  openPipeline(listener: Listener): (message: Buffer) => void {
    const stream = this.#client.makeBidiStreamRequest(`${SERVICE}Pipeline`, asIs, asIs, this.#metadata.clone());
    stream.on("data", listener.message);
    stream.on("error", () => {}); // The status says the same.
    stream.on("status", (status) => this.#report(status, listener));
    return (message) => void stream.write(message);
  }

  /** Yields a stream's messages, which the server sends only as fast as they are taken. Then throws why it ended. */
  async *listen(name: string, request: Uint8Array): AsyncGenerator<Buffer, never> {
    if (this.#closed) throw new ConnectionLostError("the connection was closed");
    const stream = this.#client.makeServerStreamRequest(
      SERVICE + name,
      asIs,
      asIs,
      asBuffer(request),
      this.#metadata.clone(),
    );
    const ended = new Promise((failure) => stream.on("status", (status) => this.#report(status, { failure })));
    stream.on("error", () => {});
    try {
      yield* stream;
    } catch {
      // The status says the same.
    }
    throw await ended;
  }

  /** Lets the process exit, until the next call starts. */
  unref(): void {
    for (const socket of this.#sockets) socket.unref();
  }

  close(): void {
    this.#closed = true;
    this.#stopDialing();
    this.#client.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  readonly #noteSocket = (message: unknown): void => {
    if (this.#dialing.getStore()) this.#sockets.push((message as { socket: Socket }).socket.unref());
  };

  #stopDialing(): void {
    unsubscribe(NEW_SOCKETS, this.#noteSocket);
    // While any storage is enabled, every promise of the process costs more.
    this.#dialing.disable();
  }

  /** Waits a turn, because a call learns of a broken connection before its channel does. */
  #report({ code, details }: grpc.StatusObject, listener: Pick<Listener, "failure">): void {
    setImmediate(() => {
      const connected = !this.#closed && this.#client.getChannel().getConnectivityState(false) === READY;
      const name = codeOf(code);
      const lost =
        name === "OK" ||
        name === "CANCELLED" ||
        (name === "INTERNAL" && details.includes("RST_STREAM")) ||
        ((name === "UNAVAILABLE" || name === "INTERNAL") && !connected);
      listener.failure(lost ? new ConnectionLostError(details || "the stream ended") : new CacheError(name, details));
    });
  }
}
