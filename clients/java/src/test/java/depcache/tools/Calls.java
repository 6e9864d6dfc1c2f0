package depcache.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import com.google.protobuf.Duration;
import depcache.CacheClient;
import depcache.CacheException;
import depcache.CompositeKey;
import depcache.Group;
import depcache.KeyRing;
import depcache.KeySpec;
import depcache.ReadOptions;
import depcache.SetOptions;
import depcache.v1.GetResponse;
import depcache.v1.GetSlotsResponse;
import depcache.v1.GetTopResponse;
import depcache.v1.GetVersionsRequest;
import depcache.v1.GetVersionsResponse;
import depcache.v1.InspectResponse;
import depcache.v1.ListKeysRequest;
import depcache.v1.ListKeysResponse;
import depcache.v1.ListedKey;
import depcache.v1.Operation;
import depcache.v1.OperationResult;
import depcache.v1.QueryDimensionRequest;
import depcache.v1.QueryDimensionResponse;
import depcache.v1.Rate;
import depcache.v1.SetResponse;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** The commands of the suite that are one call of the client, and have no loader. */
final class Calls {
  private static final int LONGEST_SHOWN = 1000;

  private Calls() {}

  static Object run(CacheClient client, Command command) throws Exception {
    String key = command.text("key");
    return switch (command.text("op")) {
      case "get" -> shown(get(client, command));
      case "batch_get" ->
          client.batchGet(command.texts("keys"), readOptions(command)).stream()
              .map(Calls::shown)
              .toList();
      case "set" -> shown(client.set(key, command.value().getBytes(UTF_8), setOptions(command)));
      case "delete" -> client.delete(key);
      case "touch" -> client.touch(key, command.time("ttl_ms"));
      case "increment" -> {
        OptionalLong sum = client.increment(key, command.number("delta"));
        yield sum.isPresent() ? Long.toString(sum.getAsLong()) : null;
      }
      case "release_lease" -> client.releaseLease(key, command.text("fill_token"), false);
      case "extend_lease" ->
          client.extendLease(key, command.text("fill_token"), command.time("lease_ms"));
      case "add_dependency" -> nothing(() -> client.addDependency(key, dependencies(command)));
      case "add_tag" -> nothing(() -> client.addTag(key, command.texts("tags")));
      case "invalidate_tag" ->
          decimals(client.invalidateTag(command.texts("tags"), command.time("grace_ms")));
      case "invalidate_namespace" ->
          decimals(
              client.invalidateNamespace(command.texts("namespaces"), command.time("grace_ms")));
      case "flush" -> nothing(client::flush);
      case "get_versions" -> getVersions(client, command);
      case "query_dimension" -> queryDimension(client, command);
      case "batch" ->
          client
              .batch(command.objects("operations").stream().map(Calls::operation).toList())
              .stream()
              .map(Calls::shown)
              .toList();
      case "inspect" -> {
        InspectResponse item = client.inspect(key);
        yield Map.of(
            "state",
            item.getState().name().replace("KEY_STATE_", ""),
            "tags",
            List.copyOf(item.getTagsList()));
      }
      case "list_keys" -> listKeys(client, command);
      case "get_top" -> {
        GetTopResponse top = client.getTop((int) command.number("limit"));
        yield Map.of(
            "hottest", top.getHottestList().stream().map(Rate::getName).toList(),
            "largest", top.getLargestList().stream().map(ListedKey::getKey).toList(),
            "invalidated", top.getInvalidatedList().stream().map(Rate::getName).toList());
      }
      case "get_stats" -> Map.of("server_version", client.getStats().getServerVersion());
      case "get_slots" -> {
        GetSlotsResponse table = client.getSlots();
        yield Map.of(
            "addresses",
            List.copyOf(table.getAddressesList()),
            "owners",
            List.copyOf(table.getOwnersList()));
      }
      case "ring_key" -> {
        CompositeKey built = new KeyRing(client).build(spec(command.object("spec")));
        yield Map.of("key", built.text(), "digest", built.digest(), "tags", built.tags());
      }
      case "ring_invalidate" ->
          Long.toString(new KeyRing(client).invalidate(group(command.object("group"))));
      case "slot" -> CacheClient.slotOf(key);
      default -> throw new IllegalArgumentException("unknown op " + command.text("op"));
    };
  }

  private static GetResponse get(CacheClient client, Command command) throws Exception {
    if (!command.has("cancel_after_ms")) {
      return client.get(command.text("key"), readOptions(command));
    }
    CompletableFuture<GetResponse> read =
        client.async().get(command.text("key"), readOptions(command));
    CompletableFuture.delayedExecutor(command.number("cancel_after_ms"), TimeUnit.MILLISECONDS)
        .execute(() -> read.cancel(true));
    return read.get();
  }

  private static Object getVersions(CacheClient client, Command command) {
    GetVersionsResponse found =
        client.getVersions(
            GetVersionsRequest.newBuilder()
                .addAllTags(command.texts("tags"))
                .addAllNamespaces(command.texts("namespaces"))
                .build());
    return Map.of(
        "tags",
        decimals(found.getTagVersionsList()),
        "namespaces",
        decimals(found.getNamespaceVersionsList()));
  }

