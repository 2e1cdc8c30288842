"""XML for tests/models/staff.yang."""

from lxml import etree

from .lab import MODELS

STAFF = MODELS / "staff.yang"


def firm(content=""):
    return f'<firm xmlns="urn:test:staff">{content}</firm>'


def people(content=""):
    return firm(f"<people>{content}</people>")


def person(name, content="", attributes=""):
    return f"<person {attributes}><name>{name}</name>{content}</person>"


def desk(floor, seat):
    return f"<desk><floor>{floor}</floor><seat>{seat}</seat></desk>"


ADA = person("ada", "<role>boss</role><full-name>A</full-name>" + desk(1, 1))
BOB = person("bob", "<role>clerk</role><full-name>B</full-name>" + desk(2, 2))
CYD = person("cyd", "<role>clerk</role><full-name>C</full-name>" + desk(2, 3))


def shape(element):
    """Names and text, for comparing data with XML written by hand."""
    element = etree.fromstring(f"<data>{element}</data>") if isinstance(element, str) else element
    return [(etree.QName(child).localname, child.text, shape(child)) for child in element]
