import pytest

from openpoint.publish.assemble import BuildError
from openpoint.publish.pdf import print_page

BROKEN = "#!/bin/sh\necho 'No usable sandbox!' >&2\nexit 1\n"
WORKING = '#!/bin/sh\nfor a; do case $a in --print-to-pdf=*) printf %%PDF >"${a#*=}";; esac; done\n'


@pytest.mark.parametrize(
    ("broken", "working"), [("chromium", "google-chrome"), ("google-chrome", "chromium")]
)
def test_a_browser_that_cannot_start_gives_way(tmp_path, monkeypatch, broken, working):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("OPENPOINT_BROWSER", raising=False)

    def install(name, script):
        (tmp_path / name).write_text(script, "utf-8")
        (tmp_path / name).chmod(0o755)

    install(broken, BROKEN)
    with pytest.raises(BuildError, match=f"{broken}: No usable sandbox"):
        print_page(tmp_path / "index.html", tmp_path)
    install(working, WORKING)
    assert print_page(tmp_path / "index.html", tmp_path) == b"%PDF"
