package depcache;

import com.google.protobuf.Message;
import depcache.v1.BatchResponse;
import depcache.v1.CacheServiceGrpc;
import depcache.v1.OperationResult;
import depcache.v1.PipelineRequest;
import depcache.v1.PipelineResponse;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Status;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.function.Predicate;

/**
 * One connection to a server, with its Pipeline stream and the calls that wait on it.
 *
 * <p>It begins with an empty Pipeline message, the greeting, and holds all calls back until that is
 * answered. So they are known not to have been sent if the server cannot be reached, and a new
 * connection is itself the probe. After that one message is out at a time, and the calls that
 * arrive meanwhile form the next.
 *
 * <p>The monitor guards the fields. Nothing outside this class is called while it is held.
 */
final class Connection {
  private static final int MAX_SHARED_MESSAGE_BYTES = 1 << 20;
  private static final long NEVER = Long.MAX_VALUE;

  private final Node node;
  private final Router router;
  private final long patience;
  private final Wire wire;
  private final ClientCall<PipelineRequest, PipelineResponse> stream;

  private final ArrayDeque<Call<?, ?>> unsent = new ArrayDeque<>();
  private final Set<Call<?, ?>> unary = new HashSet<>();

  /** The calls of the message that is out, or null while the stream is free. */
  private List<Call<?, ?>> inFlight = List.of();

  private volatile boolean greeted;
  private volatile boolean turnedAway;

  /** It takes no more calls, and closes once those that were sent have ended. */
  private boolean retired;

  private long openedAt = Background.now();
  private long askedAt;
  private long heardAt;

  // One alarm serves all deadlines, so a call costs no timer of its own.
  private long alarmAt = NEVER;
  private Future<?> alarm;

  Connection(Node node, Router router) {
    this.node = node;
    this.router = router;
    this.patience = router.settings.patience();
    this.wire = new Wire(node.address, router.settings);
    this.stream = wire.newCall(CacheServiceGrpc.getPipelineMethod(), CallOptions.DEFAULT);
  }

  void open() {
    synchronized (stream) {
      wire.start(stream, this::onResponse, this::onStreamEnd);
      stream.sendMessage(PipelineRequest.getDefaultInstance());
    }
    synchronized (this) {
      openedAt = Background.now();
      watch(openedAt, NEVER);
    }
  }

  boolean isGreeted() {
    return greeted;
  }

  /** Whether the server itself ended the stream, and not the network. */
  boolean wasTurnedAway() {
    return turnedAway;
  }

  /** Returns false if the connection takes no more calls. */
  boolean submit(Call<?, ?> call) {
    long now = Background.now();
    boolean alone;
    List<Call<?, ?>> message = null;
    synchronized (this) {
      if (retired) {
        return false;
      }
      call.connection = this;
      watch(now, call.deadline);
      alone = greeted && !call.sharesMessage;
      if (alone) {
        call.sentAt = now;
        unary.add(call);
      } else {
        unsent.add(call);
        message = takeMessage(now);
      }
    }
    if (alone) {
      sendAlone(call);
    }
    send(message);
    return true;
  }

  /** Gives the calls that were not sent back to the router. */
  void releaseUnsent(CacheException why) {
    List<Call<?, ?>> calls;
    synchronized (this) {
      calls = remove(unsent, call -> true);
    }
    calls.forEach(call -> router.attemptFailed(call, this, why, false));
  }

  /** Takes no more calls. Those that were sent may still be answered. */
  void retire(CacheException why) {
    synchronized (this) {
      retired = true;
      watch(Background.now(), NEVER);
    }
    releaseUnsent(why);
  }

  /** Ends all calls. */
  void close() {
    List<Call<?, ?>> calls;
    synchronized (this) {
      retired = true;
      calls = sent();
      calls.addAll(remove(unsent, call -> true));
    }
    calls.forEach(call -> call.completeExceptionally(CacheException.closed()));
    shutDown();
  }

  private void shutDown() {
    wire.close();
    router.connections.remove(this);
  }

