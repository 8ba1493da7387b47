"""The check of includes against the architecture page, on small trees."""
import subprocess
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "scripts" / "check-includes"
PAGE = """## Layers

```
proxy/top               the top
proxy/left proxy/right  side by side

proxy/top/hook          a file of the top that all may use
base
```
"""
FILES = ["proxy/top/a.h", "proxy/top/hook.h", "proxy/left/a.h", "proxy/right/a.h", "base/a.h"]


def check(root, files):
    for name, text in {"docs/internals/architecture.md": PAGE, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return subprocess.run([CHECK, root], capture_output=True, text=True)


@pytest.mark.parametrize("file, target, complaint", [
    ("proxy/top/b.c", "proxy/top/a.h", ""),
    ("proxy/top/deep/b.c", "base/a.h", ""),
    ("proxy/left/b.c", "proxy/top/hook.h", ""),
    ("proxy/left/b.c", "proxy/top/a.h", "proxy/left/b.c:1: proxy/left includes proxy/top,"),
    ("proxy/left/b.c", "proxy/right/a.h", "proxy/left includes proxy/right,"),
    ("proxy/top/hook.c", "proxy/left/a.h", "proxy/top/hook includes proxy/left,"),
    ("base/b.c", "../proxy/top/a.h", "is no path from the root"),
    ("proxy/new/b.c", "base/a.h", "proxy/new/b.c: it is in no part"),
])
def test_only_includes_that_point_down_pass(tmp_path, file, target, complaint):
    result = check(tmp_path, {**dict.fromkeys(FILES, ""), file: f'#include "{target}"\n'})
    assert result.returncode == (1 if complaint else 0)
    assert complaint in result.stderr


def test_the_picture_may_not_show_what_is_gone(tmp_path):
    result = check(tmp_path, dict.fromkeys(FILES[:-1], ""))
    assert result.returncode == 1 and "the picture has base," in result.stderr
