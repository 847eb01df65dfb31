"""Draw the pictures of the manual, by running the examples that they stand under."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

_DPI = 110  # chosen: sharp on a screen, and small in the repository
_EXAMPLE_OR_PICTURE = re.compile(r"^```python\n(.*?)^```|\]\((pictures/\w+\.png)\)", re.M | re.S)

for page in sorted(Path(__file__).parent.glob("*.md")):
    text = page.read_text("utf-8")
    names: dict[str, object] = {}
    for code, picture in _EXAMPLE_OR_PICTURE.findall(text) if "](pictures/" in text else []:
        exec(code, names)
        if picture:
            plt.savefig(page.parent / picture, dpi=_DPI, metadata={"Software": None})
