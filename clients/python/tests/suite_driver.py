"""The driver of tests/clients/README.md, for `blocking` or `asyncio`.

Commands are coroutines in both. With the blocking client they never suspend, and
each runs on a thread of its own.
"""

import asyncio
import contextlib
import dataclasses
import inspect
import json
import logging
import os
import queue
import sys
import threading

from spec_json import group_from, spec_from

import depcache
from depcache import proto
from depcache._router import slot_of
from depcache._runtime import run_blocking

BLOCKING = sys.argv[1] == "blocking"
PROTOCOL_FIELDS = {"id", "in", "op", "client", "untracked", "repeat", "cancel_after_ms"}

clients = {}
# The commands for each loader, by the id of its call.
inboxes = {}
watches = {}
output_lock = threading.Lock()


class LoaderError(Exception):
    pass


class Picky:
    def encode(self, value):
        return value.encode()

    def decode(self, data):
        if data.startswith(b"!"):
            raise ValueError("another release wrote this")
        return data.decode()


class Warnings(logging.Handler):
    def emit(self, record):
        write({"event": "warning", "message": record.getMessage()})


def write(message):
    with output_lock:
        print(json.dumps(message), flush=True)


async def settled(result):
    return await result if inspect.isawaitable(result) else result


def text_in(command):
    return command["value"] * command.get("repeat", 1)


def shown(data):
    data = data.encode() if isinstance(data, str) else data
    return len(data) if len(data) > 1000 else data.decode()


def read_json(read):
    fields = ["found", "flags", "stale", "fill_token", "lease_granted"]
    plain = {field: getattr(read, field) for field in fields}
    return {**plain, "value": shown(read.value), "version": str(read.version)}


def set_json(response):
    outcome = proto.SetOutcome.Name(response.outcome).removeprefix("SET_OUTCOME_")
    return {"outcome": outcome, "version": str(response.version)}


def result_json(result):
    if result.HasField("error"):
        code = depcache._errors.status_code(result.error.code).name
        return {"error": {"code": code, "message": result.error.message}}
    return {
        "ok": read_json(result.get) if result.HasField("get") else set_json(result.set)
    }


def decimals(numbers):
    return [str(number) for number in numbers]


def operation_from(given):
    if given["op"] == "get":
        return proto.Operation(get={"key": given["key"]})
    return proto.Operation(set={"key": given["key"], "value": text_in(given).encode()})


ARGUMENTS = {
    "delta": int,
    "depends_on": lambda given: {each["key"]: int(each["version"]) for each in given},
    "group": group_from,
    "if_version": int,
    "mode": lambda name: proto.SetMode.Value(f"SET_MODE_{name}"),
    "operations": lambda given: [operation_from(each) for each in given],
    "spec": spec_from,
    "tls": lambda given: depcache.Tls(**given),
}

REPLIES = {
    "batch": lambda results: [result_json(result) for result in results],
    "batch_get": lambda reads: [read_json(read) for read in reads],
    "get": read_json,
    "get_or_compute": shown,
    "get_or_compute_many": lambda values: {k: shown(v) for k, v in values.items()},
    "get_slots": lambda r: {"addresses": list(r.addresses), "owners": list(r.owners)},
    "get_stats": lambda r: {"server_version": r.server_version},
    "get_top": lambda r: {
        "hottest": [each.name for each in r.hottest],
        "largest": [each.key for each in r.largest],
        "invalidated": [each.name for each in r.invalidated],
    },
    "get_versions": lambda r: {
        "tags": decimals(r.tag_versions),
        "namespaces": decimals(r.namespace_versions),
    },
    "increment": lambda value: None if value is None else str(value),
    "inspect": lambda r: {
        "state": proto.KeyState.Name(r.state).removeprefix("KEY_STATE_"),
        "tags": list(r.tags),
    },
    "invalidate_namespace": decimals,
    "invalidate_tag": decimals,
    "list_keys": lambda r: {
        "keys": [
            {"key": k.key, "size": k.size, "time_left_ms": k.time_left.ToMilliseconds()}
            for k in r.keys
        ],
        "next_page_token": r.next_page_token,
    },
    "near_stats": dataclasses.asdict,
    "query_dimension": lambda r: {
        "matches": list(r.matches),
        "next_page_token": r.next_page_token,
    },
    "ring_invalidate": str,
    "ring_key": lambda key: {"key": key.text, "digest": key.digest, "tags": key.tags},
    "set": set_json,
}


