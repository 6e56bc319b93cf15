"""An XML parser that can expand no entity, because it stops where one could be declared."""

from xml.parsers import expat


def xml_parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise ValueError("the XML has a DOCTYPE, whose entities are never expanded; delete it")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    return parser