  private static Object queryDimension(CacheClient client, Command command) {
    QueryDimensionRequest.Builder request =
        QueryDimensionRequest.newBuilder()
            .setPageSize((int) command.number("page_size"))
            .setPageToken(command.text("page_token"));
    if (command.has("first")) {
      request.setFirst(command.text("first"));
    } else {
      request.setSecond(command.text("second"));
    }
    QueryDimensionResponse page = client.queryDimension(request.build());
    return Map.of(
        "matches", List.copyOf(page.getMatchesList()), "next_page_token", page.getNextPageToken());
  }

  private static Object listKeys(CacheClient client, Command command) {
    ListKeysResponse page =
        client.listKeys(
            ListKeysRequest.newBuilder()
                .setPrefix(command.text("prefix"))
                .setTag(command.text("tag"))
                .setDetails(command.text("details").equals("true"))
                .setPageSize((int) command.number("page_size"))
                .setPageToken(command.text("page_token"))
                .build());
    return Map.of(
        "keys",
        page.getKeysList().stream().map(Calls::shown).toList(),
        "next_page_token",
        page.getNextPageToken());
  }

  private static ReadOptions readOptions(Command command) {
    ReadOptions options = command.apply(ReadOptions.defaults(), "lease_ms", ReadOptions::lease);
    options = command.apply(options, "max_staleness_ms", ReadOptions::maxStaleness);
    return command.apply(options, "source_age_ms", ReadOptions::sourceAge);
  }

  private static SetOptions setOptions(Command command) {
    SetOptions options =
        SetOptions.defaults()
            .ttl(command.time("ttl_ms"))
            .tags(command.texts("tags"))
            .ifVersion(command.number("if_version"))
            .fillToken(command.text("fill_token"))
            .flags((int) command.number("flags"));
    for (var dependency : dependencies(command).entrySet()) {
      options = options.dependsOn(dependency.getKey(), dependency.getValue());
    }
    return switch (command.text("mode")) {
      case "ADD" -> options.ifAbsent();
      case "REPLACE" -> options.ifPresent();
      default -> options;
    };
  }

  private static Map<String, Long> dependencies(Command command) {
    Map<String, Long> versions = new LinkedHashMap<>();
    command.objects("depends_on").forEach(d -> versions.put(d.text("key"), d.number("version")));
    return versions;
  }

  private static Operation operation(Command given) {
    Operation.Builder operation = Operation.newBuilder();
    if (given.text("op").equals("get")) {
      operation.getGetBuilder().setKey(given.text("key"));
    } else {
      operation
          .getSetBuilder()
          .setKey(given.text("key"))
          .setValue(ByteString.copyFromUtf8(given.value()));
    }
    return operation.build();
  }

  private static KeySpec spec(Command given) {
    KeySpec spec =
        KeySpec.named(
            given.text("name"),
            given.objects("groups").stream().map(Calls::group).toArray(Group[]::new));
    spec = given.has("id") ? spec.id(given.text("id")) : spec;
    return given.has("parent") ? spec.within(spec(given.object("parent"))) : spec;
  }

  private static Group group(Command given) {
    String name = given.text("name");
    Group group =
        switch (given.text("kind")) {
          case "constant" -> Group.constant(name, given.text("version"));
          case "namespace" -> Group.namespace(name);
          default -> Group.of(name);
        };
    group = given.apply(group, "max_staleness_ms", Group::delayed);
    return given.has("index") ? group.index(given.text("index")) : group;
  }

  static Object shown(String value) {
    int size = value.getBytes(UTF_8).length;
    return size > LONGEST_SHOWN ? size : value;
  }

  private static Object shown(GetResponse read) {
    return Map.of(
        "found",
        read.getFound(),
        "value",
        shown(read.getValue().toStringUtf8()),
        "version",
        Long.toString(read.getVersion()),
        "flags",
        Integer.toUnsignedLong(read.getFlags()),
        "stale",
        read.getStale(),
        "fill_token",
        read.getFillToken(),
        "lease_granted",
        read.getLeaseGranted());
  }

  private static Object shown(SetResponse set) {
    return Map.of(
        "outcome",
        set.getOutcome().name().replace("SET_OUTCOME_", ""),
        "version",
        Long.toString(set.getVersion()));
  }

  private static Object shown(OperationResult result) {
    if (result.hasError()) {
      return Map.of("error", SuiteDriver.errorOf(CacheException.of(result.getError())));
    }
    return Map.of("ok", result.hasGet() ? shown(result.getGet()) : shown(result.getSet()));
  }

  private static Object shown(ListedKey listed) {
    return Map.of(
        "key",
        listed.getKey(),
        "size",
        listed.getSize(),
        "time_left_ms",
        millis(listed.getTimeLeft()));
  }

  static long millis(Duration time) {
    return time.getSeconds() * 1000 + time.getNanos() / 1_000_000;
  }

  private static List<String> decimals(List<Long> numbers) {
    return numbers.stream().map(String::valueOf).toList();
  }

  private static Object nothing(Runnable call) {
    call.run();
    return null;
  }
}
