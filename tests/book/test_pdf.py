import io
import re

from pypdf import PdfReader

from book._ext.downloads import read_article
from book._ext.pages import pages
from book._ext.pdf import print_book


def letters(text):
    return re.sub(r"\W", "", text.replace("ﬁ", "fi").replace("ﬂ", "fl"))


def test_the_pdf_holds_the_whole_book_and_its_contents_are_right(site, browser):
    reader = PdfReader(io.BytesIO(print_book(site, browser, pages())))
    sheets = [letters(sheet.extract_text()) for sheet in reader.pages]
    whole = "".join(sheets)
    assert reader.outline
    for page in pages():
        article = read_article(site, page.name)
        title = letters(article.h1.get_text())
        start = reader.named_destinations[f"/{page.name.replace('/', '-')}--"]
        index = reader.get_destination_page_number(start)
        assert title in sheets[index]
        assert f"{title}{index + 1}" in "".join(sheets[1:6])
        for label in article.select(".caption-number"):
            assert letters(label.get_text()) in whole
        for code in article.select(".solution .cell:not(.tag_hide-input) .cell_input"):
            assert letters(code.get_text().strip().splitlines()[0]) in whole
