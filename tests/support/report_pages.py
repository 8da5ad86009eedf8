"""Reading a report back as a browser or a spreadsheet would, without irsctl's help."""

import base64
import csv
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

NAMES = ("<b>=1+1", "=$x^$ \"q\" & 'r'", "_Жук")


class ReadPage(HTMLParser):
    """`figures` holds each figure's SVG, and `rows` the cells of every table."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.rows, self.figures = set(), [], [], {}
        self.text = self.headline = ""
        self._open = self._figure = None
        self.feed(html)

    @classmethod
    def at(cls, path):
        return cls(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.addresses += [attrs[key] for key in ("src", "href") if key in attrs]
        self._open = tag
        if tag == "figure":
            self._figure = attrs["id"]
        elif tag == "img":
            self.figures[self._figure] = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
        elif tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open == "td":
            self.rows[-1].append(data)
        if self._open == "h1":
            self.headline += data.strip()
        if self._open not in ("style", "title"):
            self.text += data

    def labels(self, figure):
        texts = self.figures[figure].iter("{http://www.w3.org/2000/svg}text")
        return ["".join(text.itertext()).replace("\N{ZERO WIDTH SPACE}", "") for text in texts]

    def rows_of(self, first_cell):
        return [row for row in self.rows if row[:1] == [first_cell]]


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def edit_json(path, change):
    document = json.loads(path.read_text(encoding="utf-8"))
    change(document)
    path.write_text(json.dumps(document), encoding="utf-8")
