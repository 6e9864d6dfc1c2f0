#include "tests/bench/measure/figures.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "tests/bench/report.h"

namespace depcache::bench {
namespace {

std::string JsonNumber(std::optional<double> number) {
  return number ? absl::StrFormat("%.9g", *number) : "null";
}

void PrintJson(const Figure& figure) {
  std::optional<double> ratio;
  if (figure.peer && *figure.peer != 0) ratio = figure.ours / *figure.peer;
  absl::PrintF(
      R"({"row": "%s", "ours": %s, "peer": %s, "peer_name": "%s", )"
      R"("unit": "%s", "ratio": %s, "target": %s})"
      "\n",
      figure.row, JsonNumber(figure.ours), JsonNumber(figure.peer),
      figure.peer_name, figure.unit, JsonNumber(ratio),
      figure.target.empty() ? "null" : absl::StrCat("\"", figure.target, "\""));
}

std::string Readable(double number) {
  return number >= 1000 ? FormatCount(static_cast<int64_t>(number))
                        : absl::StrFormat("%.2f", number);
}

}  // namespace

void PrintFigures(const std::vector<Figure>& figures, bool json) {
  if (json) {
    for (const Figure& figure : figures) PrintJson(figure);
    return;
  }
  std::vector<Row> rows = {
      {"", "unit", "depcache", "against", "", "ratio", "target"}};
  for (const Figure& figure : figures) {
    Row& row =
        rows.emplace_back(Row{figure.row, figure.unit, Readable(figure.ours)});
    if (!figure.peer) continue;
    row.insert(row.end(),
               {Readable(*figure.peer), figure.peer_name,
                FormatRatio(figure.ours, *figure.peer), figure.target});
  }
  PrintTable("Results", rows);
}

}  // namespace depcache::bench
