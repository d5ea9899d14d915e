"""Matplotlib's SVG without inline styles, which a content policy such as Jenkins's forbids."""

import re

# Text cannot match, since its < is escaped.
_STYLED_TAG = re.compile(r'(<\w+\b[^<>]*? )style="([^"<>]*)"')
_FONT = re.compile(r"font: (?:.* )?([\d.]+px) (.*)")


def with_attributes(svg: str) -> str:
    def attributes(tag: re.Match[str]) -> str:
        rules = "; ".join(_FONT.sub(r"font-size: \1; font-family: \2", rule) for rule in tag[2].split("; "))
        pairs = (rule.partition(": ")[::2] for rule in rules.split("; ") if rule)
        return tag[1] + " ".join(f'{name}="{value}"' for name, value in pairs if name != "white-space")

    plain = re.sub(r"<style[^>]*>[^<]*</style>", "", _STYLED_TAG.sub(attributes, svg), count=1)
    return plain.replace("<svg ", '<svg stroke-linejoin="round" ', 1)
