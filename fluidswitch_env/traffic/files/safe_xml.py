"""An XML parser that refuses a DOCTYPE, so that no file can define or expand entities."""

from xml.parsers import expat


def xml_parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise ValueError("the XML has a DOCTYPE, whose entities are never expanded; delete it")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    return parser
