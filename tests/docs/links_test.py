"""Checks the relative links and anchors of the README and docs/."""

import re
import tempfile
import unittest
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parents[2]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def resolves(page, link):
    url = urlsplit(link)
    if url.scheme:
        return True
    target = page.parent / unquote(url.path) if url.path else page
    return target.exists() and (not url.fragment or url.fragment in anchors(target))


def broken_links(page):
    links = re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [link for link in links if not resolves(page, link)]


class LinksTest(unittest.TestCase):
    def test_every_link_in_the_manual_resolves(self):
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
            with self.subTest(page=str(page.relative_to(ROOT))):
                self.assertEqual(broken_links(page), [])

    def test_a_missing_file_or_heading_is_found(self):
        with tempfile.TemporaryDirectory() as folder:
            page = Path(folder, "page.md")
            page.write_text(
                "# Why `C++`?\n```sh\n# comment\n```\n"
                "[a](#why-c) [b](page.md#why-c) [c](gone.md) [d](#comment)\n"
            )
            self.assertEqual(broken_links(page), ["gone.md", "#comment"])


if __name__ == "__main__":
    unittest.main()