def arguments_of(command):
    arguments = {}
    for name, value in command.items():
        if name in PROTOCOL_FIELDS:
            continue
        if name.endswith("_ms"):
            arguments[name.removesuffix("_ms")] = value / 1000
        elif name == "value":
            arguments[name] = text_in(command).encode()
        else:
            arguments[name] = ARGUMENTS.get(name, lambda same: same)(value)
    return arguments


def loader_for(command):
    async def load(keys=None):
        inbox = inboxes[command["id"]] = queue.Queue() if BLOCKING else asyncio.Queue()
        write({"event": "load", "id": command["id"], "keys": keys or [command["key"]]})
        while True:
            step = await settled(inbox.get())
            if step["op"] == "raise":
                raise LoaderError
            if step["op"] == "return":
                return step["values"] if "values" in step else text_in(step)
            await answer(step)

    return (lambda *keys: run_blocking(load(*keys))) if BLOCKING else load


def report(response, number):
    if response.missed or not response.invalidations:
        write({"event": "missed" if response.missed else "watching", "id": number})
    for each in response.invalidations:
        kind = proto.InvalidationKind.Name(each.kind).removeprefix("INVALIDATION_KIND_")
        fields = {"kind": kind, "name": each.name, "version": str(each.version)}
        grace = each.grace.ToMilliseconds()
        write({"event": "invalidation", "id": number, "grace_ms": grace, **fields})


async def follow(watch, number):
    watches[number] = watch
    if BLOCKING:
        for response in watch:
            report(response, number)
    else:
        async for response in watch:
            report(response, number)


def start_call(command):
    op, arguments = command["op"], arguments_of(command)
    client = clients.get(command.get("client"))
    if BLOCKING and "cancel_after_ms" in command:
        arguments["timeout"] = command["cancel_after_ms"] / 1000
    match op:
        case "open":
            kind = depcache.Client if BLOCKING else depcache.AsyncClient
            clients[command["client"]] = kind(**arguments)
            return None
        case "slot":
            return slot_of(command["key"])
        case "watch":
            return follow(client.watch(**arguments), command["id"])
        case "unwatch":
            return watches.pop(command["watch"]).close()
        case "add_tags":
            return depcache.add_tags(command["tags"])
        case "ring_key" | "ring_invalidate":
            ring = (depcache.KeyRing if BLOCKING else depcache.AsyncKeyRing)(client)
            return (ring.build if op == "ring_key" else ring.invalidate)(**arguments)
        case "invalidate_tag" | "invalidate_namespace":
            names = arguments.pop("tags" if op == "invalidate_tag" else "namespaces")
            return getattr(client, op)(names, **arguments)
        case "get_or_compute" | "get_or_compute_many":
            arguments.update(loader=loader_for(command), codec=Picky())
    return getattr(client, op)(**arguments)


async def answer(command):
    try:
        with (
            depcache.untracked()
            if command.get("untracked")
            else contextlib.nullcontext()
        ):
            call = start_call(command)
            if not BLOCKING and "cancel_after_ms" in command:
                call = asyncio.wait_for(call, command["cancel_after_ms"] / 1000)
            result = await settled(call)
        reply = {"ok": REPLIES.get(command["op"], lambda same: same)(result)}
    except depcache.CacheError as error:
        reply = {"error": {"code": error.code.name, "message": error.message}}
    except Exception as error:
        code = "LOADER" if isinstance(error, LoaderError) else "OTHER"
        reply = {"error": {"code": code, "message": repr(error)}}
    write({"id": command["id"], **reply})


def main():
    logging.getLogger("depcache").addHandler(Warnings(logging.WARNING))
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    for command in map(json.loads, sys.stdin.buffer):
        if "in" in command and BLOCKING:
            inboxes[command["in"]].put(command)
        elif "in" in command:
            loop.call_soon_threadsafe(inboxes[command["in"]].put_nowait, command)
        elif BLOCKING:
            threading.Thread(target=run_blocking, args=[answer(command)]).start()
        else:
            asyncio.run_coroutine_threadsafe(answer(command), loop)
    os._exit(0)


if __name__ == "__main__":
    main()