  /** Returns null if there is nothing to send, or the stream is busy. */
  private List<Call<?, ?>> takeMessage(long now) {
    if (inFlight != null || unsent.isEmpty() || retired) {
      return null;
    }
    List<Call<?, ?>> calls = new ArrayList<>(Math.min(unsent.size(), Rpc.MAX_ITEMS));
    int bytes = 0;
    while (!unsent.isEmpty() && calls.size() < Rpc.MAX_ITEMS && bytes < MAX_SHARED_MESSAGE_BYTES) {
      Call<?, ?> call = unsent.remove();
      call.sentAt = now;
      bytes += call.size();
      calls.add(call);
    }
    askedAt = now;
    inFlight = calls;
    return calls;
  }

  private void send(List<Call<?, ?>> calls) {
    if (calls == null) {
      return;
    }
    PipelineRequest.Builder message = PipelineRequest.newBuilder();
    for (Call<?, ?> call : calls) {
      message.addOperations(call.pack());
    }
    // The answer to the last message can arrive before its sender has left sendMessage.
    synchronized (stream) {
      stream.sendMessage(message.build());
    }
  }

  /** Asks, with an empty message, whether the server still answers and serves. */
  private void ping() {
    synchronized (this) {
      if (inFlight != null || retired) {
        return;
      }
      inFlight = List.of();
      askedAt = Background.now();
      watch(askedAt, NEVER);
    }
    send(List.of());
  }

  private void onResponse(PipelineResponse response) {
    List<Call<?, ?>> calls;
    List<Call<?, ?>> alone = null;
    synchronized (this) {
      calls = inFlight;
      if (calls == null || calls.size() != response.getResultsCount()) {
        // gRPC cancels the stream, which fails its calls.
        throw CacheException.malformed("the results do not match the operations");
      }
      // The stream stays busy, so that the calls which callbacks make share a message.
      inFlight = List.of();
      heardAt = askedAt = Background.now();
      if (!greeted) {
        greeted = true;
        alone = remove(unsent, call -> !call.sharesMessage);
        alone.forEach(call -> call.sentAt = heardAt);
        unary.addAll(alone);
      }
    }
    if (alone != null) {
      node.greeted(this);
      alone.forEach(this::sendAlone);
    }
    router.slots.noticeRevision(response.getSlotsRevision());
    for (int i = 0; i < calls.size(); i++) {
      deliver(calls.get(i), response.getResults(i), calls.size() > 1);
    }
    synchronized (this) {
      inFlight = null;
      calls = takeMessage(Background.now());
    }
    send(calls);
  }

  private void deliver(Call<?, ?> call, OperationResult result, boolean shared) {
    if (!result.hasError()) {
      call.answer(result);
      return;
    }
    CacheException error = CacheException.of(result.getError());
    boolean read = call.rpc == Rpc.GET || call.rpc == Rpc.BATCH_GET;
    if (shared && read && error.code() == Status.Code.RESOURCE_EXHAUSTED && holds(call)) {
      // Its neighbours' values may have filled the response.
      call.sharesMessage = false;
      router.dispatch(call);
    } else {
      router.attemptFailed(call, this, error, true);
    }
  }

  private void onStreamEnd(CacheException status) {
    CacheException error =
        status != null
            ? status
            : new CacheException(Status.Code.UNAVAILABLE, node.address + " ended the stream");
    List<Call<?, ?>> lost;
    synchronized (this) {
      lost = inFlight == null ? List.of() : inFlight;
      inFlight = null;
      retired = true;
    }
    turnedAway = error.getCause() == null;
    node.drop(this, error);
    // Only a refused greeting, as for a wrong token, is an answer to the calls that waited.
    retire(greeted ? unavailable("lost its stream") : error);
    lost.forEach(call -> router.attemptFailed(call, this, error, true));
  }

  private <Q extends Message, R> void sendAlone(Call<Q, R> call) {
    wire.send(call, response -> onUnaryResponse(call, response), error -> onUnaryEnd(call, error));
  }

