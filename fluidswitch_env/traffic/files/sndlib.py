"""The nodes and demands of a network in SNDlib's XML or native format."""

import re
from collections.abc import Callable
from xml.parsers import expat

from ...model.files import MAX_NESTING
from ..flows import Flows
from ..tabular.cells import Cell, cell_value, numbered_lines
from .safe_xml import xml_parser

_FIELDS = ("source", "target", "demandValue")
_NODE = re.compile(r"([^\s()]+)\s*(\([^()]*\))?")
_DEMAND = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*\S++\s+(\S+)\s+\S+")
_Demand = tuple[str, str, Cell]


def find_parser(start: str) -> Callable[[str], Flows] | None:
    """The parser for a file that starts with this text, or None if it is not SNDlib's."""
    if re.match(r"\s*<(\?xml|!|(\w+:)?network\b|TrafficMatrixFile|IntraTM)", start):
        return _parse_xml
    if re.search(r"\?SNDlib native|(?<![^\r\n])[ \t]*NODES[ \t]*\(\s", start):
        return _parse_native
    return None


def _flows(nodes: list[str], demands: list[_Demand]) -> Flows:
    if not nodes:
        raise ValueError("declares no nodes; expected a network in one of SNDlib's formats")
    flows = Flows(nodes)
    for source, target, amount in demands:
        flows.add(amount.line, source, target, cell_value(amount, "."))
    return flows


def _parse_xml(text: str) -> Flows:
    parser = xml_parser()
    nodes: list[str] = []
    demands: list[_Demand] = []
    path: list[str] = []
    pieces: list[str] = []
    fields: dict[str, Cell] = {}

    def here(text: str = "") -> Cell:
        return Cell(text, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if path[-2:-1] == ["demand"] and path[-1] in _FIELDS:
            raise here().error(f"<{path[-1]}> must hold only text")
        path.append(tag.rpartition(":")[2])
        pieces.clear()
        if path[-1] in ("TrafficMatrixFile", "IntraTM"):
            raise ValueError(
                "TOTEM's XML, which is not read; write each <dst> of each <src> as a line of CSV "
                "under 'source,target,amount', or take SNDlib's edition of the data"
            )
        if len(path) > MAX_NESTING:
            raise here().error(f"nested deeper than the limit of {MAX_NESTING} levels")
        if path[-2:] == ["nodes", "node"]:
            if "id" not in attributes:
                raise here().error("a node without an id")
            nodes.append(attributes["id"].strip())

    def end(_: str) -> None:
        tag = path.pop()
        if path[-1:] == ["demand"] and tag in _FIELDS:
            if tag in fields:
                raise here().error(f"a demand with two <{tag}>; keep one")
            fields[tag] = here("".join(pieces).strip())
        elif tag == "demand":
            if len(fields) < len(_FIELDS):
                raise here().error("a demand needs <source>, <target> and <demandValue>")
            demands.append((fields["source"].text, fields["target"].text, fields["demandValue"]))
            fields.clear()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = pieces.append
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(f"not whole, valid XML ({error})") from None
    return _flows(nodes, demands)


def _parse_native(text: str) -> Flows:
    nodes: list[str] = []
    demands: list[_Demand] = []
    section = None
    for number, written in numbered_lines(text):
        line = written.partition("#")[0].strip()
        if not line:
            continue
        if section is None:
            if opening := re.fullmatch(r"(NODES|DEMANDS)\s*\(", line):
                section = opening[1]
        elif line == ")":
            section = None
        elif section == "NODES" and (node := _NODE.fullmatch(line)):
            nodes.append(node[1])
        elif section == "DEMANDS" and (demand := _DEMAND.fullmatch(" ".join(line.split()))):
            demands.append((demand[1], demand[2], Cell(demand[3], number, 7)))
        else:
            shape = "id ( x y )" if section == "NODES" else "id ( source target ) unit value limit"
            raise ValueError(f"line {number}: expected '{shape}' in {section}, found {line!r:.60}")
    if section:
        raise ValueError(f"the section {section} is never closed; is the file cut off?")
    return _flows(nodes, demands)
