import ast

from support import ROOT

TRAFFIC = ROOT / "fluidswitch_env" / "traffic"


def test_files_import_tabular_and_both_import_the_top_but_never_the_reverse():
    for folder, forbidden in [(".", {"files", "tabular"}), ("tabular", {"files"})]:
        paths = list((TRAFFIC / folder).glob("*.py"))
        assert paths
        for path in paths:
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom):
                    parts = (node.module or node.names[0].name).split(".")
                    assert parts[0] not in forbidden, path
