// The server's condition, its cluster, and whose figures the page shows.

/** @import {Stats} from "./api.js" */
import { answeringMember } from "./charts.js";
import { find, html, update } from "./dom.js";
import { count, duration, show } from "./format.js";

/**
 * @param {string} condition
 * @param {"good" | "warn" | "bad"} tone
 */
export function showCondition(condition, tone, trouble = "") {
  const badge = find("#connection");
  badge.className = `badge ${tone}`;
  update(badge, condition);
  update(find("#trouble"), trouble !== "" && trouble);
}

/** @param {Stats} stats */
function showMembers(stats) {
  const { cluster } = stats;
  update(find("#cluster-name"), cluster && `cluster ${show(cluster.name)}`);
  if (!cluster) {
    update(find("#members"), html("li", { class: "row muted" }, "This server is in no cluster."));
    update(find("#scope"));
    return;
  }
  const rows = cluster.members.map(({ address, slots, answering }) =>
    html(
      "li",
      { class: "row" },
      html("span", { class: "name", title: show(address) }, show(address)),
      answering && html("span", { class: "badge" }, "charted"),
      html("span", { class: "muted" }, count(slots, "slot")),
    ),
  );
  update(find("#members"), ...rows);
  const member = answeringMember(stats);
  update(
    find("#scope"),
    "The figures and charts are those of one member, ",
    html("strong", {}, member ? show(member) : "the one that answered"),
    "; for another, name it with --server. Keys, graphs and invalidations cover the whole cluster.",
  );
}

/**
 * @param {string} address
 * @param {Stats} stats
 */
export function showServer(address, stats) {
  document.title = `depcache · ${show(address)}`;
  update(find("#server"), show(address));
  const about = [`version ${stats.server_version}`, `up ${duration(stats.uptime_seconds)}`];
  if (stats.near) {
    about.push(`near cache: ${count(stats.near.holds, "hold")} by ${count(stats.near.holders, "client")}`);
  }
  update(find("#about"), about.join(" · "));
  showMembers(stats);
  if (stats.cluster && !stats.cluster.serving) {
    showCondition("not serving", "warn", "This member is not serving, so its list of members may be out of date.");
  } else if (stats.disk_failing) {
    showCondition("disk failing", "warn", "The server cannot write to its disk. Its log says why.");
  } else {
    showCondition("connected", "good");
  }
}
