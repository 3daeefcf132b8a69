"""Windows reads and writes text in a code page of its own, unless the call states another.

ruff checks that only where it can tell that an object is a path. This checks the rest, by name.
"""

import ast

from openpoint.io.bundled import ROOT

ENCODING_AT = {"read_text": 0, "write_text": 1}  # its place among the positional arguments


def lacks_encoding(call):
    keywords = {keyword.arg for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    method = getattr(call.func, "attr", None)
    if method in ("run", "Popen", "check_output"):
        return "text" in keywords
    return method in ENCODING_AT and len(call.args) <= ENCODING_AT[method]


def test_the_check_sees_each_kind_of_call():
    lacking = ["p.read_text()", "p.write_text(t)", "subprocess.run(c, text=True)"]
    stating = ["p.read_text('utf-8')", "p.write_text(t, encoding=e)", "read_text(p)"]
    verdicts = [lacks_encoding(ast.parse(code).body[0].value) for code in lacking + stating]
    assert verdicts == [True] * 3 + [False] * 3


def test_all_text_has_a_stated_encoding():
    folders = ("lib", "benchmarks", "data", "tests")
    lacking = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and lacks_encoding(node)
    ]
    assert lacking == []
