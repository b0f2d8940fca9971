"""What can be checked from the HTML alone: links, figures and numbering."""

from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

from book._ext.downloads import read_article
from book._ext.pages import pages

every_page = pytest.mark.parametrize("page", pages(), ids=lambda page: page.stem)


def parse(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def anchors(path):
    return {element["id"] for element in parse(path).select("[id]")}


def dead_links(site, path):
    dead = []
    for element in parse(path).select("a[href], link[href], img[src], script[src]"):
        link = element.get("href", element.get("src"))
        address = urlsplit(link)
        if address.scheme:
            continue
        target = (path.parent / unquote(address.path or path.name)).resolve()
        found = target.is_file() and target.is_relative_to(site)
        if not found or (address.fragment and unquote(address.fragment) not in anchors(target)):
            dead.append(link)
    return dead


def undescribed(article):
    """Pictures that lack alt text or a caption. Sphinx's default alt text is the file's name."""
    return [
        image["src"]
        for image in article.select("img")
        if len(image.get("alt", "").split()) < 2
        or not (image.find_parent("figure") and image.find_parent("figure").figcaption)
    ]


@pytest.mark.parametrize("name", ["genindex", "search", *(page.name for page in pages())])
def test_no_link_is_dead(name, site):
    assert dead_links(site, site / f"{name}.html") == []


def test_dead_links_are_noticed(tmp_path):
    (tmp_path / "b.html").write_text('<p id="there">')
    dead = ["c.html", "b.html#gone", "#gone", "/b.html"]
    alive = ["b.html", "b.html#there", "#here", "https://example.org"]
    links = "".join(f'<a href="{link}"></a>' for link in dead + alive)
    (tmp_path / "a.html").write_text(f'<p id="here">{links}')
    assert dead_links(tmp_path.resolve(), tmp_path / "a.html") == dead


@every_page
def test_every_picture_has_a_caption_and_alt_text(page, site):
    assert undescribed(read_article(site, page.name)) == []


def test_undescribed_pictures_are_noticed():
    html = """<figure><img src="a" alt="A rising curve"><figcaption>Up.</figcaption></figure>
        <figure><img src="b" alt="../b.png"><figcaption>Up.</figcaption></figure>
        <figure><img src="c"><figcaption>Up.</figcaption></figure>
        <img src="d" alt="A rising curve">"""
    assert undescribed(BeautifulSoup(html, "html.parser")) == ["b", "c", "d"]


@pytest.mark.parametrize("page", [p for p in pages() if p.number], ids=lambda page: page.stem)
def test_numbers_run_on_through_the_parts(page, site):
    article = read_article(site, page.name)
    assert article.select_one("h1 .section-number").get_text() == f"{page.number}. "
    for series in (".proof .caption-number", "figcaption .caption-number", ".eqno"):
        numbers = [label.get_text().split()[-1].strip("()") for label in article.select(series)]
        assert numbers == [f"{page.number}.{i + 1}" for i in range(len(numbers))]
