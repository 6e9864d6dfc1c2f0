"""The page of `depcache ui`, in headless Chromium."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

import pytest
from rig import Rig
from server_fixtures import ROOT, eventually

MARKUP = '<img src=x onerror="document.title=1">&amp;</svg>\\N'
CONTROLS = "a\0\n\x1b\u202e #?&%41+"
CONTROLS_SHOWN = r'"a\u0000\n\u001b\u202e #?&%41+"'
LONGEST = "é" * 512


def need(program: str) -> str:
    path = shutil.which(program)
    if not path and not os.environ.get("REQUIRE_TEST_TOOLS"):
        pytest.skip(f"needs {program}")
    assert path, f"{program} is not on PATH"
    return path


@pytest.fixture(scope="module")
def playwright():
    need("chromium")
    script = 'for f in common tools python; do source "scripts/lib/$f.sh"; done'
    pins = Path(__file__).with_name("pins.txt")
    command = ["bash", "-c", script + '; python_extras "$1"', "bash", pins]
    sys.path.append(subprocess.check_output(command, cwd=ROOT, text=True).strip())
    from playwright import sync_api

    sync_api.expect.set_options(timeout=30_000)
    return sync_api


@pytest.fixture
def expect(playwright):
    return playwright.expect


@pytest.fixture(scope="module")
def browser(playwright):
    flags = [
        *("--disable-gpu", "--disable-quic", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=need("chromium"), args=flags)


@pytest.fixture
def page(browser):
    """Fails the test if a script throws, breaks the policy, or asks another host."""
    page = browser.new_page(viewport={"width": 1400, "height": 850})
    faults, origins = [], set()
    page.on("pageerror", faults.append)
    page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield page
    page.close()
    assert faults == []
    assert len(origins) == 1


@pytest.fixture
def visit(page, expect, start_ui, server):
    def visit(key: str = "") -> subprocess.Popen[str]:
        url, process = start_ui(server.address)
        page.goto(f"{url}#{urlencode({'key': key})}")
        expect(page.locator("#connection")).to_have_text("connected")
        expect(page.locator("#events")).to_contain_text("watching from here")
        return process

    return visit


@pytest.fixture
def shop(cache):
    cache.set("price", b"9", tags=["prices"])
    cache.set("stock", b"3")
    cache.set("card", b"<div>", depends_on=["price", "stock"])
    cache.set("page", b"<html>", depends_on=["card"])


def node(page, name: str):
    return page.locator(".node").filter(has=page.get_by_text(name, exact=True))


def test_an_empty_cache_says_so(page, expect, visit):
    visit()
    expect(page.locator("#key-status")).to_have_text("The cache has no live keys.")
    expect(page.locator("#no-events")).to_contain_text("None yet")
    expect(page.locator("#picture")).to_contain_text("Choose a key")
    expect(page.locator("#members")).to_contain_text("in no cluster")
    page.get_by_label("Key prefix").fill("unknown")
    page.get_by_text("Look up").click()
    expect(page.locator("#details")).to_contain_text("never stored")


def test_the_charts_follow_the_server(page, expect, visit, cache):
    visit()
    cache.set("large", b"x" * (3 << 20))
    expect(page.locator("#memory .reading")).to_have_text(re.compile(r"^3\S* MiB of"))
    for _ in range(7):
        cache.set("doomed", b"")
        cache.delete("doomed")
    expect(page.locator("#causes li", has_text="deleted")).to_have_text("deleted 7")
    cache.set("hit", b"")

    def shows_the_ratio() -> bool:
        cache.batch_get(["hit"] * 3 + ["miss"])
        return page.locator("#hits strong").inner_text() == "75.0%"

    eventually(shows_the_ratio, 60)
    expect(page.locator("#hits .curve").first).to_be_attached()


def test_keys_are_found_and_opened_by_keyboard(page, expect, visit, shop):
    visit()
    names = page.locator("#key-list .name")
    expect(names).to_have_text(["card", "page", "price", "stock"])
    page.keyboard.press("/")
    page.keyboard.type("p")
    expect(names).to_have_text(["page", "price"])
    # The first row offers to look up "p" itself.
    for key in "ArrowDown", "ArrowDown", "ArrowDown", "Enter":
        page.keyboard.press(key)
    expect(page.locator("#details h3 .name")).to_have_text("price")
    expect(page.locator("#key-list [aria-current]")).to_be_focused()
    page.get_by_role("button", name="prices").press("Enter")
    expect(names).to_have_text(["price"])
    node(page, "page").press("Enter")
    expect(page.locator(".node[aria-current]")).to_have_text("page")
    expect(node(page, "page")).to_be_focused()


def test_a_long_list_comes_in_steps(page, expect, visit, cache):
    for n in range(400):
        cache.set(f"k{n}", b"")
    visit()
    expect(page.locator("#key-status")).to_contain_text("keys so far")

    def complete() -> bool:
        page.locator("#more-keys").dispatch_event("click")
        return page.locator("#more-keys").is_hidden()

    eventually(complete)
    expect(page.locator("#key-list .name")).to_have_text([f"k{n}" for n in range(400)])


def test_the_graph_can_be_clicked_through(page, expect, visit, shop):
    visit("page")
    expect(page.locator(".node")).to_have_text(["card", "page", "price", "stock"])
    expect(page.locator(".arrow")).to_have_count(3)
    boxes = [node(page, key).bounding_box() for key in ("page", "card", "price")]
    assert boxes[0]["x"] < boxes[1]["x"] < boxes[2]["x"]
    node(page, "stock").click()
    expect(page.locator(".node")).to_have_text(["card", "page", "stock"])
    page.go_back()
    expect(page.locator(".node[aria-current]")).to_have_text("page")


def test_dead_keys_say_why_they_died(page, expect, visit, shop, cache):
    visit("page")
    expect(page.locator(".node.live")).to_have_count(4)
    cache.invalidate_tag("prices")
    reasons = [
        re.compile("^card.*dead: its dependency price changed"),
        re.compile("^page.*dead: its dependency card changed"),
        re.compile("^price.*dead: tag prices was invalidated"),
    ]
    expect(page.locator(".node")).to_have_text([*reasons, "stock"])
    expect(page.locator(".arrow.former")).to_have_count(1)
    # A page that never saw them live still finds the chain of causes.
    page.reload()
    expect(page.locator(".node")).to_have_text(reasons)
    expect(page.locator(".arrow.blamed")).to_have_count(2)
    expect(page.locator("#details")).to_contain_text("It began with price")
    cache.set("price", b"10")
    expect(node(page, "price")).to_contain_text("written since")


def test_keys_that_depended_on_each_other_in_turn_are_drawn(page, expect, visit, cache):
    command = visit("a")
    cache.set("b", b"")
    cache.set("a", b"", depends_on=["b"])
    expect(page.locator(".node.live")).to_have_count(2)
    # So that the page sees none of the states between.
    command.send_signal(signal.SIGSTOP)
    os.waitpid(command.pid, os.WUNTRACED)
    cache.delete("b")
    cache.set("a", b"")
    cache.set("b", b"", depends_on=["a"])
    cache.delete("a")
    command.send_signal(signal.SIGCONT)
    expect(node(page, "a")).to_contain_text("it was deleted")
    expect(node(page, "b")).to_contain_text("its dependency a changed")
    expect(page.locator(".arrow")).to_have_count(2)


def test_a_dead_key_keeps_the_live_graph_below_it(page, expect, visit, shop, cache):
    visit("page")
    expect(page.locator(".node.live")).to_have_count(4)
    cache.delete("page")
    expect(node(page, "page")).to_contain_text("it was deleted")
    expect(page.locator(".node.live")).to_have_text(["card", "price", "stock"])
    cache.set("card", b"without dependencies")
    expect(page.locator(".node.live")).to_have_text(["card"])


def test_a_long_chain_of_causes_is_cut_and_says_so(page, expect, visit, cache):
    for n in range(70):
        cache.set(f"k{n}", b"", depends_on=[f"k{n - 1}"] if n else [])
    cache.delete("k0")
    visit("k69")
    expect(page.locator("#cut")).to_contain_text("Not shown")
    # It is too long to go across.
    first, second = (node(page, key).bounding_box() for key in ("k69", "k68"))
    assert first["y"] + first["height"] < second["y"]
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#details")).to_contain_text("It began with k0")


def test_a_large_graph_is_cut_and_says_so(page, expect, visit, cache):
    cache.set("root", b"")
    for n in range(300):
        cache.set(f"leaf{n}", b"", depends_on=["root"])
    visit("root")
    expect(page.locator("#cut")).to_have_text("Not shown: 275 direct dependents.")
    expect(node(page, "root")).to_be_in_viewport()
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#cut")).to_have_text("Not shown: 200 direct dependents.")
    expect(page.locator(".node")).to_have_count(101)


def test_names_stay_text(page, expect, visit, cache):
    names = [MARKUP, CONTROLS, "__proto__", LONGEST]
    shown = [json.dumps(MARKUP), CONTROLS_SHOWN, "__proto__", LONGEST]
    for index, name in enumerate(names):
        cache.set(name, b"", tags=[name], depends_on=names[:index])
    visit(LONGEST)
    for name in shown:
        expect(page.locator("#key-list").get_by_text(name, exact=True)).to_be_visible()
        node(page, name).click()
        expect(page.locator("#details .name")).to_have_text([name, name])
        page.locator("#details button").click()
        expect(page.locator("#key-list .name")).to_have_text([name])
        page.get_by_label("Tag", exact=True).fill("")
    for name in names:
        cache.invalidate_tag(name)
    expect(page.locator("#events .name")).to_have_text(shown[::-1])
    expect(node(page, shown[0])).to_contain_text(f"tag {shown[0]} was invalidated")
    expect(page.locator("main img")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 1400


def test_invalidations_appear_and_can_be_paused(page, expect, visit, cache):
    visit()
    names = page.locator("#events .name")
    cache.invalidate_tag("prices", grace=90)
    cache.invalidate_namespace("member:1")
    expect(names).to_have_text(["member:1", "prices"])
    expect(page.locator("#events")).to_contain_text("grace 1m30s")
    page.get_by_role("button", name="Pause").click()
    with page.expect_response(lambda r: "api/live" in r.url and "event=4" in r.url):
        cache.flush()
    expect(names).to_have_count(2)
    page.get_by_role("button", name="Resume").click()
    page.get_by_label("Filter invalidations").fill("pri")
    expect(names).to_have_text(["everything", "prices"])


def test_the_page_outlasts_its_server(page, expect, visit, shop, server):
    command = visit("page")
    expect(page.locator(".node")).to_have_count(4)
    server.kill()
    expect(page.locator("#trouble")).to_contain_text("No server answers")
    expect(page.locator("#graph-error")).to_contain_text("may be out of date")
    server.start()
    expect(page.locator("#connection")).to_have_text("connected")
    expect(page.locator("#trouble")).to_be_hidden()
    expect(page.locator("#events")).to_contain_text("were missed")
    expect(page.locator("#key-status")).to_have_text("The cache has no live keys.")
    command.terminate()
    expect(page.locator("#trouble")).to_contain_text("depcache ui has stopped")


def test_a_cluster_says_whose_figures_are_shown(page, expect, start_ui, tmp_path):
    need("etcd")
    rig = Rig(tmp_path)
    try:
        first, second = rig.form(2)
        for n in range(20):
            first.client.set(f"k{n}", b"", depends_on=["k0"] if n else [])
        page.goto(start_ui(second.address)[0] + "#key=k0")
        expect(page.locator("#scope strong")).to_have_text(second.address)
        expect(page.locator("#members li")).to_have_count(2)
        charted = page.locator("#members li", has_text="charted")
        expect(charted).to_contain_text(second.address)
        expect(page.locator("#key-list li")).to_have_count(20)
        expect(page.locator(".node")).to_have_count(20)
        expect(page.locator("#events")).to_contain_text("watching from here")
        first.client.invalidate_tag("t")
        expect(page.locator("#events .name")).to_have_text(["t"])
    finally:
        rig.close()
