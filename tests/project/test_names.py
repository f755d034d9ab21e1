"""One name for one idea."""

import ast
from collections import Counter
from pathlib import Path

import csrecover


def test_no_class_name_is_defined_twice():
    names = Counter(
        node.name
        for path in Path(csrecover.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