  private <R> void onUnaryResponse(Call<?, R> call, R response) {
    synchronized (this) {
      heardAt = Background.now();
    }
    if (response instanceof BatchResponse batch) {
      router.slots.noticeRevision(batch.getSlotsRevision());
    }
    call.complete(response);
  }

  private void onUnaryEnd(Call<?, ?> call, CacheException error) {
    if (error != null && error.code() == Status.Code.DEADLINE_EXCEEDED) {
      // Judges the connection before the caller can use it again.
      check();
    }
    synchronized (this) {
      unary.remove(call);
    }
    if (call.isDone()) {
      return;
    }
    if (error != null && error.code() == Status.Code.UNAVAILABLE) {
      ping();
    }
    router.attemptFailed(
        call, this, error != null ? error : CacheException.malformed("it is empty"), true);
  }

  /** Makes sure that {@link #check} runs soon, and by {@code deadline}. */
  private void watch(long now, long deadline) {
    long due = Math.min(deadline, now + patience / 4);
    if (due < alarmAt) {
      if (alarm != null) {
        alarm.cancel(false);
      }
      alarmAt = due;
      alarm = Background.after(due - now, this::onAlarm);
    }
  }

  private void onAlarm() {
    synchronized (this) {
      alarmAt = NEVER;
    }
    check();
  }

  /** Ends the calls that are overdue, and notices a silent server. */
  private void check() {
    long now = Background.now();
    List<Call<?, ?>> expired;
    List<Call<?, ?>> waiting = new ArrayList<>();
    boolean inUse;
    boolean silent;
    boolean doubtful = false;
    long age;
    synchronized (this) {
      inUse = !retired;
      age = now - openedAt;
      silent = inFlight != null && now - askedAt >= patience * 3 / 2;
      expired = remove(unsent, call -> call.deadline <= now);
      long next = unsent.stream().mapToLong(call -> call.deadline).min().orElse(NEVER);
      for (Call<?, ?> call : sent()) {
        if (call.isDone()) {
          continue;
        }
        if (call.deadline <= now) {
          expired.add(call);
          // The age keeps very short timeouts from costing a connection each.
          silent |= heardAt < call.sentAt && age >= 2 * patience;
        } else {
          waiting.add(call);
          next = Math.min(next, call.deadline);
          doubtful |= now - Math.max(heardAt, call.sentAt) >= patience / 2;
        }
      }
      if (next != NEVER || (inUse && inFlight != null)) {
        watch(now, next);
      }
    }
    if (!inUse) {
      if (waiting.isEmpty()) {
        shutDown();
      }
    } else if (!greeted) {
      node.notGreeted(this, age, !expired.isEmpty());
    } else if (silent) {
      giveUp(waiting);
    } else if (doubtful) {
      ping();
    }
    expired.forEach(call -> call.completeExceptionally(CacheException.timedOut()));
  }

  /** Moves on to a new connection, with the calls that may be repeated. */
  private void giveUp(List<Call<?, ?>> waiting) {
    CacheException why = unavailable("does not answer");
    node.fellSilent(this, why);
    retire(why);
    for (Call<?, ?> call : waiting) {
      // A read is repeated once only, since it may just be large.
      if (call.mayRepeat() && (call.insistent || call.attempts == 0)) {
        router.attemptFailed(call, this, why, true);
      }
    }
  }

  private CacheException unavailable(String what) {
    return new CacheException(Status.Code.UNAVAILABLE, node.address + " " + what);
  }

  private boolean holds(Call<?, ?> call) {
    return call.connection == this && !call.isDone();
  }

  private List<Call<?, ?>> sent() {
    List<Call<?, ?>> calls = new ArrayList<>(unary);
    if (inFlight != null) {
      calls.addAll(inFlight);
    }
    return calls;
  }

  private static List<Call<?, ?>> remove(Collection<Call<?, ?>> calls, Predicate<Call<?, ?>> test) {
    List<Call<?, ?>> removed = new ArrayList<>(calls.stream().filter(test).toList());
    calls.removeIf(test);
    return removed;
  }
}
