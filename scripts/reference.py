"""Writes the manual's reference pages from the code: python -m scripts.reference"""

from pathlib import Path

from scripts import config_page, formats_page, interface_page

PAGES = {"config": config_page.page, "formats": formats_page.page, "interface": interface_page.page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parents[1] / "docs" / f"{name}.md").write_text(page(), encoding="utf-8")
