package depcache;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What needs no server. */
class ArgumentsTest {
  private static String refusal(Executable action) {
    return assertThrows(IllegalArgumentException.class, action).getMessage();
  }

  @Test
  void addressesAreNamesOrNumbersWithPorts() {
    assertEquals(
        List.of(new Address.Tcp("cache-1.internal", 1), new Address.Tcp("::1", 65535)),
        Address.parseList("cache-1.internal:1, [::1]:65535"));
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "a", "a:0", "a:1,", "::1:5", "[:]:5", "a..b:1", "dns:///a:1"})
  void aMalformedAddressIsRefusedWithTheRightForm(String address) {
    assertTrue(refusal(() -> Address.parseList(address)).contains("host:port"));
  }

  @Test
  void theAddressOfASocketHasAPathThatTheSystemTakes() {
    assertEquals(
        List.of(new Address.Unix(Path.of("/run/a b")), new Address.Unix(Path.of("a.sock"))),
        Address.parseList("unix:/run/a b, unix:///run/a b, unix:a.sock"));
    for (String bad : List.of("unix:", "unix://", "unix://run/a", "unix:/a\nb", "unix:/a\0b")) {
      assertTrue(refusal(() -> Address.parseList(bad)).contains("unix:PATH"));
    }
    assertTrue(refusal(() -> Address.parseList("unix:" + "a".repeat(107))).contains("106 bytes"));
  }

  @Test
  void aBadOptionIsRefusedByName() {
    assertTrue(refusal(() -> CacheClient.builder().timeout(Duration.ZERO)).contains("timeout"));
    assertTrue(refusal(() -> SetOptions.defaults().ttl(Duration.ofSeconds(-1))).contains("ttl"));
    Tls tls = Tls.defaults().caFile(Path.of("absent.pem"));
    assertTrue(refusal(() -> CacheClient.builder().tls(tls).build()).contains("absent.pem"));
  }

  @Test
  void aBadTokenIsRefusedWithoutBeingShown() {
    assertFalse(refusal(() -> CacheClient.builder().token("secret\n")).contains("secret"));
  }

  @Test
  void anEndlessDurationDoesNotOverflowTheClock() {
    assertTrue(Background.now() + Durations.nanos("time", ChronoUnit.FOREVER.getDuration()) > 0);
  }

  @Test
  void textThatUtf8CannotHoldIsRefused() {
    assertEquals("a\ud83d\ude42", Text.checkName("a\ud83d\ude42"));
    refusal(() -> Text.checkName("a\ud83d"));
    refusal(() -> Text.checkName("\ude42a"));
    assertThrows(IOException.class, () -> Codec.UTF8.encode("\ud83d"));
    assertThrows(IOException.class, () -> Codec.UTF8.decode(new byte[] {-1}));
  }

  @Test
  void aKeyCannotBreakALineOfTheLog() {
    assertFalse(Text.quote("a\nb").contains("\n"));
  }

  @Test
  void aKindOfKeyTakesIndexesOnlyForItsGroups() {
    KeySpec report =
        KeySpec.named("report", Group.of("user").indexed(), Group.constant("layout", "2"));
    assertEquals(List.of("user:7"), report.index("user", 7).tags());
    assertTrue(refusal(() -> report.index("team", 7)).contains("team"));
    KeySpec page = KeySpec.named("page", Group.constant("layout", "2")).id(1);
    assertEquals("page/1:layout@c2", page.render(Map.of()));
  }

  @Test
  void anIndexCanBeNeitherForgottenNorPutInPlaceOfAFixedOne() {
    Group user = Group.of("user");
    KeySpec chat = KeySpec.named("chat", user.index(1), user.indexed());
    assertTrue(refusal(chat::tags).contains("needs an index"));
    assertEquals(List.of("user:1", "user:2"), chat.index("user", 2).tags());
  }
}
