"""Reading a report."""

import html
import re


def part(page, name):
    found = re.search(f'class="{name}">(.*?)</(div|p)>', page, re.S)[1]
    return html.unescape(re.sub("<.*?>", " ", found))


def prose(page):
    """All but the settings and the command, which repeat what was typed."""
    return html.unescape(re.sub("<(?!img).*?>", " ", page[page.index("<main>") : page.index("<details>")]))
