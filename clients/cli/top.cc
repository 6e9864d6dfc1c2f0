// The top command: live on a terminal, or one report.

#include <algorithm>
#include <chrono>
#include <string>
#include <vector>

#include "absl/strings/str_format.h"
#include "clients/cli/advice.h"
#include "clients/cli/commands.h"
#include "clients/cli/interrupt.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"
#include "clients/cli/screen.h"

namespace depcache::cli {
namespace {

// Each call keeps the server sampling, and has it examine more keys.
constexpr Duration kTopInterval = std::chrono::seconds(1);
// The headings, the gaps, and the two lines above a live report.
constexpr int kLinesBesideLists = 7;

std::string TopRow(const std::string& figure, const std::string& name) {
  return absl::StrFormat("%10s  %s", figure, name);
}

void AddRates(const std::string& title,
              const google::protobuf::RepeatedPtrField<v1::Rate>& rates,
              std::vector<std::string>& lines) {
  lines.push_back(TopRow("PER SECOND", title));
  for (const v1::Rate& rate : rates) {
    const int decimals = rate.per_second() < 100 ? 1 : 0;
    lines.push_back(TopRow(absl::StrFormat("%.*f", decimals, rate.per_second()),
                           Show(rate.name())));
  }
  if (rates.empty()) lines.push_back(TopRow("-", "(none)"));
}

std::vector<std::string> TopLines(const v1::GetTopResponse& top) {
  const std::string window = ", in the last " + Rounded(top.window());
  std::vector<std::string> lines;
  AddRates("HOTTEST KEYS" + window, top.hottest(), lines);
  lines.emplace_back();
  std::string title = "LARGEST KEYS";
  if (top.examined() < 1) {
    absl::StrAppendFormat(&title, ", among the %.1f%% examined so far",
                          std::min(100 * top.examined(), 99.9));
  }
  lines.push_back(TopRow("BYTES", title));
  for (const v1::ListedKey& key : top.largest()) {
    lines.push_back(TopRow(std::to_string(key.size()), Show(key.key())));
  }
  if (top.largest().empty()) lines.push_back(TopRow("-", "(none)"));
  lines.emplace_back();
  AddRates("MOST INVALIDATED TAGS" + window, top.invalidated(), lines);
  return lines;
}

Outcome PrintTopOnce(Client& client, const Arguments& args) {
  for (Duration left = args.sample_time;; left -= kTopInterval) {
    const auto top = client.GetTop({.limit = args.limit});
    if (!top.ok()) return top.status();
    if (left > Duration::zero()) {
      Pause(std::min(left, kTopInterval));
      continue;
    }
    if (args.json) {
      PrintJson(ToJson(*top));
    } else {
      for (const std::string& line : TopLines(*top)) PrintLine(line);
    }
    return Exit::kOk;
  }
}

Outcome ShowTopLive(Client& client, const Arguments& args) {
  const auto fetch = [&] {
    const int fitting = std::clamp(
        (Screen::Height() - 1 - kLinesBesideLists) / 3, 1, kLongestTopList);
    return client.GetTop({.limit = args.limit > 0 ? args.limit : fitting});
  };
  absl::StatusOr<v1::GetTopResponse> top = fetch();
  if (!top.ok()) return top.status();
  Screen screen;
  while (true) {
    std::vector<std::string> lines =
        top.ok()
            ? TopLines(*top)
            : std::vector{internal::EscapeControls(Advise(args, top.status()))};
    lines.insert(lines.begin(),
                 {"depcache top: " + Show(args.server) + " (q quits)", ""});
    screen.Draw(lines);
    if (screen.AwaitQuit(kTopInterval)) return Exit::kOk;
    top = fetch();
  }
}

}  // namespace

Outcome Top(Client& client, const Arguments& args) {
  return args.once || args.json || !Screen::IsAvailable()
             ? PrintTopOnce(client, args)
             : ShowTopLive(client, args);
}

}  // namespace depcache::cli
