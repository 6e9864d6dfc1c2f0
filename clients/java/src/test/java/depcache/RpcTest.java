package depcache;

import static org.junit.jupiter.api.Assertions.assertEquals;

import com.google.protobuf.Message;
import depcache.v1.GetRequest;
import io.grpc.MethodDescriptor.PrototypeMarshaller;
import java.lang.reflect.Field;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

class RpcTest {
  @Test
  void theTableAgreesWithTheServers() throws Exception {
    Map<String, String> expected = new TreeMap<>();
    Pattern.compile("(OPERATION|CALL)\\((\\w+), +k\\w+, +(k\\w+), +(k\\w+)")
        .matcher(Files.readString(Path.of("../../protos/rpcs.h")))
        .results()
        .forEach(
            row -> {
              boolean shared =
                  row.group(1).equals("OPERATION") && !row.group(3).equals("kInvalidation");
              expected.put(row.group(2), row.group(4) + " " + shared);
            });
    // Pipeline and Watch have code of their own. Hold is for a near cache, which this client lacks.
    expected.keySet().removeAll(Set.of("Pipeline", "Watch", "Hold"));

    Map<String, String> actual = new TreeMap<>();
    for (Field field : Rpc.class.getDeclaredFields()) {
      if (field.getType() == Rpc.class) {
        Rpc<?, ?> rpc = (Rpc<?, ?>) field.get(null);
        actual.put(rpc.method().getBareMethodName(), repeatOf(rpc) + " " + (rpc.pack() != null));
      }
    }
    assertEquals(expected, actual);
  }

  private static <Q extends Message> String repeatOf(Rpc<Q, ?> rpc) {
    Q empty = ((PrototypeMarshaller<Q>) rpc.method().getRequestMarshaller()).getMessagePrototype();
    if (!rpc.mayRepeat().test(empty)) {
      return "kNever";
    }
    GetRequest leased = GetRequest.newBuilder().setLease(Durations.proto(1)).build();
    return rpc == Rpc.GET && !Rpc.GET.mayRepeat().test(leased) ? "kWithoutLease" : "kSafe";
  }
}
