"""The manual's examples."""
import re

from support.cluster import ROOT


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / "docs" / page).read_text(), re.M | re.S)
