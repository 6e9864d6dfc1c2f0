package depcache.tools;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonObject;
import depcache.CacheClient;
import depcache.CacheException;
import depcache.Codec;
import depcache.ComputeOptions;
import depcache.LoaderContext;
import depcache.Tls;
import depcache.Watch;
import depcache.v1.Invalidation;
import depcache.v1.WatchResponse;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.logging.Handler;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import java.util.logging.Logger;

/** Speaks the protocol of tests/clients/README.md. */
public final class SuiteDriver {
  private static final Gson JSON = new GsonBuilder().serializeNulls().create();
  private static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);
  private static final Logger LOG = Logger.getLogger("depcache");
  private static final Codec<String> CODEC =
      Codec.of(
          text -> text.getBytes(UTF_8),
          bytes -> {
            if (bytes.length > 0 && bytes[0] == '!') {
              throw new IOException("another release wrote this");
            }
            return new String(bytes, UTF_8);
          });

  private final Map<String, CacheClient> clients = new ConcurrentHashMap<>();
  private final Map<Long, Watch> watches = new ConcurrentHashMap<>();
  private final Map<Long, BlockingQueue<Command>> loaders = new ConcurrentHashMap<>();

  private static final class LoaderFailure extends Exception {
    private static final long serialVersionUID = 1;
  }

  private SuiteDriver() {}

  public static void main(String[] args) throws IOException {
    reportWarnings();
    SuiteDriver driver = new SuiteDriver();
    Executor threads = Executors.newCachedThreadPool();
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String line = in.readLine(); line != null; line = in.readLine()) {
      Command command = new Command(JSON.fromJson(line, JsonObject.class));
      if (command.has("in")) {
        driver.loaders.get(command.number("in")).add(command);
      } else {
        threads.execute(() -> driver.answer(command));
      }
    }
    System.exit(0);
  }

  private static void reportWarnings() {
    LOG.setUseParentHandlers(false);
    LOG.setLevel(Level.WARNING);
    LOG.addHandler(
        new Handler() {
          @Override
          public void publish(LogRecord entry) {
            write(Map.of("event", "warning", "message", entry.getMessage()));
          }

          @Override
          public void flush() {}

          @Override
          public void close() {}
        });
  }

  private static void write(Map<String, ?> message) {
    OUT.println(JSON.toJson(message));
  }

  private void answer(Command command) {
    Map<String, Object> reply = new HashMap<>(Map.of("id", command.number("id")));
    try {
      reply.put(
          "ok",
          command.has("untracked") ? LoaderContext.untracked(() -> run(command)) : run(command));
    } catch (Exception e) {
      reply.put("error", errorOf(e));
    }
    write(reply);
  }

  static Map<String, String> errorOf(Throwable error) {
    if (error instanceof ExecutionException) {
      return errorOf(error.getCause());
    }
    String other = error instanceof LoaderFailure ? "LOADER" : "OTHER";
    String code = error instanceof CacheException e ? e.code().name() : other;
    return Map.of("code", code, "message", error.toString());
  }

  private Object run(Command command) throws Exception {
    switch (command.text("op")) {
      case "open" -> clients.put(command.text("client"), open(command));
      case "close" -> clients.get(command.text("client")).close();
      case "unwatch" -> watches.remove(command.number("watch")).close();
      case "add_tags" -> LoaderContext.addTags(command.texts("tags"));
      default -> {
        return call(command);
      }
    }
    return null;
  }

  private Object call(Command command) throws Exception {
    CacheClient client = clients.get(command.text("client"));
    client = command.apply(client, "timeout_ms", CacheClient::withTimeout);
    return switch (command.text("op")) {
      case "get_or_compute" ->
          Calls.shown(
              client.getOrCompute(
                  command.text("key"),
                  options(command),
                  () -> load(command, List.of(command.text("key"))).value()));
      case "get_or_compute_many" ->
          client.getOrComputeMany(
              command.texts("keys"), options(command), keys -> load(command, keys).values());
      case "watch" -> {
        report(command.number("id"), client.watch(command.text("prefix")));
        yield null;
      }
      default -> Calls.run(client, command);
    };
  }

  private void report(long id, Watch watch) {
    watches.put(id, watch);
    write(Map.of("event", "watching", "id", id));
    for (WatchResponse message : watch) {
      if (message.getMissed()) {
        write(Map.of("event", "missed", "id", id));
      }
      for (Invalidation each : message.getInvalidationsList()) {
        write(
            Map.of(
                "event",
                "invalidation",
                "id",
                id,
                "kind",
                each.getKind().name().replace("INVALIDATION_KIND_", ""),
                "name",
                each.getName(),
                "version",
                Long.toString(each.getVersion()),
                "grace_ms",
                Calls.millis(each.getGrace())));
      }
    }
  }

  /** Plays a loader, and returns the command that ends it. */
  private Command load(Command call, List<String> keys) throws LoaderFailure, InterruptedException {
    BlockingQueue<Command> commands = new LinkedBlockingQueue<>();
    loaders.put(call.number("id"), commands);
    write(Map.of("event", "load", "id", call.number("id"), "keys", keys));
    while (true) {
      Command command = commands.take();
      switch (command.text("op")) {
        case "return" -> {
          return command;
        }
        case "raise" -> throw new LoaderFailure();
        default -> answer(command);
      }
    }
  }

  private static ComputeOptions<String> options(Command command) {
    ComputeOptions<String> options = ComputeOptions.of(CODEC).tags(command.texts("tags"));
    options = command.apply(options, "ttl_ms", ComputeOptions::ttl);
    options = command.apply(options, "max_staleness_ms", ComputeOptions::maxStaleness);
    return command.apply(options, "source_age_ms", ComputeOptions::sourceAge);
  }

  private static CacheClient open(Command command) {
    CacheClient.Builder builder = CacheClient.builder().address(command.text("address"));
    command.apply(builder, "timeout_ms", CacheClient.Builder::timeout);
    command.apply(builder, "lease_ms", CacheClient.Builder::lease);
    command.apply(builder, "max_wait_ms", CacheClient.Builder::maxWait);
    if (command.has("token")) {
      builder.token(command.text("token"));
    }
    if (command.has("tls")) {
      builder.tls(tls(command.object("tls")));
    }
    return builder.build();
  }

  private static Tls tls(Command given) {
    Tls tls = Tls.defaults();
    if (given.has("ca_file")) {
      tls = tls.caFile(Path.of(given.text("ca_file")));
    }
    if (given.has("cert_file")) {
      tls = tls.certificate(Path.of(given.text("cert_file")), Path.of(given.text("key_file")));
    }
    return given.has("server_name") ? tls.serverName(given.text("server_name")) : tls;
  }
}
