"""The cells of the book's notebooks."""

import json

from openpoint.study.project import Project

CHAPTERS = Project.find().chapters()


def cells(name, kind):
    found = json.loads(CHAPTERS[name].read_bytes())["cells"]
    return [
        ("".join(cell["source"]), cell["metadata"].get("tags", []))
        for cell in found
        if cell["cell_type"] == kind
    ]
